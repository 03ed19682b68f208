"""How deep the buffers must be, at what gain, and how long the network takes to settle."""

import math
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from .errors import InputError
from .network import Floats, Network
from .network.cabling import cable_transports, transport_delays
from .network.laws import DEFAULT_LAW
from .network.values import error_bound
from .theory.admissibility import check_admissible, check_linear
from .theory.dynamics import gain_limit, timing
from .theory.structure import followed, on_every_link
from .theory.worstcase import Progress, extremes

__all__ = ["Sizing", "gain_range", "size"]

_QUANTISATION = 2
"""Frames on each side: a whole-frame reading and a whole-frame offset can each be one off."""
_BETWEEN_SAMPLES = 1.02
"""The peak is looked for at chosen times, and may be this much higher between them."""
_SETTLED = 0.1
"""Frames."""
_MAX_SWING = 2.0**61


@dataclass(frozen=True, eq=False, kw_only=True)
class Sizing:
    """What a network needs for any oscillators within ±`ppm`.

    Attributes:
        worst: Per link, the largest steady |occupancy − offset|, frames. Some choice of
            oscillators reaches it.
        peak: Per link, the same at any time from the start, overshoot included.
        depth: Per link, frames of buffer that hold `peak` and quantisation on both sides, and
            the jitter of a transport that sends frames in batches.
        latency: Per link, the seconds that a frame waits in that buffer when it is half full.
        transit: Per link, the most seconds that its transport adds before that. 0 within a board.
        time_constant: Of the slowest mode, seconds.
        settling_time: Seconds in which that mode falls from the largest peak to 0.1 frame, once
            for each time that the control law settles.
        centred_depth: Per link, frames of buffer that do once start-up has centred it, while the
            crystals move by no more than the network's `drift`.
    """

    ppm: float
    worst: Floats
    peak: Floats
    depth: NDArray[np.int64]
    latency: Floats
    time_constant: float
    settling_time: float
    transit: Floats = field(default_factory=lambda: np.zeros(0))
    centred_depth: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))


def _silent(text: str) -> None:
    pass


def size(network: Network, ppm: float, *, progress: Progress = _silent) -> Sizing:
    """Size every buffer, under the network's own controller. Its `ppm` and events do not enter.

    `progress` is told how far it has come, many times a second.

    Raises:
        InputError: The network is not admissible, or too large and too irregular to size.
    """
    _check(network, ppm)
    check_linear(network, "the buffers' swing")
    whole = _size(network, ppm, _stated_delay(network), lambda text: progress(f"Sizing: {text}"))
    centred = centred_depth(network, lambda text: progress(f"Sizing for drift: {text}"))
    return replace(whole, centred_depth=centred)


def swing_depth(network: Network, ppm: float, progress: Progress = _silent) -> NDArray[np.int64]:
    """`size(network, ppm).depth`, in half the time. A user's law counts as the paper's."""
    _check(network, ppm)
    return _size(network, ppm, _stated_delay(network), progress).depth


def centred_depth(network: Network, progress: Progress = _silent) -> NDArray[np.int64]:
    """See `Sizing`. A drift is taken as a step, which is the worst that it can be."""
    controller = network.controller
    if controller.law.reframes:  # It does so only once, and then answers as the paper's law does.
        controller = replace(controller, kind=DEFAULT_LAW)
    settled = replace(network, controller=controller, initial_offset=0 * network.initial_offset)
    return swing_depth(settled, network.drift, progress)


def _stated_delay(network: Network) -> float:
    controller = network.controller
    return ((controller.sample_period or 0) + controller.delay) / network.frequency


def gain_range(
    network: Network, ppm: float, depth: int, delay: float, *, progress: Progress = _silent
) -> tuple[float, float] | None:
    """The lowest gain at which every buffer fits in `depth`, and the highest that is stable.

    None if no stable gain fits. An integral gain moves with the square of the gain.

    Args:
        delay: Seconds from an occupancy to the correction that answers it.
        progress: As for `size`.
    """
    from scipy.optimize import brentq

    _check(network, ppm)
    check_linear(network, "a range of gains")
    if not 0 <= delay < math.inf:
        raise InputError(f"the loop delay is {delay:g} s.\nGive a delay of 0 or more.")
    jitter = _jitter(network)
    room = (depth // 2 - _QUANTISATION - jitter.max(initial=0)) / _BETWEEN_SAMPLES
    highest = gain_limit(network, delay)
    if room <= 0 or highest == 0:
        return None

    @cache
    def excess(softness: float) -> float:
        """Frames too many at a gain of 1 / softness: close to a straight line."""
        trial = f"Trying a gain of {1 / softness:.4g}"
        sizes = _size(
            _at_gain(network, 1 / softness), ppm, delay, lambda text: progress(f"{trial}: {text}")
        )
        return sizes.peak.max(initial=0) - room

    fits = 1 / min(network.gain, highest)
    if ppm == 0 or network.node_count == 1:
        return (0.0, highest) if excess(fits) <= 0 else None
    while excess(fits) > 0:
        stiffer = max(fits * room / (room + excess(fits)) / 2, 1 / highest)
        # Latency and initial offsets leave a floor that no gain lowers.
        if excess(stiffer) > 0.99 * excess(fits):
            return None
        fits = stiffer
    spills = fits
    while excess(spills) <= 0:
        fits, spills = spills, spills * min(2 * room / (room + excess(spills)), 1e6)
    lowest = 1 / brentq(excess, fits, spills, xtol=fits * 1e-4)
    return min(lowest * 1.001, highest), highest


def _check(network: Network, ppm: float) -> None:
    check_admissible(network)
    error_bound("ppm", ppm)


def _size(network: Network, ppm: float, delay: float, progress: Progress) -> Sizing:
    live = followed(network)
    error = ppm * network.frequency / 1e6
    pace = timing(live)
    worst, peak = extremes(live, error, pace, progress)
    # Two clocks part by this much before a correction can act.
    peak = on_every_link(network, peak + 2 * error * delay)
    if not (peak < _MAX_SWING).all():
        raise InputError(
            f"a buffer swings by {peak.max():.3g} frames, which no memory holds.\nRaise the gain."
        )
    jitter = _jitter(network)
    depth = 2 * (np.ceil(peak * _BETWEEN_SAMPLES + jitter).astype(np.int64) + _QUANTISATION)
    decays = math.log(max(peak.max(initial=0) / _SETTLED, math.e))
    return Sizing(
        ppm=ppm,
        worst=on_every_link(network, worst),
        peak=peak,
        depth=depth,
        latency=depth / 2 / network.frequency,
        transit=transport_delays(network) / network.frequency,
        time_constant=pace.time_constant,
        settling_time=network.controller.law.transients * decays * pace.time_constant,
    )


def _jitter(network: Network) -> Floats:
    """Per link, the frames of its transport's jitter that no clock mends."""
    jitter = np.zeros(network.link_count)
    for link, transport in cable_transports(network).items():
        jitter[link] = transport.jitter(network.frequency, math.inf)
    return jitter


def _at_gain(network: Network, gain: float) -> Network:
    controller = network.controller
    if controller.integral_gain is not None:
        integral = controller.integral_gain * (gain / network.gain) ** 2
        controller = replace(controller, integral_gain=integral)
    return replace(network, gain=gain, controller=controller)
