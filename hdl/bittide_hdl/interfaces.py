"""The signatures that join the parts of a node, and join a node to the world."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from amaranth import Format, Value, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from bittide.channels import Route

TICK_BITS = 32
TIME_BITS = 64
WORD_BYTES = 4
WHOLE_WORD = (1 << WORD_BYTES) - 1
"""The `sel` of a write to every byte."""


def frame_layout(width: int) -> data.StructLayout:
    """A frame: the user's payload, and one bit of the sender's beacon."""
    if width < 1:
        raise ValueError(f"A frame needs at least 1 bit of payload, not {width}")
    return data.StructLayout({"payload": width, "beacon": 1})


class FrameSignature(wiring.Signature):
    """Frames on their way from one node to another. There is no back-pressure.

    Members
    -------
    valid : Out(1)
        High for one cycle for each localtick of the sender.
    frame : Out(struct of `payload` (width) and `beacon` (1))
    corrupt : Out(1)
        This frame holds its place, but its bits are not to be trusted.
    """

    def __init__(self, width: int) -> None:
        super().__init__(
            {
                "valid": Out(1),
                "frame": Out(frame_layout(width)),
                "corrupt": Out(1),
            }
        )


class DeliverySignature(wiring.Signature):
    """What one incoming link hands to the user, in each cycle where `tick` is high.

    Members
    -------
    data : Out(width)
        The word that the neighbour sent on its localtick `now - latency`.
    valid : Out(1)
        The link is running and `data` is intact.
    corrupt : Out(1)
        The link is running, but this word was damaged on the way. The next is still on time.
    running : Out(1)
        `latency` holds. It can change only while this is low.
    latency : Out(signed(32))
        The logical latency λ. It includes the difference between the two nodes' counts, so it may
        be large or negative; only its sums around cycles are physical.
    starts : Out(4)
        Counts the rises of `running`, so a change means a new λ. Wraps.
    """

    def __init__(self, width: int) -> None:
        super().__init__(
            {
                "data": Out(width),
                "valid": Out(1),
                "corrupt": Out(1),
                "running": Out(1),
                "latency": Out(signed(TICK_BITS)),
                "starts": Out(4),
            }
        )


@dataclass(frozen=True)
class TimeFormat:
    """How one node counts the precise time. Seconds are at the network's nominal frequency.

    Attributes:
        fraction_bits: A localtick is 2 to this power units.
        unit: Seconds.
        cycle: Seconds of the node's clock.
    """

    fraction_bits: int
    unit: float
    cycle: float

    @property
    def localtick(self) -> float:
        return self.unit * 2**self.fraction_bits

    @property
    def lookahead(self) -> int:
        """A register that is set so many units before a moment rises on the edge nearest to it."""
        return round(1.5 * self.cycle / self.unit)


class _ByName(data.StructLayout):
    """Its fields have the user's names, which may hold anything, so no netlist is told them."""

    def format(self, value: Any, format_spec: str) -> Format:
        return Format("{}", Value.cast(value))


class PayloadSignature(wiring.Signature):
    """A node as the user's logic sees it. Links are in the order of the network file.

    Members
    -------
    tick : Out(1)
        High for one cycle of each localtick. `send` is taken, and `receive` holds, in that cycle.
    now : Out(32)
        The number of this localtick. Wraps. With fixed latencies it jumps to the network's time,
        but never while an incoming link runs.
    synchronised : Out(1)
        The network's clocks agree, and every incoming link that is switched on is running, but for
        any that has been missing for the network's `wait`.
    send : In(width).array(outgoing)
    receive : Out(struct with the members of `DeliverySignature`).array(incoming)
    time : Out(64)
    time_valid : Out(1)
        Only with precise time, and in every cycle. While it is valid, it never runs backwards.

    With channels, these go by a channel's name instead, for those that begin or end at the node:

    send : In(struct of structs with `data` and `valid`, which is 1 unless it is driven)
    taken : Out(struct of flags)
        `send` is taken in this cycle, which has a `tick`.
    receive : Out(struct of structs with `due`, `data` and `valid`)
        A word is `due` in this cycle, which has a `tick`. It is not `valid` otherwise.

    Attributes
    ----------
    logical_latencies : tuple of int, or None
        With fixed latencies, the λ of each incoming link.
    time_format : TimeFormat or None
    sent, received : dict
        By name, the `Route` of each channel that begins at the node, and that ends there.
    """

    def __init__(
        self,
        width: int,
        *,
        incoming: int,
        outgoing: int,
        logical_latencies: tuple[int, ...] | None = None,
        time_format: TimeFormat | None = None,
        channels: Sequence[Mapping[str, Route]] | None = None,
    ) -> None:
        self.logical_latencies, self.time_format = logical_latencies, time_format
        self.sent, self.received = channels or ({}, {})
        # A struct, since Amaranth 0.5 cannot flip an interface that holds an array of interfaces.
        members = DeliverySignature(width).members
        delivery = data.StructLayout({name: member.shape for name, member in members.items()})
        words: dict[str, Any] = {
            "send": In(width).array(outgoing),
            "receive": Out(delivery).array(incoming),
        }
        if channels:
            word = {"data": width, "valid": 1}
            send = _ByName(dict.fromkeys(self.sent, data.StructLayout(word)))
            receive = dict.fromkeys(self.received, data.StructLayout(word | {"due": 1}))
            words = {
                "send": In(send, init={name: {"valid": 1} for name in self.sent}),
                "taken": Out(_ByName(dict.fromkeys(self.sent, 1))),
                "receive": Out(_ByName(receive)),
            }
        time = {"time": Out(TIME_BITS), "time_valid": Out(1)} if time_format else {}
        super().__init__(
            {"tick": Out(1), "now": Out(TICK_BITS), "synchronised": Out(1), **words, **time}
        )


class BusSignature(wiring.Signature):
    """Classic Wishbone with 32-bit words, as the initiator sees it.

    Parameters
    ----------
    address_bits : int
    byte_select : bool
        Adds `sel`. The members are then those of amaranth-soc's `wishbone.Signature` with
        `data_width=32` and `granularity=8`. Without it every write is of a whole word.

    Members
    -------
    cyc : Out(1)
    stb : Out(1)
        An access is asked for while both are high. The other outputs hold until `ack`.
    we : Out(1)
    adr : Out(address_bits)
        Counts words.
    dat_w : Out(32)
    sel : Out(4)
        Bit n says that bits 8n to 8n + 7 are to be written.
    dat_r : In(32)
    ack : In(1)
    """

    def __init__(self, address_bits: int = 16, *, byte_select: bool = False) -> None:
        members = {
            "cyc": Out(1),
            "stb": Out(1),
            "we": Out(1),
            "adr": Out(address_bits),
            "dat_w": Out(32),
            "dat_r": In(32),
            "ack": In(1),
        }
        if byte_select:
            members["sel"] = Out(WORD_BYTES)
        super().__init__(members)
