"""The constants of a node's program, from its network."""

import math
from dataclasses import dataclass

import numpy as np

from bittide.errors import InputError
from bittide.network.layout import Layout
from bittide.registers import OCCUPANCY_FRACTION, Stage
from bittide.rounds import most_links, most_pages, precise_pages, round_time, thinking_time
from bittide.settings import Scale
from bittide.theory.dynamics import timing
from bittide.theory.laplacian import Laplacian
from bittide.theory.levelling import shifts_held
from bittide.theory.structure import followed, node_sums

from ..control.laws import law_gateware
from ..messages.framing import SLOTS
from ..precise.design import PreciseDesign
from ..sequencer.instructions import WORD_BITS

FRAME = 1 << OCCUPANCY_FRACTION
TICK_SHIFT = 3
"""A dwell has 2 to this power ticks, unless messages are too slow for that."""

_BEATS = 32
"""What nodes work out together settles about so many times faster than their clocks do."""
_LONGEST_WAIT = 7 << WORD_BITS - 4
_LEAST_NOISE = 1 / 32
_RATES = 1 / 32, 1 / 8
"""Frames in a tick: the bounds on how fast levelling may move an offset beside running links."""


@dataclass(frozen=True, kw_only=True)
class SupervisorDesign:
    """Times are in samples, and occupancies in 1024ths of a frame.

    Attributes:
        index: The node's place in the network file.
        links: How many come in.
        unsteering: The places among those of the ones that the controller leaves out.
        one_way: One of its links has none in the other direction.
        alone_on_board: The network has no other board, so all links start in one sample.
        stages: Those that the control law's start-up passes through.
        stores: The law stores a correction.
        centres: Only the nodes can keep the mean of those at zero.
        integrates: The law has an integrator, which on long links needs no such help.
        fixed: The network has fixed latencies.
        precise: Only with precise time.
        round_time: Seconds that a round takes.
        in_flight: For each incoming link, latency × gain. Empty if no link's matters.
        inertia: 1, and gain × the mean latency into a node where that matters.
        share_bits: 2 to this power is more than any node has links.
        beat_shift, shortest_beat: A beat is a dwell shifted by the first, or the second if more.
        hold_shift: In a beat, a node's phase moves by its buffers' strain, shifted by this.
        patience: For a neighbour's news.
        noise: Of one link's occupancy, anywhere in the network.
        slow_rate, quick_rate: The most that levelling moves in a tick, if links run and if not.
        steering: The strain that stands for a link that does not fit its λ.
        step: One step of the oscillator, as the occupancy that the file's gain makes it from.
    """

    nodes: int
    index: int
    links: int
    unsteering: tuple[int, ...]
    one_way: bool
    alone_on_board: bool
    stages: tuple[Stage, ...]
    stores: bool
    centres: bool
    integrates: bool
    fixed: bool
    precise: PreciseDesign | None
    round_time: float
    most_pages: int
    in_flight: tuple[float, ...]
    inertia: float
    share_bits: int
    beat_shift: int
    shortest_beat: int
    hold_shift: int
    patience: int
    wait: int
    band: int
    noise: int
    slow_rate: int
    quick_rate: int
    steering: int
    step: float

    @property
    def largest_term(self) -> int:
        """One for each link can be summed. Parts that were long apart may differ by any number."""
        return 1 << WORD_BITS - 2 - self.share_bits


def supervisor_design(
    layout: Layout,
    node: int,
    scale: Scale,
    *,
    whole: bool,
    noise: float,
    room: int,
    swing: int,
    precise: PreciseDesign | None = None,
) -> SupervisorDesign:
    """For one node.

    Args:
        whole: It is on a board that holds all of its network.
        noise: Frames by which a reading of any one link may vary.
        room: Frames by which every running buffer can move.
        swing: The depth that would hold any link's whole swing.
    """
    network, links = layout.network, layout.incoming[node]
    pace, gain = timing(network), network.gain
    degree = most_links(network)
    in_flight = network.latency * gain
    if network.oscillator.traits.true_clock:  # Its delay lines hold frames, and not a time.
        in_flight = in_flight * np.isin(np.arange(network.link_count), list(layout.sender))
    long_links = in_flight.max(initial=0) * swing * degree > _LEAST_NOISE
    weights = Laplacian(followed(network)).weights
    inertia = 1 + float(weights @ node_sums(network, in_flight * network.enabled)) * long_links
    centres = shifts_held(network)

    pages = 1 + network.has_fixed_latencies + centres + long_links + precise_pages(network)
    message = SLOTS / network.frequency
    shortest = max(round_time(network, pages), 3 * scale.sample_period)
    share_bits = degree.bit_length()
    beats = _BEATS * gain * pace.time_constant * 2**share_bits
    beat_shift = max(TICK_SHIFT + 1, round(math.log2(beats)))
    beat = max(shortest, pace.time_constant / 2**beat_shift)

    def samples(seconds: float) -> int:
        return math.ceil(seconds / scale.sample_period)

    if samples(network.wait) > _LONGEST_WAIT:
        raise InputError(
            f"`wait` is {network.wait:g} s, and these nodes can count "
            f"{math.floor(_LONGEST_WAIT * scale.sample_period)} s.\nShorten it."
        )
    senders = {int(network.source[link]) for link in links}
    return SupervisorDesign(
        nodes=network.node_count,
        index=node,
        links=len(links),
        unsteering=tuple(np.flatnonzero(~network.steers[links]).tolist()),
        one_way=senders != {int(network.destination[link]) for link in layout.outgoing[node]},
        alone_on_board=whole,
        stages=law_gateware(network, node, scale).stages,
        stores=network.controller.law.recentres,
        centres=centres,
        integrates=network.controller.law.integrates,
        fixed=network.has_fixed_latencies,
        precise=precise,
        round_time=shortest,
        most_pages=most_pages(network),
        in_flight=tuple(float(in_flight[link]) for link in links) * bool(long_links),
        inertia=inertia,
        share_bits=share_bits,
        beat_shift=beat_shift,
        shortest_beat=samples(shortest),
        # The gain of the clocks' own control damps every mode alike. Slow messages allow less.
        hold_shift=max(share_bits + 2, round(-math.log2(gain * beat))),
        patience=samples((2 * pages + 4) * message + 2 * pages * thinking_time(network)) + 1,
        wait=samples(network.wait),
        band=round(scale.band * FRAME),
        noise=math.ceil(max(noise, _LEAST_NOISE) * FRAME),
        slow_rate=round(np.clip(room / 96, *_RATES) * FRAME),
        quick_rate=max(1, swing // 32) * FRAME,
        # A long part of a network is slow to stop, and must not overshoot by more than a frame.
        steering=round(
            np.clip(network.node_count / (4 * gain * pace.time_constant), 1 / 8, 1) * FRAME
        ),
        step=scale.step / gain * FRAME,
    )
