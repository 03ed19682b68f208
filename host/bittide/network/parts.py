"""The parts of a network's description. Each checks itself as it is made."""

import builtins
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

from ..errors import InputError
from ..protocol import BAUD, LOWEST_BAUD
from .columns import listed
from .kinds import RecordedKind, chosen, find
from .laws import DEFAULT_LAW, LAWS, Law
from .oscillators import DEFAULT_OSCILLATOR, OSCILLATORS, OscillatorKind
from .values import choice, name, not_negative, own_error, positive, power_of_two, refusal, whole

DEFAULT_BOARD_TYPE = "ulx3s-85f"
MAX_TICKS = 10**12
MAX_PERIOD = 1 << 24
MAX_STATES = 1 << 16

CONTROLLERS = {word: law.name for law in LAWS.values() for word in (law.name, *law.aliases)}
ACTIONS = {
    "cut": ("links",),
    "restore": ("links",),
    "stop": ("node",),
    "start": ("node",),
    "drift": ("node", "ppm", "over"),
}
"""With the fields of an `Event` that each takes."""

_OSCILLATORS = {spelt: name for name in OSCILLATORS for spelt in (name, name.replace("is", "iz"))}
_index = partial(whole, lowest=0, highest=2**31 - 1)

Rule = Callable[[str, Any], object]


def apply_rules(part: object, **rules: Rule) -> None:
    """Gives each of these fields of a frozen dataclass what its rule makes of it."""
    for key, rule in rules.items():
        object.__setattr__(part, key, rule(key, getattr(part, key)))


def optional(rule: Rule) -> Callable[[str, Any], Any]:
    return lambda key, value: None if value is None else rule(key, value)


def instance_of(kind: type) -> Rule:
    def rule(key: str, value: object) -> object:
        if not isinstance(value, kind):
            remedy = f"Make one with `bittide.network.{kind.__name__}`."
            raise refusal(key, value, f"it must be a {kind.__name__}", remedy)
        return value

    return rule


def each(rule: Rule) -> Rule:
    return lambda key, values: tuple(rule(key, value) for value in listed(key, values))


@dataclass(frozen=True, kw_only=True)
class NamedPins:
    """The pins of a board that serve one purpose, as a user names them.

    Attributes:
        connector: One of the platform's, by name and number, such as "pmod_0". With None the pins
            are those of the FPGA's package.
        outputs: A serial port's TX, a link port's strobe and data, or a synthesiser's FINC and
            FDEC. Left empty with `inputs`, a link port takes a PMOD's pins 1 to 4 and 7 to 10.
        inputs: A serial port's RX, a link port's strobe and data, or a synthesiser's clock.
        header, ground: What the wiring list calls the connector and its ground pin.
        labels: What it calls each of the outputs and then of the inputs, or nothing for "pin 1".
        places: For errors: the "file:line" of "connector", "outputs" and "inputs".
    """

    connector: str | None = None
    outputs: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()
    header: str | None = None
    ground: str | None = None
    labels: tuple[str, ...] = ()
    places: Mapping[str, str] = field(default_factory=dict, compare=False, repr=False)

    def __post_init__(self) -> None:
        apply_rules(self, **dict.fromkeys(("connector", "header", "ground"), optional(name)))
        apply_rules(self, **dict.fromkeys(("outputs", "inputs", "labels"), each(name)))


@dataclass(frozen=True)
class Board:
    """One FPGA board.

    Attributes:
        type: A name that `bittide boards` lists, or an Amaranth platform as "module:Class".
        uart, ports, synthesiser: Each stands in for the type's own.
        platform: An Amaranth `Platform` class, which is used whatever `type` says. Only so does a
            class from outside amaranth-boards and this project get into a network.
        baud: Of the serial port, in place of the type's own.
        pulse: Likewise the one output that shows the network's time, with fixed latencies.
        rgmii_rx_delay, rgmii_tx_delay: Seconds that the FPGA adds to what it receives from its
            Ethernet PHYs, and to the clock that it sends them, in place of the type's own.
    """

    name: str = "board"
    type: str = DEFAULT_BOARD_TYPE
    uart: NamedPins | None = None
    ports: tuple[NamedPins, ...] | None = None
    synthesiser: NamedPins | None = None
    platform: builtins.type | None = None
    baud: int | None = None
    pulse: NamedPins | None = None
    rgmii_rx_delay: float | None = None
    rgmii_tx_delay: float | None = None

    def __post_init__(self) -> None:
        pins = instance_of(NamedPins)
        apply_rules(
            self,
            name=name,
            type=_board_type,
            ports=optional(each(pins)),
            baud=optional(baud),
            **dict.fromkeys(("uart", "synthesiser", "pulse"), optional(pins)),
            **dict.fromkeys(("rgmii_rx_delay", "rgmii_tx_delay"), optional(not_negative)),
        )
        if self.platform is None:
            return
        if not isinstance(self.platform, type):
            raise InputError(
                f'the platform of board "{self.name}" is not a class.\n'
                "Give the class itself, like platform=MyPlatform."
            )
        if ":" not in self.type:  # Messages and recordings go by `type`.
            object.__setattr__(self, "type", f"{self.platform.__module__}:{self.platform.__name__}")


def baud(key: str, value: object) -> int:
    return whole(key, value, LOWEST_BAUD, BAUD)


def _board_type(key: str, value: object) -> str:
    """A short name is in any case. That of a class is not."""
    text = name(key, value)
    return text if ":" in text else text.lower()


