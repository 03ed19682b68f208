"""One node's table of slots. It is built on the payload interface alone.

A frame holds a word and a bit that says whether it is valid, so a loss on any hop is passed on.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from bittide.channels import Route, routes
from bittide.network import Network
from bittide.network.layout import Layout

from ..interfaces import PayloadSignature


@dataclass(frozen=True)
class Passage:
    """A channel at one node. `inlet` and `outlet` are a link's place there, and a slot.

    One that is None is the user's logic.
    """

    route: Route
    inlet: tuple[int, int] | None
    outlet: tuple[int, int] | None


@dataclass(frozen=True)
class SwitchDesign:
    """`links` is the payload interface as it would be without channels."""

    links: PayloadSignature
    payload: PayloadSignature
    passages: tuple[Passage, ...]


def channels_at(network: Network, node: int) -> tuple[Mapping[str, Route], ...] | None:
    """Those that begin at a node, and those that end there. None if the network has none."""
    if not network.channels:
        return None
    return tuple(
        {each.channel.name: each for each in routes(network) if getattr(each.channel, end) == node}
        for end in ("source", "destination")
    )


def switch_design(layout: Layout, node: int, payload: PayloadSignature) -> SwitchDesign | None:
    if not layout.network.channels:
        return None
    incoming, outgoing, passages = layout.incoming[node], layout.outgoing[node], []
    for route in routes(layout.network):
        inlet = outlet = None
        for hop in route.hops:
            if hop.link in incoming:
                inlet = incoming.index(hop.link), (hop.slot + hop.latency) % route.channel.every
            if hop.link in outgoing:
                outlet = outgoing.index(hop.link), hop.slot
        if inlet or outlet or route.channel.source == node:
            passages.append(Passage(route, inlet, outlet))
    links = PayloadSignature(
        layout.network.frame_width,
        incoming=len(incoming),
        outgoing=len(outgoing),
        time_format=payload.time_format,
    )
    return SwitchDesign(links, payload, tuple(passages))


def send_now(m: Module, payload: wiring.PureInterface) -> None:
    """Stands in for the user's logic."""
    m.d.comb += [payload.send[name].data.eq(payload.now) for name in payload.signature.sent]


class Switch(wiring.Component):
    """Stands between a node's `links` and its user's `payload`. Domain `sync`.

    Only a word that passes through is held in a register.
    """

    def __init__(self, design: SwitchDesign) -> None:
        self._design = design
        super().__init__({"links": In(design.links), "payload": Out(design.payload)})

    def elaborate(self, platform: Platform | None) -> Module:
        m, links, payload = Module(), self.links, self.payload
        shared = links.signature.members.keys() - {"send", "receive"}
        m.d.comb += [getattr(payload, name).eq(getattr(links, name)) for name in sorted(shared)]
        frames: list[Value | int] = [0] * len(links.send)
        for passage in self._design.passages:
            word, due = self._take(m, passage)
            channel = passage.route.channel
            if passage.outlet is None:
                m.d.comb += payload.receive[channel.name].eq(Cat(word[:-1], word[-1] & due, due))
                continue
            place, slot = passage.outlet
            if passage.inlet:
                word = self._hold(m, word, due, links.receive[passage.inlet[0]].running)
            frames[place] |= Mux(self._in_slot(slot, channel.every), word, 0)
        m.d.comb += [send.eq(frame) for send, frame in zip(links.send, frames, strict=True)]
        return m

    def _in_slot(self, slot: int, every: int) -> Value:
        return self.links.now[: every.bit_length() - 1] == slot

    def _take(self, m: Module, passage: Passage) -> tuple[Value, Value]:
        """A word with its flag on top, and the cycle in which it comes."""
        links, route = self.links, passage.route
        if passage.inlet:
            place, slot = passage.inlet
            link = links.receive[place]
            word = Cat(link.data[:-1], link.data[-1] & link.valid)
            return word, links.tick & self._in_slot(slot, route.channel.every)
        due, given = self.payload.taken[route.channel.name], self.payload.send[route.channel.name]
        m.d.comb += due.eq(links.tick & self._in_slot(route.slot, route.channel.every))
        # No link vouches for the `now` of a word that stays here.
        on_time = bool(route.hops) | Cat(each.running for each in links.receive).any()
        return Cat(given.data, given.valid & on_time), due

    def _hold(self, m: Module, word: Value, due: Value, running: Value) -> Value:
        """`now` jumps only while no link runs, and a word held from before would be out of turn."""
        held = Signal(len(word), name="held")
        with m.If(due):
            m.d.sync += held.eq(word)
        with m.If(~running):
            m.d.sync += held[-1].eq(0)
        return held
