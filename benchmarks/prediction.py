"""`bittide predict --summary` on a million-node torus, beside a bare conjugate-gradient solve.

The command is timed as a whole process, from start-up to its last line. The baseline is the call
to SciPy's `cg` alone, without imports or building its matrix. Both are CPU time on one thread.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from multiprocessing import get_context
from pathlib import Path
from statistics import median

ROUNDS = 3
SIDE = 100
NETWORK = f"""\
topology = "torus3d:{SIDE},{SIDE},{SIDE}"
frequency = "125 MHz"
gain = 40
latency = "100 ns"
ppm = 100
seed = 1
"""


def measure() -> list[tuple[str, str, str, str, bool]]:
    """Rows of what, measured, baseline, target, and whether it is met."""
    # A process's peak memory counts from its parent's, so that must be a fresh one.
    with tempfile.TemporaryDirectory() as directory, get_context("spawn").Pool(1) as fresh:
        path = Path(directory, "torus.toml")
        path.write_text(NETWORK)
        commands = ("-m", "bittide_cli", "predict", str(path), "--summary"), (__file__, "baseline")
        rounds = [[fresh.apply(_run, command) for command in commands] for _ in range(ROUNDS)]
    ours, theirs = zip(*rounds, strict=True)
    seconds = median(spent for _, spent, _ in ours)
    bare = median(json.loads(output) for output, _, _ in theirs)
    memory, bare_memory = (max(peak for _, _, peak in side) for side in (ours, theirs))
    what = f"`predict --summary` on torus3d:{SIDE},{SIDE},{SIDE}"
    return [
        (
            f"{what}, time",
            f"{seconds:.1f} s ({seconds / bare:.2f} ×)",
            f"{bare:.1f} s, a bare CG solve",
            "at most 2 ×",
            seconds <= 2 * bare,
        ),
        (
            f"{what}, memory",
            f"{memory:.2f} GB",
            f"{bare_memory:.2f} GB, the same solve",
            "under 2 GB",
            memory < 2,
        ),
    ]


def _run(*arguments: str) -> tuple[str, float, float]:
    """A Python process's output, CPU seconds and peak gigabytes."""
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
        assert process.stdout
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise subprocess.CalledProcessError(os.waitstatus_to_exitcode(status), command, output)
    unit = 1 if sys.platform == "darwin" else 1024
    return output, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * unit / 1e9


def _bare_solve() -> float:
    import numpy as np
    from scipy import sparse
    from scipy.sparse.linalg import cg

    step = sparse.eye_array(SIDE, k=1) + sparse.eye_array(SIDE, k=1 - SIDE)
    ring = 2 * sparse.eye_array(SIDE) - step - step.T
    laplacian = sparse.kronsum(sparse.kronsum(ring, ring, "csr"), ring, "csr")
    laplacian.eliminate_zeros()
    errors = np.random.default_rng(1).uniform(-100, 100, SIDE**3)
    errors -= errors.mean()
    start = time.process_time()
    _, failed = cg(laplacian, errors, rtol=1e-11)
    seconds = time.process_time() - start
    if failed:
        raise RuntimeError("the baseline did not converge")
    return seconds


if __name__ == "__main__":
    if sys.argv[1:] == ["baseline"]:
        print(_bare_solve())
    else:
        for *row, met in measure():
            print(*row, "met" if met else "NOT MET", sep=" | ")
