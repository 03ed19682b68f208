"""The fluid model: the paper's delay differential equation, with no frames and no sampling.

    θ′ᵢ(t) = ωᵢ + heldᵢ + k Σ β(t)        β(t) = θ_source(t − l) − θᵢ(t) + bias

Phases are kept as their lead over a nominal clock. Steps are fourth-order Runge–Kutta, and the past
is a cubic through each step. Both are exact on a ramp, so no step size moves the steady state.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bittide.network import Floats, Network
from bittide.telemetry import Precision, Run

from .jit import compiled
from .model import run_model
from .own_law import Memory, OwnLaw, ask
from .state import FOLLOWED, MAX_CORRECTION, RESUMING, State, history, initial_state, stiffness

__all__ = ["run_fluid"]

SHORTEST, LONGEST, GROWTH = 0.05, 1.0, 0.03
"""A step, in units of 1/stiffness, is this share of the time since a disturbance, within limits."""
FINEST = SHORTEST / 16
"""A user's law may be steep or may jump. Its steps are halved, down to this, until they suit it."""
_BEND, _STATE_BEND = 0.03, 0.003
"""What a step may differ by from a straight change of rate: frames, and a share of a state."""


def run_fluid(
    network: Network, *, duration: float | None = None, phase: ArrayLike | None = None
) -> Run:
    """Runs the fluid model until it has settled, or else for exactly `duration` seconds.

    `phase` is, for each node, the localticks by which its clock is ahead when control starts. Each
    link's `initial_offset` gains its source's, and loses its destination's.
    """
    return run_model(network, FluidModel, duration, phase)


class FluidModel:
    name = "fluid"
    precision = Precision()

    def __init__(self, network: Network, phase: Floats | None = None) -> None:
        self.state = state = initial_state(network)
        self.law = OwnLaw(network)
        self._unit = 1 / stiffness(network)
        self._longest = float(network.latency.max(initial=0))
        # Samples and events cut steps short, and so take slots of their own.
        shortest = (FINEST if self.law.function else SHORTEST) * self._unit
        steps = 2 * self._longest / shortest + 4 * (len(network.timeline) + 2)
        self._past = history(steps, network.node_count, 3)
        self._times = np.zeros(len(self._past))
        # Step 0 is all the time before control starts.
        self._times[0] = -self._longest - self._unit
        self._past[0] = np.outer(state.nodes["error"], [self._times[0], 1, 1])
        self._step, self._limit = 1, LONGEST * self._unit

    def advance(self, until: float, disturbed: float) -> bool:
        calm, law = disturbed + 4 * self._longest, self.law
        self._step, self._limit = _advance(
            *(self.state, law.function, law.memory, self._times, self._past),
            *(self._step, self._limit, until, calm, self._unit),
        )
        return self._step > 0

    def fresh_bias(self, network: Network) -> Floats:
        error = network.ppm * 1e-6 * network.frequency
        return network.initial_offset + network.latency * error[network.source]


