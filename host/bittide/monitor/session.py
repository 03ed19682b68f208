"""One run on boards, from opening the ports to the last reading."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import chain

import numpy as np

from ..comparison.checks import with_findings
from ..counters import Hardware
from ..display import duration as show_time
from ..errors import InputError, cause_of
from ..network import Network
from ..network.layout import Layout
from ..network.values import not_negative
from ..registers import Mode
from ..settings import settings
from ..telemetry import LinkState, Notice, Record, Run, Setup, without
from ..theory import check_admissible
from ..theory.dynamics import time_constant
from .absence import absent_nodes, require_rest, switched_off
from .bring_up import bring_up
from .cables import CableCheck
from .clock_faults import naming_faults, with_faults
from .device import Device, mode_times, read_together, set_modes
from .ending import Ending
from .events import Injector
from .hardware import describe, levelling_error, precision
from .polling import poll_until_over
from .ports import reaching
from .reader import Reader

_OWN_CRYSTALS = (
    "These clocks have crystals of their own. A watch shows that one follows its correction only "
    "if the correction changes. Leave out `--attach` to have each one tried."
)
_EVENTS_LEFT_OUT = "The events of the nodes on absent boards are left out."


@contextmanager
def monitor(
    network: Network,
    ports: Sequence[str],
    *,
    attach: bool = False,
    clear: bool = False,
    restart: bool = False,
    duration: float | None = None,
    stop: Callable[[], bool] | None = None,
    progress: Callable[[str], None] = lambda text: None,
) -> Iterator[Run]:
    """Starts the network on the boards behind `ports`, given in any order, and reads it.

    The run ends when it has settled, or after `duration` seconds of the boards' time. With
    `attach` the network is only watched, as it is, until `duration` or for ever, and `clear` has
    the boards forget their earlier losses first. A watch goes on as long as any board answers.
    Once `stop` returns true, the run takes a last reading and ends.

    A start interrupts every link. So where those carry the user's words, it takes `restart`.

    A board that does not answer is named, and the others are judged without it.

    Each `Finding` comes among the records, as soon as they show it.

    The cables are checked before anything is changed. However the run ends, the boards are left
    running with its events undone, or `progress` is told what is left.

    Raises InputError if a bitstream does not fit the network, and DeviceError if a port, a cable
    or an oscillator is at fault.
    """
    check_admissible(network)
    duration = None if duration is None else not_negative("duration", duration)
    if attach:
        raw = watch(network, ports, clear=clear, duration=duration, stop=stop)
    else:
        raw = start(network, ports, duration=duration, stop=stop, progress=progress, force=restart)
    with raw as run:
        yield with_findings(run)


@contextmanager
def watch(
    network: Network,
    ports: Sequence[str],
    *,
    clear: bool,
    duration: float | None,
    stop: Callable[[], bool] | None,
) -> Iterator[Run]:
    """The raw records of `monitor` with `attach`."""
    layout = Layout(network := replace(network, events=()))
    with reaching(layout, ports, patient=False) as (devices, failures, _):
        diagnoses = [device.why_no_clock for device in devices]
        with naming_faults(diagnoses):
            values = settings(layout, {n: s for each in devices for n, s in each.scales.items()})
            hardware = replace(describe(devices, layout, _time_a_reading(devices)), cleared=clear)
            for device in devices if clear else ():
                device.clear()
            reader = Reader(devices, layout, {}, watching=True, cleared=clear)
            first = list(reader.poll(everything=True))
        exact = precision(devices, layout, values, None, event_error=0.0)
        setup = Setup(
            network=network,
            engine="boards",
            precision=replace(exact, offset_error=levelling_error(devices, layout)),
            notes=(_OWN_CRYSTALS,) * hardware.own_crystal,
            attached=True,
            open_ended=duration is None and stop is None,
            hardware=hardware,
        )
        notices = [Notice(time=0.0, text=cause_of(failure)) for failure in failures]
        later = poll_until_over(reader, setup, Injector(devices, layout, 0.0), duration, stop)
        yield Run(setup, chain(notices, first, later))


@contextmanager
def start(
    network: Network,
    ports: Sequence[str],
    *,
    duration: float | None,
    stop: Callable[[], bool] | None = None,
    progress: Callable[[str], None],
    force: bool,
    engine: str = "boards",
) -> Iterator[Run]:
    """The raw records of `monitor` without `attach`."""
    whole = Layout(network)
    with ExitStack() as stack:
        devices, failures, remedy = stack.enter_context(reaching(whole, ports, patient=True))
        diagnoses = [device.why_no_clock for device in devices]
        last = stack.enter_context(ExitStack())  # A restart would wipe what the diagnoses read.
        stack.enter_context(naming_faults(diagnoses))
        if not force:
            _require_no_traffic(network, devices)
        require_rest(network, devices, remedy)
        absent = absent_nodes(network, devices)
        events = tuple(e for e in network.events if e.node is None or not absent[e.node])
        notes = (_EVENTS_LEFT_OUT,) * (events != network.events)
        layout = Layout(without(network := replace(network, events=events), absent))
        values = settings(whole, {n: s for each in devices for n, s in each.scales.items()})
        request = max(device.time_a_round_trip() for device in devices)
        hardware = describe(devices, layout, _time_a_reading(devices))
        injector = Injector(devices, layout, request)
        CableCheck(devices, layout, hardware).as_found()
        values = last.enter_context(switched_off(devices, layout, values, progress))
        ending = last.enter_context(Ending(devices, values, injector, progress))
        hardware, calibration = bring_up(devices, layout, hardware, values, progress)
        setup = Setup(
            network=network,
            engine=engine,
            precision=precision(devices, layout, values, calibration, injector.lateness),
            calibration=calibration,
            notes=notes + _slow_port_note(layout.network, hardware, request),
            open_ended=duration is None and stop is None,
            hardware=hardware,
        )

        def records() -> Iterator[Record]:
            """The loop closes only when the first record is drawn, to miss nothing."""
            yield from (Notice(time=0.0, text=cause_of(failure)) for failure in failures)
            set_modes(devices, Mode.RUN)
            ending.loop_closed = True
            reader = Reader(devices, layout, dict(zip(devices, mode_times(devices), strict=True)))
            yield from poll_until_over(reader, setup, injector, duration, stop)

        yield Run(setup, with_faults(diagnoses, records()))


def _require_no_traffic(network: Network, devices: Sequence[Device]) -> None:
    if not (network.application or any(device.has_application() for device in devices)):
        return
    links = (link for each in read_together(devices).values() for link in each.links.values())
    if any(link.state == LinkState.RUNNING for link in links):
        raise InputError(
            "the links are running and carry your logic's words, which a restart would interrupt.\n"
            "Watch them with `--attach`, or give `--restart` (`restart=True` in Python)."
        )


def _time_a_reading(devices: Sequence[Device]) -> float:
    """Seconds, by the boards' clocks, for one reading of them all."""
    times = [read_together(devices)[devices[0]].time for _ in range(3)]
    return float(np.diff(times).min())


def _slow_port_note(network: Network, hardware: Hardware, request: float) -> tuple[str, ...]:
    slowest = time_constant(network)
    if hardware.reading <= slowest / 2:
        return ()
    remedy = "Set the USB adapter's latency timer to 1 ms" if request > 4e-3 else "Lower `gain`"
    return (
        f"The serial port is too slow to show the transient: a reading takes "
        f"{show_time(hardware.reading)}, and the time constant is {show_time(slowest)}. The steady "
        f"state is judged all the same. {remedy} to see more.",
    )
