"""The pin that shows the network's time, and builds with fixed latencies."""

from dataclasses import replace

import pytest

from bittide import InputError, parse_network
from bittide_platforms.boards import BOARD_TYPES
from bittide_platforms.boards.catalogue import listings
from bittide_platforms.boards.chips import chip_of
from bittide_platforms.boards.classes import bundled_class
from bittide_platforms.boards.packages import package_pins
from bittide_platforms.build import build
from bittide_platforms.export import export_node
from bittide_platforms.products import Product
from bittide_platforms.wiring import wiring
from helpers import example, ring

SUGAR = "amaranth_boards.icesugar:ICESugarPlatform"


def pulses(network):
    return [str(wire) for wire in wiring(network) if wire.signal.startswith("pulse")]


def test_the_wiring_list_has_each_boards_pin_only_with_fixed_latencies():
    network = ring(["icebreaker", "ulx3s-85f"])
    assert pulses(network) == []
    assert pulses(replace(network, logical_latency="fixed")) == [
        "b0 PMOD2 pin 2 → oscilloscope probe 1 (pulse, every 1,024 localticks)",
        "b1 J1 GP10 → oscilloscope probe 2 (pulse, every 1,024 localticks)",
    ]


@pytest.mark.parametrize("board", BOARD_TYPES, ids=lambda board: board.name)
def test_every_listed_board_has_a_pin_of_its_package(board):
    chip = chip_of(board.name, bundled_class(listings()[board.name].platform)())
    (pin,) = board.pulse.outputs
    assert pin.site in (package_pins(chip) or [pin.site])
    assert pin.site not in {board.crystal, board.uart_rx, board.uart_tx}


def test_another_board_takes_a_free_link_port_if_it_has_one():
    two, three = (replace(ring([SUGAR] * n), logical_latency="fixed") for n in (2, 3))
    assert len(pulses(two)) == 2 and pulses(three) == []


def test_a_file_names_the_pin():
    def network(pin):
        return parse_network(
            'frequency = 1e6\ngain = 10\ntopology = "ring:3"\nlogical_latency = "fixed"\n'
            '[[board]]\nname = "b"\ntype = "icebreaker"\n'
            f'pulse = {{ connector = "{pin}", pin = 3 }}'
        )

    assert pulses(network("pmod_2"))[0].startswith("b pmod_2 pin 3 →")
    with pytest.raises(InputError, match="network:8: pmod_0 pin 3 is used twice"):
        pulses(network("pmod_0"))


def test_an_exported_node_has_it_and_needs_the_clock_that_the_latencies_assume(tmp_path):
    network = example("pair", logical_latency="fixed")
    source, *_ = export_node(network, "n0", tmp_path, clock=48e6)
    assert "output pulse;" in source.read_text()
    with pytest.raises(InputError, match="clocks of 16 MHz or more"):
        export_node(network, "n0", tmp_path, clock=12e6)


def test_another_latency_makes_a_bitstream_stale(tmp_path):
    network = example("pair", logical_latency="fixed")
    product = Product(network, 0, tmp_path)
    product.folder.mkdir()
    product.bitstream.write_text("bits")
    product.stamp()
    assert product.is_current()
    for change in {"logical_latency": 30}, {"stated_latencies": {0: 30}}, {"drift": 40}:
        assert not Product(replace(network, **change), 0, tmp_path).is_current()


@pytest.mark.parametrize(
    "network",
    [
        pytest.param(ring(["icebreaker"] * 3), marks=pytest.mark.silicon, id="ice40"),
        pytest.param(ring(["ecp5-evn"] * 2), marks=pytest.mark.soak, id="ecp5-evn"),
        pytest.param(ring(["tang-nano-9k"] * 3), marks=pytest.mark.soak, id="gowin"),
        pytest.param(example("ethernet-ring", depth=None), marks=pytest.mark.soak, id="ethernet"),
    ],
)
def test_a_board_with_fixed_latencies_meets_timing(network, tmp_path):
    product = Product(replace(network, logical_latency="fixed"), 0, tmp_path)
    design = build(product.network, tmp_path, name="b0")[0].implementation
    assert product.results["forwards"] or network.boards[0].type == "icebreaker"
    print(design.logic_cells, [(each.required_mhz, each.achieved_mhz) for each in design.clocks])
    assert design.timing_met
    assert "pulse" in next(product.folder.glob("pins.*")).read_text()
