"""A node's sequencer with its program, and the signals that the program works on."""

from functools import reduce
from operator import or_

from amaranth import Module, ResetInserter, Signal, signed
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..control.laws.base import ProgressSignature
from ..fixed.jump import TimeSignature
from ..link.signatures import FitSignature, SupervisionSignature
from ..messages.mailboxes import Inbox, NewsSignature, Outbox
from ..precise.clock import CorrectionSignature
from ..precise.meter import ArrivalSignature
from ..sequencer.instructions import WORD_BITS
from ..sequencer.machine import Machine
from ..sequencer.program import Program
from .alignment import Alignment
from .centring import Centring
from .design import SupervisorDesign
from .levelling import Levelling
from .news import News, alarm_field
from .pace import SAMPLE_BITS, Pace
from .startup import Startup
from .timekeeping import Timekeeping


def head_bits(design: SupervisorDesign) -> int:
    return alarm_field(design).end


class ControlSignature(wiring.Signature):
    """A node's controller, as its supervisor sees it.

    Members
    -------
    closed : In(1)
        The program starts again when this falls, and waits for it to rise.
    dwell_samples : In(24)
    steer, trim, bias : In
        The controller's.
    progress : Out(ProgressSignature)
    levelling : Out(1)
        The network is on its way back to where a fresh start would settle.
    samples : In(8)
        Counts them since the loop closed, and wraps.
    saturated : In(1)
        Sticky until `saturation_noted`: the controller or an occupancy reached its limit.
    """

    def __init__(self, steer_width: int) -> None:
        super().__init__(
            {
                "closed": In(1),
                "dwell_samples": In(24),
                "steer": In(signed(steer_width)),
                "trim": In(signed(steer_width)),
                "bias": In(signed(steer_width + 2)),
                "progress": Out(ProgressSignature(steer_width)),
                "levelling": Out(1),
                "samples": In(SAMPLE_BITS),
                "saturated": In(1),
                "saturation_noted": Out(1),
            }
        )


class Supervisor(wiring.Component):
    """Runs a node's program. Domain `sync`.

    A node with no incoming link is given one here all the same, which is never switched on.

    Members
    -------
    control : Out(ControlSignature)
    links : In(SupervisionSignature).array(links)
    news : In(NewsSignature).array(links)
    in_hand : Out(links)
        One bit: the link that the program is working on.
    time : Out(TimeSignature)
    fits : In(FitSignature).array(links)
        These two only with fixed latencies.
    clock : Out(CorrectionSignature)
    arrivals : In(ArrivalSignature).array(links)
        These two only with precise time.

    Attributes
    ----------
    inbox : Inbox
    outbox : Outbox
        Its slots and its bit are for the node's beacons.
    """

    def __init__(self, design: SupervisorDesign, *, occupancy_width: int, steer_width: int) -> None:
        self._design, links = design, max(design.links, 1)
        self.outbox = Outbox(head_bits(design))
        self.inbox = Inbox(links=links, head_bits=head_bits(design))
        fixed = {"time": Out(TimeSignature()), "fits": In(FitSignature()).array(links)}
        precise = design.precise and {
            "clock": Out(CorrectionSignature(design.precise.format)),
            "arrivals": In(ArrivalSignature(WORD_BITS)).array(links),
        }
        super().__init__(
            {
                "control": Out(ControlSignature(steer_width)),
                "links": In(SupervisionSignature(occupancy_width)).array(links),
                "news": In(NewsSignature()).array(links),
                "in_hand": Out(links),
                **(fixed if design.fixed else {}),
                **(precise or {}),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m, machine = Module(), Machine(self.program().image())
        was_closed = Signal()
        opened = Signal()
        m.d.sync += [
            was_closed.eq(self.control.closed),
            opened.eq(was_closed & ~self.control.closed),
        ]
        m.submodules.machine = ResetInserter(opened)(machine)
        m.submodules.outbox, m.submodules.inbox = self.outbox, self.inbox
        for news, port in zip(self.news, self.inbox.links, strict=True):
            wiring.connect(m, wiring.flipped(news), port)
        m.d.comb += [self.in_hand.eq(machine.in_hand), self.inbox.chosen.eq(machine.in_hand)]
        return m

    def program(self) -> Program:
        design, p = self._design, Program(len(self.links))
        node, law, link = p.ports(self.control), p.ports(self.control.progress), p.ports(self.links)
        pace = Pace(p, design, node)
        outbox, inbox = p.ports(self.outbox), p.ports(self.inbox)
        news = News(p, design, pace, link=link, outbox=outbox, inbox=inbox)
        startup = Startup(p, design, pace, news, node=node, law=law, link=link)
        levelling = Levelling(p, design, pace, news, startup, node=node, link=link)
        parts = p, design, pace, news, startup, levelling
        centring = Centring(*parts, node=node, law=law) if design.centres else None
        time = None
        if design.fixed:
            time = Timekeeping(*parts, time=p.ports(self.time), link=link, fit=p.ports(self.fits))
        steering, alignment = time.steering if time else False, None
        if time and design.precise:
            clock, arrivals = p.ports(self.clock), p.ports(self.arrivals)
            alignment = Alignment(p, design, pace, news, time, clock=clock, arrivals=arrivals)
        extras: list[Centring | Timekeeping | Alignment] = [
            part for part in (centring, time, alignment) if part
        ]

        with p.Loop() as waiting:
            closed = p.keep(0)
            p.set(closed, node.closed)
            with p.EachLink():
                levelling.take_home()
            news.say_open()
            p.leave(waiting, when=closed != 0)
        node.pulse("saturation_noted")
        with p.Loop():
            pace.begin_round()
            news.begin_round()
            if time:
                time.begin_round()
            if alignment:
                alignment.begin_round()
            with p.EachLink() as number:
                news.exchange()
                startup.hear(number)
                levelling.hear(number, steering=steering)
                for part in extras:
                    part.hear(number)
            startup.conclude()
            for part in extras:
                part.conclude()
            levelling.conclude(steering=steering)
            law.rest = startup.alone | startup.waiting
            busy = (part.busy for part in (centring, alignment) if part)
            node.levelling = reduce(or_, busy, levelling.alarm)
            votes = startup.vote.objection + levelling.vote.objection
            news.head = startup.standing + levelling.shift + votes
        return p
