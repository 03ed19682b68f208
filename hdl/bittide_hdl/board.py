"""Everything on one FPGA that is not a vendor's cell: its nodes, their links, and a serial port."""

from collections.abc import Callable

from amaranth import Cat, DomainRenamer, Module, Mux, Signal, Value
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from bittide.errors import InputError
from bittide.network import Network
from bittide.network.layout import CableEnd, Layout, Socket
from bittide.protocol import BAUD
from bittide.registers import APPLICATION_ROW, CAPTURE_ROW, BoardRegisters
from bittide.rings import USUAL_WORDS, streaming_node
from bittide.theory import check_admissible

from .access.bridge import SerialBridge
from .access.decoder import Decoder
from .access.description import CableRegisters, cable_registers, describe_board
from .access.fabric import BusCrossing, Fabric, share
from .access.register_file import RegisterFile
from .channels.capture import Capture
from .channels.switch import send_now
from .clocks import Clocks
from .counters import EventCounter
from .design import Arrival, connect_port, make_nodes, make_port, payload_signature
from .interfaces import PayloadSignature
from .messages.courier import STALE_TICKS, Courier, keeps_up
from .node import Node
from .oscillators import oscillator_gateware
from .oscillators.base import ChipDriver
from .timing import MIN_SYSTEM_HZ, minimum_clock
from .transports.delay_line import DelayLine
from .transports.ethernet.line import RgmiiSignature

Application = Callable[[str, PayloadSignature], wiring.Component | None]
"""Makes the user's logic for the node of that name, in domain `sync`, or None if it has none.

The component has a member `node: In(signature)`. If it also has `bus: In(BusSignature())`, with
or without `byte_select`, the host reaches that from `APPLICATION_ROW` up.
"""

_MAX_DELAY_CYCLES = 1 << 22
_BLINK_HZ = 2


