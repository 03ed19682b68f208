"""The abstract frame model: whole frames, and controllers that sample on their own ticks.

Node i takes its sample s at its tick s·period, reads ⌊θ_source(t − l)⌋ − θᵢ(t) + bias on each link,
and from tick s·period + delay runs for one period at the frequency that follows from it. So a
clock is a chain of straight segments, and the only events are the samples.

There is no queue of events. A sample needs only its neighbours' past, so the nodes are swept in
index order. Where a neighbour's latest segment is still undecided, and could change the reading by
a whole frame, that neighbour is updated first. The result is that of strict time order, at a cost
per update that does not depend on the number of nodes.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bittide.network import Floats, Indices, Network
from bittide.telemetry import Precision, Run

from .jit import compiled
from .model import run_model
from .own_law import Memory, OwnLaw, ask
from .state import FOLLOWED, MAX_CORRECTION, RESUMING, State, history, initial_state, stiffness

__all__ = ["run_frames"]

LOOP_GAIN, LOOP_GAIN_WITH_EVENTS = 0.1, 0.01
"""Gain × in-degree × sample period, unless the network sets one. An event waits for a sample."""


def run_frames(
    network: Network, *, duration: float | None = None, phase: ArrayLike | None = None
) -> Run:
    """Runs the frame model until it has settled, or else for exactly `duration` seconds.

    `phase` is as for `run_fluid`. Its fractions also say when each clock first ticks.
    """
    return run_model(network, FrameModel, duration, phase)


class Clocks(NamedTuple):
    """Every node's clock. Segments count from `lead`, the one that the first sample decides.

    Attributes:
        period, delay: Ticks.
        step: Hertz. The oscillator's step, or 0.
        degree: The largest in-degree.
        sweep: Seconds by which one sweep advances: the shortest period of a free-running clock.
        segments: A ring over [segment, node] of the time when it begins and its frequency.
        newest: Per node, the segment that its next sample decides. Its beginning is known, and
            until then it has the frequency of the one before.
        due: Per node, the time of its next sample.
        extremes: The lowest and highest frequency so far, and the largest summed occupancy.
    """

    period: int
    delay: int
    lead: int
    step: float
    degree: int
    sweep: float
    segments: Floats
    newest: Indices
    due: Floats
    extremes: Floats


class FrameModel:
    name = "frame"

    def __init__(self, network: Network, phase: Floats | None = None) -> None:
        self.state = state = initial_state(network)
        self.law = OwnLaw(network)
        nodes, delay = network.node_count, int(network.controller.delay)
        loop_gain = LOOP_GAIN_WITH_EVENTS if network.events else LOOP_GAIN
        default = max(1, loop_gain * network.frequency / stiffness(network))
        period = int(network.controller.sample_period or default)
        step = float((network.oscillator.step_ppm or 0) * 1e-6 * network.frequency)
        drifts = [event.ppm for event in network.events if event.ppm is not None]
        rates = network.frequency * (1 + 1e-6 * np.append(network.ppm, drifts))
        slowest, fastest = float(rates.min()), float(rates.max())

        # The ring reaches back over a latency, one sweep and a slow node's period, and forward
        # over the delay.
        sweep, lead = period / fastest, delay // period + 1
        back = network.latency.max(initial=0) + sweep + period / slowest / (1 - MAX_CORRECTION)
        segments = history(back * (1 + MAX_CORRECTION) / sweep + lead + 2, nodes, 2)

        # Free-running clocks have no common edge: each ticks first somewhere in the first tick.
        own = network.frequency + state.nodes["error"]
        self._first_tick = (
            np.random.default_rng(0).uniform(size=nodes) if phase is None else -phase % 1
        )
        due = self._first_tick / own
        ticks = (np.arange(lead + 1) - lead) * period + delay
        segments[: lead + 1, :, 0], segments[: lead + 1, :, 1] = due + ticks[:, None] / own, own
        self.clocks = Clocks(
            period=period,
            delay=delay,
            lead=lead,
            step=step,
            degree=int(np.bincount(network.destination, minlength=1).max()),
            sweep=sweep,
            segments=segments,
            newest=np.full(nodes, lead),
            due=due,
            extremes=np.array([slowest, fastest, 0]),
        )
        self._time = 0.0

        sums = np.bincount(network.destination, np.abs(network.initial_offset), 1)
        slip = fastest - slowest + 2 * (network.gain * sums.max() + step)
        self.precision = Precision(
            quantum=1.0,
            resolution=step,
            sample_period=period / slowest,
            delay=delay / slowest,
            offset_error=float(slip / slowest),
            event_error=(period + delay) / slowest,
        )

    def advance(self, until: float, disturbed: float) -> bool:
        since, self._time = self._time, until
        # Until every node has sampled since a disturbance, its frequency may jump by anything.
        calm = disturbed + 2 * self.precision.sample_period / (1 - MAX_CORRECTION)
        if self.law.function or self.state.nodes["slope"].any():
            calm = math.inf
        return _advance(
            self.state, self.clocks, self.law.function, self.law.memory, since, until, calm
        )

    def fresh_bias(self, network: Network) -> Floats:
        own = network.frequency * (1 + 1e-6 * network.ppm)
        due, source = self._first_tick / own, network.source
        ticks = (due[network.destination] - network.latency - due[source]) * own[source]
        return network.initial_offset - np.floor(ticks) + self.clocks.delay


@compiled
def _advance(
    state: State, clocks: Clocks, law: Any, memory: Memory, time: float, until: float, calm: float
) -> bool:
    """Takes every sample that is due by `until`. False on diverging."""
    while time < until:
        jump = _largest_jump(state, clocks) if time > calm else math.inf
        time = min(time + clocks.sweep, until)
        if not _sweep(state, clocks, law, memory, time, jump):
            return False
    return True


@compiled
def _largest_jump(state: State, clocks: Clocks) -> float:
    """Hertz: a bound on how far one sample of the coming sweep can move a node's frequency.

    Between two samples a reading changes by at most a period times the spread of the frequencies,
    plus one. Two samples of each node may widen that spread meanwhile, by four times the bound.
    """
    lowest, highest, largest_sum = clocks.extremes
    period = clocks.period / lowest / 0.9
    integral = state.integral_gain * clocks.period / state.frequency
    loop = (state.gain + integral) * clocks.degree * period
    known = loop * (highest - lowest + 1 / period) + integral * largest_sum + clocks.step
    room = 1 - 4 * loop - 2 * integral / state.gain
    return known / room if 2 * known < 0.1 * lowest * room else math.inf


@compiled
def _sweep(
    state: State, clocks: Clocks, law: Any, memory: Memory, time: float, jump: float
) -> bool:
    links, nodes = state.links, state.nodes
    period, segments, newest, due = clocks.period, clocks.segments, clocks.newest, clocks.due
    mask, extremes = len(segments) - 1, clocks.extremes
    integral = state.integral_gain * period / state.frequency
    # A sample comes this many ticks before the start of a segment.
    early = clocks.delay - (clocks.lead - 1) * period
    # Updates that wait for a neighbour: the node, and the link and sum that it had reached.
    waiting, reached = np.empty(len(nodes), np.uint32), np.empty(len(nodes), np.uint32)
    sums = np.empty(len(nodes))
    for root in range(len(nodes)):
        index, place, total, depth = np.uint32(root), nodes[root]["first"], 0.0, 0
        while depth or due[index] <= time:
            node, now, own = nodes[index], due[index], newest[index]
            while place < node["end"]:
                link = links[place]
                source, sent, at = link["source"], now - link["latency"], link["cursor"]
                while at < newest[source] and segments[(at + 1) & mask, source, 0] < sent:
                    at += 1
                age = sent - segments[at & mask, source, 0]
                ticks = age * segments[at & mask, source, 1]
                whole, doubt = np.floor(ticks), age * jump if at == newest[source] else 0.0
                if doubt > max(0, min(ticks - whole, whole + 1 - ticks, period - ticks)):
                    break
                frames = whole + (at - own) * period
                if link["mode"] == FOLLOWED:
                    link["occupancy"] = frames + link["bias"]
                elif link["mode"] == RESUMING:
                    link["bias"], link["mode"] = link["occupancy"] - frames, FOLLOWED
                link["cursor"] = at
                total, place = total + link["occupancy"] * link["steers"], np.uint32(place + 1)
            if place < node["end"]:
                waiting[depth], reached[depth], sums[depth] = index, place, total
                index, place, total, depth = source, nodes[source]["first"], 0.0, depth + 1
                continue

            correction, base = 0.0, state.frequency + node["error"] + node["slope"] * now
            if node["running"]:
                node["held"] += integral * total
                correction = node["held"] + state.gain * total
                if law is not None:
                    states = memory.state.shape[1]
                    for each in range(states):
                        memory.scratch[each] = memory.state[index, each]
                    correction = ask(law, memory, links, node, index, now)
                    for each in range(states):
                        growth = memory.scratch[states + each] * period / state.frequency
                        memory.state[index, each] = memory.scratch[each] + growth
                if clocks.step:
                    correction = clocks.step * np.rint(correction / clocks.step)
            if not abs(correction) <= MAX_CORRECTION * base:
                return False
            node["correction"], rate, newest[index] = correction, base + correction, own + 1
            segments[own & mask, index, 1] = segments[(own + 1) & mask, index, 1] = rate
            segments[(own + 1) & mask, index, 0] = segments[own & mask, index, 0] + period / rate
            sampled_in = own + 1 - clocks.lead
            due[index] = segments[(sampled_in + 1) & mask, index, 0]
            if early:
                due[index] -= early / segments[sampled_in & mask, index, 1]
            extremes[0], extremes[1] = min(extremes[0], rate), max(extremes[1], rate)
            extremes[2] = max(extremes[2], abs(total))

            if depth:
                depth -= 1
                index, place, total = waiting[depth], reached[depth], sums[depth]
            else:
                place, total = node["first"], 0.0
    return True
