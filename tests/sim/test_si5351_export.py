"""Exported nodes that set up an Si5351 and run on its clock."""

import gc
import json

import pytest
from amaranth import Cat, Instance, Module, Signal
from amaranth.back import verilog
from amaranth.lib import wiring

from bittide import InputError
from bittide.network import Oscillator
from bittide_platforms.export import export_node
from bittide_sim.compiler import model_library
from bittide_sim.virtual.harness import PINS
from bittide_sim.virtual.oscillators.si5351 import Si5351Chip
from bittide_sim.virtual.rig import ClockSpec, Rig
from helpers import example


class Exported(wiring.Component):
    """Two exported nodes with their frames joined. The LEDs are `synchronised`, and any fault."""

    def __init__(self):
        super().__init__(PINS)

    def elaborate(self, platform):
        m = Module()
        clocks, synchronised, faults = (self.clock1, self.clock2), Signal(2), Signal(10)
        valid, frame = [Signal(), Signal()], [Signal(9), Signal(9)]
        for near, far in (0, 1), (1, 0):
            pins = self.steer[8 * near :][:2]
            m.submodules += Instance(
                f"bittide_node_{near}",
                i_clk=clocks[near],
                i_chip_clk=self.clock0,
                i_rst=0,
                i_wb_cyc=0,
                i_wb_stb=0,
                i_wb_sel=0,
                o_steer=pins,
                i_sense=~(pins | self.pulled[8 * near :][:2]),
                o_synchronised=synchronised[near],
                o_fault=faults[near],
                o_clock_fault=faults[2:].word_select(near, 4),
                o_tx0_valid=valid[near],
                o_tx0_frame=frame[near],
                i_rx0_clk=clocks[far],
                i_rx0_valid=valid[far],
                i_rx0_frame=frame[far],
                i_rx0_corrupt=0,
            )
        m.d.comb += self.leds.eq(Cat(synchronised, faults.any()))
        return m


def test_exported_nodes_set_their_chips_up_and_come_to_one_frequency(tmp_path):
    network = example("pair", frequency=4e6, gain=40, oscillator=Oscillator("si5351"))
    text = verilog.convert(Exported(), emit_src=False)
    for name in network.names:
        module, description, _ = export_node(network, name, tmp_path, clock=4e6, chip_clock=12e6)
        text += module.read_text()
    assert json.loads(description.read_text())["chip_clock"] == 12e6
    chips = [Si5351Chip(crystal=25e6 * (1 + ppm * 1e-6), nominal=4e6) for ppm in (60, -60)]
    rig = Rig()
    specs = [ClockSpec(12e6), *(ClockSpec(4e6, lambda chip=chip: chip) for chip in chips)]
    rig.add_board("pair", model_library(text), specs)
    rig.power(0, True)
    rig.run(0.15)
    assert rig.leds(0) == 0b011
    # A frame of occupancy is 10 ppm, and frames cross between these clocks a whole one at a time.
    first, second = (chip._rate for chip in chips)
    assert first == pytest.approx(second, abs=25e-6)


@pytest.mark.filterwarnings("ignore::amaranth.hdl.UnusedElaboratable")
@pytest.mark.parametrize(
    ("kind", "message"), [("si5351", "4 MHz is too slow"), ("accumulator", "no second clock")]
)
def test_a_chip_clock_that_does_not_suit_is_refused(kind, message, tmp_path):
    network = example("si5351", oscillator=Oscillator(kind))
    with pytest.raises(InputError, match=message):
        export_node(network, network.names[0], tmp_path, chip_clock=4e6)
    gc.collect()  # while the warning of a design that was refused half made is still filtered
