"""A bittide node.

On every tick of its own clock a node sends one frame on each outgoing link, and takes one from the
buffer of each incoming link. It steers that clock by how full the buffers are. Once all clocks
agree, no buffer drifts, so a word sent on localtick t is always taken on the neighbour's t + λ.
"""

import math
from dataclasses import dataclass

from amaranth import Cat, Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from bittide.registers import (
    DAMAGE_BITS,
    OCCUPANCY_FRACTION,
    PORT_STATUS_BITS,
    Mode,
    NodeRegisters,
    Stage,
    float_to_word,
)
from bittide.settings import Scale, Settings

from .access.decoder import Decoder
from .access.register_file import RegisterFile
from .channels.switch import Switch, SwitchDesign
from .control.controller import ClockController
from .control.laws.base import BiasGateware
from .control.sampling import SampleTimer
from .interfaces import BusSignature, FrameSignature, PayloadSignature
from .link.beacon import BeaconSender
from .link.incoming import IncomingLink, LinkDesign, TimebaseSignature
from .link.pattern import pattern
from .messages.mailboxes import news_bits
from .node_time import add_jumps, add_precise_clock
from .oscillators.base import TickSource
from .precise.clock import PreciseClock
from .supervisor.design import SupervisorDesign
from .supervisor.supervisor import Supervisor, head_bits

_SILENT_BITS = 4


@dataclass(frozen=True, kw_only=True)
class NodeDesign:
    """All that a node is built from. `bittide_hdl.design` works it out from a network.

    Attributes:
        width: Of a frame's payload.
        payload: What the user's logic sees.
        switch: Only with channels. It stands between that and the links.
        outgoing: The identity that each outgoing link sends.
        settings: The registers' values after reset.
        pulse_bits: Only with fixed latencies: `pulse` comes every 2 to this power localticks.
        own_reset: It can be reset without its board, so it keeps a mark by which a host can tell.
    """

    width: int
    payload: PayloadSignature
    switch: SwitchDesign | None
    incoming: tuple[LinkDesign, ...]
    outgoing: tuple[int, ...]
    supervisor: SupervisorDesign
    law: BiasGateware
    scale: Scale
    settings: Settings
    pulse_bits: int | None = None
    own_reset: bool = False


