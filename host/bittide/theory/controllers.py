"""The steady state under a control law, as a choice of `base` in the paper's equilibrium."""

import math
from dataclasses import dataclass

import numpy as np

from ..network import Floats
from .dynamics import Timing, timing
from .equilibrium import Balance, Equilibrium, Reals

READING_TIME = 10
"""Time constants after which a frequency that is still ramping is reported."""


@dataclass(frozen=True, eq=False)
class Steady:
    """An equilibrium, with the hertz a second and per link frames a second that it still moves.

    The ramp is that of `elapsed` seconds after the start, and fades at the rate `decay`.
    """

    equilibrium: Equilibrium
    ramp: float
    creep: Floats
    elapsed: float = 0.0
    decay: float = 0.0


def steady_state(balance: Balance, base: Reals, total: Reals, pace: Timing | None = None) -> Steady:
    """Where the network's own controller takes it, from a start with nothing held or integrated.

    `pace` saves working out the network's timing again.
    """
    frozen = np.zeros(len(base))
    steady = transient_end(balance, base, total, frozen, pace)
    if balance.network.controller.law.reframes:
        reframed = np.full(len(base), steady.equilibrium.deviation)
        steady = transient_end(balance, reframed, total, frozen, pace)
    return steady


def transient_end(
    balance: Balance,
    base: Reals,
    total: Reals,
    frozen: Floats,
    pace: Timing | None,
    elapsed: float | None = None,
) -> Steady:
    """The state once the fast modes have died, `elapsed` seconds after a start or a switch.

    Integrators soon level every node's base at the mean m = zᵀbase. That leaves every node with
    the same summed occupancy σ, which no phase can change: only a rise in the common frequency can,
    by putting more frames on the wires. So dm/dt = k_i·σ = k_i·(surplus − lag·m) / inertia.

    Args:
        frozen: Per node, the occupancy of its cut links.
        elapsed: None is the time at which a user reads the result.
    """
    network, gain, count = balance.network, balance.network.gain, len(base)
    if not network.controller.law.integrates:
        return Steady(balance.solve(base + gain * frozen, total), 0.0, np.zeros(len(total)))
    pace = pace or timing(network)
    surplus = float(balance.weights @ (balance.into @ total + frozen))
    inertia = 1 + gain * balance.lag
    mean = float(balance.weights @ base)
    ramp = pace.integral_gain * (surplus - balance.lag * mean) / inertia
    decay = pace.integral_gain * balance.lag / inertia
    if elapsed is None:
        elapsed = READING_TIME * pace.time_constant if pace.ramps else math.inf
    mean += ramp * (-math.expm1(-decay * elapsed) / decay if decay else elapsed)
    ramp *= math.exp(-decay * elapsed)
    creep = balance.solve(np.ones(count), np.zeros(len(total))).occupancy * ramp
    equilibrium = balance.solve(mean + gain * frozen, total)
    return Steady(equilibrium, ramp / inertia, creep, elapsed if ramp else 0.0, decay)
