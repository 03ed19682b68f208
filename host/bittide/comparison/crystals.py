"""Real crystals move after they were calibrated, and the steady state moves with them.

Settled nodes all tick at one rate. So counting each node's localticks against its own board's
crystal measures the crystals against each other, with no look at an occupancy or a correction.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..counters import Hardware
from ..network import Controller, Floats, Network
from ..telemetry import Precision, Setup
from ..theory.structure import in_degrees, parts
from ..tolerance import tolerance
from .tail import Mean

_MESSAGE_TICKS = 3 * 128
"""The longest that a neighbour takes to hear that a node has reframed."""


@dataclass(frozen=True, eq=False)
class Crystals:
    """The network and the precision that a prediction should use, and the same in `words`."""

    network: Network
    precision: Precision
    words: str


def crystals_now(setup: Setup, network: Network, mean: Mean) -> Crystals | None:
    """As they were during the `mean`, within the file's `drift`. None if they cannot have moved."""
    if not (most := setup.wander):
        return None
    moved, doubt = _counted(setup, network, mean)
    to_ppm = 1e6 / network.frequency
    if not doubt < most:
        words = (
            f"the crystals seem to have moved, so the tolerances allow each {network.drift:g} ppm"
        )
        return Crystals(network, replace(setup.precision, wander=most), words)
    moved = np.clip(moved, -most, most)
    # The frames that were in flight at the start had been sent at the calibrated frequencies.
    in_flight = float(network.latency.max(initial=0) * np.abs(moved).max())
    precision = setup.precision
    return Crystals(
        replace(network, ppm=network.ppm + moved * to_ppm),
        replace(precision, wander=doubt, offset_error=precision.offset_error + in_flight),
        f"counted against the localticks, the crystals have moved {np.ptp(moved) * to_ppm:.2g} ± "
        f"{2 * doubt * to_ppm:.2g} ppm apart, and the prediction is for where they are now",
    )


def anchored(network: Network, ppm: Floats) -> Floats:
    """Errors of which only the differences within each part are known, with the rest from the file.

    That gives a reference's error, or else the mean. Where it does not, they are zero.
    """
    ppm, references = ppm.copy(), network.references
    for part in parts(network):
        nodes = part.nodes[references[part.nodes]] if references[part.nodes].any() else part.nodes
        ppm[part.nodes] += np.nan_to_num(network.ppm[nodes].mean()) - ppm[nodes].mean()
    return ppm


def reframing_error(network: Network, spread: float) -> float:
    """Frames: a node reframes after its neighbours, whose clocks differ by this share."""
    degree = int(in_degrees(network).max(initial=0))
    return network.controller.law.reframes * degree * spread * _MESSAGE_TICKS


def counted_errors(hardware: Hardware, mean: Mean, gain_error: float) -> tuple[Floats, Floats]:
    """Per node, hertz: its own error but for a constant, and the most that this can be wrong.

    A trim counts as part of the error. Both are NaN for a node that was not counted.
    """
    seconds, ticks = np.where(mean.counted[0] > 0, mean.counted, np.nan)
    faster = ticks / seconds
    doubt = hardware.count_error / seconds + hardware.rate_error + np.abs(faster) * gain_error
    return np.where(np.isnan(doubt), np.nan, -faster), doubt


def wander_in_frames(network: Network, wander: float) -> Floats:
    """Per link, how far crystals that move by so many hertz can take it, if only for a while."""
    if not wander:
        return np.zeros(network.link_count)
    plain = replace(network, controller=Controller())
    return tolerance(plain, Precision(wander=wander)) - tolerance(plain, Precision())


def _counted(setup: Setup, network: Network, mean: Mean) -> tuple[Floats, float]:
    """Hertz by which each crystal has moved, and the most that this can be wrong.

    After an event or a reframing, the steady state also depends on when they moved.
    """
    hardware, unknown = setup.hardware, (np.zeros(network.node_count), np.inf)
    if not hardware or hardware.own_crystal or network.events or network.controller.law.reframes:
        return unknown
    errors, doubt = counted_errors(hardware, mean, setup.precision.gain_error)
    if np.isnan(errors[~setup.absent]).any():
        return unknown
    moved = errors - network.ppm * 1e-6 * network.frequency
    for part in parts(network):  # Each has a rate of its own.
        moved[part.nodes] -= (moved[part.nodes].max() + moved[part.nodes].min()) / 2
    return np.nan_to_num(moved), float(np.nanmax(doubt))