class Node(wiring.Component):
    """A node with any number of links. Make one with `make_node`.

    It is in domain `sync`, but for each `rx` whose design names another. After reset it is silent
    for 16 localticks, and then starts by itself. A word on `payload.send` is on `tx` a cycle later.

    Members
    -------
    rx : In(FrameSignature).array(incoming)
    tx : Out(FrameSignature).array(outgoing)
    payload : Out(PayloadSignature)
        With `check_pattern`, `send` is ignored: the links carry a pattern instead, and the node
        checks the words of each neighbour that does the same.
    bus : In(BusSignature)
        To `NodeRegisters` and `LinkRegisters`. It has `sel` only with `byte_select`.
    steer_pins : Out
        The oscillator's: 2 bits for each built-in kind.
    closed : Out(1)
        The loop is closed.
    running : Out(1)
        Some incoming link is.
    complete : Out(1)
        Every link that is switched on is followed, and can reach its fixed λ if it has one.
    settled : Out(1)
        It is synchronised, every link that is switched on and not missing runs, and no offset
        moves.
    fault : Out(1)
        Sticky: a frame was lost, or the controller saturated. A saturation during start-up does
        no harm, and shows only until the node is synchronised.
    pulse : Out(1)
        Only with fixed latencies: high for one localtick whenever the network's time, or its
        precise time, is a multiple of a power of two.

    Attributes
    ----------
    port_status : list of Signal(19)
        For each incoming link, what the host reads as the `port` of its register `peer`.
    port_damage : list of Signal(16)
        Likewise its register `damaged`.
    """

    def __init__(
        self,
        design: NodeDesign,
        oscillator: TickSource,
        *,
        check_pattern: bool,
        byte_select: bool = False,
    ) -> None:
        self.design, self._oscillator, self._check_pattern = design, oscillator, check_pattern
        self._news_bits = news_bits(head_bits(design.supervisor))
        frames = FrameSignature(design.width)
        incoming, outgoing = len(design.incoming), len(design.outgoing)
        self.port_status = [Signal(PORT_STATUS_BITS) for _ in design.incoming]
        self.port_damage = [Signal(DAMAGE_BITS) for _ in design.incoming]
        super().__init__(
            {
                "rx": In(frames).array(incoming),
                "tx": Out(frames).array(outgoing),
                "payload": Out(design.payload),
                "bus": In(BusSignature(byte_select=byte_select)),
                "steer_pins": Out(len(oscillator.pins)),
                "closed": Out(1),
                "running": Out(1),
                "complete": Out(1),
                "settled": Out(1),
                "fault": Out(1),
                **({"pulse": Out(1)} if design.pulse_bits else {}),
            }
        )
        self._links = design.switch.links.create(path=("links",)) if design.switch else self.payload

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        if self.design.switch:
            m.submodules.switch = switch = Switch(self.design.switch)
            wiring.connect(m, self._links, switch.links)
            wiring.connect(m, switch.payload, wiring.flipped(self.payload))
        m.submodules.oscillator = self._oscillator
        m.submodules.decoder = decoder = Decoder(len(self.rx))
        registers = self._add_registers(m)
        for (name,), member, outer in self.bus.signature.flatten(self.bus):
            inner = decoder.sel if name == "sel" else getattr(decoder.bus, name)
            m.d.comb += inner.eq(outer) if member.flow == In else outer.eq(inner)
        wiring.connect(m, decoder.own, registers.access)

        timebase = self._add_timebase(m, registers)
        links = self._add_links(m, timebase, decoder)
        controller = self._add_controller(m, registers, timebase, links)
        supervisor = self._add_supervisor(m, registers, timebase, links, controller)
        self._add_senders(m, timebase, supervisor)
        if self.design.pulse_bits:
            self._add_time(m, self.design.pulse_bits, registers, timebase, links, supervisor)

        states = [each.supervision for each in links]
        missing = Cat(each.enabled & ~each.tracking for each in states).any()
        if self.design.pulse_bits:
            missing |= supervisor.time.misfit
        m.d.sync += self.complete.eq(~missing)
        m.d.comb += self.running.eq(Cat(each.running for each in states).any())
        waiting = Cat(
            state.enabled & ~state.excused & ~link.delivery.running
            for link, state in zip(links, states, strict=True)
        )
        # Not a register: the cycle in which a link stops may hold a localtick.
        m.d.comb += self._links.synchronised.eq(timebase.synchronised & ~waiting.any())
        starting = Cat(each.tracking & ~each.running for each in states).any()
        m.d.sync += self.settled.eq(
            self._links.synchronised & ~starting & ~supervisor.control.levelling
        )
        status = registers[NodeRegisters.STATUS]
        saturated = Mux(timebase.synchronised, status.saturated_late, status.saturated)
        m.d.sync += self.fault.eq(Cat(saturated, *(each.lost for each in links)).any())
        m.d.comb += [
            self._links.tick.eq(timebase.tick),
            self._links.now.eq(timebase.now),
            self.steer_pins.eq(self._oscillator.pins),
        ]
        return m

    def _add_registers(self, m: Module) -> RegisterFile:
        scale, settings = self.design.scale, self.design.settings
        stored = {
            NodeRegisters.MODE: int(Mode.RUN),
            NodeRegisters.GAIN: settings.gain,
            NodeRegisters.TRIM: settings.trim,
            NodeRegisters.DWELL: settings.dwell,
            **self.design.law.registers(settings),
        }
        m.submodules.registers = registers = RegisterFile(
            NodeRegisters, stored=stored, widths={NodeRegisters.TRIM: scale.steer_bits}
        )
        for register, value in (
            (NodeRegisters.INTEGRAL_UNIT, float_to_word(scale.integral_unit)),
            (NodeRegisters.STEP, float_to_word(scale.step)),
            (NodeRegisters.CLOCK, round(scale.clock)),
            (NodeRegisters.GAIN_UNIT, float_to_word(scale.gain_unit)),
            (NodeRegisters.PERIOD, scale.period),
            (NodeRegisters.BAND, float_to_word(scale.band)),
        ):
            m.d.comb += registers.assign(register, value=value)
        m.d.comb += registers.assign(
            NodeRegisters.WIDTHS,
            steer=scale.steer_bits,
            counter=scale.counter_bits,
            window=exact_log2(scale.window),
        )
        if self.design.own_reset:
            claimed = Signal()
            with m.If(registers.written(NodeRegisters.SNAPSHOT)):
                m.d.sync += claimed.eq(claimed | registers.merge(claimed)[0])
            m.d.comb += registers.assign(NodeRegisters.STATUS, claimed=claimed)
        return registers

    def _add_timebase(self, m: Module, registers: RegisterFile) -> wiring.PureInterface:
        """Makes the localticks and the sampling strobes, and decodes the mode."""
        timebase, scale = TimebaseSignature().create(), self.design.scale
        m.submodules.timer = timer = SampleTimer(window=scale.window, period=scale.period)
        wiring.connect(m, timer.sample, wiring.flipped(timebase.sample))
        mode = registers[NodeRegisters.MODE].value
        # A buffer takes two cycles to give a frame, so `tick` is `fetch`, two cycles later.
        fetched = Signal()
        clear = (mode == Mode.IDLE) | registers.written(NodeRegisters.STATUS)
        m.d.sync += [
            timebase.idle.eq(mode == Mode.IDLE),
            timebase.clear.eq(clear),
            timebase.new_extremes.eq(clear | registers.written(NodeRegisters.NEW_EXTREMES)),
            timebase.halted.eq(mode == Mode.HALT),
            self.closed.eq(mode == Mode.RUN),
            timer.restart.eq(timebase.idle & (mode != Mode.IDLE)),
            timebase.snapshot.eq(registers.written(NodeRegisters.SNAPSHOT)),
            timebase.fetch.eq(self._oscillator.tick & ~timebase.halted),
            fetched.eq(timebase.fetch),
            timebase.tick.eq(fetched),
        ]
        with m.If(timebase.tick):
            m.d.sync += timebase.now.eq(timebase.now + 1)
        with m.If(timebase.snapshot):
            m.d.sync += registers.assign(NodeRegisters.TICKS, value=timebase.now)
        m.d.comb += timebase.snapshot_now.eq(registers[NodeRegisters.TICKS].value)
        m.d.comb += registers.assign(NodeRegisters.STEER, value=self._oscillator.steer)
        return timebase

    def _add_links(
        self, m: Module, timebase: wiring.PureInterface, decoder: Decoder
    ) -> list[IncomingLink]:
        design, links = self.design, []
        for index, incoming in enumerate(design.incoming):
            m.submodules[f"link{index}"] = link = IncomingLink(
                incoming,
                width=design.width,
                news_bits=self._news_bits,
                counter_bits=design.scale.counter_bits,
                window=design.scale.window,
                check_pattern=self._check_pattern,
                enable=design.settings.enable[index],
                occupancy=design.settings.occupancy[index],
                time_format=design.payload.time_format,
            )
            wiring.connect(m, timebase, link.timebase)
            wiring.connect(m, decoder.links[index], link.access)
            wiring.connect(m, wiring.flipped(self.rx[index]), link.rx)
            m.d.comb += link.port_status.eq(self.port_status[index])
            m.d.comb += link.port_damage.eq(self.port_damage[index])
            for name in link.delivery.signature.members:
                m.d.comb += self._links.receive[index][name].eq(getattr(link.delivery, name))
            links.append(link)
        return links

    def _add_controller(
        self,
        m: Module,
        registers: RegisterFile,
        timebase: wiring.PureInterface,
        links: list[IncomingLink],
    ) -> ClockController:
        design, scale = self.design, self.design.scale
        whole = scale.step * 2**OCCUPANCY_FRACTION  # A gain of one step for the least occupancy.
        m.submodules.controller = controller = ClockController(
            links=len(links),
            occupancy_width=scale.counter_bits + OCCUPANCY_FRACTION,
            steer_width=scale.steer_bits,
            law=design.law,
            gain_fraction=round(math.log2(whole / scale.gain_unit)),
            integral_fraction=round(math.log2(whole / scale.sample_period / scale.integral_unit)),
            deadband=design.supervisor.band,
        )
        for link, each, occupancy in zip(links, design.incoming, controller.occupancy, strict=True):
            m.d.comb += occupancy.eq(link.supervision.occupancy if each.steers else 0)
        m.d.comb += [
            controller.start.eq(timebase.sample.commit),
            controller.closed.eq(self.closed),
            controller.gain.eq(registers[NodeRegisters.GAIN].value),
            controller.integral.eq(registers[NodeRegisters.INTEGRAL].value),
            controller.trim.eq(registers[NodeRegisters.TRIM].value),
            self._oscillator.steer.eq(controller.steer),
        ]
        return controller

    def _add_supervisor(
        self,
        m: Module,
        registers: RegisterFile,
        timebase: wiring.PureInterface,
        links: list[IncomingLink],
        controller: ClockController,
    ) -> Supervisor:
        scale = self.design.scale
        m.submodules.supervisor = supervisor = Supervisor(
            self.design.supervisor,
            occupancy_width=scale.counter_bits + OCCUPANCY_FRACTION,
            steer_width=scale.steer_bits,
        )
        for place, link in enumerate(links):
            wiring.connect(m, link.supervision, supervisor.links[place])
            wiring.connect(m, link.news, supervisor.news[place])
        control = supervisor.control
        wiring.connect(m, control.progress, controller.progress)
        m.d.comb += [
            control.closed.eq(self.closed),
            control.dwell_samples.eq(registers[NodeRegisters.DWELL].value),
            control.steer.eq(controller.steer),
            control.trim.eq(controller.trim),
            control.bias.eq(controller.bias),
        ]
        with m.If(controller.done):
            m.d.sync += control.samples.eq(control.samples + 1)
        with m.If(~self.closed):
            m.d.sync += control.samples.eq(0)

        saturated, late = Signal(), Signal()
        saturating = Cat(controller.saturated, *(each.saturated for each in links)).any()
        stage = control.progress.stage
        m.d.sync += [
            saturated.eq((saturated | saturating) & ~timebase.clear),
            late.eq((late | saturating & timebase.synchronised) & ~timebase.clear),
            control.saturated.eq(control.saturated & ~control.saturation_noted | saturating),
            timebase.synchronised.eq(stage == Stage.SYNCHRONISED),
        ]
        m.d.comb += registers.assign(
            NodeRegisters.STATUS,
            stage=stage,
            saturated=saturated,
            saturated_late=late,
            levelling=control.levelling,
        )
        return supervisor

    def _add_time(
        self,
        m: Module,
        pulse_bits: int,
        registers: RegisterFile,
        timebase: wiring.PureInterface,
        links: list[IncomingLink],
        supervisor: Supervisor,
    ) -> None:
        add_jumps(m, registers, timebase, links, supervisor)
        if not (precise := self.design.supervisor.precise):
            with m.If(timebase.tick | ~timebase.firm):
                m.d.sync += self.pulse.eq(timebase.firm & ~timebase.now[:pulse_bits].any())
            return
        clock = PreciseClock(precise.format, self._oscillator.phase, pulse_bits)
        add_precise_clock(m, clock, registers, links, supervisor)
        m.d.comb += [
            clock.tick.eq(self._oscillator.tick),
            clock.now.eq(timebase.now),
            clock.steady.eq(timebase.firm & self.closed),
            self._links.time.eq(clock.time),
            self._links.time_valid.eq(clock.valid),
            self.pulse.eq(clock.pulse),
        ]

    def _add_senders(
        self, m: Module, timebase: wiring.PureInterface, supervisor: Supervisor
    ) -> None:
        m.submodules.beacon = beacon = BeaconSender(
            self.design.outgoing, news_bits=self._news_bits, own_words=not self._check_pattern
        )
        outbox = supervisor.outbox
        m.d.comb += [
            beacon.tick.eq(timebase.tick),
            beacon.now.eq(timebase.now),
            beacon.jam.eq(timebase.jumping),
            beacon.news.eq(outbox.bit),
            outbox.within.eq(beacon.in_news),
            outbox.frame.eq(beacon.news_frame),
            outbox.drop.eq(timebase.jumping),
        ]
        # A reset starts the count again, which changes λ. So that the neighbours notice even the
        # shortest, the node sends nothing for its first 16 localticks.
        awake = Signal()
        with m.If(timebase.now[_SILENT_BITS]):
            m.d.sync += awake.eq(1)
        for tx, word, bit in zip(self.tx, self._links.send, beacon.bits, strict=True):
            payload = pattern(timebase.now, len(word)) if self._check_pattern else word
            m.d.sync += [tx.valid.eq(timebase.tick & awake), tx.frame.eq(Cat(payload, bit))]
