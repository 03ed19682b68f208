"""The one description of a network, from which theory, gateware and models all start.

Nodes and links are columns of arrays rather than objects, so a million nodes stay cheap.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ..errors import InputError
from .columns import Flags, Floats, Indices
from .parts import Board, Channel, Controller, Event, Oscillator
from .rules import LISTENER, REFERENCE, conform
from .timeline import with_ends
from .transports import DEFAULT_TRANSPORT, Transport


@dataclass(frozen=True, eq=False, kw_only=True)
class Network:
    """A directed graph of nodes and links, and the hardware that it runs on.

    A link here is one direction: a two-way `[[link]]` of a network file is two of them.
    Derive a variant with `dataclasses.replace`.

    A number or any sequence will do for an array, and a word for the controller or the oscillator.
    What a network file may not say raises InputError here too.

    Attributes:
        frequency: Nominal frames a second.
        gain: The paper's k: hertz of correction per frame of occupancy.
        names: Per node.
        ppm: Per node, its oscillator's own error. NaN where it is not known.
        source: Per link, the index of the node that sends.
        destination: Per link, the index of the node that holds the buffer.
        latency: Per link, seconds.
        initial_offset: Per link, occupancy minus offset when control starts, frames.
        disabled: Links that are built but switched off.
        roles: For single nodes, by index. A "reference" does not steer, so the network follows it.
            Nobody steers by a "listener".
        boards: The boards, in file order.
        placement: Per node, the index of its board. Empty puts every node on the first.
        ports: For a link between boards, the link ports at its source and its destination.
            A link that is not named takes the lowest free ones.
        transport: What carries the links between boards: "wires", "ethernet", or a `Transport`.
        transports: The same for single links, where they differ.
        events: They are put in order of time.
        width: Payload bits in a frame.
        depth: Frames in each elastic buffer. None sizes each buffer for its link.
        logical_latency: "fixed" gives each link the same λ on every boot, and a number is that λ.
            With None, λ is whatever start-up leaves.
        stated_latencies: The λ of single links. With any of these, the others are "fixed".
        precise_time: The nodes keep a time that is finer than a localtick. It implies fixed λs.
        asymmetries: Seconds by which single links are known to take longer than their way back.
        channels: They imply fixed λs too.
        drift: Parts per million by which each crystal may move, either way, once links run.
        wait: Seconds after which the nodes go on without a link that is missing.
        application: True if the network is of no use without the user's logic. The name of that
            says the same. It is only ever shown, and never imported.
    """

    frequency: float
    gain: float
    names: Sequence[str]
    ppm: Floats
    source: Indices
    destination: Indices
    latency: Floats
    initial_offset: Floats
    disabled: frozenset[int] = frozenset()
    roles: Mapping[int, str] = field(default_factory=dict)
    boards: tuple[Board, ...] = (Board(),)
    placement: tuple[int, ...] = ()
    ports: Mapping[int, tuple[int, int]] = field(default_factory=dict)
    transport: str | Transport = DEFAULT_TRANSPORT
    transports: Mapping[int, str | Transport] = field(default_factory=dict)
    events: tuple[Event, ...] = ()
    controller: Controller = Controller()
    oscillator: Oscillator = Oscillator()
    width: int = 8
    depth: int | None = None
    logical_latency: Literal["fixed"] | int | None = None
    stated_latencies: Mapping[int, int] = field(default_factory=dict)
    precise_time: bool = False
    asymmetries: Mapping[int, float] = field(default_factory=dict)
    channels: tuple[Channel, ...] = ()
    drift: float = 5.0
    wait: float = 10.0
    application: bool | str = False
    _waived: frozenset[str] = field(default=frozenset(), repr=False)

    def __post_init__(self) -> None:
        conform(self)

    @property
    def has_fixed_latencies(self) -> bool:
        implied = self.stated_latencies or self.precise_time or self.channels
        return self.logical_latency is not None or bool(implied)

    @property
    def frame_width(self) -> int:
        """Bits that a link carries. With channels, one more says whether the word is valid."""
        return self.width + bool(self.channels)

    @property
    def node_count(self) -> int:
        return len(self.names)

    @property
    def link_count(self) -> int:
        return len(self.source)

    @property
    def enabled(self) -> Flags:
        """Per link, whether it is switched on."""
        enabled = np.ones(self.link_count, dtype=bool)
        enabled[list(self.disabled)] = False
        return enabled

    @property
    def references(self) -> Flags:
        """Per node, whether it is one."""
        return self._with_role(REFERENCE)

    @property
    def listeners(self) -> Flags:
        """Per node, whether it is one."""
        return self._with_role(LISTENER)

    @property
    def steers(self) -> Flags:
        """Per link, whether the roles of its ends let its occupancy into a controller."""
        return ~self.listeners[self.source] & ~self.references[self.destination]

    @property
    def timeline(self) -> tuple[Event, ...]:
        """The events, and one more at the end of each drift that takes time."""
        return with_ends(self.events)

    def _with_role(self, role: str) -> Flags:
        chosen = np.zeros(self.node_count, dtype=bool)
        chosen[[node for node, each in self.roles.items() if each == role]] = True
        return chosen

    def board_of(self, node: int) -> int:
        """The index of the board that a node sits on."""
        return self.placement[node] if self.placement else 0

    def board_index(self, name: str | None) -> int:
        """The index of the board of this name, or with None of the only one."""
        names = [board.name for board in self.boards]
        if name is None and len(names) == 1:
            return 0
        if name is not None and name in names:
            return names.index(name)
        cause = f"has {len(names)} boards" if name is None else f'has no board "{name}"'
        choices = ", ".join(f'"{each}"' for each in names)
        raise InputError(f"the network {cause}.\nName one of {choices}.")

    def require_application(self, given: object) -> None:
        """Raises InputError if the network needs the user's logic, and `given` is None."""
        if self.application and given is None:
            name = "module:name" if self.application is True else self.application
            raise InputError(
                "the network needs its application, and no code is run for a file's sake.\n"
                f"If you trust it, give `--application {name}`, or `application` in Python."
            )

    def link_name(self, link: int) -> str:
        """A link as messages show it: "a → b"."""
        return f"{self.names[self.source[link]]} → {self.names[self.destination[link]]}"
