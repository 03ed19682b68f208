"""A nonlinear law, in the fluid model and in gateware. Run it with `python stiffening.py`.

Each buffer pulls like a spring that is four times as stiff beyond two frames. So the buffers stay
nearer to their offsets than under the paper's law, and small noise is amplified no more.
"""

from dataclasses import replace
from pathlib import Path

from amaranth import Module, Mux, Signal, signed
from amaranth.build import Platform
from amaranth.lib import wiring

from bittide import compare, load_network
from bittide.network import Floats, Law
from bittide_hdl import LawDesign, LawGateware
from bittide_sim.fluid import run_fluid
from bittide_sim.rtl import run_rtl

KNEE, EXTRA = 2, 3
FRACTION = 20
"""Bits after the point, in the gateware's gain."""


class Stiffening(Law, LawGateware):
    name = "stiffening"

    @staticmethod
    def control(
        time: float, occupancy: Floats, state: Floats, rate: Floats, parameters: Floats
    ) -> float:
        pull = 0.0
        for frames in occupancy:
            pull += frames + EXTRA * (frames - min(max(frames, -KNEE), KNEE))
        return parameters[0] * pull

    def component(self, design: LawDesign) -> wiring.Component:
        return Springs(design)


class Springs(wiring.Component):
    """A pipeline of four stages, which runs all the time."""

    def __init__(self, design: LawDesign) -> None:
        self._knee = KNEE * design.frame
        self._gain = round(design.network.gain / design.step / design.frame * 2**FRACTION)
        super().__init__(design.signature)

    def elaborate(self, platform: Platform | None) -> Module:
        m, knee, pulls = Module(), self._knee, []
        for frames in self.occupancy:
            within, pull = Signal(range(-knee, knee + 1)), Signal(signed(len(frames) + 3))
            m.d.sync += within.eq(Mux(frames > knee, knee, Mux(frames < -knee, -knee, frames)))
            m.d.sync += pull.eq(frames + EXTRA * (frames - within))
            pulls.append(pull)
        total = Signal(signed(32))
        m.d.sync += total.eq(sum(pulls))
        m.d.sync += self.correction.eq(total * self._gain >> FRACTION)
        return m


NETWORK = replace(load_network(Path(__file__).parents[1] / "square.toml"), controller=Stiffening())

if __name__ == "__main__":
    run = run_fluid(NETWORK)
    model = compare(run.setup, run.records)
    print("fluid model:", model.measured.round(2), model.verdict, sep="\n")
    with run_rtl(NETWORK) as run:
        gateware = compare(run.setup, run.records, against=model)
    print("gateware:", gateware.measured.round(2), gateware.verdict, sep="\n")
