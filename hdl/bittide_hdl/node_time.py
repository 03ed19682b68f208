"""How a node with fixed latencies keeps the network's time, and its precise time."""

from collections.abc import Sequence

from amaranth import Module, Signal
from amaranth.lib import wiring

from bittide.registers import NodeRegisters

from .access.register_file import RegisterFile
from .fixed.jump import Jump
from .link.incoming import IncomingLink
from .precise.clock import PreciseClock
from .supervisor.supervisor import Supervisor


def add_jumps(
    m: Module,
    registers: RegisterFile,
    timebase: wiring.PureInterface,
    links: Sequence[IncomingLink],
    supervisor: Supervisor,
) -> None:
    """Lets the supervisor's program move `timebase.now` to the time of a neighbour."""
    m.submodules.jump = jump = Jump(len(links))
    wiring.connect(m, supervisor.time, jump.time)
    for place, link in enumerate(links):
        wiring.connect(m, link.fit, supervisor.fits[place])
        m.d.comb += jump.surplus[place].eq(link.fit.surplus)
    m.d.comb += [
        jump.tick.eq(timebase.tick),
        jump.chosen.eq(supervisor.in_hand),
        timebase.firm.eq(jump.firm),
        timebase.jumping.eq(jump.time.jumping),
    ]
    jumped = Signal.like(jump.amount)
    m.d.sync += timebase.now.eq(timebase.now + jump.amount + timebase.tick)
    m.d.sync += jumped.eq(jumped + jump.amount)
    with m.If(timebase.snapshot):
        m.d.sync += registers.assign(NodeRegisters.JUMPED, value=jumped)


def add_precise_clock(
    m: Module,
    clock: PreciseClock,
    registers: RegisterFile,
    links: Sequence[IncomingLink],
    supervisor: Supervisor,
) -> None:
    """Lets that program see when each link's frames arrive, and set `clock` by them."""
    m.submodules.precise = clock
    wiring.connect(m, program := supervisor.clock, clock.program)
    for place, link in enumerate(links):
        wiring.connect(m, link.arrivals, supervisor.arrivals[place])
    shown = {name: getattr(program, name) for name in ("leader", "hops", "error")}
    m.d.comb += registers.assign(NodeRegisters.PRECISE, valid=clock.valid, **shown)
