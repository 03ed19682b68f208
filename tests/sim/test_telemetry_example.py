"""examples/telemetry.py on virtual boards."""

import subprocess
import sys

import numpy as np
import pytest

from bittide_sim.virtual import VirtualNetwork
from helpers import EXAMPLES, example

GAIN = 25
"""The boards do not wait for the host. At the example's gain they settle before it looks."""
SWING = 1200e-6 * 450e3 / (2 * GAIN)


def telemetry(*arguments):
    line = [sys.executable, EXAMPLES / "telemetry.py", *arguments]
    return subprocess.run(line, capture_output=True, text=True, timeout=600)


def rows(done):
    assert done.returncode == 0, done.stderr
    head, *lines = done.stdout.splitlines()
    assert head == "seconds,n0 -> n1,n1 -> n0"
    return np.loadtxt(lines, delimiter=",", ndmin=2)


def test_it_starts_a_network_and_then_watches_it_undisturbed(tmp_path):
    file, text = tmp_path / "lab.toml", (EXAMPLES / "two-boards.toml").read_text()
    file.write_text(text.replace("gain = 100", f"gain = {GAIN}"))
    with VirtualNetwork(example("two-boards")) as boards:
        started = rows(telemetry(file, *boards.ports))
        watched = rows(telemetry(file, *boards.ports, "--attach", "--seconds", "0.03"))
    assert (np.diff(started[:, 0]) > 0).all()
    assert started[0, 1] < SWING - 0.5
    assert started[-1, 1:] == pytest.approx([SWING, -SWING], abs=0.2)
    assert watched[-1, 0] >= 0.03
    assert np.abs(watched[:, 1:] - started[-1, 1:]).max() < 0.2


def test_a_wrong_port_is_explained(tmp_path):
    done = telemetry(EXAMPLES / "two-boards.toml", tmp_path / "a", tmp_path / "b")
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr.startswith("error: ") and str(tmp_path / "a") in done.stderr
