"""The steady state of a network that was found running.

The nodes level whatever its history has left, so it depends only on the crystals as they are now,
and on what the links that are down still hold. No reading of a link that is judged enters it.
"""

from dataclasses import replace

import numpy as np

from ..counters import Counters, Hardware
from ..display import duration
from ..network import Event, Flags, Floats
from ..settling import STARTING
from ..telemetry import LinkState, Precision, Sample, Setup
from ..tolerance import error_bounds
from .crystals import anchored, counted_errors, reframing_error
from .steady import Steady
from .tail import Mean


def judge_watch(
    setup: Setup, last: Sample | None, mean: Mean, *, settled: bool
) -> tuple[Steady | None, str]:
    """The `mean` and its prediction, and how the crystals were measured. Or why there is none."""
    network, hardware = setup.network, setup.hardware
    if not (hardware and hardware.levels and last and (counters := last.counters)):
        return None, "its records are not from boards that level their network"
    followed = network.enabled & (last.state >= LinkState.TRACKING)
    live = counters.read(network) & ~counters.halted
    if obstacle := _obstacle(setup, hardware, last, counters, live, settled=settled):
        return None, obstacle

    if len(network.boards) == 1:
        errors, doubt = hardware.step * counters.steer - last.correction, 0.0
        words = "one clocks all the nodes, so each node's error is its trim"
    else:
        errors, doubts = counted_errors(hardware, mean, setup.precision.gain_error)
        if np.isnan(errors[live]).any():
            return None, "the watch was too short to count the crystals"
        errors, doubt = _about_the_mean(setup, errors, followed), float(doubts[live].max())
        ppm = doubt / network.frequency * 1e6
        words = (
            f"counted against the localticks for {duration(mean.window)}, each to within "
            f"{np.format_float_positional(ppm, 2, fractional=False, trim='-')} ppm"
        )

    down = network.enabled & ~followed
    frozen = np.where(down & live[network.destination], last.occupancy, 0.0)
    events = [Event(0, "stop", node=node) for node in np.flatnonzero(~live).tolist()]
    events += [Event(0, "cut", tuple(np.flatnonzero(down).tolist()))] if down.any() else []
    now = replace(
        network,
        ppm=np.nan_to_num(errors) / network.frequency * 1e6,
        initial_offset=np.where(down, frozen, network.initial_offset),
        events=tuple(events),
    )
    precision = _precision(setup, errors[live], doubt, frozen)
    steady = Steady(
        now,
        precision,
        error_bounds(now, precision),
        # Integrators may have had any time to move the frequency.
        replace(mean, time=np.inf, occupancy=np.where(down, frozen, mean.occupancy)),
        settled=True,
        # What the nodes have stored for a link that is down is not known.
        knows_frequency=not (network.controller.law.recentres and down.any()),
    )
    if not steady.epoch.steady:
        return None, "a part of the network follows several separate clocks"
    return steady, words


def _obstacle(
    setup: Setup,
    hardware: Hardware,
    last: Sample,
    counters: Counters,
    live: Flags,
    *,
    settled: bool,
) -> str | None:
    network, followed = setup.network, last.state >= LinkState.TRACKING
    obstacles = {
        "its control law is not built in": not network.controller.law.linear,
        "clocks with crystals of their own cannot be counted against the boards'": (
            hardware.own_crystal
        ),
        "no link runs": not followed.any(),
        "a link runs that the file switches off": (followed & ~network.enabled).any(),
        "a board takes part that is not read": not live[network.source[followed]].all(),
        "a board has come since the watch began": (live & setup.absent).any(),
        "the nodes are still levelling": counters.levelling(network),
        "links are still starting": np.isin(last.state, STARTING).any(),
        "the watch did not see the network stand still for long enough": not settled,
    }
    return next((words for words, applies in obstacles.items() if applies), None)


def _about_the_mean(setup: Setup, errors: Floats, followed: Flags) -> Floats:
    """Only differences within a part are counted."""
    followed_only = replace(setup.network, disabled=frozenset(np.flatnonzero(~followed).tolist()))
    to_ppm = 1e6 / setup.network.frequency
    return anchored(followed_only, errors * to_ppm) / to_ppm


def _precision(setup: Setup, errors: Floats, doubt: float, frozen: Floats) -> Precision:
    network, precision, law = setup.network, setup.precision, setup.network.controller.law
    spread = float(np.ptp(errors)) / network.frequency
    return replace(
        precision,
        gain_error=precision.gain_error + spread,
        frequency_error=precision.frequency_error + doubt + spread**2 * network.frequency,
        deadband=precision.deadband + reframing_error(network, spread),
        # A link may have frozen after its node reframed, and the crystals have moved since.
        offset_error=precision.offset_error + law.reframes * float(np.abs(frozen).max()),
        wander=setup.wander * law.recentres,
    )
