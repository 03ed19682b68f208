"""Sweeps gain and latency in the frame model, and draws one link against Theorem 4 in sweep.png."""

from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from bittide import compare, load_network, predict
from bittide_sim.frame import run_frames

square, gains = load_network(Path(__file__).with_name("square.toml")), np.geomspace(5, 80, 9)
for latency in 0, 1e-3, 4e-3:
    networks = [replace(square, gain=gain, latency=latency) for gain in gains]
    runs = [compare(run.setup, run.records) for run in map(run_frames, networks)]
    theory = [predict(network).occupancy[0] for network in networks]
    (line,) = plt.semilogx(gains, theory, label=f"Theorem 4, {latency * 1e3:g} ms")
    plt.plot(gains, [run.measured[0] for run in runs], "o", color=line.get_color())
plt.gca().set(xlabel="gain (Hz per frame)", ylabel=f"{square.link_name(0)} (frames)")
plt.legend(title="dots: the frame model")
plt.savefig("sweep.png")
