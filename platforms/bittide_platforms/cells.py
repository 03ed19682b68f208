"""The only vendor cells of a design: what makes a board's clocks, and what sits in its pads."""

from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass, field

from amaranth.hdl import (
    Cat,
    ClockSignal,
    Const,
    Elaboratable,
    Instance,
    IOBufferInstance,
    IOPort,
    Module,
    Signal,
    Value,
)

from .boards import BoardType
from .boards.phys import DELAY_TAP
from .pll import PllSetting


@dataclass(frozen=True)
class PllOutputs:
    """Two clocks of one frequency, of which one can be stepped. `locked` is asynchronous."""

    fixed: Signal = field(default_factory=lambda: Signal(name="fixed"))
    stepped: Signal = field(default_factory=lambda: Signal(name="stepped"))
    locked: Signal = field(default_factory=lambda: Signal(name="locked"))


class Cells(ABC):
    """Adds to a module what portable gateware cannot express: the vendor's cells, or models."""

    buffers: Callable[[Elaboratable], Elaboratable] | None = None
    """Makes the I/O buffers of the user's logic, if its platform is not to."""

    @abstractmethod
    def pll(
        self,
        m: Module,
        setting: PllSetting,
        crystal: Value,
        *,
        steer: Value | None = None,
        fixed: bool = True,
    ) -> PllOutputs:
        """`steer` is PHASESTEP and PHASEDIR for the stepped output, which only an ECP5 has."""

    def clock_input(self, m: Module, pin: Signal) -> Value:
        """A pin as a clock."""
        return pin

    def open_drain(self, m: Module, name: str, pull: Value) -> Signal:
        """The level of the pin `name`, which is driven low while `pull` is high, and never high."""
        return Signal(name=f"{name}_level", init=1)

    @abstractmethod
    def ddr_input(self, m: Module, pins: Value, domain: str, delay: float) -> Value:
        """The pins, `delay` seconds late, at a rising edge and above that at the falling edge."""

    @abstractmethod
    def ddr_output(self, m: Module, halves: Value, domain: str, delay: float) -> Value:
        """What drives pins with the low half while the clock is high, and then with the other."""


class VendorCells(Cells):
    """The cells of a real board."""

    def __init__(self, board: BoardType) -> None:
        self._board, self._plls = board, 0

    def pll(
        self,
        m: Module,
        setting: PllSetting,
        crystal: Value,
        *,
        steer: Value | None = None,
        fixed: bool = True,
    ) -> PllOutputs:
        out = PllOutputs()
        if steer is None:
            cell = _PLLS[self._board.family](self._board, setting, crystal, out.fixed, out.locked)
        else:
            unstepped = out.fixed if fixed else None
            cell = _ehxplll(
                setting, crystal, unstepped, out.locked, stepped=out.stepped, steer=steer
            )
        m.submodules[f"pll{self._plls}"] = cell
        self._plls += 1
        return out

    def clock_input(self, m: Module, pin: Signal) -> Value:
        if self._board.family != "gowin":
            return pin
        # Left to itself, nextpnr takes this pin to the registers over general routing.
        buffered = Signal()
        m.submodules += Instance("BUFG", i_I=pin, o_O=buffered)
        return buffered

    def open_drain(self, m: Module, name: str, pull: Value) -> Signal:
        level = super().open_drain(m, name, pull)
        m.submodules[name] = IOBufferInstance(IOPort(1, name=name), i=level, o=Const(0), oe=pull)
        return level

    def ddr_input(self, m: Module, pins: Value, domain: str, delay: float) -> Value:
        rising, falling = Signal.like(pins), Signal.like(pins)
        for pin, first, second in zip(pins, rising, falling, strict=True):
            late, clock = _delayg(m, pin, delay), ClockSignal(domain)
            m.submodules += Instance(
                "IDDRX1F", i_D=late, i_SCLK=clock, i_RST=0, o_Q0=first, o_Q1=second
            )
        return Cat(rising, falling)

    def ddr_output(self, m: Module, halves: Value, domain: str, delay: float) -> Value:
        width, pins = len(halves) // 2, []
        for first, second in zip(halves[:width], halves[width:], strict=True):
            early, clock = Signal(), ClockSignal(domain)
            m.submodules += Instance(
                "ODDRX1F", i_D0=first, i_D1=second, i_SCLK=clock, i_RST=0, o_Q=early
            )
            pins.append(_delayg(m, early, delay))
        return Cat(pins)


