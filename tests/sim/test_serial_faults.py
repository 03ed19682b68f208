"""The real host and the real gateware, with a bad line between them."""

import random
import time

import pytest
import serial

from bittide import DeviceError, connection
from bittide.connection import Connection
from bittide.forwarding.batch import pass_time
from bittide.forwarding.route import Home
from bittide.monitor import monitor
from bittide.network import Board
from bittide.protocol import END, Command, Request
from bittide.registers import MAGIC, BoardRegisters, NodeRegisters, address
from bittide.telemetry import Sample
from bittide_sim.virtual import Bench, VirtualNetwork
from helpers import example, faults
from virtual_boards import monitored, stepped_ports

TRIM = address(1, 0, NodeRegisters.TRIM.index)


@pytest.fixture(scope="module")
def compiled():
    return Bench(example("pair"))


@pytest.fixture
def bench(compiled):
    compiled._rig.power(0, True)
    compiled.run(1e-4)
    return compiled


class BadLine:
    """Damages bytes both ways, and holds some replies back until after the next request."""

    in_waiting = 4096

    def __init__(self, port, seed, rate):
        self.port, self.chance, self.rate = port, random.Random(seed), rate
        self.waiting, self.late = bytearray(self.chance.randbytes(300)), bytearray()
        self.close, self.faults = port.close, 0
        port.write(self.chance.randbytes(100))

    def damage(self, data):
        result = bytearray()
        for byte in data:
            if self.chance.random() < self.rate:
                self.faults += 1
                flipped = byte ^ 1 << self.chance.randrange(8)
                result += bytes(self.chance.choice([[], [byte, byte], [flipped]]))
            else:
                result.append(byte)
        return bytes(result)

    def write(self, data):
        self.waiting += self.late
        self.late.clear()
        self.port.write(self.damage(data))

    def read(self, size):
        if not self.waiting:
            held = self.chance.random() < 5 * self.rate
            (self.late if held else self.waiting).extend(self.damage(self.port.read(size)))
        piece = bytes(self.waiting[: self.chance.randint(1, 20)])
        del self.waiting[: len(piece)]
        return piece


@pytest.fixture
def quick_retries(monkeypatch):
    monkeypatch.setattr(connection, "_FIRST_WAIT", 0.005)
    monkeypatch.setattr(connection, "_READ_TIMEOUT", 0.002)
    monkeypatch.setattr(connection, "_PATIENCE", 30)


@pytest.mark.parametrize("seed", range(3))
def test_no_reading_is_ever_corrupt(bench, monkeypatch, quick_retries, seed):
    (port,) = stepped_ports(bench, monkeypatch, lambda port: BadLine(port, seed, 0.01))
    chance = random.Random(seed)
    with Connection(port) as board:
        for _ in range(60):
            value = chance.choice([0xC0DB, 0xDBC0C0, chance.randrange(1 << 24)])
            board.write(TRIM, value)
            assert board.read(TRIM) == (value,)
        assert board.read(BoardRegisters.MAGIC.index, 2) == (MAGIC, bench.layout.fingerprint)
        assert board.retries > 20


def test_a_whole_run_survives_a_bad_line(bench, monkeypatch, quick_retries):
    ports = stepped_ports(bench, monkeypatch, lambda port: BadLine(port, 7, 0.002))
    result = monitored(bench.network, ports)
    assert result.agrees
    assert result.measured == pytest.approx([-10, 10], abs=0.1)


def test_a_write_whose_reply_was_lost_does_not_act_twice(bench, monkeypatch, quick_retries):
    class Deaf(BadLine):
        until = 0

        def read(self, size):
            data = self.port.read(size)
            return data if bench.time > Deaf.until else b""

    (port,) = stepped_ports(bench, monkeypatch, lambda port: Deaf(port, 0, 0))
    snapshot, cycles = BoardRegisters.SNAPSHOT.index, BoardRegisters.CYCLES.index
    with Connection(port) as board:
        board.write(snapshot, 0)
        (before,) = board.read(cycles)
        Deaf.until, retries = bench.time + 10e-3, board.retries
        board.write(snapshot, 0)
        (after,) = board.read(cycles)
        assert board.retries > retries
    assert 0 < (after - before) / 16e6 < 2e-3, "the snapshot must be the first attempt's"


