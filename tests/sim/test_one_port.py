"""Boards that are reached through the serial port of another."""

import json
from dataclasses import replace

import pytest

from bittide import DeviceError, InputError, load_network
from bittide.connection import Connection, exchange
from bittide.forwarding import remote
from bittide.network import Event, Oscillator
from bittide.network.layout import Layout, Socket
from bittide.protocol import Command, Request
from bittide.registers import BoardRegisters, Mode, NodeRegisters, address
from bittide_cli import main
from bittide_platforms import top
from bittide_sim.virtual import Bench, harness
from bittide_sim.virtual.rig import PatchCable, Rig
from helpers import example, faults
from virtual_boards import (
    TIMER,
    HeldBack,
    monitored,
    reboot,
    ring_of_four,
    run_until_settled,
    separate,
    stepped_ports,
    without_ppm,
)

NETWORK = separate([60, -50, 20], [(0, 1), (1, 2)], gain=300)
INDEX, TAG = (address(0, 0, each.index) for each in (BoardRegisters.INDEX, BoardRegisters.TAG))
TRIM, MODE = (address(1, 0, each.index) for each in (NodeRegisters.TRIM, NodeRegisters.MODE))


@pytest.fixture
def ports(bench, monkeypatch):
    return stepped_ports(bench, monkeypatch)


@pytest.fixture(scope="module")
def compiled_ring():
    return Bench(ring_of_four())


@pytest.fixture
def ring(compiled_ring):
    for action in "cut", "restore":
        compiled_ring.apply(Event(0, action, links=tuple(range(8))))
    reboot(compiled_ring)
    return compiled_ring


def discovered(path, capsys, *ports):
    """The command's JSON, and its file."""
    given = [word for port in ports for word in ("--port", port)]
    assert main(["discover", *given, "-o", str(path), "--json"]) == 0
    return json.loads(capsys.readouterr().out), load_network(path)


def cables(document):
    return {tuple(sorted((each["from"], each["to"]))) for each in document["cables"]}


def test_a_script_reads_and_writes_a_board_two_cables_away(ports):
    with Connection(ports[0]) as near, Connection(ports[2]) as direct:
        far = near.through(NETWORK, "b2")
        far.write(TRIM, 0xC0DB)
        assert direct.read(TRIM) == far.read(TRIM) == (0xC0DB,)
        assert far.read(address(1, 0, 5), 60) == direct.read(address(1, 0, 5), 60)
        assert far.retries == 0 and near.through(NETWORK, "b0") is near
        with pytest.raises(InputError, match="b7"):
            near.through(NETWORK, "b7")
        with pytest.raises(InputError, match="another network"):
            near.through(ring_of_four(), "b2")


def test_a_write_whose_reply_is_lost_acts_once_whatever_other_hosts_do(ports, monkeypatch):
    def lose_the_reply(batch):
        monkeypatch.setattr(remote.Batch, "finish", finish)
        assert all(finish(batch))
        assert direct.read(TAG) == other.read(TAG) == (1,)
        other.write(TAG, 2)
        return [None]

    with Connection(ports[0]) as a, Connection(ports[1]) as direct, Connection(ports[2]) as b:
        board, other = a.through(NETWORK, "b1"), b.through(NETWORK, "b1")
        finish = remote.Batch.finish
        monkeypatch.setattr(remote.Batch, "finish", lose_the_reply)
        board.write(TAG, 1)
        assert (board.retries, direct.read(TAG)) == (1, (2,))


@pytest.mark.parametrize(
    "network",
    [
        NETWORK,
        pytest.param(
            separate([60, -50, 20], [(0, 1), (1, 2)], gain=300, board="ulx3s-85f", head="width=64"),
            marks=pytest.mark.soak,
        ),
    ],
    ids=["slow clock", "fast clock"],
)
def test_a_burst_longer_than_the_queues_loses_nothing(network, monkeypatch):
    with Connection(stepped_ports(Bench(network), monkeypatch)[1]) as near:
        boards = [near.through(network, name) for name in ("b0", "b1", "b2")]
        near.retries = 0  # Its first greeting found the board in reset.
        answers = exchange(dict.fromkeys(boards, [Request(Command.READ, INDEX, 1)] * 30))
        assert answers == [[(index,)] * 30 for index in range(3)]
        assert not any(board.retries for board in boards)


