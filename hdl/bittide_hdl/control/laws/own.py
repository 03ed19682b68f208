"""A user's control law: their component, where a built-in law has its bias."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from amaranth import Module, ResetInserter, Signal, signed
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from bittide.errors import InputError
from bittide.network import Network
from bittide.registers import OCCUPANCY_FRACTION, Stage
from bittide.settings import Scale

from ...arithmetic import saturate
from .base import Bias, BiasDesign, BiasGateware

_CYCLES = 20


class LawSignature(wiring.Signature):
    """One node's law, as its component has it. Domain `sync`, which is reset when the node starts.

    Members
    -------
    sample : In(1)
        One cycle for each sample. `occupancy` then holds for 28 cycles or more.
    occupancy : In(signed).array(links)
        In 1024ths of a frame, for each incoming link in file order. 0 for one that does not steer.
    correction : Out(signed(64))
        In steps of the oscillator, at whose range it saturates. It is taken 20 cycles after each
        `sample`, so a result that needs longer acts one sample later.
    """

    def __init__(self, links: int, width: int) -> None:
        occupancy = In(signed(width)).array(links)
        super().__init__({"sample": In(1), "occupancy": occupancy, "correction": Out(signed(64))})


@dataclass(frozen=True, kw_only=True)
class LawDesign:
    """What a law's component is built for.

    Attributes:
        node: Its index.
        signature: The component's.
        step: Hertz in one step of `correction`.
        period: Seconds from one sample to the next.
        frame: One frame of `occupancy`.
    """

    network: Network
    node: int
    signature: LawSignature
    step: float
    period: float
    frame: int = 1 << OCCUPANCY_FRACTION


class LawGateware(ABC):
    """The gateware's share of a control law of your own."""

    @abstractmethod
    def component(self, design: LawDesign) -> wiring.Component:
        """One node's, with the members of `design.signature`."""


@dataclass(frozen=True)
class OwnGateware(BiasGateware):
    law: LawGateware
    network: Network
    node: int
    scale: Scale

    proportional = False

    def bias(self, design: BiasDesign) -> Bias:
        signature = LawSignature(design.links, design.occupancy_width)
        made = self.law.component(
            LawDesign(
                network=self.network,
                node=self.node,
                signature=signature,
                step=self.scale.step,
                period=self.scale.sample_period,
            )
        )
        members = dict(made.signature.members) if isinstance(made, wiring.Component) else {}
        if any(members.get(name) != each for name, each in signature.members.items()):
            raise InputError(
                f'the `component` of the law "{self.law}" does not have the members that a law '
                "needs.\nDerive it from `wiring.Component`, with `design.signature`."
            )
        return _Wrapped(design, made)


class _Wrapped(Bias):
    def __init__(self, design: BiasDesign, law: wiring.Component) -> None:
        self._law = law
        super().__init__(design, extra_bits=2)

    def elaborate(self, platform: Platform | None) -> Module:
        m, law = Module(), self._law
        # A node that a faulty neighbour has dragged away goes back to acquiring, and starts again.
        acquiring, was_acquiring = self.progress.stage == Stage.ACQUIRING, Signal(init=1)
        forget = Signal(init=1)
        m.d.sync += [
            was_acquiring.eq(acquiring),
            forget.eq(~self.closed | acquiring & ~was_acquiring),
        ]
        m.submodules.own = ResetInserter(forget)(law)
        m.d.comb += law.sample.eq(self.summed)
        m.d.comb += [a.eq(b) for a, b in zip(law.occupancy, self.occupancy, strict=True)]

        waited = Signal(range(_CYCLES + 2), init=_CYCLES + 1)
        with m.If(self.summed):
            m.d.sync += waited.eq(1)
        with m.Elif(waited <= _CYCLES):
            m.d.sync += waited.eq(waited + 1)
        correction = Signal(signed(len(self.steer) + 1))
        saturate(m, correction, law.correction, when=waited == _CYCLES)
        with m.If(~self.closed):
            m.d.sync += correction.eq(0)
        m.d.sync += self.bias.eq(self.trim + correction)
        return m