class BoardCore(wiring.Component):
    """One board of a network. Make one with `make_board`.

    It uses domain `sync` and, where nodes have true clocks, `node0`, `node1` and so on. With
    `forwarding`, a board that has cables passes a host's requests over them. Where channels end,
    it keeps about `capture_words` of their words for a host, and can send them by a `spare_socket`.

    Members
    -------
    uart_rx : In(1)
    uart_tx : Out(1)
        The serial port that `bittide monitor` reads. `uart_rx` is synchronised here.
    running : Out(1)
        A node's loop is closed.
    settled : Out(1)
        Every node is synchronised, no offset moves, and every link runs that is switched on and has
        not been missing for `wait`.
    fault : Out(1)
        Steady after a loss or a saturation, and while a clock chip is at fault. Otherwise it
        blinks while a link is missing.
    pulse : Out(1)
        Only with fixed latencies: the first node's, in that node's domain.
    port0, port1, … : Out(PinSignature)
        For each link port that has a cable, by the port's number.
    ethernet0, ethernet1, … : Out(RgmiiSignature)
        The same for each Ethernet socket.
    steer : Out.array(nodes)
        Each oscillator's pins.
    sense : In
    clock_good : Out(1)
        Only where the board sets a clock chip up: the levels of that chip's open-drain lines, and
        a flag that must hold `node0` in reset while it is low.

    Attributes
    ----------
    applications : dict
        The user's logic, by the name of its node. Any further members are the user's to join.
    forwards : bool
    """

    def __init__(
        self,
        layout: Layout,
        board: int,
        clocks: Clocks,
        *,
        application: Application | None = None,
        baud: int = BAUD,
        forwarding: bool = True,
        capture_words: int = USUAL_WORDS,
        spare_socket: Socket | None = None,
    ) -> None:
        self._layout, self._board, self._clocks, self._baud = layout, board, clocks, baud
        nodes, network = layout.nodes[board], layout.network
        self._domains = {
            node: f"node{place}" if clocks.node_hz else "sync" for place, node in enumerate(nodes)
        }
        self._clock = clocks.of_nodes
        self._delays = {
            link: self._delay(link)
            for node in nodes
            for link in layout.incoming[node]
            if link not in layout.sender
        }

        self._ports = {end: make_port(network, end, clocks) for end in layout.ends(board)}
        self.forwards = forwarding and bool(self._ports) and keeps_up(clocks, network.frequency)
        cabled = {end.receives: end for end in self._ports}

        def arrival_of(link: int) -> Arrival:
            if link in cabled:
                return Arrival.by_cable(layout, cabled[link], self._ports[cabled[link]])
            # Accumulators share the receiver's clock. A true clock's ticks wait for no edge.
            return Arrival(self._domains[network.source[link]], jitter=0)

        logic = {
            node: application(network.names[node], payload_signature(layout, node, self._clock))
            for node in nodes
            if application is not None
        }
        logic = {node: each for node, each in logic.items() if each is not None}
        self.applications = {network.names[node]: each for node, each in logic.items()}
        made = make_nodes(
            layout, nodes, clocks, arrival_of=arrival_of, emulate=True, with_logic=logic
        )
        self._nodes = dict(zip(nodes, made, strict=True))
        streaming = streaming_node(network, nodes)
        self._uplink = None if streaming is None else spare_socket
        self._captures = {
            index: Capture(
                *(network, index, node.payload),
                clock=self._clock,
                words=capture_words,
                socket=self._uplink if index == streaming else None,
            )
            for index, node in self._nodes.items()
            if node.payload.signature.received
        }
        self._driver = driver = oscillator_gateware(network.oscillator).chip_driver(network, clocks)
        pins, chip = len(made[0].steer_pins), {}
        if driver is not None:
            if len(nodes) > 1:
                raise InputError(
                    f"a board works one {network.oscillator.kind}, and this one holds {len(nodes)} "
                    "nodes.\nGive each node a board of its own, or choose another oscillator."
                )
            pins = len(driver.pins)
            chip = {"sense": driver.signature.members["sense"], "clock_good": Out(1)}
        super().__init__(
            {
                "uart_rx": In(1, init=1),
                "uart_tx": Out(1, init=1),
                "running": Out(1),
                "settled": Out(1),
                "fault": Out(1),
                "steer": Out(pins).array(len(nodes)),
                **chip,
                **({"pulse": Out(1)} if network.has_fixed_latencies else {}),
                **{end.socket.name: Out(port.pins.signature) for end, port in self._ports.items()},
                **({self._uplink.name: Out(RgmiiSignature())} if self._uplink else {}),
            }
        )

    def _delay(self, link: int) -> int:
        network = self._layout.network
        cycles = round(network.latency[link] * self._clock)
        if cycles > _MAX_DELAY_CYCLES:
            raise InputError(
                f"the latency of {network.link_name(link)} is {network.latency[link]:g} s, and a "
                f"delay line holds {_MAX_DELAY_CYCLES / self._clock:.3g} s.\n"
                "Shorten it, or use `--engine frame`."
            )
        return cycles

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        cycles = Signal(32)
        m.d.sync += cycles.eq(cycles + 1)
        cables = cable_registers(self._layout, self._board)
        registers = RegisterFile(
            BoardRegisters,
            stored={BoardRegisters.CLAIMED: 0, BoardRegisters.TAG: 0},
            more=[each for pair in cables.values() for each in pair][2:],
        )
        bridge: Courier | SerialBridge
        if self.forwards:
            bridge, extra_bits = self._make_courier(m, cycles, registers, cables)
        else:
            bridge, extra_bits = SerialBridge(clock=self._clocks.system_hz, baud=self._baud), {}
        m.submodules.bridge = bridge
        m.submodules.fabric = fabric = Fabric(1 + len(self._nodes))
        m.d.comb += [bridge.rx_pin.eq(self.uart_rx), self.uart_tx.eq(bridge.tx_pin)]
        wiring.connect(m, bridge.bus, fabric.bus)
        self._add_registers(m, fabric.units[0], registers, cycles)
        describe_board(m, registers, cables, self._layout, self._board, self._clocks)
        m.d.comb += registers.assign(BoardRegisters.CONTENTS, application=bool(self.applications))
        for place, index in enumerate(self._nodes):
            self._add_node(m, index, fabric.units[1 + place])
            if self._driver is None:
                m.d.comb += self.steer[place].eq(self._nodes[index].steer_pins)
        for link, delay in self._delays.items():
            self._add_delay_line(m, link, delay)
        for end, port in self._ports.items():
            m.submodules[f"at_{end.socket.name}"] = DomainRenamer(self._domains[end.node])(port)
            connect_port(m, self._layout, end, port, self._nodes[end.node], extra_bits.get(end))
            wiring.connect(m, port.pins, wiring.flipped(getattr(self, end.socket.name)))

        def flags(flag: Callable[[Node], Value]) -> Value:
            return Cat(self._to_system(m, index, flag(node)) for index, node in self._nodes.items())

        blink = cycles[int(self._clocks.system_hz / _BLINK_HZ).bit_length() - 1]
        missing = ~flags(lambda node: node.complete).all()
        m.d.sync += [
            self.running.eq(flags(lambda node: node.closed).any()),
            self.settled.eq(flags(lambda node: node.settled).all()),
            self.fault.eq(
                flags(lambda node: node.fault).any() | Mux(self.running, missing & blink, 0)
            ),
        ]
        if self._layout.network.has_fixed_latencies:
            m.d.comb += self.pulse.eq(next(iter(self._nodes.values())).pulse)
        if self._driver is not None:
            self._add_driver(m, self._driver)
        return m

    def _make_courier(
        self, m: Module, cycles: Signal, registers: RegisterFile, cables: CableRegisters
    ) -> tuple[Courier, dict[CableEnd, Value]]:
        """Also gives the extra bit that each cable is to send in the place of its node's."""
        layout, clock = self._layout, self._clocks.system_hz
        inlets = [end for end in cables if end.receives is not None]
        exits = {end: end.sends for end in cables if end.sends is not None}
        courier = Courier(
            board=self._board,
            inlets=[self._domains[end.node] for end in inlets],
            exits=[self._domains[end.node] for end in exits],
            clock=clock,
            baud=self._baud,
        )
        for end, receiver in zip(inlets, courier.receivers, strict=True):
            rx = self._ports[end].rx
            m.d.comb += [
                receiver.frame.eq(rx.valid),
                receiver.bit.eq(rx.frame.beacon),
                receiver.corrupt.eq(rx.corrupt),
                receiver.tick.eq(self._nodes[end.node].payload.tick),
                registers.assign(
                    cables[end][0], alive=self._to_system(m, end.node, receiver.alive)
                ),
            ]
        for (end, link), sender in zip(exits.items(), courier.senders, strict=True):
            node = self._nodes[end.node]
            m.d.comb += [
                sender.tick.eq(node.payload.tick),
                sender.slot.eq(node.payload.now),
                sender.beacon.eq(node.tx[layout.outgoing[end.node].index(link)].frame.beacon),
            ]
        slow = cycles[min(int(STALE_TICKS * clock / layout.network.frequency).bit_length(), 32) - 1]
        was_high = Signal()
        m.d.sync += [was_high.eq(slow), courier.beat.eq(slow & ~was_high)]
        m.d.comb += registers.assign(BoardRegisters.CONTENTS, forwards=1, inlet=courier.source)
        return courier, {end: each.bit for end, each in zip(exits, courier.senders, strict=True)}

    def _add_driver(self, m: Module, driver: ChipDriver) -> None:
        ((index, node),) = self._nodes.items()
        m.submodules.driver = DomainRenamer({"node": self._domains[index]})(driver)
        m.d.comb += [
            driver.request.eq(node.steer_pins),
            driver.sense.eq(self.sense),
            self.steer[0].eq(driver.pins),
            self.clock_good.eq(driver.good),
        ]
        # A node whose clock has stopped cannot take its own flags back.
        with m.If(~driver.good):
            m.d.sync += [self.running.eq(0), self.settled.eq(0), self.fault.eq(0)]
        with m.If(driver.fault.any()):
            m.d.sync += self.fault.eq(1)

    def _add_registers(
        self, m: Module, bus: wiring.PureInterface, registers: RegisterFile, cycles: Signal
    ) -> None:
        m.submodules.decoder = decoder = Decoder()
        m.submodules.registers = registers
        wiring.connect(m, bus, decoder.bus)
        wiring.connect(m, decoder.own, registers.access)
        if (driver := self._driver) is not None:
            m.d.comb += registers.assign(
                BoardRegisters.OSCILLATOR, fault=driver.fault, held=~driver.good
            )
            _count_outages(m, driver, registers)
        with m.If(
            registers.written(BoardRegisters.SNAPSHOT) | registers.written(BoardRegisters.MARK)
        ):
            m.d.sync += registers.assign(BoardRegisters.CYCLES, value=cycles)

    def _add_node(self, m: Module, index: int, bus: wiring.PureInterface) -> None:
        node, domain = self._nodes[index], self._domains[index]
        m.submodules[f"node{index}"] = DomainRenamer(domain)(node)
        if domain != "sync":
            m.submodules[f"crossing{index}"] = crossing = BusCrossing(domain)
            wiring.connect(m, bus, crossing.near)
            bus = crossing.far
        if (logic := self.applications.get(self._layout.network.names[index])) is not None:
            m.submodules[f"application{index}"] = DomainRenamer(domain)(logic)
            wiring.connect(m, node.payload, logic.node)
            if "bus" in logic.signature.members:
                bus = share(m, bus, APPLICATION_ROW, logic.bus)
        else:
            send_now(m, node.payload)
        if capture := self._captures.get(index):
            m.submodules[f"capture{index}"] = DomainRenamer(domain)(capture)
            m.d.comb += capture.running.eq(node.running)
            bus = share(m, bus, CAPTURE_ROW, capture.bus)
            if self._uplink and "pins" in capture.signature.members:
                wiring.connect(m, capture.pins, wiring.flipped(getattr(self, self._uplink.name)))
        wiring.connect(m, bus, node.bus)

    def _add_delay_line(self, m: Module, link: int, cycles: int) -> None:
        layout, network = self._layout, self._layout.network
        source, destination = network.source[link], network.destination[link]
        line = DelayLine(width=network.frame_width, cycles=cycles)
        m.submodules[f"delay{link}"] = DomainRenamer(self._domains[source])(line)
        wiring.connect(m, self._nodes[source].tx[layout.outgoing[source].index(link)], line.i)
        rx = self._nodes[destination].rx[layout.incoming[destination].index(link)]
        wiring.connect(m, line.o, rx)

    def _to_system(self, m: Module, index: int, flag: Value) -> Value:
        if self._domains[index] == "sync":
            return flag
        # Logic may glitch, so a synchroniser is fed from a register.
        held = Signal()
        synchronised = Signal()
        m.d[self._domains[index]] += held.eq(flag)
        m.submodules += FFSynchronizer(held, synchronised)
        return synchronised


