"""One node behind flat ports, for designs that are not written in Amaranth."""

from amaranth import ClockDomain, Module, Value
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from bittide.network.layout import CableEnd, Layout

from .clocks import Clocks
from .design import Arrival, connect_port, make_nodes, make_port
from .transports.base import PinSignature


class StandaloneNode(wiring.Component):
    """A node and the ends of its cables. docs/core.md lists the ports, whose names are stable.

    A link that the network file lays between boards ends in its port's pins. Any other ends in
    whole frames, and an incoming one in a clock of its own.
    """

    def __init__(self, layout: Layout, index: int, clocks: Clocks) -> None:
        network, incoming = layout.network, layout.incoming[index]
        self._domains = {
            link: f"rx{place}" for place, link in enumerate(incoming) if link not in layout.receiver
        }
        ends = [end for end in layout.ends(network.board_of(index)) if end.node == index]
        self._layout, self._ports = layout, {end: make_port(network, end, clocks) for end in ends}
        arrivals = {
            end.receives: Arrival.by_cable(layout, end) for end in ends if end.receives is not None
        }
        arrivals |= {link: Arrival(domain) for link, domain in self._domains.items()}
        (self.node,) = (node,) = make_nodes(
            layout,
            [index],
            clocks,
            arrival_of=arrivals.__getitem__,
            emulate=False,
            check_pattern=False,
        )
        self._inputs: dict[str, Value] = {}
        self._outputs: dict[str, Value] = {}

        self._expose("wb_", node.bus)
        payload = node.payload
        self._outputs |= {"tick": payload.tick, "now": payload.now, "fault": node.fault}
        self._outputs |= {"synchronised": payload.synchronised, "steer": node.steer_pins}
        for place, link in enumerate(layout.outgoing[index]):
            self._inputs[f"send{place}"] = payload.send[place]
            if link not in layout.sender:
                self._outputs[f"tx{place}_valid"] = node.tx[place].valid
                self._outputs[f"tx{place}_frame"] = Value.cast(node.tx[place].frame)
        for place, link in enumerate(incoming):
            for name, _ in payload.receive[place].shape():
                self._outputs[f"receive{place}_{name}"] = payload.receive[place][name]
            if link not in layout.receiver:
                self._expose(f"rx{place}_", node.rx[place])
        for end, port in self._ports.items():
            self._expose_port(end, port.pins)

        members = {f"{domain}_clk": In(1) for domain in self._domains.values()}
        members |= {name: In(len(value)) for name, value in self._inputs.items()}
        members |= {name: Out(len(value)) for name, value in self._outputs.items()}
        super().__init__(members)

    def _expose_port(self, end: CableEnd, pins: wiring.PureInterface) -> None:
        if not isinstance(pins.signature, PinSignature):
            self._expose(f"{end.socket.name}_", pins)
            return
        if end.sends is not None:
            place = self._layout.outgoing[end.node].index(end.sends)
            self._outputs[f"tx{place}_wires"] = pins.outputs
        if end.receives is not None:
            place = self._layout.incoming[end.node].index(end.receives)
            self._inputs[f"rx{place}_wires"] = pins.inputs

    def _expose(self, prefix: str, interface: wiring.PureInterface) -> None:
        for (name,), member, value in interface.signature.flatten(interface):
            ports = self._inputs if member.flow == In else self._outputs
            ports[prefix + name] = Value.cast(value)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.node = self.node
        for end, port in self._ports.items():
            m.submodules[f"at_{end.socket.name}"] = port
            connect_port(m, self._layout, end, port, self.node)
        for name in self._domains.values():
            domain = ClockDomain(name, reset_less=True)
            m.domains += domain
            m.d.comb += domain.clk.eq(getattr(self, f"{name}_clk"))
        m.d.comb += [value.eq(getattr(self, name)) for name, value in self._inputs.items()]
        m.d.comb += [getattr(self, name).eq(value) for name, value in self._outputs.items()]
        return m
