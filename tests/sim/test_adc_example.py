import runpy
import subprocess
import sys

import numpy as np
import pytest

from bittide import load_network
from bittide.capture import capture, save
from bittide_sim.virtual import Bench
from helpers import EXAMPLES
from virtual_boards import run_until_settled, stepped_ports
from waveforms import read_waves

RIG = EXAMPLES / "adc"


def test_its_cocotb_tests_pass_and_fail_if_a_board_samples_late(tmp_path):
    def status(folder):
        return subprocess.run([sys.executable, "-B", folder / "bench.py"], capture_output=True)

    assert b"TESTS=3 PASS=3" in status(RIG).stdout
    late = 'PERIOD / 2 + 125e-9 * (self._name == "east")'
    for path in RIG.glob("*.*"):
        (tmp_path / path.name).write_text(path.read_text().replace("PERIOD / 2", late))
    assert b"all_boards_sample_in_the_same_cycle failed" in status(tmp_path).stdout


@pytest.mark.slow
def test_virtual_boards_sample_at_one_instant_and_numpy_has_every_sample(tmp_path, monkeypatch):
    network = load_network(RIG / "rig.toml")
    sampler, model = (runpy.run_path(str(RIG / name)) for name in ("sampler.py", "model.py"))
    bench = Bench(network, application=sampler["Sampler"], peripherals=model["Adc"], waves=True)
    run_until_settled(bench, 0.2)
    bench.run(1e-3)
    steps = np.array([[1000, 2000, 3000, 4000], [0, 4095, 0xA5A, 1], [7, 8, 9, 2048]])
    with capture(network, stepped_ports(bench, monkeypatch)[0], duration=40 * 256e-6) as taken:
        for voltages in steps[1:]:
            with bench.trace(tmp_path / "rig.vcd"):
                bench.run(1e-3)
            for name, voltage in zip(network.names, voltages.tolist(), strict=True):
                bench.drive(name, "voltage", voltage)
        save(taken, taken.types, tmp_path / "rig.npz")
    with np.load(tmp_path / "rig.npz") as file:
        rows = np.stack([file[name] for name in network.names], axis=1)
    assert rows.shape == (40, 4) and rows["valid"].all() and not np.ptp(rows["time"], axis=1).any()
    changes = np.diff(rows["data"], axis=0, prepend=-1).any(axis=1)
    assert rows["data"][changes].tolist() == steps.tolist()

    waves = read_waves(tmp_path / "rig.vcd")
    falls = [
        [time for time, level in waves[f"{name}.pins.probe_0.cs"][1:] if not level]
        for name in network.names
    ]
    assert len(falls[0]) >= 3 and np.ptp(falls, axis=0).max() < 100e-9
