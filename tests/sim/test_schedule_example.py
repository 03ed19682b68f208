import re
import runpy
from types import SimpleNamespace

import pytest

from bittide import DeviceError
from bittide.connection import Connection
from bittide.network import Event
from bittide.registers import APPLICATION_ROW, address
from bittide_platforms.build import build
from bittide_sim.virtual import Bench, VirtualNetwork
from helpers import EXAMPLES, example
from virtual_boards import run_until_settled, stepped_ports

diamond = SimpleNamespace(**runpy.run_path(str(EXAMPLES / "schedule" / "diamond.py")))


@pytest.mark.soak
def test_it_is_right_from_power_up_and_again_after_a_reboot(capsys):
    assert diamond.simulate() == 0
    first, second = map(int, re.findall(r"(\d+) results right, 0 wrong", capsys.readouterr().out))
    assert second >= first + 20_000 >= 40_000


def test_count_gives_up_on_a_board_that_has_no_sink():
    with VirtualNetwork(example("pair")) as boards, pytest.raises(DeviceError, match="no result"):
        diamond.count(boards.ports[0], patience=0.3)


def results(bench, monkeypatch):
    """Right and wrong, a while after the boards have settled with no host."""
    run_until_settled(bench, 0.1)
    bench.run(5e-3)
    with Connection(stepped_ports(bench, monkeypatch)[-1]) as board:
        return board.read(address(1, APPLICATION_ROW, 0), 2)


@pytest.mark.soak
def test_any_board_may_reboot(monkeypatch):
    bench, before = Bench(diamond.NETWORK, application=diamond.application), 0
    for node in range(4):
        run_until_settled(bench, 0.1)
        bench.apply(Event(0, "start", node=node))
        right, wrong = results(bench, monkeypatch)
        assert wrong == 0 and right > 5000 + before * (node != 3)
        before = right


@pytest.mark.soak
def test_a_schedule_that_is_one_tick_off_is_wrong(monkeypatch):
    def application(name, node):
        late = diamond.VIA | {"triple": diamond.VIA["triple"] + 1}
        return diamond.Sink(node, late) if name == "sink" else diamond.application(name, node)

    right, wrong = results(Bench(diamond.NETWORK, application=application), monkeypatch)
    assert right < wrong / 100


@pytest.mark.soak
def test_it_builds_for_its_boards(tmp_path):
    for result in build(diamond.NETWORK, tmp_path, application=diamond.application):
        assert result.implementation.timing_met
        assert result.bitstream.stat().st_size > 100_000