@compiled
def _advance(
    state: State,
    law: Any,
    memory: Memory,
    times: Floats,
    past: Floats,
    step: int,
    limit: float,
    until: float,
    calm: float,
    unit: float,
) -> tuple[int, float]:
    """Steps to `until`. Gives the number of the next step, or 0 on diverging, and its `limit`.

    Slot s of `past` holds each node's phase at `times[s]`, its slope then, and its slope at the
    end of that step.
    """
    mask, nodes, states = len(times) - 1, len(state.nodes), memory.state.shape[1]
    slopes, sums = np.empty((4, nodes)), np.empty((4, nodes))
    phase, rates = np.empty(nodes), np.zeros((4, nodes, states))
    first = 0
    while True:
        now, here, ahead = times[step & mask], past[step & mask], past[(step + 1) & mask]
        length = min(max(SHORTEST * unit, GROWTH * (now - calm)), limit, until - now)
        wild = False
        for stage in range(first, 4):
            into = length * (0.0, 0.5, 0.5, 1.0)[stage]
            for node in range(nodes):
                phase[node] = here[node, 0] + (into * slopes[stage - 1, node] if stage else 0.0)
            _read(state, times, past, step, into, phase, sums[stage])
            for node in range(nodes):
                clock = state.nodes[node]
                correction = clock["held"] + state.gain * sums[stage, node]
                if stage:
                    correction += into * state.integral_gain * sums[stage - 1, node]
                if law is not None and clock["running"]:
                    for each in range(states):
                        growth = into * rates[stage - 1, node, each] if stage else 0.0
                        memory.scratch[each] = memory.state[node, each] + growth
                    correction = ask(law, memory, state.links, clock, node, now + into)
                    for each in range(states):
                        rates[stage, node, each] = memory.scratch[states + each]
                        if not stage:  # A jump counts only where a step begins.
                            memory.state[node, each] = memory.scratch[each]
                own = clock["error"] + clock["slope"] * (now + into)
                if not abs(correction) <= MAX_CORRECTION * (state.frequency + own):
                    if law is None or not stage or length <= FINEST * unit:
                        return 0, limit
                    wild, correction = True, 0.0
                clock["correction"] = correction if clock["running"] else 0.0
                slopes[stage, node] = own + clock["correction"]
                here[node, 2 if stage else 1] = slopes[stage, node]
            if length <= 0:
                return step, limit
        if law is not None:
            wild |= _is_too_long(slopes, length, _BEND)
            for each in range(states):
                for node in range(nodes):
                    reach = abs(memory.state[node, each]) + length * abs(rates[3, node, each])
                    memory.size[each] = max(memory.size[each], reach)
                wild |= _is_too_long(rates[:, :, each], length, _STATE_BEND * memory.size[each])
            if wild and length > FINEST * unit:
                first, limit = 1, max(length / 2, FINEST * unit)
                for link in state.links:
                    while times[link["cursor"] & mask] > now - link["latency"]:
                        link["cursor"] -= 1
                continue
            first, limit = 0, min(1.1 * limit, LONGEST * unit)
        for node in range(nodes):
            slope = slopes[0, node] + 2 * (slopes[1, node] + slopes[2, node]) + slopes[3, node]
            total = sums[0, node] + 2 * (sums[1, node] + sums[2, node]) + sums[3, node]
            ahead[node, 0] = here[node, 0] + length / 6 * slope
            if state.nodes[node]["running"]:
                state.nodes[node]["held"] += length / 6 * total * state.integral_gain
                for each in range(states):
                    middle = rates[1, node, each] + rates[2, node, each]
                    rate = rates[0, node, each] + 2 * middle + rates[3, node, each]
                    memory.state[node, each] += length / 6 * rate
        step += 1
        times[step & mask] = until if length == until - now else now + length


@compiled
def _is_too_long(slopes: Floats, length: float, most_bend: float) -> bool:
    """For the law's slope, which the two middle stages show, or for a bend or a jump in it."""
    asked = answered = bend = 0.0
    for node in range(slopes.shape[1]):
        a, b, c, d = slopes[0, node], slopes[1, node], slopes[2, node], slopes[3, node]
        asked, answered = max(asked, abs(b - a)), max(answered, abs(c - b))
        bend = max(bend, abs(a - b - c + d))
    unstable = answered > 1.1 * asked and answered * length > most_bend / 30_000
    return unstable or bend * length > most_bend


@compiled
def _read(
    state: State,
    times: Floats,
    past: Floats,
    step: int,
    into: float,
    phase: Floats,
    sums: Floats,
) -> None:
    """Reads and sums the occupancies `into` seconds into a step, where the phases are `phase`."""
    mask = len(times) - 1
    now = times[step & mask]
    for node in range(len(phase)):
        total = 0.0
        for index in range(state.nodes[node]["first"], state.nodes[node]["end"]):
            link = state.links[index]
            source, sent = link["source"], into - link["latency"]
            while link["cursor"] < step and times[(link["cursor"] + 1) & mask] - now <= sent:
                link["cursor"] += 1
            slot, after = link["cursor"] & mask, (link["cursor"] + 1) & mask
            arrived, slope = past[slot, source, 0], past[slot, source, 1]
            if link["cursor"] < step:
                length, part = times[after] - times[slot], sent + (now - times[slot])
                mean, share = (past[after, source, 0] - arrived) / length, part / length
                bend = (1 - share) * (slope - mean) - share * (past[slot, source, 2] - mean)
                arrived += part * (mean + (1 - share) * bend)
            elif sent > 0:  # Sent within this very step: a parabola through the stage's phase.
                bend = phase[source] - arrived - slope * into
                arrived += slope * sent + bend * (sent / into) ** 2
            if link["mode"] == FOLLOWED:
                link["occupancy"] = arrived - phase[node] + link["bias"]
            elif link["mode"] == RESUMING:
                link["bias"] = link["occupancy"] - (arrived - phase[node])
                link["mode"] = FOLLOWED
            total += link["occupancy"] * link["steers"]
        sums[node] = total