@pytest.mark.slow
def test_a_reading_of_all_boards_waits_for_a_slow_adapter_once(bench, monkeypatch):
    ports = stepped_ports(bench, monkeypatch, lambda port: HeldBack(port, bench))
    with Connection(ports[1]) as near:
        boards = [near.through(NETWORK, name) for name in ("b0", "b1", "b2")]
        began = bench.time
        answers = exchange(dict.fromkeys(boards, [Request(Command.READ, INDEX, 1)] * 7))
        assert answers[2] == [(2,)] * 7 and bench.time - began < 1.5 * TIMER


@pytest.mark.soak
def test_a_request_for_a_halted_node_to_send_is_not_kept(bench, ports):
    with Connection(ports[0]) as near, Connection(ports[1]) as direct:
        far = near.through(NETWORK, "b1")
        near.write(MODE, Mode.HALT)
        with pytest.raises(DeviceError, match='board "b1" no longer answers'):
            far.write(TAG, 5)
        near.write(MODE, Mode.RUN)
        bench.run(3e-3)
        assert direct.read(TAG) == far.read(TAG) == (0,)


def test_an_absent_board_is_found_out_in_milliseconds(bench, ports):
    bench.apply(Event(0, "stop", node=2))
    bench.run(1e-3)
    with Connection(ports[0]) as near:
        began = bench.time
        with pytest.raises(DeviceError, match='does not lead to board "b2"'):
            near.through(NETWORK, "b2")
        assert bench.time - began < 0.01


def test_a_watch_through_one_port_reads_every_link(bench, ports):
    run_until_settled(bench, 0.2)
    result = monitored(NETWORK, ports[1:2], attach=True, duration=1e-3)
    assert result.agrees and all(each.frames_checked for each in result.statistics.values())


@pytest.mark.soak
def test_a_node_on_the_way_is_stopped_and_started(ring, monkeypatch):
    events = Event(0.02, "stop", node=1), Event(0.06, "start", node=1)
    network = replace(ring.network, events=events)
    result = monitored(without_ppm(network), stepped_ports(ring, monkeypatch)[:1])
    assert result.settled and result.within.all(), result.verdict
    assert set(faults(result)) <= {"frames_lost"}, result.verdict


@pytest.mark.soak
def test_a_route_that_breaks_is_replaced(ring, monkeypatch):
    with Connection(stepped_ports(ring, monkeypatch)[0]) as near:
        far = near.through(ring.network, "b1")
        for lost, hops in ((1,), 6), ((5,), 4):  # Then only one way round is left.
            ring.apply(Event(0, "cut", links=lost))
            far.write(TAG, hops)
            assert far.read(TAG) == (hops,) and len(far.route.out + far.route.back) == hops
        ring.apply(Event(0, "stop", node=2))
        with pytest.raises(DeviceError, match='board "b1" no longer answers'):
            far.read(TAG)


@pytest.mark.soak
def test_swapped_cables_are_found_and_never_lead_a_write_astray(
    ring, monkeypatch, tmp_path, capsys
):
    ports = stepped_ports(ring, monkeypatch)
    with Connection(ports[0]) as near, Connection(ports[3]) as wrong:
        far = near.through(ring.network, "b1")
        for ends in (Socket(0, 0), Socket(3, 1)), (Socket(0, 1), Socket(1, 0)):
            for here, there in ends, ends[::-1]:
                ring._rig.plug(here, there, [0] * 4, 0)
        ring.run(1e-3)
        with pytest.raises(DeviceError):
            far.write(TAG, 5)
        assert wrong.read(TAG) == (0,)
    document, _ = discovered(tmp_path / "found.toml", capsys, "0")
    assert cables(document) == {
        ("b0 port 0", "b3 port 1"),
        ("b0 port 1", "b1 port 0"),
        ("b1 port 1", "b2 port 0"),
        ("b2 port 1", "b3 port 0"),
    }
    with pytest.raises(DeviceError, match="from b1 port 0 out of b0 port 1 and into b0 port 0"):
        monitored(ring.network, ports[:1])


def test_discover_writes_the_file_that_the_boards_were_built_from(ports, tmp_path, capsys):
    path = tmp_path / "found.toml"
    document, network = discovered(path, capsys, "1", "2")
    assert Layout(network).fingerprint == Layout(NETWORK).fingerprint and not document["remarks"]
    assert (network.gain, network.boards) == (NETWORK.gain, NETWORK.boards)
    assert main(["discover", "--port", "0", "-o", str(path)]) == 2
    assert "--force" in capsys.readouterr().err
    assert main(["discover"]) == 2


