"""Whole commands by the wall clock, in turns with those of the first release.

Each side runs its own source on its own examples, with the same Python and tools.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from gateware import EXAMPLES, Row

RELEASE = "dbde07e"
ROUNDS = 3


@contextmanager
def _trees() -> Iterator[tuple[Path, Path]]:
    """Today's, and the release's."""
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=EXAMPLES.parent)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        yield EXAMPLES.parent, Path(folder)


def _run(tree: Path, *arguments: str) -> tuple[float, str]:
    """The command's seconds and output. A run that disagrees, or a failed build, raises."""
    path = os.pathsep.join(str(tree / each) for each in ("host", "hdl", "platforms", "sim"))
    environment = os.environ | {"PYTHONPATH": path, "PYTHONDONTWRITEBYTECODE": ""}
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-m", "bittide_cli", *arguments],
        cwd=tree,
        env=environment,
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise RuntimeError(f"{arguments} failed in {tree}:\n{done.stdout}{done.stderr}")
    return time.perf_counter() - began, done.stdout


def _row(what: str, ours: float, theirs: float, target: float) -> Row:
    measured, baseline = f"{ours:.1f} s ({ours / theirs:.2f} ×)", f"{theirs:.1f} s at {RELEASE}"
    return what, measured, baseline, f"≤ {target} ×", ours <= target * theirs


def simulate() -> list[Row]:
    rows = []
    with _trees() as trees:
        for name in "square", "cube", "three-boards":
            _compiling, *rounds = (
                [_run(tree, "simulate", f"examples/{name}.toml", "--json") for tree in trees]
                for _ in range(1 + ROUNDS)
            )
            (ours, our_span), (theirs, their_span) = np.median(
                [
                    [(seconds, json.loads(said)["time"]) for seconds, said in each]
                    for each in rounds
                ],
                axis=0,
            )
            what = (
                f"`simulate` of {name}.toml, already compiled, to its verdict "
                f"({our_span * 1e3:.0f} ms of simulated time; baseline {their_span * 1e3:.0f} ms)"
            )
            rows.append(_row(what, ours, theirs, 0.5))
    return rows


def build() -> list[Row]:
    with _trees() as trees, tempfile.TemporaryDirectory() as folder:
        # A tool's first use compiles it, and neither side is to pay for that.
        _run(trees[0], "build", "examples/three-boards.toml", "-o", folder)
        command = "build", "examples/three-boards.toml", "-o", folder, "--json"
        rounds = [[_run(tree, *command) for tree in trees] for _ in range(ROUNDS)]
    ours, theirs = np.median([[seconds for seconds, _ in each] for each in rounds], axis=0)
    board, before = (json.loads(said)["boards"][0] for _, said in rounds[-1])
    cells, mhz = board["logic_cells"], board["clocks"][0]["achieved_mhz"]
    what = "Two-link iCEBreaker"
    return [
        _row("`build` of three-boards.toml", ours, theirs, 0.6),
        (
            f"{what}: logic cells",
            f"{cells} ({cells / board['logic_cells_available']:.1%})",
            f"{before['logic_cells']} at {RELEASE}",
            "no more",
            cells <= before["logic_cells"],
        ),
        (
            f"{what}: clock",
            f"{mhz:.1f} MHz",
            f"{before['clocks'][0]['achieved_mhz']:.1f} MHz at {RELEASE}",
            "≥ 36 MHz",
            mhz >= 36,
        ),
    ]
