"""A cocotb test of your own: a word sent on localtick t is received on the neighbour's t + λ.

    python own_bench.py

It needs the `testbenches` extra. docs/virtual-boards.md has more.
"""

import random
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import cocotb
from amaranth import Module
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import Out
from cocotb.triggers import FallingEdge, RisingEdge, with_timeout

from bittide import load_network
from bittide_hdl import Clocks, make_node
from bittide_sim.testbenches import run_bench, start_clock

CLOCK = 25e6
# The higher the gain, the sooner the nodes finish their start-up.
NETWORK = replace(load_network(Path(__file__).with_name("pair.toml")), gain=3000)


class Pair(wiring.Component):
    """Nodes `a` and `b`, back to back. `dut.a__send__0` is `a.send[0]`, and so on."""

    def __init__(self) -> None:
        self._nodes = [make_node(NETWORK, name, Clocks(CLOCK)) for name in NETWORK.names]
        payload = self._nodes[0].payload.signature
        super().__init__(
            {"a": Out(payload), "b": Out(payload), "word": Out(NETWORK.width), "latency": Out(32)}
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.node_a, m.submodules.node_b = a, b = self._nodes
        wiring.connect(m, a.tx[0], b.rx[0])
        wiring.connect(m, b.tx[0], a.rx[0])
        wiring.connect(m, a.payload, wiring.flipped(self.a))
        wiring.connect(m, b.payload, wiring.flipped(self.b))
        # A struct reaches cocotb as one wide number, so these fields get ports of their own.
        received = b.payload.receive[0]
        m.d.comb += [self.word.eq(received.data), self.latency.eq(received.latency)]
        return m


def design() -> Pair:
    return Pair()


@cocotb.test()
async def words_arrive_on_time(dut: Any) -> None:
    await start_clock(dut, CLOCK)
    await with_timeout(RisingEdge(dut.b__synchronised), 20, "ms")

    sent, checked = {}, 0
    for _ in range(2000):
        await FallingEdge(dut.clk)
        if dut.a__tick.value:
            word = random.getrandbits(NETWORK.width)
            dut.a__send__0.value = sent[int(dut.a__now.value)] = word
        departure = int(dut.b__now.value) - dut.latency.value.to_signed()
        if dut.b__tick.value and departure in sent:
            assert int(dut.word.value) == sent[departure]
            checked += 1
    assert checked > 700
    cocotb.log.info("%d words arrived on time", checked)


if __name__ == "__main__":
    run_bench(sys.modules[__name__])
