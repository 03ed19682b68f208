"""The paper's matrices and results, one by one and in its own parameters.

Every result here is for the paper's control law, whichever one the network names.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..errors import InputError
from ..network import Controller, Floats, Network
from .admissibility import check_admissible, check_known
from .equilibrium import Balance
from .laplacian import Laplacian
from .prediction import Prediction, predict
from .structure import followed, incidence, on_every_link

__all__ = [
    "Matrices",
    "matrices",
    "predict_any_start",
    "predict_steady_start",
    "predict_zero_latency",
    "printed_terms",
    "steady_offsets",
]


@dataclass(frozen=True, eq=False)
class Matrices:
    """A network's graph as sparse matrices. A disabled link's column is zero.

    Attributes:
        source, destination, incidence: S, D and B = S − D, nodes by links.
        laplacian: Q = DBᵀ, whose diagonal is minus the in-degrees. Links that do not steer are
            left out of it.
        weights: z, with zᵀQ = 0 and a sum of 1: each node's say in the common frequency.
    """

    source: sparse.csr_array
    destination: sparse.csr_array
    incidence: sparse.csr_array
    laplacian: sparse.csr_array
    weights: Floats


def matrices(network: Network) -> Matrices:
    """S, D, B, Q and z."""
    check_admissible(network)
    source, destination = (
        (incidence(ends, network.node_count) * network.enabled).tocsr()
        for ends in (network.source, network.destination)
    )
    laplacian = Laplacian(followed(network))
    return Matrices(source, destination, source - destination, -laplacian.matrix, laplacian.weights)


def steady_offsets(network: Network, *, logical_latency: ArrayLike, phase: ArrayLike = 0) -> Floats:
    """β_off = λ − LSᵀωᵘ + Bᵀθ⁰: the occupancies at the start, if the clocks ran free until then.

    Args:
        logical_latency: λ, localticks; one number, or one for each link.
        phase: θ⁰, localticks; one number, or one for each node.
    """
    check_known(network)
    start = _each(phase, network.node_count, "phase", "node")
    own = network.frequency * (1 + network.ppm * 1e-6)
    return (
        _each(logical_latency, network.link_count, "logical_latency", "link")
        - network.latency * own[network.source]
        + (start[network.source] - start[network.destination])
    )


def predict_any_start(
    network: Network, *, logical_latency: ArrayLike, offset: ArrayLike, phase: ArrayLike = 0
) -> Prediction:
    """The general occupancy theorem, from λ, β_off and θ⁰ in place of `initial_offset`.

    The paper's β_ss is `occupancy + offset`, and its θ_ss is `phases`. θ⁰ moves neither: it only
    decides how much of the result counts as `offset_term`.
    """
    held = steady_offsets(network, logical_latency=logical_latency, phase=phase)
    initial_offset = held - _each(offset, network.link_count, "offset", "link")
    prediction = predict(replace(network, initial_offset=initial_offset, controller=Controller()))
    start = _each(phase, network.node_count, "phase", "node")
    if np.ptp(start):
        phases = prediction.phases + start - Laplacian(followed(network)).weights @ start
        return replace(prediction, phases=phases)
    return prediction


def predict_steady_start(network: Network) -> Prediction:
    """The occupancy theorem for steady initial conditions: every `initial_offset` taken as 0."""
    none = np.zeros(network.link_count)
    return predict(replace(network, initial_offset=none, controller=Controller()))


def predict_zero_latency(network: Network) -> Prediction:
    """The zero-latency case: every latency taken as 0."""
    return predict(replace(network, latency=np.zeros(network.link_count), controller=Controller()))


def printed_terms(network: Network) -> tuple[Floats, Floats]:
    """(LSᵀ + YLSᵀHX)ωᵘ and k⁻¹BᵀQ#(H − I)Xωᵘ, whose sum is `predict_steady_start`'s occupancy.

    How the sum divides depends on the choice of Q#, which here is the group inverse. Unless every
    node has the same total latency into it, each term also holds about frequency × latency frames
    that the other cancels. `Prediction.latency_term` and `gain_term` have neither trait.
    """
    prediction = predict_steady_start(network)
    live = followed(network)
    balance = Balance(live)
    phases = -balance.laplacian.solve(balance.into @ live.latency) * prediction.frequency
    faster = (live.ppm[live.source] - prediction.ppm) * 1e-6 * live.frequency
    first = live.latency * faster + phases[live.source] - phases[live.destination]
    first = on_every_link(network, first)
    return first, prediction.occupancy - first


def _each(values: ArrayLike, count: int, name: str, noun: str) -> Floats:
    try:
        each = np.broadcast_to(np.asarray(values, dtype=float), count)
        if np.isfinite(each).all():
            return each
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"`{name}` is not one finite number for each {noun}.\nGive a single number, or {count}."
    )
