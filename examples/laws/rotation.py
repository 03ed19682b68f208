"""Frame rotation, in the models. Run it with `python rotation.py`.

It follows the abstract of Lall and Spalink, "Buffer Centering for bittide Synchronization via Frame
Rotation" (arXiv 2504.07044), and not the paper's text. Once the clocks agree, all nodes hold their
corrections. Then, down a spanning tree, each in turn runs fast or slow until the buffer from its
parent is at its offset. That moves no link that was centred before, and the rest follow.
"""

from dataclasses import replace
from pathlib import Path

import networkx as nx

from bittide import Network, Prediction, compare, load_network, predict
from bittide.graphs import to_networkx
from bittide.network import Floats, Law, SteadyState
from bittide.theory.dynamics import time_constant
from bittide_sim.fluid import run_fluid

SETTLING, SMOOTHING, TURN = 40, 3, 2
"""In time constants: the wait for the clocks, the memory of the mean that is held, and a turn."""


class FrameRotation(Law):
    name = "frame rotation"
    states = 1

    @staticmethod
    def control(
        time: float, occupancy: Floats, state: Floats, rate: Floats, parameters: Floats
    ) -> float:
        gain, tau, pulse, link, turn, end = parameters
        time, proportional = time / tau, gain * occupancy.sum()
        if time < SETTLING:
            rate[0] = (proportional - state[0]) / (SMOOTHING * tau)
            return proportional
        if link >= 0 and turn <= time < turn + TURN:
            # The pulse fades over the last frame, or it would chatter.
            return state[0] + pulse * min(max(occupancy[int(link)], -1.0), 1.0)
        return state[0] + (proportional if time >= end else 0.0)

    def parameters(self, network: Network, node: int) -> list[float]:
        tau, name = time_constant(network), network.names[node]
        pulse = (10 + 2 * abs(self._under("proportional", network).occupancy).sum()) / (TURN * tau)
        link, turn = -1, 0
        for place, (parent, child) in enumerate(
            nx.bfs_edges(to_networkx(network), network.names[0])
        ):
            if child == name:
                senders = [
                    network.names[each] for each in network.source[network.destination == node]
                ]
                link, turn = senders.index(parent), SETTLING + place * TURN
        return [network.gain, tau, pulse, link, turn, self.last_step(network) / tau]

    def last_step(self, network: Network) -> float:
        return (SETTLING + (network.node_count - 1) * TURN) * time_constant(network)

    def steady_state(self, network: Network) -> SteadyState:
        """As after reframing: at the offsets, but for the frames that are now in flight."""
        centred = self._under("reframing", network)
        return SteadyState(centred.occupancy, centred.ppm)

    def _under(self, law: str, network: Network) -> Prediction:
        return predict(replace(network, controller=law))


NETWORK = replace(
    load_network(Path(__file__).parents[1] / "square.toml"), controller=FrameRotation()
)

if __name__ == "__main__":
    run = run_fluid(NETWORK)
    result = compare(run.setup, run.records)
    print(result.measured.round(3), result.verdict, sep="\n")
