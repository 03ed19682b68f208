"""Every iCE40, ECP5 and Gowin platform of amaranth-boards builds, or says why it cannot."""

import re
from dataclasses import replace
from importlib.resources import files

import pytest

from bittide.netfile import load_network, parse_network
from bittide.network import Board
from bittide.network.layout import Layout
from bittide_platforms.boards import board_type_of
from bittide_platforms.boards.catalogue import listings
from bittide_platforms.boards.sweep import sweep
from bittide_platforms.build import build
from bittide_platforms.clocking import plan_clocks
from helpers import EXAMPLES

USABLE, UNUSABLE = sweep()
PAIR = load_network(EXAMPLES / "pair.toml")

REASONS = {
    "is too small": "ice40_hx1k_blink_evn icestick icesugar_nano nandland_go tang_nano",
    "has no crystal": "upduino_v1 upduino_v2 upduino_v3",
    "has no open flow": "tang_mega_138k_pro_dock",
    "has no UART": "butterstick fomu_hacker fomu_pvt ice40_up5k_b_evn icebreaker_bitsy logicbone "
    "orangecrab_r0_1 orangecrab_r0_2 tinyfpga_bx",
}


def module(name):
    """Which board it is, whatever its size."""
    platform = listings()[name].platform if name in listings() else name
    return platform.partition(":")[0].rpartition(".")[2]


def as_advised(name):
    """The board with the UART that its refusal suggests, if that names a connector."""
    if uart := re.search(r"uart = \{ connector.*\}", UNUSABLE[name]):
        text = 'frequency = 1\ngain = 1\ntopology = "ring:3"\n[[board]]\nname = "b"\n'
        return parse_network(f'{text}type = "{name}"\n{uart[0]}').boards[0]
    return None


ADVISED = list(filter(None, map(as_advised, UNUSABLE)))
EVERY = [*(Board("b", board.name) for board in USABLE), *ADVISED]
DIFFERENT = {module(board.type): board for board in reversed(EVERY)}


def test_each_platform_that_does_not_build_has_its_reason():
    expected = {name: reason for reason, names in REASONS.items() for name in names.split()}
    assert set(map(module, UNUSABLE)) == expected.keys()
    for name, text in UNUSABLE.items():
        cause, remedy = text.split("\n")
        assert cause.startswith(f"{name} {expected[module(name)]}") and remedy


def test_no_module_with_such_a_platform_is_passed_over():
    families = re.compile(r"^class .*\((LatticeICE40|LatticeECP5|Gowin)Platform\)", re.MULTILINE)
    sources = [file for file in files("amaranth_boards").iterdir() if file.name.endswith(".py")]
    theirs = {file.name[:-3] for file in sources if families.search(file.read_text())}
    assert len(theirs) > 25
    assert theirs <= {*map(module, UNUSABLE), *DIFFERENT}


def test_enough_different_boards_need_nothing_named():
    assert len({module(board.name) for board in USABLE}) >= 17
    assert len({module(board.type) for board in ADVISED}) >= 6


@pytest.mark.parametrize("board", EVERY, ids=lambda board: board.type)
def test_each_has_a_clock_and_no_pin_twice(board):
    made = board_type_of(board)
    assert plan_clocks(Layout(replace(PAIR, boards=(board,))), 0).clocks.system_hz >= 10e6
    sites = [made.crystal, made.uart_rx, made.uart_tx, *(led.site for led in made.leds)]
    sites += [pin.site for port in made.ports for pin in port.outputs + port.inputs]
    assert len(set(sites)) == len(sites)


@pytest.mark.soak
@pytest.mark.parametrize("name", sorted(DIFFERENT))
def test_the_pair_builds_on_each_different_board(name, tmp_path):
    (result,) = build(replace(PAIR, boards=(DIFFERENT[name],)), tmp_path)
    assert result.implementation.timing_met
    assert result.bitstream.stat().st_size > 50_000
