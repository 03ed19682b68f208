"""The steady frequency and occupancies of a network."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..network import Floats, Network, SteadyState
from ..network.columns import check_each, floats
from ..network.parts import optional
from ..network.values import number, own_error, positive
from .admissibility import check_admissible, check_known, check_linear
from .controllers import steady_state
from .equilibrium import Balance
from .structure import followed, on_every_link


@dataclass(frozen=True, eq=False, kw_only=True)
class Prediction:
    """Where a network settles. `occupancy` is `gain_term + latency_term + offset_term`.

    Each term costs a further solution, and is worked out when it is first read.

    Attributes:
        frequency: Of every node, hertz.
        ppm: The same, relative to the nominal frequency.
        occupancy: Per link, frames, relative to the offset. 0 on a disabled link.
        phases: Per node, the localticks that it has gained on the z-weighted mean of all.
        ramp: Hertz a second at which the frequency still moves. 0 unless the law integrates.
    """

    network: Network = field(repr=False)
    frequency: float
    ppm: float
    occupancy: Floats
    phases: Floats
    ramp: float

    @cached_property
    def gain_term(self) -> Floats:
        """The occupancy with no latency and no initial offset. It scales as 1 / gain."""
        check_linear(self.network, "the terms of an occupancy")
        none = np.zeros(self.network.link_count)
        return predict(replace(self.network, latency=none, initial_offset=none)).occupancy

    @cached_property
    def latency_term(self) -> Floats:
        """What the latencies add to `gain_term`."""
        return self.occupancy - self.offset_term - self.gain_term

    @cached_property
    def offset_term(self) -> Floats:
        """What the initial offsets add. 0 under steady initial conditions."""
        check_linear(self.network, "the terms of an occupancy")
        if not self.network.initial_offset.any():
            return np.zeros(self.network.link_count)
        return predict(replace(self.network, ppm=np.zeros(self.network.node_count))).occupancy


def predict(network: Network) -> Prediction:
    """The steady state under the network's own controller, leaving its events aside.

    For the paper's control law this is its Theorem 4, from any start. For a law of your own it is
    what that states, with NaN for the rest.

    Raises:
        InputError: The network is not admissible, or an oscillator's error is unknown.
        SolverError: The equations could not be solved to 1e-6 frame, or to 12 digits of the
            largest occupancy where that is coarser.
    """
    check_admissible(network)
    check_known(network)
    if not network.controller.law.linear:
        return _stated_prediction(network)
    balance = Balance(followed(network))
    steady = steady_state(balance, *balance.start())
    deviation = steady.equilibrium.deviation
    return Prediction(
        network=network,
        frequency=network.frequency + deviation,
        ppm=deviation / network.frequency * 1e6,
        occupancy=on_every_link(network, steady.equilibrium.occupancy),
        phases=steady.equilibrium.phases,
        ramp=steady.ramp,
    )


def stated(network: Network) -> SteadyState | None:
    """What a user's law states of a network, checked, and with an array for `occupancy`."""
    law = network.controller.law
    try:
        steady = law.steady_state(network)
    except RecursionError:
        raise InputError(
            f'the steady state of the law "{law.name}" recurses without end.\n'
            "For Theorem 4's, give `predict` a copy of the network with a built-in `controller`."
        ) from None
    if steady is None:
        return None
    try:
        if not isinstance(steady, SteadyState):
            raise InputError("it is no SteadyState.\nMake one with `bittide.network.SteadyState`.")
        occupancy = floats("occupancy", steady.occupancy, network.link_count, "link")
        check_each("occupancy", occupancy, number)
        return SteadyState(
            occupancy * network.enabled,
            optional(own_error)("ppm", steady.ppm),
            optional(positive)("slope", steady.slope),
        )
    except InputError as error:
        raise InputError(f'the steady state of the law "{law.name}": {error}') from None


def _stated_prediction(network: Network) -> Prediction:
    if (steady := stated(network)) is None:
        raise InputError(
            f'the law "{network.controller.law.name}" states no steady state.\n'
            "Give it a `steady_state`, or run it in a model."
        )
    ppm = np.nan if steady.ppm is None else steady.ppm
    return Prediction(
        network=network,
        frequency=network.frequency * (1 + ppm * 1e-6),
        ppm=ppm,
        occupancy=np.asarray(steady.occupancy),
        phases=np.full(network.node_count, np.nan),
        ramp=0.0,
    )
