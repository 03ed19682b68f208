"""Jobs that wait for other programs, run side by side and stopped together."""

import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_Result = TypeVar("_Result")
_thread = threading.local()
_MOST_JOBS = 4
"""Memory, unlike cores, is not shared out in turns, and a large FPGA's tools need much."""


class _Programs:
    """Those that one call's jobs have started. Once stopped, it stops any later one too."""

    def __init__(self) -> None:
        self._lock, self._stopped = threading.Lock(), False
        self._started: list[subprocess.Popen[str]] = []

    def add(self, process: subprocess.Popen[str]) -> None:
        with self._lock:
            self._started.append(process)
            if self._stopped:
                process.kill()

    def stop(self) -> None:
        with self._lock:
            self._stopped = True
            for process in self._started:
                process.kill()


def stop_with_the_others(process: subprocess.Popen[str]) -> None:
    """A job calls this for each program that it starts. Elsewhere it does nothing."""
    if programs := getattr(_thread, "programs", None):
        programs.add(process)


def side_by_side(jobs: Iterable[Callable[[], _Result]]) -> list[_Result]:
    """The jobs' results, in order. Each starts as soon as this thread has drawn it from `jobs`.

    The first job in order that fails stops those after it, and an interrupt stops all.
    """
    programs = _Programs()
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    # With a job more than there are cores, three jobs on two cores take half the time, not 2/3.
    workers = min(cores + 1, _MOST_JOBS)
    pool = ThreadPoolExecutor(
        workers, initializer=setattr, initargs=(_thread, "programs", programs)
    )
    try:
        return [future.result() for future in [pool.submit(job) for job in jobs]]
    finally:
        programs.stop()
        pool.shutdown(cancel_futures=True)
