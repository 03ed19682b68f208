"""Takes out of a network what its outages have left in it.

A shift of the clocks against each other adds a difference of node potentials to the links, and the
controllers undo any such thing. They cannot undo the rest: the sums of the occupancies around the
loops, and the z-weighted mean of the held corrections. Levelling puts those back.
"""

from functools import cached_property

import numpy as np

from ..network import Floats, Network
from .dynamics import timing
from .equilibrium import Balance
from .laplacian import Laplacian
from .structure import Part, node_sums, parts, per_link_set
from .switches import Switches


def shifts_held(network: Network) -> bool:
    """Whether the nodes keep the mean of their held corrections where a fresh start has it.

    On long links the frames in flight already give integrators just one place to rest.
    """
    law = network.controller.law
    return law.reframes or (law.integrates and timing(network).ramps)


class Leveller:
    """Works out the moves for one run. A part with several roots has no z, and gets none.

    Attributes:
        shares: Per link, hertz: the part of its node's held correction that stood for the link
            when it froze. That stays out of the mean, so that a cut by itself moves nothing.
    """

    def __init__(self, network: Network) -> None:
        self.shares = np.zeros(network.link_count)
        self._network = network
        self._graphs = per_link_set(_graphs)

    @cached_property
    def _shifts(self) -> bool:
        return shifts_held(self._network)

    def residuals(self, network: Network, excess: Floats, quantum: float = 0.0) -> Floats:
        """Per followed link, what is left of `excess` frames once potentials explain all they can.

        It has the same sum at every node of a part, so taking it off moves all clocks alike.
        With a `quantum`, the potentials are multiples of it.
        """
        left, sums = np.zeros(network.link_count), node_sums(network, excess * network.enabled)
        for part, laplacian in self._graphs(network):
            potentials = laplacian.solve(sums[part.nodes])
            if quantum:
                potentials = quantum * np.rint((potentials - potentials[0]) / quantum)
            left[part.links] = excess[part.links] - _differences(part, potentials)
        return left

    def held_after(self, before: Network, step: Switches, held: Floats, kept: Floats) -> Floats:
        """Per node, the held correction once `step` is taken, in hertz.

        Args:
            before: The network as it stood until then.
            kept: The proportional terms, which a node that reframes adds to what it holds.
        """
        network = step.network
        if network.disabled - before.disabled and self._shifts:
            shares, free = self.shares.copy(), self._unfrozen(before, held)
            for part, laplacian in self._graphs(before):
                shares[part.links] = _differences(part, laplacian.solve(free[part.nodes]))
            self.shares = shares
        self.shares = np.where(step.restarted[network.destination], 0.0, self.shares)
        held = np.where(step.restarted, 0.0, held + step.reframed * kept)
        if (step.levelled or step.reframed.any()) and self._shifts:
            excess = self._unfrozen(network, held) - self._fresh_mean(network)
            for part, laplacian in self._graphs(network):
                held[part.nodes] -= laplacian.weights @ excess[part.nodes]
        return np.where(step.running, held, 0.0)

    @cached_property
    def _balances(self) -> list[tuple[Part, Balance]]:
        return [(part, Balance(part.network)) for part, _ in self._graphs(self._network)]

    def _fresh_mean(self, network: Network) -> Floats:
        """Per node, hertz that its part reframes with: zero, but for latencies and offsets."""
        means = np.zeros(network.node_count)
        for part, balance in self._balances if network.controller.law.reframes else ():
            own = network.ppm[part.nodes] * 1e-6 * network.frequency
            whole, lead = part.network, own - balance.weights @ own
            sums = balance.into @ (whole.initial_offset + whole.latency * lead[whole.source])
            means[part.nodes] = balance.weights @ sums / (1 / network.gain + balance.lag)
        return means

    def _unfrozen(self, network: Network, held: Floats) -> Floats:
        return held - node_sums(network, self.shares * ~network.enabled)


def _graphs(network: Network) -> list[tuple[Part, Laplacian]]:
    return [(part, Laplacian(part.network)) for part in parts(network) if part.roots == 1]


def _differences(part: Part, potentials: Floats) -> Floats:
    return potentials[part.network.destination] - potentials[part.network.source]
