"""One node behind flat ports, for designs that are not written in Amaranth."""

from amaranth import ClockDomain, Module, Value
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from bittide.layout import Layout

from .clocks import Clocks
from .design import Arrival, make_nodes
from .link.cable import CableReceiver, CableTiming, CableTransmitter

__all__: list[str] = []


class StandaloneNode(wiring.Component):
    """A node and the ends of its cables. docs/core.md lists the ports, whose names are stable.

    A link that the network file lays between boards ends in its four wires. Any other ends in
    whole frames, and an incoming one in a clock of its own.
    """

    def __init__(self, layout: Layout, index: int, clocks: Clocks) -> None:
        network, incoming = layout.network, layout.incoming[index]
        self._domains = {
            link: f"rx{place}" for place, link in enumerate(incoming) if link not in layout.receiver
        }
        arrivals = dict.fromkeys(incoming, Arrival.by_cable(network))
        arrivals |= {link: Arrival(domain) for link, domain in self._domains.items()}
        (self.node,) = (node,) = make_nodes(
            layout,
            [index],
            clocks,
            arrival_of=arrivals.__getitem__,
            emulate=False,
            check_pattern=False,
        )
        self._parts: dict[str, wiring.Component] = {}
        self._joins: list[tuple[object, object]] = []
        self._inputs: dict[str, Value] = {}
        self._outputs: dict[str, Value] = {}

        self._expose("wb_", node.bus)
        payload = node.payload
        self._outputs |= {"tick": payload.tick, "now": payload.now, "fault": node.fault}
        self._outputs |= {"synchronised": payload.synchronised, "steer": node.steer_pins}
        timing = CableTiming(network.width, network.frequency, node.design.scale.clock)
        for place, link in enumerate(layout.outgoing[index]):
            self._inputs[f"send{place}"] = payload.send[place]
            if link in layout.sender:
                self._parts[f"tx{place}"] = cable = CableTransmitter(timing)
                self._joins.append((node.tx[place], cable.tx))
                self._outputs[f"tx{place}_wires"] = cable.wires
            else:
                self._outputs[f"tx{place}_valid"] = node.tx[place].valid
                self._outputs[f"tx{place}_frame"] = Value.cast(node.tx[place].frame)
        for place, link in enumerate(incoming):
            for name, _ in payload.receive[place].shape():
                self._outputs[f"receive{place}_{name}"] = payload.receive[place][name]
            if link in layout.receiver:
                self._parts[f"rx{place}"] = cable = CableReceiver(timing)
                self._joins.append((cable.rx, node.rx[place]))
                self._inputs[f"rx{place}_wires"] = cable.wires
            else:
                self._expose(f"rx{place}_", node.rx[place])

        members = {f"{domain}_clk": In(1) for domain in self._domains.values()}
        members |= {name: In(len(value)) for name, value in self._inputs.items()}
        members |= {name: Out(len(value)) for name, value in self._outputs.items()}
        super().__init__(members)

    def _expose(self, prefix: str, interface: wiring.PureInterface) -> None:
        for (name,), member, value in interface.signature.flatten(interface):
            ports = self._inputs if member.flow == In else self._outputs
            ports[prefix + name] = Value.cast(value)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.node = self.node
        for name, part in self._parts.items():
            m.submodules[name] = part
        for ends in self._joins:
            wiring.connect(m, *ends)
        for name in self._domains.values():
            domain = ClockDomain(name, reset_less=True)
            m.domains += domain
            m.d.comb += domain.clk.eq(getattr(self, f"{name}_clk"))
        m.d.comb += [value.eq(getattr(self, name)) for name, value in self._inputs.items()]
        m.d.comb += [getattr(self, name).eq(value) for name, value in self._outputs.items()]
        return m
