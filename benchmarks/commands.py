"""How long whole commands take."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any

from gateware import EXAMPLES, Row

ROUNDS = 3


def _processor_time() -> float:
    now = os.times()
    return now.children_user + now.children_system


def _timed(clock: Callable[[], float], command: str, example: str) -> tuple[str, Any]:
    """Its median time and its JSON. A run that disagrees, or a failed build, raises."""
    line = [sys.executable, "-m", "bittide_cli", command, f"{EXAMPLES / example}.toml", "--json"]
    times = []
    for _ in range(1 + ROUNDS):  # The first compiles the boards or the tools, and does not count.
        with tempfile.TemporaryDirectory() as folder:  # `build` would keep what it finds built.
            began = clock()
            done = subprocess.run(line, cwd=folder, capture_output=True, text=True)
            times.append(clock() - began)
        if done.returncode:
            raise RuntimeError(f"{command} of {example} failed:\n{done.stdout}{done.stderr}")
    return f"{statistics.median(times[1:]):.1f} s", json.loads(done.stdout)


def simulate() -> list[Row]:
    rows = []
    for name in "square", "cube", "three-boards":
        seconds, result = _timed(_processor_time, "simulate", name)
        what = (
            f"`simulate` of {name}.toml, already compiled, to its verdict "
            f"({result['time'] * 1e3:.0f} ms of simulated time)"
        )
        rows.append((what, seconds, "", "", True))
    return rows


def build() -> list[Row]:
    seconds, result = _timed(time.perf_counter, "build", "three-boards")
    board, what = result["boards"][0], "Two-link iCEBreaker"
    cells, mhz = board["logic_cells"], board["clocks"][0]["achieved_mhz"]
    share = cells / board["logic_cells_available"]
    return [
        ("`build` of three-boards.toml", seconds, "", "", True),
        (f"{what}: logic cells", f"{cells} ({share:.1%})", "", "", True),
        (f"{what}: clock", f"{mhz:.1f} MHz", "", "≥ 36 MHz", mhz >= 36),
    ]
