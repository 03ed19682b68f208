"""Ethernet sockets on real boards: what is refused, the wiring list, and the builds."""

import re
import subprocess
from collections import Counter
from dataclasses import replace

import pytest
from amaranth.back import rtlil

from bittide import InputError
from bittide.network.layout import Layout, Socket
from bittide_platforms.boards import BOARD_TYPES, board_type
from bittide_platforms.build import SEEDS
from bittide_platforms.clocking import plan_clocks
from bittide_platforms.export import export_node
from bittide_platforms.flow import pack, place_and_route, synthesise
from bittide_platforms.products import Product
from bittide_platforms.top import BoardTop
from bittide_platforms.transports.ethernet import EthernetPins
from bittide_platforms.wiring import wiring
from helpers import example, ring

WITH_SOCKETS = [board for board in BOARD_TYPES if board.ethernet]


def patched(types, *, frequency=10e6, width=64):
    return replace(ring(types, frequency=frequency), transport="ethernet", width=width, depth=16)


def delayed(name, **delays):
    """A pair, whose first board states its RGMII delays."""
    network = patched([name] * 2, frequency=1e6, width=8)
    return replace(network, boards=(replace(network.boards[0], **delays), network.boards[1]))


def test_the_wiring_list_says_which_socket_goes_to_which():
    assert list(map(str, wiring(example("ethernet-ring")))) == [
        "b0 PHY0 → b1 PHY0 (patch cable)",
        "b1 PHY1 → b2 PHY0 (patch cable)",
        "b2 PHY1 → b0 PHY1 (patch cable)",
    ]


@pytest.mark.parametrize(
    ("name", "message"),
    [("icebreaker", "has no Ethernet socket"), ("ecpix5-45f", "has 1 Ethernet socket, and 2 are")],
)
def test_a_board_without_enough_sockets_is_refused(name, message):
    with pytest.raises(InputError, match=f'"b0".*{message}'):
        plan_clocks(Layout(patched([name] * 3, frequency=1e6, width=8)), 0)


@pytest.mark.parametrize("name", ["colorlight-5a-75b-v7", "colorlight-5a-75b-v8"])
def test_phys_that_make_the_fpgas_clock_are_never_reset(name):
    def pins(kind):
        board = board_type(kind)
        return [group.name for group in EthernetPins().pins(board, [Socket(0, 0, "ethernet")])]

    assert "phy_reset_n" not in pins(name) and "phy_mdc" in pins(name)
    assert "phy_reset_n" in pins("colorlight-i5")


@pytest.mark.parametrize(
    ("name", "delays", "message"),
    [
        ("colorlight-i9", {"rgmii_rx_delay": 3.2e-9}, r"rgmii_rx_delay.* 3\.2 ns(?s:.*)3\.175 ns"),
        ("ecpix5-45f", {"rgmii_tx_delay": 2.0}, r"rgmii_tx_delay.* 2e\+09 ns"),
        ("ulx3s-85f", {"rgmii_tx_delay": 0.0}, "rgmii_tx_delay.* no Ethernet"),
    ],
)
def test_a_delay_that_a_board_cannot_give_is_refused(name, delays, message):
    with pytest.raises(InputError, match=f'"b0".*{message}'):
        plan_clocks(Layout(delayed(name, **delays)), 0)


@pytest.mark.parametrize(
    ("delays", "taps"),
    [
        ({"rgmii_rx_delay": 0.0}, {0: 11}),
        ({"rgmii_rx_delay": 1.01e-9, "rgmii_tx_delay": 3.175e-9}, {40: 5, 127: 1, 0: 5}),
    ],
)
def test_stated_delays_reach_the_pads(delays, taps):
    """Five pins are received, and of the six that are sent only the clock is delayed."""
    text = rtlil.convert(BoardTop(Layout(delayed("colorlight-i9", **delays)), 0))
    assert Counter(map(int, re.findall(r"DEL_VALUE (\d+)", text))) == taps


@pytest.mark.parametrize("key", ["rgmii_rx_delay", "rgmii_tx_delay"])
def test_a_bitstream_with_other_delays_is_stale(key, tmp_path):
    built = Product(delayed("colorlight-i9"), 0, tmp_path)
    built.folder.mkdir()
    built.bitstream.write_bytes(b"bits")
    built.stamp()
    assert built.is_current()
    assert not Product(delayed("colorlight-i9", **{key: 1e-9}), 0, tmp_path).is_current()


def test_an_exported_node_has_the_pins_of_its_sockets(tmp_path):
    source, *_ = export_node(example("ethernet-ring"), "n0", tmp_path)
    for port in "input ethernet0_clock", "output [7:0] ethernet1_tx_data", "input ethernet1_ready":
        assert f"{port};" in source.read_text()
    subprocess.run(["iverilog", "-g2005", "-o", tmp_path / "node", source], check=True)


def placements(network, board, folder, seeds):
    """As `build` makes them, but for each seed and with no second try."""
    top = BoardTop(Layout(network), board)
    model = top.plan.board
    synthesise(top, model, folder, top.required_hz, print)
    for seed in seeds:
        design = place_and_route(model, folder, top.required_hz, top.pads, seed, print)
        print(model.name, seed, design.logic_cells, [c.achieved_mhz for c in design.clocks])
        sockets = [clock for clock in design.clocks if clock.name.startswith("ethernet")]
        assert len(sockets) == len(Layout(network).ends(board))
        assert all(clock.required_mhz > 125 for clock in sockets)
        assert design.timing_met
        yield design
    assert pack(model, folder, print).stat().st_size > 100_000


@pytest.mark.parametrize(
    ("board", "seeds"),
    [
        pytest.param(0, SEEDS[:1], marks=pytest.mark.silicon),
        *(pytest.param(board, SEEDS[:3], marks=pytest.mark.soak) for board in range(3)),
    ],
)
def test_the_ring_meets_timing_in_half_of_its_chip(board, seeds, tmp_path):
    for design in placements(example("ethernet-ring"), board, tmp_path, seeds):
        assert design.logic_cells <= design.logic_cells_available / 2 <= 12_500


@pytest.mark.soak
@pytest.mark.parametrize("board", WITH_SOCKETS, ids=lambda board: board.name)
def test_every_board_with_a_socket_builds(board, tmp_path):
    network = patched([board.name] * (1 + len(board.ethernet.sockets)))
    assert len(list(placements(network, 0, tmp_path, SEEDS[:1]))) == 1


@pytest.mark.soak
@pytest.mark.parametrize(("width", "frequency"), [(64, 13.8e6), (256, 3.67e6)])
def test_the_highest_rates_meet_timing(width, frequency, tmp_path):
    network = patched(["colorlight-i5"] * 3, frequency=frequency, width=width)
    assert len(list(placements(network, 0, tmp_path, SEEDS[:1]))) == 1
