"""What the controller and start-up ask of a control law."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from amaranth import signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from bittide.registers import GAIN_BITS, Register, Stage
from bittide.settings import Settings


@dataclass(frozen=True, kw_only=True)
class BiasDesign:
    """The formats of a controller's numbers.

    Attributes:
        integral_fraction: Fractional bits of `integral`.
        deadband: A power of two: the noise of the summed occupancy stays within this.
    """

    links: int
    occupancy_width: int
    total_width: int
    steer_width: int
    integral_fraction: int
    deadband: int


SET_POINT_BITS = 22
"""It reaches 2,048 frames, which is half of the deepest buffer."""


class ProgressSignature(wiring.Signature):
    """What a node's program tells its law.

    Members
    -------
    stage : Out(2)
    advanced : Out(1)
        One cycle: `stage` has just moved on.
    rest : Out(1)
        The sum may not answer to the node's frequency, as when a link is missing.
    set_point : Out(signed(SET_POINT_BITS))
        Where the sum is to settle. It is 0 unless the offsets around the network do not cancel.
    shift : Out(`valid` and `payload`)
        For one cycle: oscillator steps to add to the correction that the law has stored.
    """

    def __init__(self, steer_width: int) -> None:
        shift = wiring.Signature({"valid": Out(1), "payload": Out(signed(steer_width + 2))})
        members = {"stage": Out(2), "advanced": Out(1), "rest": Out(1), "shift": Out(shift)}
        super().__init__(members | {"set_point": Out(signed(SET_POINT_BITS))})


class Bias(wiring.Component):
    """A law's share of `steer`: all but the proportional term. Domain `sync`.

    Members
    -------
    closed : In(1)
        While low, `bias` is just `trim`, and all else is forgotten.
    summed : In(1)
        One cycle for each sample. `total` then holds for 28 cycles or more.
    occupancy : In(signed(occupancy_width)).array(links)
    total : In(signed(total_width))
        Their sum. These are in 1024ths of a frame.
    integral : In(24)
    trim : In(signed(steer_width))
    steer : In(signed(steer_width))
        These three are the node's registers.
    progress : In(ProgressSignature)
    bias : Out(signed(steer_width + extra_bits))
        In oscillator steps. It is taken 25 cycles after `summed`.
    """

    def __init__(self, design: BiasDesign, *, extra_bits: int) -> None:
        self.design = design
        super().__init__(
            {
                "closed": In(1),
                "summed": In(1),
                "occupancy": In(signed(design.occupancy_width)).array(design.links),
                "total": In(signed(design.total_width)),
                "integral": In(GAIN_BITS),
                "trim": In(signed(design.steer_width)),
                "steer": In(signed(design.steer_width)),
                "progress": In(ProgressSignature(design.steer_width)),
                "bias": Out(signed(design.steer_width + extra_bits)),
            }
        )


class BiasGateware(ABC):
    """The gateware's share of a control law, as the controller takes it.

    Attributes:
        stages: Those that start-up passes through. The network settles once between each two.
        proportional: The controller adds the paper's term to the bias.
    """

    stages: tuple[Stage, ...] = Stage.ACQUIRING, Stage.SYNCHRONISED
    proportional = True

    @abstractmethod
    def bias(self, design: BiasDesign) -> Bias: ...

    def registers(self, settings: Settings) -> dict[Register, int]:
        """The node's registers that only this law keeps, and their values after reset."""
        return {}
