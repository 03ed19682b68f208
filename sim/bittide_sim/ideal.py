"""A network as its applications see it once all has settled, with nothing of how it gets there."""

import math
import re
from collections.abc import Container
from functools import partial
from keyword import iskeyword
from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from bittide.errors import InputError
from bittide.latencies.plan import plan_latencies
from bittide.network import Channel, Network
from bittide.network.layout import Layout
from bittide.network.values import whole
from bittide_hdl import Application
from bittide_hdl.channels.switch import Switch, send_now, switch_design
from bittide_hdl.design import payload_signature
from bittide_hdl.interfaces import TICK_BITS, TIME_BITS
from bittide_hdl.link.pattern import pattern
from bittide_platforms.clocking import plan_clocks
from bittide_platforms.lending import Lender
from bittide_platforms.user_logic import UserLogic, require_some

from .surroundings import Pads, Peripherals, Surroundings

__all__ = ["IdealNetwork"]


class IdealNetwork(wiring.Component):
    """All of a network's user logic on one clock, `sync`, with each link a delay of λ localticks.

    A link runs as soon as its first word has come through. Without fixed latencies it has the λ
    that it would have with them. A word that is not valid is inverted, so that using it shows.

    Parameters
    ----------
    cycles : int
        Of the clock, in each localtick. By default, the fewest that any of the boards has.
    start : int
        The first localtick.

    Members
    -------
    tick : Out(1)
    now : Out(32)
        These two are those of every node.
    cut : In(links)
    corrupt : In(links)
        A bit for each link. They act on the word that it delivers in this localtick.
    channels : Out
        Only with channels. By each one's name, `due`, `data` and `valid` at its destination.
    …
        An interface for each node that has logic, by the node's name. It has the further members of
        that logic and of its peripherals, each pin's level as `adc_0_cs`, and as `drive_adc_0_cs`
        what a test drives it to. `_` stands for whatever a Python name cannot hold.

    Attributes
    ----------
    clock : float
        Hertz of `sync` at which the network has its frequency.
    applications : dict
        The user's logic, by the name of its node.
    verilog : str
        What that has given to `platform.add_file`. Only `run_bench` can simulate it.
    """

    def __init__(
        self,
        network: Network,
        application: Application | None = None,
        *,
        peripherals: Peripherals | None = None,
        cycles: int | None = None,
        start: int = 0,
    ) -> None:
        self._layout = layout = Layout(network)
        if cycles is None:
            clocks = (plan_clocks(layout, board).clocks for board in range(len(network.boards)))
            cycles = max(1, math.floor(min(each.of_nodes for each in clocks) / network.frequency))
        self._cycles = whole("cycles", cycles, 1, 1 << 24)
        self.clock = self._cycles * network.frequency
        self.applications, self._surroundings = {}, {}
        boards, self._start = [], start
        self._signatures = [
            payload_signature(layout, node, self.clock) for node in range(network.node_count)
        ]
        for board, nodes in zip(network.boards, layout.nodes, strict=True):
            pads = Pads()
            lender = partial(Lender, board, clock=self.clock, taken=[], buffers=pads.buffer)
            boards.append(logic := UserLogic(application, lender))
            for node in nodes:
                if made := logic(name := network.names[node], self._signatures[node]):
                    self.applications[name] = made
                    self._surroundings[name] = Surroundings(name, logic, pads, peripherals)
        require_some(application, boards)
        self.verilog = "\n".join(dict.fromkeys(filter(None, (each.verilog for each in boards))))

        members = {"tick": Out(1), "now": Out(TICK_BITS, init=start % (1 << TICK_BITS))}
        members |= dict.fromkeys(("cut", "corrupt"), In(network.link_count))
        self._channels: dict[str, Channel] = {}
        for channel in network.channels:
            self._channels[self._free_name(channel.name, self._channels)] = channel
        if self._channels:
            word = wiring.Signature({"due": Out(1), "data": Out(network.width), "valid": Out(1)})
            members["channels"] = Out(wiring.Signature(dict.fromkeys(self._channels, Out(word))))
        self._ports: dict[str, dict[str, tuple[wiring.Flow, Value]]] = {}
        for each in self.applications:
            ports = self._ports[name := self._free_name(each, members)] = self._ports_of(each)
            inner = {
                port: flow(value.shape(), init=value.init if flow == In else None)
                for port, (flow, value) in ports.items()
            }
            members[name] = Out(wiring.Signature(inner))
        super().__init__(members)

    def _free_name(self, node: str, taken: Container[str]) -> str:
        name = _identifier(node)
        while name in taken or name in dir(self) or iskeyword(name):
            name += "_"
        return name

    def _ports_of(self, node: str) -> dict[str, tuple[wiring.Flow, Value]]:
        around, ports = self._surroundings[node], {}
        for path, member, value in self.applications[node].members:
            if path[0] != "node" and not isinstance(value, Const):
                ports["_".join(path)] = member.flow, Value.cast(value)
        for name, level in around.levels.items():
            if (driven := around.drivable.get(name)) is level:
                ports[name] = In, level
            else:
                ports[name] = Out, level
                ports |= {} if driven is None else {f"drive_{name}": (In, driven)}
        return {_identifier(name): port for name, port in ports.items()}

    def elaborate(self, platform: Platform | None) -> Module:
        m, layout, network = Module(), self._layout, self._layout.network
        if platform is None and any(each.instances for each in self.applications.values()):
            raise InputError(
                "the logic holds Verilog, which Amaranth's simulator would leave out.\n"
                "Test it under cocotb, with `run_bench`."
            )
        cycle = Signal(range(self._cycles))
        m.d.comb += self.tick.eq(cycle == self._cycles - 1)
        m.d.sync += [cycle.eq(Mux(self.tick, 0, cycle + 1)), self.now.eq(self.now + self.tick)]
        latencies = plan_latencies(network).latency.tolist()
        nodes = [self._add_node(m, index) for index in range(network.node_count)]
        time = self._precise_time(m, cycle)
        for node, links in zip(nodes, layout.incoming, strict=True):
            if node is not None:
                running = [
                    self._add_link(m, link, latencies[link], nodes[network.source[link]], each)
                    for link, each in zip(links, node.receive, strict=True)
                ]
                m.d.comb += [node.tick.eq(self.tick), node.now.eq(self.now)]
                m.d.comb += node.synchronised.eq(Cat(running).all())
                if time is not None:
                    m.d.comb += [node.time.eq(time), node.time_valid.eq(1)]
        for name, ports in self._ports.items():
            for port, (flow, inner) in ports.items():
                outer = getattr(getattr(self, name), port)
                m.d.comb += inner.eq(outer) if flow == In else outer.eq(inner)
        return m

    def _add_node(self, m: Module, index: int) -> Any:
        """Gives the payload interface of its links, or None if nothing would look at that."""
        layout, signature = self._layout, self._signatures[index]
        if logic := self.applications.get(name := layout.network.names[index]):
            m.submodules[f"application{index}"] = logic
            m.submodules[f"around{index}"] = self._surroundings[name]
        if (design := switch_design(layout, index, signature)) is None:
            return logic and logic.node
        m.submodules[f"switch{index}"] = switch = Switch(design)
        if logic:
            wiring.connect(m, switch.payload, logic.node)
        else:
            send_now(m, switch.payload)
        for port, channel in self._channels.items():
            if channel.destination == index:
                shown, word = getattr(self.channels, port), switch.payload.receive[channel.name]
                m.d.comb += [getattr(shown, key).eq(word[key]) for key in shown.signature.members]
        return switch.links

    def _precise_time(self, m: Module, cycle: Value) -> Value | None:
        if (form := self._signatures[0].time_format) is None:
            return None
        ticks = Signal(TIME_BITS - form.fraction_bits, init=self._start)
        m.d.sync += ticks.eq(ticks + self.tick)
        fraction = cycle * (2 ** (form.fraction_bits + 16) // self._cycles) >> 16
        return Cat(fraction[: form.fraction_bits], ticks)

    def _add_link(
        self, m: Module, link: int, latency: int, sender: Any, delivery: Value
    ) -> Value | int:
        """Gives whether it runs, or need not."""
        network = self._layout.network
        if link in network.disabled:
            return 1
        place = self._layout.outgoing[network.source[link]].index(link)
        sent = pattern(self.now, network.width) if sender is None else sender.send[place]
        m.submodules[f"link{link}"] = line = Memory(shape=len(sent), depth=latency, init=[])
        write, read = line.write_port(), line.read_port(domain="comb")
        place = Signal(range(latency), name=f"place{link}")
        filled = Signal(name=f"filled{link}")
        with m.If(self.tick):
            last = place == latency - 1
            m.d.sync += [place.eq(Mux(last, 0, place + 1)), filled.eq(filled | last)]
        m.d.comb += [write.en.eq(self.tick), write.addr.eq(place), write.data.eq(sent)]

        running, was_running = filled & ~self.cut[link], Signal(name=f"was_running{link}")
        starts = Signal.like(delivery.starts, name=f"starts{link}")
        m.d.sync += [was_running.eq(running), starts.eq(delivery.starts)]
        m.d.comb += [
            read.addr.eq(place),
            delivery.running.eq(running),
            delivery.corrupt.eq(running & self.corrupt[link]),
            delivery.valid.eq(running & ~self.corrupt[link]),
            delivery.data.eq(Mux(delivery.valid, read.data, ~read.data)),
            delivery.latency.eq(latency),
            delivery.starts.eq(starts + (running & ~was_running)),
        ]
        return running


def _identifier(name: str) -> str:
    return re.sub(r"^(?![A-Za-z])", "n", re.sub(r"[^A-Za-z0-9]", "_", name))