def _count_outages(m: Module, driver: ChipDriver, registers: RegisterFile) -> None:
    """A driver mends a fault within milliseconds, and the node that it resets remembers nothing."""
    outages = BoardRegisters.OUTAGES
    m.submodules.outages = counter = EventCounter(len(registers[outages].count))
    was_good = Signal()
    m.d.sync += was_good.eq(driver.good)
    m.d.comb += [
        counter.event.eq(was_good & ~driver.good),
        counter.clear.eq(registers.written(outages)),
        registers.assign(outages, count=counter.count),
    ]
    with m.If(~driver.good & driver.fault.any()):
        m.d.sync += registers.assign(outages, cause=driver.fault)


def make_board(
    network: Network,
    clocks: Clocks,
    *,
    name: str | None = None,
    application: Application | None = None,
    forwarding: bool = True,
) -> BoardCore:
    """A board's nodes, links and serial port, to put in a design of your own.

    It has no vendor cell and no pin, so the board's `type` plays no part. `name` picks one of
    several boards. A node for which no `application` makes logic sends a test pattern. Without
    `forwarding` it is smaller, and a host reaches it only by its own serial port.

    Raises:
        InputError: There is no such board, or the clocks do not suit it.
    """
    check_admissible(network)
    layout, board = Layout(network), network.board_index(name)
    if network.oscillator.traits.true_clock != (clocks.node_hz is not None):
        raise InputError(
            f"the {network.oscillator.kind} oscillator and these clocks do not go together.\n"
            "Give `node_hz` if, and only if, the oscillator steers a true clock."
        )
    for hertz, needed in (
        (clocks.system_hz, MIN_SYSTEM_HZ),
        (clocks.of_nodes, minimum_clock(layout, board, serial_port=False)),
    ):
        if hertz < needed:
            raise InputError(
                f"a clock of {hertz / 1e6:g} MHz is too slow for this board.\n"
                f"Give it {needed / 1e6:g} MHz or more, from a PLL if need be."
            )
    baud = network.boards[board].baud or BAUD
    return BoardCore(
        layout, board, clocks, application=application, baud=baud, forwarding=forwarding
    )