@pytest.mark.soak
@pytest.mark.parametrize(
    ("source", "remark", "advice"),
    [
        (NETWORK, "same bitstream as b0", '2 boards have the bitstream of "b0"'),
        (ring_of_four(), "another file", "far end of b1 port 1 was built from another file"),
    ],
    ids=["a copy", "another file"],
)
def test_a_wrong_bitstream_is_named(monkeypatch, tmp_path, capsys, source, remark, advice):
    def add_board(rig, name, model, *rest):
        models.append(model)
        add(rig, name, models[0] if swapping and name == "b2" else model, *rest)

    add, models, swapping = Rig.add_board, [], False
    monkeypatch.setattr(Rig, "add_board", add_board)
    Bench(source)
    swapping = True
    ports = stepped_ports(Bench(NETWORK), monkeypatch)
    document, network = discovered(tmp_path / "found.toml", capsys, "0")
    assert cables(document) == {("b0 port 0", "b1 port 0"), ("b0_2 port 0", "b1 port 1")}
    assert network.link_count == 4 and remark in document["remarks"][0]
    with pytest.raises(DeviceError, match=advice):
        monitored(NETWORK, ports[:1])


@pytest.mark.soak
def test_a_one_way_ring_of_true_clocks(monkeypatch, tmp_path, capsys):
    links = (
        f'[[link]]\nfrom = "n{a}"\nto = "n{b}"\ndirected = true\n' for a, b in ("01", "12", "20")
    )
    network = separate([60, -50, 20], [], gain=100, board="ulx3s-85f", tail="".join(links))
    network = replace(network, oscillator=Oscillator("pll"))
    ports = stepped_ports(Bench(network), monkeypatch)
    document, found = discovered(tmp_path / "found.toml", capsys, "1")
    assert [each["directed"] for each in document["cables"]] == [True] * 3
    assert Layout(found).cables == Layout(network).cables
    with Connection(ports[1]) as near:
        for index in 0, 2:
            far = near.through(network, f"b{index}")
            far.write(TRIM, 9 + index)
            assert (far.read(INDEX), far.read(TRIM), far.retries) == ((index,), (9 + index,), 0)


@pytest.mark.soak
def test_a_board_without_forwarding_needs_its_own_port(monkeypatch, tmp_path, capsys):
    def board_top(layout, board, **options):
        return top.BoardTop(layout, board, forwarding=board != 2, **options)

    monkeypatch.setattr(harness, "BoardTop", board_top)
    bench = Bench(NETWORK)
    run_until_settled(bench, 0.2)
    ports = stepped_ports(bench, monkeypatch)
    with pytest.raises(InputError, match='"b2" had no room for forwarding'):
        monitored(NETWORK, ports[2:])
    assert faults(monitored(NETWORK, ports[:1], attach=True, duration=1e-3))["board_absent"] == [
        "b2"
    ]
    assert monitored(NETWORK, ports[::2], attach=True, duration=1e-3).agrees
    document, _ = discovered(tmp_path / "part.toml", capsys, "0")
    assert "Frames arrive at b1 port 1" in document["remarks"][0]
    _, whole = discovered(tmp_path / "whole.toml", capsys, "0", "2")
    assert Layout(whole).fingerprint == Layout(NETWORK).fingerprint


@pytest.mark.soak
def test_a_wrong_partner_on_ethernet_is_found(monkeypatch, tmp_path, capsys):
    bench = Bench(example("ethernet-ring"))
    for ends in (Socket(0, 0), Socket(2, 1)), (Socket(0, 1), Socket(1, 0)):
        bench._rig.patch(*ends, PatchCable(negotiation=5e-4))
    bench.run(3e-3)
    ports = stepped_ports(bench, monkeypatch)
    document, network = discovered(tmp_path / "found.toml", capsys, "1")
    assert cables(document) == {
        ("b0 ethernet 0", "b2 ethernet 1"),
        ("b0 ethernet 1", "b1 ethernet 0"),
        ("b1 ethernet 1", "b2 ethernet 0"),
    }
    assert network.link_count == 6
    with pytest.raises(DeviceError, match="out of b0 ethernet 1 and into b0 ethernet 0"):
        monitored(bench.network, ports[1:2])


@pytest.mark.soak
@pytest.mark.parametrize(("name", "frames"), [("three-boards", 0.1), ("ethernet-ring", 0.25)])
def test_an_example_through_one_port_takes_at_most_twice_as_long(monkeypatch, name, frames):
    bench, times = Bench(example(name)), []
    ports = stepped_ports(bench, monkeypatch)
    for given in ports, ports[:1]:
        reboot(bench)
        began = bench.time
        result = monitored(without_ppm(bench.network), given)
        times.append(bench.time - began)
        assert result.agrees and abs(result.measured - result.predicted).max() < frames
    assert times[1] < 2 * times[0]
