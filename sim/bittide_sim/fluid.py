"""The fluid model: the paper's delay differential equation, with no frames and no sampling.

    θ′ᵢ(t) = ωᵢ + heldᵢ + k Σ β(t)        β(t) = θ_source(t − l) − θᵢ(t) + bias

Phases are kept as their lead over a nominal clock. Steps are fourth-order Runge–Kutta, and the past
is a cubic through each step. Both are exact on a ramp, so no step size moves the steady state.
"""

import numpy as np

from bittide.network import Floats, Network
from bittide.telemetry import Precision, Run

from .jit import compiled
from .model import run_model
from .state import FOLLOWED, MAX_CORRECTION, RESUMING, State, history, initial_state, stiffness

__all__ = ["run_fluid"]

SHORTEST, LONGEST, GROWTH = 0.05, 1.0, 0.03
"""A step, in units of 1/stiffness, is this share of the time since a disturbance, within limits."""


def run_fluid(network: Network, *, duration: float | None = None) -> Run:
    """Runs the fluid model until it has settled, or else for exactly `duration` seconds."""
    return run_model(network, FluidModel, duration)


class FluidModel:
    name = "fluid"
    precision = Precision()

    def __init__(self, network: Network) -> None:
        self.state = state = initial_state(network)
        self._unit = 1 / stiffness(network)
        self._longest = float(network.latency.max(initial=0))
        # Samples and events cut steps short, and so take slots of their own.
        steps = 2 * self._longest / (SHORTEST * self._unit) + 4 * (len(network.events) + 2)
        self._past = history(steps, network.node_count, 3)
        self._times = np.zeros(len(self._past))
        # Step 0 is all the time before control starts.
        self._times[0] = -self._longest - self._unit
        self._past[0] = np.outer(state.nodes["error"], [self._times[0], 1, 1])
        self._step = 1

    def advance(self, until: float, disturbed: float) -> bool:
        calm = disturbed + 4 * self._longest
        self._step = _advance(
            self.state, self._times, self._past, self._step, until, calm, self._unit
        )
        return self._step > 0

    def fresh_bias(self, network: Network) -> Floats:
        error = network.ppm * 1e-6 * network.frequency
        return network.initial_offset + network.latency * error[network.source]


@compiled
def _advance(
    state: State,
    times: Floats,
    past: Floats,
    step: int,
    until: float,
    calm: float,
    unit: float,
) -> int:
    """Steps to `until`, and gives the number of the next step; or 0 on diverging.

    Slot s of `past` holds each node's phase at `times[s]`, its slope then, and its slope at the
    end of that step.
    """
    mask, nodes = len(times) - 1, len(state.nodes)
    slopes, sums = np.empty((4, nodes)), np.empty((4, nodes))
    phase = np.empty(nodes)
    while True:
        now, here, ahead = times[step & mask], past[step & mask], past[(step + 1) & mask]
        length = min(max(SHORTEST * unit, GROWTH * (now - calm)), LONGEST * unit, until - now)
        for stage in range(4):
            into = length * (0.0, 0.5, 0.5, 1.0)[stage]
            for node in range(nodes):
                phase[node] = here[node, 0] + (into * slopes[stage - 1, node] if stage else 0.0)
            _read(state, times, past, step, into, phase, sums[stage])
            for node in range(nodes):
                clock = state.nodes[node]
                correction = clock["held"] + state.gain * sums[stage, node]
                if stage:
                    correction += into * state.integral_gain * sums[stage - 1, node]
                if not abs(correction) <= MAX_CORRECTION * (state.frequency + clock["error"]):
                    return 0
                clock["correction"] = correction if clock["running"] else 0.0
                slopes[stage, node] = clock["error"] + clock["correction"]
                here[node, 2 if stage else 1] = slopes[stage, node]
            if length <= 0:
                return step
        for node in range(nodes):
            slope = slopes[0, node] + 2 * (slopes[1, node] + slopes[2, node]) + slopes[3, node]
            total = sums[0, node] + 2 * (sums[1, node] + sums[2, node]) + sums[3, node]
            ahead[node, 0] = here[node, 0] + length / 6 * slope
            if state.nodes[node]["running"]:
                state.nodes[node]["held"] += length / 6 * total * state.integral_gain
        step += 1
        times[step & mask] = until if length == until - now else now + length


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
            total += link["occupancy"]
        sums[node] = total
