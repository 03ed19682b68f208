"""User logic with a module of Verilog, on the ideal network."""

import cocotb
from amaranth import Instance, Module
from amaranth.lib import wiring
from cocotb.triggers import Timer

from bittide_sim.ideal import IdealNetwork
from helpers import example


class Inverts(wiring.Component):
    verilog = "module inverter(input a, output y); assign y = ~a; endmodule"

    def __init__(self, name, node):
        super().__init__({"node": wiring.In(node), "y": wiring.Out(1)})

    def elaborate(self, platform):
        m = Module()
        platform.add_file("inverter.v", self.verilog)
        m.submodules += Instance("inverter", i_a=0, o_y=self.y)
        return m


def design():
    return IdealNetwork(example("pair"), Inverts)


@cocotb.test()
async def the_verilog_runs(dut):
    await Timer(1, "ns")
    assert dut.n0__y.value == 1
