import runpy
import subprocess
import sys

import numpy as np
import pytest

from bittide import load_network
from bittide.connection import Connection
from bittide.registers import APPLICATION_ROW, address
from bittide_sim.virtual import Bench
from helpers import EXAMPLES
from virtual_boards import run_until_settled, stepped_ports
from waveforms import at, read_waves

RIG = EXAMPLES / "adc"


def test_its_cocotb_tests_pass_and_fail_if_a_board_samples_late(tmp_path):
    def status(folder):
        return subprocess.run([sys.executable, "-B", folder / "bench.py"], capture_output=True)

    assert b"TESTS=3 PASS=3" in status(RIG).stdout
    for path in RIG.glob("*.*"):
        text = path.read_text().replace(
            "phase = node.now %", "phase = (node.now - (len(node.send) > 1)) %"
        )
        (tmp_path / path.name).write_text(text)
    assert b"all_boards_sample_in_the_same_cycle failed" in status(tmp_path).stdout


@pytest.mark.slow
def test_virtual_boards_sample_on_one_localtick_and_the_hub_has_every_sample(tmp_path, monkeypatch):
    network = load_network(RIG / "rig.toml")
    sampler, model = (runpy.run_path(str(RIG / name)) for name in ("sampler.py", "model.py"))
    bench = Bench(network, application=sampler["Sampler"], peripherals=model["Adc"], waves=True)
    run_until_settled(bench, 0.1)
    with Connection(stepped_ports(bench, monkeypatch)[0]) as hub:
        for voltages in [0, 4095, 0xA5A, 1], [7, 8, 9, 2048]:
            for name, voltage in zip(network.names, voltages, strict=True):
                bench.drive(name, "voltage", voltage)
            with bench.trace(tmp_path / "rig.vcd"):
                bench.run(200e-6)
            time, *row = hub.read(address(1, APPLICATION_ROW, 0), 6)
            assert row == [1, *voltages] and time % 64 == 0

    waves, falls = read_waves(tmp_path / "rig.vcd"), {}
    for name in network.names:
        for time, level in waves[f"{name}.pins.probe_0.cs"][1:]:
            if not level:
                falls.setdefault(at(waves[f"{name}.node.now"], time), []).append(time)
    whole = [times for times in falls.values() if len(times) == 4]
    assert len(whole) >= max(2, len(falls) - 2)
    assert max(map(np.ptp, whole)) < 2e-6