@dataclass(frozen=True)
class Controller:
    """How each node turns the sum of its occupancies into a correction.

    Attributes:
        kind: The name of a built-in law, by default the paper's, or a `Law` of your own.
        integral_gain: For a law that integrates: hertz of correction per frame of occupancy per
            second. None picks a well-damped value.
        sample_period: Localticks between updates. None lets each engine pick.
        delay: Localticks from a sample to its correction, in the frame model.
    """

    kind: str | Law = DEFAULT_LAW
    integral_gain: float | None = None
    sample_period: int | None = None
    delay: int = 0

    def __post_init__(self) -> None:
        apply_rules(
            self,
            kind=partial(chosen, words=CONTROLLERS),
            integral_gain=optional(positive),
            sample_period=optional(partial(whole, lowest=1, highest=MAX_TICKS)),
            delay=partial(whole, lowest=0, highest=MAX_TICKS),
        )
        self.law.check()
        if not self.law.linear and self.law.name in CONTROLLERS:
            raise refusal("kind", self.kind, "a built-in law has that name", "Give yours another.")
        whole("states", self.law.states, 0, MAX_STATES)
        if self.integral_gain is not None and not self.law.integrates:
            cause = f"a {self.kind} controller has no integral term"
            kinds = " or ".join(f'"{law.name}"' for law in LAWS.values() if law.integrates)
            remedy = f"Remove it, or set kind = {kinds}."
            raise refusal("integral_gain", self.integral_gain, cause, remedy)

    @property
    def law(self) -> Law:
        """What is known of its kind."""
        return find(self.kind, Law, LAWS)


@dataclass(frozen=True)
class Oscillator:
    """How a node's frequency is adjusted.

    Attributes:
        kind: "accumulator" is a phase accumulator in the fabric. "pll" steps the phase of an
            ECP5 PLL both ways, and "pll-delay" only delays it. "si5351" steers that chip over I²C,
            and "synthesiser" steps an Si5395 with FINC and FDEC pulses. An `OscillatorKind` is
            one of your own.
        step_ppm: The size of one step of the synthesiser, and of the frame model's oscillator.
            None is 0.01 for the synthesiser, and no steps at all in the frame model.
        crystal: Hertz of the Si5351's crystal. None is 25 MHz.
    """

    kind: str | OscillatorKind = DEFAULT_OSCILLATOR
    step_ppm: float | None = None
    crystal: float | None = None

    def __post_init__(self) -> None:
        apply_rules(
            self,
            kind=partial(chosen, words=_OSCILLATORS),
            step_ppm=optional(positive),
            crystal=optional(self._crystal),
        )

    def _crystal(self, key: str, value: object) -> float:
        hertz = positive(key, value)
        crystals = (hertz,) if isinstance(self.kind, RecordedKind) else self.traits.crystals
        if not crystals:
            cause = f"the {self.kind} oscillator has no crystal to set"
            raise refusal(key, value, cause, "Remove `crystal`.")
        if hertz not in crystals:
            choices = " or ".join(f'"{each / 1e6:g} MHz"' for each in crystals)
            cause = f"the {self.kind} oscillator does not take this crystal"
            raise refusal(key, value, cause, f"Write {choices}.")
        return hertz

    @property
    def traits(self) -> OscillatorKind:
        """What the host knows of its kind."""
        return find(self.kind, OscillatorKind, OSCILLATORS)

    @property
    def chip_step_ppm(self) -> float:
        """`step_ppm`, or else the kind's default."""
        return self.step_ppm or self.traits.default_step_ppm or 0.0

    @property
    def chip_crystal(self) -> float:
        """`crystal`, or else the usual one, of a kind that takes one."""
        return self.crystal or self.traits.crystals[0]


@dataclass(frozen=True)
class Event:
    """Something that happens to a simulated network, `at` seconds after control starts.

    Attributes:
        links: For "cut" and "restore": the indices of the links, one for each direction.
        node: For "stop", "start" and "drift": the index of the node.
        ppm: For "drift": the oscillator's own error from then on.
        over: For "drift": seconds in which it goes there, at a steady rate. 0 is a jump.
    """

    at: float
    action: Literal["cut", "restore", "stop", "start", "drift"]
    links: tuple[int, ...] = ()
    node: int | None = None
    ppm: float | None = None
    over: float = 0.0

    def __post_init__(self) -> None:
        apply_rules(
            self,
            at=not_negative,
            action=partial(choice, options={action: action for action in ACTIONS}),
            links=each(_index),
            node=optional(_index),
            ppm=optional(own_error),
            over=not_negative,
        )
        wanted = ACTIONS[self.action]
        for key in "links", "node", "ppm", "over":
            value = getattr(self, key)
            if value in (None, ()) if key in wanted else value != getattr(Event, key):
                cause = f'a "{self.action}" event {"needs" if key in wanted else "has no"} "{key}"'
                raise refusal(key, value, cause, f"It takes {' and '.join(wanted)}.")


@dataclass(frozen=True)
class Channel:
    """Words from one node to another, over any number of hops, at a latency that is known.

    Attributes:
        source, destination: The indices of the nodes. They may be the same.
        every: It carries one word in so many localticks, a power of two.
    """

    name: str
    source: int
    destination: int
    every: int

    def __post_init__(self) -> None:
        apply_rules(self, name=name, source=_index, destination=_index, every=_period)


def _period(key: str, value: object) -> int:
    return power_of_two(key, value, 1, MAX_PERIOD)