def _delayg(m: Module, early: Value, seconds: float) -> Signal:
    """The fixed delay of an ECP5's pad."""
    late, taps = Signal(), round(seconds / DELAY_TAP)
    m.submodules += Instance(
        "DELAYG", p_DEL_MODE="SCLK_ALIGNED", p_DEL_VALUE=taps, i_A=early, o_Z=late
    )
    return late


def _ehxplll(
    setting: PllSetting,
    crystal: Value,
    fixed: Value | None,
    locked: Value,
    *,
    stepped: Value | None = None,
    steer: Value | None = None,
) -> Instance:
    """An ECP5 PLL with feedback on CLKOP, `stepped` on CLKOS and `fixed` on CLKOS2."""
    feedback = Signal()
    outputs: dict[str, object] = {}
    for name, clock, divider in (
        ("CLKOP", feedback, setting.multiplier),
        ("CLKOS", stepped, setting.output),
        ("CLKOS2", fixed, setting.output),
    ):
        if clock is not None:
            outputs |= {
                f"p_{name}_ENABLE": "ENABLED",
                f"p_{name}_DIV": divider,
                f"p_{name}_CPHASE": divider - 1,
                f"p_{name}_FPHASE": 0,
                f"o_{name}": clock,
            }
    return Instance(
        "EHXPLLL",
        a_ICP_CURRENT="12",
        a_LPF_RESISTOR="8",
        a_MFG_ENABLE_FILTEROPAMP="1",
        a_MFG_GMCREF_SEL="2",
        p_CLKI_DIV=setting.reference,
        p_CLKFB_DIV=1,
        p_FEEDBK_PATH="CLKOP",
        p_DPHASE_SOURCE="DISABLED" if steer is None else "ENABLED",
        i_CLKI=crystal,
        i_CLKFB=feedback,
        i_RST=0,
        i_STDBY=0,
        i_PLLWAKESYNC=0,
        i_ENCLKOP=0,
        i_PHASESEL0=0,  # 00 selects CLKOS
        i_PHASESEL1=0,
        i_PHASESTEP=0 if steer is None else steer[0],
        i_PHASEDIR=0 if steer is None else steer[1],
        i_PHASELOADREG=0,
        o_LOCK=locked,
        **outputs,
    )


def _sb_pll40(
    board: BoardType, setting: PllSetting, crystal: Value, clock: Value, locked: Value
) -> Instance:
    """An iCE40 PLL. It takes over the input of its own pad, so a crystal there goes straight in."""
    source = "i_PACKAGEPIN" if board.crystal_on_pll_pad else "i_REFERENCECLK"
    filter_range = 1 + bisect_right((17e6, 26e6, 44e6, 66e6, 101e6), setting.detector_hz)
    return Instance(
        "SB_PLL40_PAD" if board.crystal_on_pll_pad else "SB_PLL40_CORE",
        p_FEEDBACK_PATH="SIMPLE",
        p_DIVR=Const(setting.reference - 1, 4),
        p_DIVF=Const(setting.multiplier - 1, 7),
        p_DIVQ=Const(setting.output.bit_length() - 1, 3),
        p_FILTER_RANGE=Const(filter_range, 3),
        i_RESETB=1,
        i_BYPASS=0,
        o_PLLOUTGLOBAL=clock,
        o_LOCK=locked,
        **{source: crystal},
    )


def _rpll(
    board: BoardType, setting: PllSetting, crystal: Value, clock: Value, locked: Value
) -> Instance:
    """The PLL of a Gowin GW1N or GW2A."""
    unused = {"RESET": 1, "RESET_P": 1, "CLKFB": 1, "FBDSEL": 6, "IDSEL": 6, "ODSEL": 6}
    unused |= {"PSDA": 4, "DUTYDA": 4, "FDLY": 4}
    return Instance(
        "rPLL",
        p_DEVICE=board.device,
        p_FCLKIN=f"{setting.crystal_hz / 1e6:g}",
        p_IDIV_SEL=setting.reference - 1,
        p_FBDIV_SEL=setting.multiplier // setting.output - 1,
        p_ODIV_SEL=setting.output,
        i_CLKIN=crystal,
        o_CLKOUT=clock,
        o_LOCK=locked,
        **{f"i_{name}": Const(0, width) for name, width in unused.items()},
    )


_PLLS: dict[str, Callable[[BoardType, PllSetting, Value, Value, Value], Instance]] = {
    "ecp5": lambda _, *arguments: _ehxplll(*arguments),
    "ice40": _sb_pll40,
    "gowin": _rpll,
}