@pytest.mark.parametrize("reads", [1, 3])
def test_replies_that_trickle_in_are_waited_for(bench, monkeypatch, reads):
    """As from virtual boards on a busy machine: each takes longer than the host's patience."""

    class Trickle(BadLine):
        calls = 0

        def read(self, size):
            self.waiting = self.waiting or bytearray(self.port.read(size))
            self.calls += 1
            return bytes([self.waiting.pop(0)]) if self.waiting and self.calls % 4 == 0 else b""

    def trickling(port):
        line = Trickle(port, 0, 0)
        line.waiting.clear()
        return line

    (port,) = stepped_ports(bench, monkeypatch, trickling)
    with Connection(port) as board:
        board.read(TRIM)
        retries = board.retries
        wanted = Request(Command.READ, BoardRegisters.MAGIC.index, 12)
        (answers,) = connection.exchange({board: [wanted] * reads})
        assert [each[0] for each in answers] == [MAGIC] * reads and board.retries == retries


def test_damaged_replies_do_not_stretch_the_hosts_patience(bench, monkeypatch):
    class Spoiling(BadLine):
        spoils, writes = False, 0

        def write(self, data):
            if not self.spoils:
                return self.port.write(data)
            Spoiling.writes += 1
            self.late = bytearray([1] * 11 + [END])

        def read(self, size):
            data, self.late = self.late, bytearray()
            return bytes(data) if self.spoils else self.port.read(size)

    (port,) = stepped_ports(bench, monkeypatch, lambda port: Spoiling(port, 0, 0))
    with Connection(port) as board:
        board.read(TRIM)
        Spoiling.spoils = True
        with pytest.raises(DeviceError, match="no intact reply"):
            pass_time(Home(board, 0, 1e6), 1e-3)
    assert Spoiling.writes <= 12


def test_a_reset_is_named_and_spoils_no_sample(bench, monkeypatch, quick_retries):
    records = []
    with monitor(bench.network, stepped_ports(bench, monkeypatch), duration=0.05) as run:
        for record in run.records:
            records.append(record)
            if len(records) == 5:
                bench._rig.power(0, True)
    times = [each.time for each in records if isinstance(each, Sample)]
    assert faults(records)["board_reset"] == ["board"]
    assert times == sorted(times) and 0.05 <= times[-1] < 0.06


def test_a_board_that_is_switched_off_is_named_within_seconds(bench, monkeypatch):
    bench._rig.power(0, False)
    began = time.monotonic()
    with pytest.raises(DeviceError, match="nothing answers on 0"):
        monitored(bench.network, stepped_ports(bench, monkeypatch))
    assert time.monotonic() - began < 8


def test_endless_garbage_is_named_within_seconds(bench, monkeypatch):
    class Babbler(BadLine):
        def read(self, size):
            return self.chance.randbytes(50)

    monkeypatch.setattr(connection, "_PATIENCE", 1)
    with pytest.raises(DeviceError, match="sends bytes, but no intact reply"):
        monitored(bench.network, stepped_ports(bench, monkeypatch, lambda p: Babbler(p, 0, 0)))


def test_a_port_that_is_unplugged_is_named():
    boards = VirtualNetwork(example("pair")).__enter__()
    with pytest.raises(DeviceError, match="stopped working") as error:
        with monitor(example("pair"), boards.ports, duration=10) as run:
            next(run.records)
            boards.__exit__(None, None, None)
            list(run.records)
    assert isinstance(error.value.__cause__, serial.SerialException | OSError)


def test_a_port_that_does_not_exist_is_named(tmp_path):
    with pytest.raises(DeviceError, match=r"cannot open \S*ttyNone: No such file or directory\.\n"):
        Connection(str(tmp_path / "ttyNone"))


def test_a_unit_that_does_not_answer_is_named(bench, monkeypatch):
    with Connection(*stepped_ports(bench, monkeypatch)) as board:
        with pytest.raises(DeviceError, match="does not answer"):
            board.read(address(9, 0, 1))
        assert board.read(BoardRegisters.MAGIC.index) == (MAGIC,)


class TunedPort:
    """Bytes pass only at one rate, as with an adapter that is set to another than the board's."""

    def __init__(self, port, right):
        self._port, self._right, self.baudrate = port, right, 1_000_000
        self.in_waiting, self.close = port.in_waiting, port.close

    def read(self, size):
        return self._port.read(size) if self.baudrate == self._right else b""

    def write(self, data):
        if self.baudrate == self._right:
            self._port.write(data)


@pytest.mark.parametrize(("baud", "told"), [(115_200, []), (57_600, [57_600])])
def test_a_slower_serial_port_is_found_and_read(monkeypatch, baud, told):
    network = example("pair", boards=(Board("b0", "ulx3s-85f", baud=baud),))
    (port,) = stepped_ports(Bench(network), monkeypatch, lambda port: TunedPort(port, baud))
    with Connection(port, bauds=told) as board:
        assert board.read(address(0, 0, BoardRegisters.MAGIC.index)) == (MAGIC,)
        assert board._serial.baudrate == baud
