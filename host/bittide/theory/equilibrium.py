"""The relative equilibrium of the paper's Theorem 1, in deviations from the nominal frequency.

With every clock at the frequency w and the phases p, the fluid model reads

    β = total − l·w + Bᵀp        on each link
    w = base + k·Dβ              at each node

`total` is what a link holds, in its buffer and on its wire together, while p is 0. `base` is a
node's frequency while its buffers sit at their offsets. Every controller and every start is some
choice of these two.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..network import Floats, Network
from .laplacian import Laplacian, not_converged
from .structure import summing

Reals = NDArray[np.floating]

_ACCURACY = 1e-7
"""Frames. The answer stands once a further pass moves no link by more than this."""
_MAX_PASSES = 30
_MAX_EXTENDED_LINKS = 2_000_000
"""Up to here the residuals are worked out in extended precision, which is slow beyond."""


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """`deviation` is w in hertz; `phases` is p and `occupancy` is β, in frames."""

    deviation: float
    phases: Floats
    occupancy: Floats


class Balance:
    """The equations above, for a network with no disabled link, in which some node reaches all.

    Attributes:
        lag: zᵀDl, seconds: how many frames the wires take from the buffers for each hertz of w.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self.laplacian = Laplacian(network)
        self.into = summing(network)
        self.weights = self.laplacian.weights
        self._latency_in = self.into @ network.latency
        self.lag = float(self.weights @ self._latency_in)
        extended = network.link_count <= _MAX_EXTENDED_LINKS
        self._real: type[np.floating] = np.longdouble if extended else np.float64

    def start(self) -> tuple[Reals, Reals]:
        """`base` and `total` of the network as it starts, with its wires full at its own rates."""
        network = self.network
        own = network.ppm.astype(self._real) * network.frequency / 1e6
        return own, network.initial_offset + network.latency * own[network.source]

    @np.errstate(over="ignore", invalid="ignore")
    def solve(self, base: Reals, total: Reals) -> Equilibrium:
        """The equilibrium, or SolverError.

        Each pass solves for what the last one left over. It adds to β link by link, because on a
        long ring the phases are too large for their differences to keep enough digits.
        """
        network, gain = self.network, self.network.gain
        deviation = self._real(0)
        phases = np.zeros(network.node_count)
        occupancy = total.astype(self._real)
        for done in range(_MAX_PASSES):
            excess = ((base - deviation) / gain + self.into @ occupancy).astype(float)
            rise = self._real(self.weights @ excess / (1 / gain + self.lag))
            excess -= float(rise) * (1 / gain + self._latency_in)
            shift = self.laplacian.solve(excess, 1e-2 if done else 1e-10).astype(self._real)
            step = shift[network.source] - shift[network.destination]
            step -= network.latency * rise
            deviation += rise
            phases += shift
            occupancy += step
            rounding = 1000 * np.finfo(self._real).eps * np.abs(occupancy).max(initial=0)
            if not np.isfinite(rounding):
                break
            if done and np.abs(step).max(initial=0) <= _ACCURACY + rounding:
                return Equilibrium(float(deviation), phases, occupancy.astype(float))
        raise not_converged(network.node_count)
