"""What the pages for users who program show is run as it stands."""

import re
import shlex
import shutil
import subprocess
import sys

import numpy as np
import pytest
from amaranth.hdl import Fragment

from helpers import EXAMPLES, ROOT
from waveforms import read_waves

NEEDS_A_BOARD = "/dev/ttyUSB", "bittide program", "openFPGALoader", "bittide virtual"


def blocks(page, language):
    found = re.findall(r"(?ms)^```(\w*)\n(.*?)^```", (ROOT / "docs" / page).read_text())
    return [text for kind, text in found if kind == language]


def run_python(page, but="no block"):
    names = {}
    for block in blocks(page, "python"):
        if but not in block:
            exec(block, names)
    return names


def run_commands(page, folder):
    """Gives how many."""
    lines = "".join(blocks(page, "")).splitlines()
    lines = [line for line in lines if not any(word in line for word in NEEDS_A_BOARD)]
    for first, *words in map(shlex.split, lines):
        if first == "cd":
            folder /= words[0]
        else:
            start = [sys.executable, *{"bittide": ["-m", "bittide_cli"], "python": []}[first]]
            subprocess.run([*start, *words], cwd=folder, check=True)
    return len(lines)


@pytest.fixture(autouse=True)
def checkout(tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


def test_a_design_of_ones_own():
    names = run_python("own-design.md")
    assert Fragment.get(names["m"], None).subfragments and len(names["node"].rx) == 1


def test_a_law_of_ones_own_and_the_papers_figures(tmp_path):
    run = run_python("research.md")["run"]
    assert np.ptp(run.frequency[-1]) < 0.01 and np.abs(run.occupancy[-1]).max() > 1
    assert run_commands("research.md", tmp_path) == 2
    assert (tmp_path / "paper/frequencies.png").is_file()


@pytest.mark.soak
def test_the_python_interface():
    assert run_python("api.md", but='/dev/ttyUSB0") as near')["bench"].lit(0) >= {"running"}


@pytest.mark.soak
def test_ones_own_logic(tmp_path):
    run_python("core.md")
    assert [level for _, level in read_waves(tmp_path / "bell.vcd")["hub.pins.led_4"]] == [0, 1]


@pytest.mark.soak
def test_the_commands_for_a_design_of_ones_own(tmp_path):
    assert run_commands("own-design.md", tmp_path) == 2
    assert (tmp_path / "out/bittide_node_0.v").is_file()


@pytest.mark.soak
def test_the_tutorial(tmp_path):
    assert run_commands("tutorial.md", tmp_path) == 5
    waves = read_waves(tmp_path / "examples/adc/rig.vcd")
    for name, voltage in {"hub": 1000, "north": 2000, "east": 3000, "west": 4000}.items():
        assert voltage in dict(waves[f"hub.node.receive.{name}.data"]).values()
    assert len(list(tmp_path.glob("examples/adc/build/rig/*/bittide.bit"))) == 4
