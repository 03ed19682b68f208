"""One node behind flat ports, for designs that are not written in Amaranth."""

from amaranth import ClockDomain, DomainRenamer, Module, ResetInserter, Signal, Value
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from bittide.network import Network
from bittide.network.layout import Layout

from .clocks import Clocks
from .design import Arrival, connect_port, make_nodes, make_port
from .oscillators import oscillator_gateware
from .transports.base import PinSignature


class StandaloneNode(wiring.Component):
    """A node and the ends of its cables. docs/own-design.md lists the ports, which are stable.

    A link that the network file lays between boards ends in its port's pins. Any other ends in
    whole frames, and an incoming one in a clock of its own.

    A chip that must be set up is worked from `chip_clk`, at `clocks.system_hz`, which no reset
    disturbs. The node stays in reset until that chip's clock is good.

    Attributes:
        driver: That chip's, or None.
    """

    def __init__(self, layout: Layout, index: int, clocks: Clocks) -> None:
        network, incoming = layout.network, layout.incoming[index]
        self._domains = {
            link: f"rx{place}" for place, link in enumerate(incoming) if link not in layout.receiver
        }
        ends = [end for end in layout.ends(network.board_of(index)) if end.node == index]
        self._layout, self._ports = layout, {end: make_port(network, end, clocks) for end in ends}
        arrivals = {
            end.receives: Arrival.by_cable(layout, end, port)
            for end, port in self._ports.items()
            if end.receives is not None
        }
        arrivals |= {link: Arrival(domain) for link, domain in self._domains.items()}
        (self.node,) = (node,) = make_nodes(
            layout,
            [index],
            clocks,
            arrival_of=arrivals.__getitem__,
            emulate=False,
            with_logic=[index],
            byte_select=True,
        )
        self._inputs: dict[str, Value] = {}
        self._outputs: dict[str, Value] = {}

        self._expose("wb_", node.bus)
        payload = node.payload
        self._outputs |= {"tick": payload.tick, "now": payload.now, "fault": node.fault}
        self._outputs |= {"synchronised": payload.synchronised, "steer": node.steer_pins}
        if network.has_fixed_latencies:
            self._outputs["pulse"] = node.pulse
        if network.precise_time:
            self._outputs |= {"precise_time": payload.time, "time_valid": payload.time_valid}
        self._expose_words(network)
        self._expose_links(index)
        self._other_domains = list(self._domains.values())
        self.driver = driver = oscillator_gateware(network.oscillator).chip_driver(network, clocks)
        if driver is not None:
            self._other_domains.append("chip")
            self._inputs["sense"] = driver.sense
            self._outputs |= {"steer": driver.pins, "clock_good": driver.good}
            self._outputs["clock_fault"] = driver.fault

        members = {f"{domain}_clk": In(1) for domain in self._other_domains}
        members |= {name: In(len(value)) for name, value in self._inputs.items()}
        members |= {name: Out(len(value)) for name, value in self._outputs.items()}
        super().__init__(members)

    def _expose_words(self, network: Network) -> None:
        """A channel goes by its place in the file, since its name may be any text."""
        payload = self.node.payload
        received = dict(enumerate(() if network.channels else payload.receive))
        for place, word in enumerate(() if network.channels else payload.send):
            self._inputs[f"send{place}"] = word
        for place, name in enumerate(channel.name for channel in network.channels):
            if name in payload.signature.sent:
                self._inputs[f"send{place}"] = payload.send[name].data
                self._inputs[f"send{place}_valid"] = payload.send[name].valid
                self._outputs[f"taken{place}"] = payload.taken[name]
            if name in payload.signature.received:
                received[place] = payload.receive[name]
        for place, word in received.items():
            self._outputs |= {f"receive{place}_{name}": word[name] for name, _ in word.shape()}

    def _expose_links(self, index: int) -> None:
        layout, node = self._layout, self.node
        wired = {
            end: port.pins
            for end, port in self._ports.items()
            if isinstance(port.pins.signature, PinSignature)
        }
        sending = {end.sends: pins for end, pins in wired.items()}
        receiving = {end.receives: pins for end, pins in wired.items()}
        for place, link in enumerate(layout.outgoing[index]):
            if link in sending:
                self._outputs[f"tx{place}_wires"] = sending[link].outputs
            elif link not in layout.sender:
                self._outputs[f"tx{place}_valid"] = node.tx[place].valid
                self._outputs[f"tx{place}_frame"] = Value.cast(node.tx[place].frame)
        for place, link in enumerate(layout.incoming[index]):
            if link in receiving:
                self._inputs[f"rx{place}_wires"] = receiving[link].inputs
            elif link not in layout.receiver:
                self._expose(f"rx{place}_", node.rx[place])
        for end, port in self._ports.items():
            if end not in wired:
                self._expose(f"{end.socket.name}_", port.pins)

    def _expose(self, prefix: str, interface: wiring.PureInterface) -> None:
        for (name,), member, value in interface.signature.flatten(interface):
            ports = self._inputs if member.flow == In else self._outputs
            ports[prefix + name] = Value.cast(value)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        resets = {}
        if (driver := self.driver) is not None:
            m.submodules.driver = DomainRenamer({"sync": "chip", "node": "sync"})(driver)
            good = Signal()
            m.submodules.good = FFSynchronizer(driver.good, good)
            m.d.comb += driver.request.eq(self.node.steer_pins)
            resets["sync"] = ~good
        m.submodules.node = ResetInserter(resets)(self.node)
        for end, port in self._ports.items():
            m.submodules[f"at_{end.socket.name}"] = ResetInserter(resets)(port)
            connect_port(m, self._layout, end, port, self.node)
        for name in self._other_domains:
            domain = ClockDomain(name, reset_less=True)
            m.domains += domain
            m.d.comb += domain.clk.eq(getattr(self, f"{name}_clk"))
        m.d.comb += [value.eq(getattr(self, name)) for name, value in self._inputs.items()]
        m.d.comb += [getattr(self, name).eq(value) for name, value in self._outputs.items()]
        return m
