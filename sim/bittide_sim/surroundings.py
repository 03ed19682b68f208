"""What is outside the FPGA when the user's logic is simulated: its pins, and models on them."""

import re
from collections.abc import Callable, Mapping
from difflib import get_close_matches
from typing import Any

from amaranth import Cat, Elaboratable, Module, Mux, Signal, Value
from amaranth.build import Platform
from amaranth.hdl import Fragment
from amaranth.lib import io
from amaranth.lib.wiring import In

from bittide.errors import InputError
from bittide_platforms.lending import UserPort
from bittide_platforms.user_logic import Elaborated, Name, UserLogic, blaming

__all__ = ["Peripherals", "Pin"]


class Pin:
    """The pins of one resource, or of one of its subsignals. Levels are those on the wire.

    Where the FPGA does not drive a pin, it rests at the level of its pull-up or pull-down, or else
    at its inactive level, until a model or a test drives it to the other.

    Attributes:
        level: For a model to read.
        drive: For a model to assign to.
    """

    def __init__(self, asked: UserPort, bits: list[io.SimulationPort]) -> None:
        pins, inverted = asked.wires[0].metadata, asked.port.invert
        rest = sum(
            _rests_high(*each) << bit for bit, each in enumerate(zip(pins, inverted, strict=True))
        )
        self.level = Signal(len(pins), name="")
        self.drive = Signal(len(pins), name="", init=rest)
        self._from_test, self._bits = Signal.like(self.drive, name=""), bits

    def _join(self, m: Module) -> None:
        rest = self.drive.init
        outside = (self.drive ^ rest | self._from_test ^ rest) ^ rest
        m.d.comb += Cat(bit.i for bit in self._bits).eq(outside)
        m.d.comb += self.level.eq(Cat(Mux(bit.oe, bit.o, bit.i) for bit in self._bits))


def _rests_high(pin: object, inverted: bool) -> bool:
    attrs = getattr(pin, "attrs", {})
    pull = attrs.get("PULLMODE") or attrs.get("PULL_MODE") or ("UP" if attrs.get("PULLUP") else "")
    return {"UP": True, "DOWN": False}.get(pull, inverted)


Peripherals = Callable[[str, Mapping[str, Pin]], Elaboratable | None]
"""Makes a model of what is wired to the logic of the node of that name, in that logic's `sync`.

It is given that logic's pins, by names like "led_4" and "adc_0.cs". If it is a component, a test
can reach its members as it does the pins.
"""


class _Named(dict[str, Pin]):
    def __missing__(self, name: str) -> Pin:
        raise unknown(name, list(self))


def unknown(name: str, names: list[str]) -> InputError:
    nearest = get_close_matches(name, names, n=len(names) or 1, cutoff=0)
    remedy = f"There are {', '.join(nearest)}." if names else "There are none."
    return InputError(f'nothing is called "{name}".\n{remedy}')


class Pads:
    """One board's pins, in place of the vendor's I/O cells."""

    def __init__(self) -> None:
        self._bits: dict[str, io.SimulationPort] = {}

    def bits(self, port: io.PortLike) -> list[io.SimulationPort]:
        pins = (port.p if isinstance(port, io.DifferentialPort) else port.io).metadata
        for pin in pins:
            if pin.name not in self._bits:
                self._bits[pin.name] = io.SimulationPort("io", 1, name="")
        return [self._bits[pin.name] for pin in pins]

    def buffer(self, wanted: io.Buffer | io.FFBuffer | io.DDRBuffer) -> Elaboratable:
        """A platform's `get_io_buffer`."""
        if isinstance(wanted, io.DDRBuffer):
            raise InputError("a DDR buffer cannot be simulated.\nUse a `Buffer` or an `FFBuffer`.")
        pairs = zip(self.bits(wanted.port), wanted.port.invert, strict=True)
        first, *rest = (~bit if inverted else bit for bit, inverted in pairs)
        domains = {
            key: getattr(wanted, key) for key in ("i_domain", "o_domain") if hasattr(wanted, key)
        }
        plain = type(wanted)(wanted.direction, sum(rest, first), **domains)
        for name in wanted.signature.members:
            setattr(plain, name, getattr(wanted, name))
        return Fragment.get(plain, None)


class Surroundings(Elaboratable):
    """Those of one node's logic, in its domain `sync`.

    Attributes
    ----------
    levels, drivable : dict
        By name, what a test can watch and what it can drive: the pins, and the model's members.
    """

    def __init__(
        self, node: str, logic: UserLogic, pads: Pads, peripherals: Peripherals | None
    ) -> None:
        self._logic = logic.parts[node]
        for kind in sorted(self._logic.instances):
            if not re.search(rf"\bmodule\s+\\?{re.escape(kind)}(?![\w$])", logic.verilog):
                raise InputError(
                    f'the logic of node "{node}" has an instance of {kind}, which cannot be '
                    "simulated.\nGive its Verilog to `platform.add_file`."
                )
        self._pins = _Named(
            {each.name: Pin(each, pads.bits(each.port)) for each in logic.ports[node]}
        )
        self.levels: dict[str, Value] = {name: pin.level for name, pin in self._pins.items()}
        self.drivable: dict[str, Signal] = {
            name: pin._from_test for name, pin in self._pins.items()
        }
        with blaming(f'the peripherals of node "{node}"'):
            made = peripherals and peripherals(node, self._pins)
            self._model = None if made is None else Elaborated(made, None)
        for path, member, value in self._model.members if self._model else ():
            self.levels[name := ".".join(path)] = Value.cast(value)
            if member.flow == In and isinstance(Value.cast(value), Signal):
                self.drivable[name] = Value.cast(value)

    @property
    def signals(self) -> dict[Name, Value]:
        """All that is worth seeing in a waveform."""
        signals = _with_members(self._logic)
        signals |= {("pins", *name.split(".")): pin.level for name, pin in self._pins.items()}
        model = _with_members(self._model) if self._model else {}
        return signals | {("peripherals", *name): value for name, value in model.items()}

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        if self._model:
            m.submodules.model = self._model
        for pin in self._pins.values():
            pin._join(m)
        return m


def _with_members(part: Elaborated) -> dict[Name, Value]:
    """A member's path gives its scopes, and a struct has one for its fields."""
    unwanted = {
        "__i",
        "__o",
        "__oe",
        *(getattr(Value.cast(each), "name", "") for *_, each in part.members),
    }
    signals = {name: each for name, each in part.signals.items() if each.name not in unwanted}
    for path, _, value in part.members:
        signals |= _leaves(path, value)
    return {name: value for name, value in signals.items() if len(value)}


def _leaves(path: Name, value: Any) -> dict[Name, Value]:
    if not (fields := getattr(value.shape(), "members", None)):
        return {path: Value.cast(value)}
    return {k: v for field in fields for k, v in _leaves((*path, field), value[field]).items()}
