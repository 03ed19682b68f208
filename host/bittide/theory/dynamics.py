"""How fast a network settles, and how far its gain can be raised. No oscillator's error enters."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import linalg

from ..errors import InputError
from ..network import Network
from .laplacian import Laplacian, not_converged
from .statespace import history_points, latency_matters, state_space
from .structure import Part, followed, in_degrees, node_sums, parts

__all__ = ["gain_limit", "integral_gain", "time_constant"]

Complexes = NDArray[np.complexfloating]

_MAX_DENSE = 1000
_PATIENCE = 100
"""A common frequency that ramps this many times slower than the buffers is not waited for."""


@dataclass(frozen=True)
class Timing:
    """`ramps` says that integrators move the common frequency too slowly for `time_constant`."""

    time_constant: float
    integral_gain: float
    ramps: bool = False


def time_constant(network: Network) -> float:
    """Seconds in which the slowest mode falls by a factor e, under the network's own controller.

    Raises:
        InputError: The integral gain makes the network unstable.
    """
    return timing(network).time_constant


def integral_gain(network: Network) -> float:
    """k_i in hertz per frame per second: the file's, or else a well-damped one.

    The default damps the slowest mode at 0.7, and gives every faster one about the same decay.
    A law that does not integrate has 0.
    """
    controller = network.controller
    if not controller.law.integrates:
        return 0.0
    if controller.integral_gain is not None:
        return controller.integral_gain
    return network.gain / _timing(network, 0.0).time_constant / 2


def gain_limit(network: Network, delay: float) -> float:
    """The largest stable gain if a correction acts `delay` seconds after the occupancy it answers.

    It is exact where the links' latencies are small beside `delay`, and errs low elsewhere. An
    integral gain is taken to move with the square of the gain, which keeps the damping.
    """
    live = followed(network)
    if not live.link_count:
        return math.inf
    degree = in_degrees(live).max()
    graphs = [(part, Laplacian(part.network)) for part in parts(network)]
    values = np.concatenate([_eigenvalues(part, laplacian) for part, laplacian in graphs])

    def product(ratio: float) -> float:
        """The least gain × delay that uses up a mode's phase margin, for k_i = ratio·k²."""
        square = np.abs(values) ** 2
        crossover = np.sqrt((square + np.sqrt(square**2 + 4 * square * ratio**2)) / 2)
        margin = np.arctan2(crossover, ratio) - np.abs(np.angle(values))
        return max(float(np.min(margin / crossover, initial=math.pi / 2)), 0.0)

    limit = product(integral_gain(network) / network.gain**2)
    if limit == 0 or delay == 0:
        return math.inf if limit else 0.0
    # By Gershgorin's discs, gain × in-degree × delay < ½ is stable whatever the latencies.
    always = limit / product(0) / (2 * degree * delay)
    if any(graph.size > _MAX_DENSE and not graph.symmetric for _, graph in graphs):
        return float(always)  # Most of its eigenvalues are unknown.
    return float(max(limit / (delay + live.latency.max()), always))


def timing(network: Network) -> Timing:
    """That of the slowest part, if the network has several."""
    return _timing(network, integral_gain(network))


def _timing(network: Network, integral: float) -> Timing:
    timings = [part_timing(part, integral) for part in parts(network) if len(part.nodes) > 1]
    return max(timings, key=lambda pace: pace.time_constant, default=_alone(network, integral))


def part_timing(part: Part, integral: float) -> Timing:
    network, gain = part.network, part.network.gain
    if network.node_count == 1:
        return _alone(network, integral)
    laplacian = Laplacian(network)
    common: Complexes = np.empty(0, dtype=complex)
    if history_points(network):
        # Each root has a mode that never decays, its phase. An integrator adds a slow one.
        modes = np.linalg.eigvals(state_space(network, integral).matrix).astype(complex)
        modes = modes[np.argsort(np.abs(modes))][part.roots :]
        if integral:
            common, modes = modes[: part.roots], modes[part.roots :]
    else:
        modes = -gain * _eigenvalues(part, laplacian)
        if latency_matters(network):
            modes = _delayed(network, modes)
        if integral:  # s² + kλs + k_i·λ = 0
            root = np.sqrt(modes**2 + 4 * modes * integral / gain)
            modes = np.concatenate([modes + root, modes - root]) / 2
    rate = float(-modes.real.max())
    if rate <= 0 and integral:
        raise InputError(
            f"an integral gain of {integral:g} makes this network unstable.\n"
            "Lower it, or leave `integral_gain` out to get a well-damped one."
        )
    if rate <= 0:
        raise not_converged(network.node_count)
    if not integral or part.roots > 1:
        return Timing(1 / rate, integral, ramps=bool(integral))

    lag = float(laplacian.weights @ node_sums(network, network.latency))
    slow = integral * lag / (1 + gain * lag)
    if slow * _PATIENCE < rate:
        return Timing(1 / rate, integral, ramps=True)
    return Timing(1 / min(rate, -common.real.max() if len(common) else slow), integral)


def _alone(network: Network, integral: float) -> Timing:
    """A node on its own has no mode, so it takes that of a node which follows one link."""
    return Timing(1 / network.gain, integral, ramps=bool(integral))


def _eigenvalues(part: Part, laplacian: Laplacian) -> Complexes:
    """The Laplacian's non-zero eigenvalues; of a large one, the smallest and an upper bound."""
    if laplacian.size <= _MAX_DENSE:
        dense = laplacian.matrix.toarray()
        values = np.linalg.eigvalsh(dense) if laplacian.symmetric else np.linalg.eigvals(dense)
        return values[np.argsort(np.abs(values))][part.roots :].astype(complex)
    if part.roots > 1:
        raise InputError(
            f"a part of {laplacian.size:,} nodes follows several clocks that do not follow each "
            f"other, and that is worked out for at most {_MAX_DENSE:,}.\nCut fewer one-way links."
        )
    inverse = linalg.LinearOperator(
        laplacian.matrix.shape, lambda x: laplacian.solve(x, 1e-4), dtype=float
    )
    start = np.random.default_rng(0).standard_normal(laplacian.size)
    search, wanted, room = (linalg.eigsh, 1, 8) if laplacian.symmetric else (linalg.eigs, 4, 20)
    try:
        largest = search(
            inverse, wanted, v0=start, ncv=room, tol=2e-2, maxiter=50, return_eigenvectors=False
        )
    except linalg.ArpackError:
        raise not_converged(laplacian.size) from None
    return np.append(1 / largest, 2 * laplacian.matrix.diagonal().max()).astype(complex)


def _delayed(network: Network, modes: Complexes) -> Complexes:
    """Roots of s + kd = (mode + kd)·exp(−sl): exact if in-degrees and latencies are all alike."""
    from scipy.special import wrightomega

    pull = network.gain * network.link_count / network.node_count
    latency = network.latency.mean()
    shifted = modes + pull
    shifted /= np.maximum(np.abs(shifted) / pull, 1)
    # The last is the second root of the mode that all nodes share, whose first is 0.
    logarithms = np.append(np.log(shifted[shifted != 0] / pull), 2j * math.pi)
    return wrightomega(logarithms + math.log(pull * latency) + pull * latency) / latency - pull
