"""Measures each benchmark beside its baseline, and prints the table of docs/benchmarks.md.

With names as arguments, it runs only those.
"""

import sys
from collections.abc import Callable

import commands
import crystals
import frame_model
import gateware
import prediction
import pulses
import transports
import virtual

BENCHMARKS: dict[str, Callable[[], list[gateware.Row]]] = {
    "transports": transports.measure,
    "crystals": crystals.accuracy,
    "accuracy": virtual.accuracy,
    "depth": crystals.smallest_buffer,
    "latency": virtual.latencies,
    "pulses": pulses.plain,
    "precise": pulses.precise,
    "node": gateware.node_speed,
    "buffer": gateware.buffer_cost,
    "hypercube": gateware.many_nodes,
    "build": commands.build,
    "simulate": commands.simulate,
    "virtual": virtual.speed,
    "frame": frame_model.measure,
    "predict": prediction.measure,
}


def main(names: list[str]) -> int:
    if unknown := [name for name in names if name not in BENCHMARKS]:
        sys.exit(f"There is no benchmark {unknown[0]}. Choose from: {' '.join(BENCHMARKS)}")
    print("| what | measured | baseline | target | met |\n| --- | --- | --- | --- | --- |")
    missed = 0
    for name in names or BENCHMARKS:
        for what, measured, baseline, target, met in BENCHMARKS[name]():
            verdict = ("yes" if met else "**no**") if target else ""
            print(f"| {what} | {measured} | {baseline} | {target} | {verdict} |", flush=True)
            missed += not met
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
