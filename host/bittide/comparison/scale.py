"""A test over all links together: by what factor the measurement is the prediction.

A link's worst case grows with the network, because the errors of all the others may push it one
way. Not so the sum of the links into a node: proportional control holds that at the node's
correction over the gain, whatever happens elsewhere. So the factor is fitted to those sums, where
rounding averages out as the network grows. docs/error-bounds.md has the derivation.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..findings import Code, Finding
from ..network import Floats, Network
from ..settling import residual
from ..telemetry import Precision
from ..theory.events import Epoch
from ..theory.statespace import latency_matters
from ..theory.structure import adjacency, followed, node_sums
from ..tolerance import ripple

FALSE_ALARMS = 1e-6
"""The most that the chance can be for a sound run to fail this test."""


@dataclass(frozen=True)
class Scale:
    """`measured` is 1 if the run is as predicted, and 1 / 1.1 at a gain that is 10 % too high."""

    measured: float
    tolerance: float

    @property
    def within(self) -> bool:
        return abs(self.measured - 1) <= self.tolerance

    def findings(self, time: float) -> Iterator[Finding]:
        if not self.within:
            text = (
                f"disagrees over all links together: they measure {self.measured:.4f} times the "
                f"prediction, not 1 ± {self.tolerance:.2g}"
            )
            yield Finding(time=time, code=Code.SCALE, text=text)


def judge_scale(epoch: Epoch, precision: Precision, measured: Floats) -> Scale | None:
    """None where the predicted sums have no pattern that stands out from the errors.

    Under a law that recentres the buffers they never have.
    """
    network = epoch.network
    if network.controller.law.recentres or not epoch.steady:
        return None
    sums = node_sums(network, epoch.occupancy)
    # Weights that sum to zero in each part are blind to an error in its common frequency.
    weights = np.zeros(network.node_count)
    for nodes in epoch.parts:
        weights[nodes] = sums[nodes] - sums[nodes].mean()

    per_node = np.abs(sums) * precision.gain_error / (1 - precision.gain_error)
    per_node += (
        precision.frequency_error + precision.wander + precision.resolution / 2
    ) / network.gain
    allowed = float(np.abs(weights) @ per_node)
    allowed += _rounding(network, precision, weights) + _transient(epoch, precision, weights)
    size = float(weights @ weights)
    if not allowed < size:
        return None
    with np.errstate(invalid="ignore", over="ignore"):
        excess = float(weights @ (node_sums(network, measured) - sums))
    return Scale(1 + excess / size, allowed / size)


def _rounding(network: Network, precision: Precision, weights: Floats) -> float:
    """Bounds the weighted sum of rounding errors, but for a chance of `FALSE_ALARMS`.

    A link's error is a function of the fraction of a frame between its ends' phases. So all the
    links between two nodes count as one error, and those errors are independent only along a
    forest. Janson's form of Hoeffding's inequality allows for that by the number of forests that
    cover the graph, which is at most half of one more than the most neighbours that a node has.
    """
    # The controller's readings and the host's each have an error of half a quantum.
    error = network.enabled * (precision.quantum + ripple(network, precision))
    ends, shape = (network.source, network.destination), (network.node_count,) * 2
    one_way = sparse.csr_array((error * np.abs(weights[network.destination]), ends), shape=shape)
    pairs = sparse.triu(one_way + one_way.T).data
    links = adjacency(followed(network), every_link=True)
    forests = (np.diff((links + links.T).indptr).max() + 1) / 2
    likely = math.sqrt(2 * math.log(2 / FALSE_ALARMS) * forests * (pairs @ pairs))
    return min(likely, float(pairs.sum()))


def _transient(epoch: Epoch, precision: Precision, weights: Floats) -> float:
    """Bounds the weighted sum of what is left of the transient."""
    network, left = followed(epoch.network), residual(precision)
    worst = left * float(np.abs(weights[network.destination]).sum())
    links = adjacency(network)
    if (links != links.T).nnz or latency_matters(network):
        return worst
    # In a mode with the eigenvalue λ, the nodes' sums have at most λ times the links' energy.
    slowest = 1 / (network.gain * epoch.time_constant)
    return min(worst, left * math.sqrt(slowest * network.link_count * (weights @ weights)))
