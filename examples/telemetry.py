"""Streams every buffer's occupancy as CSV, from real boards or from `bittide virtual`.

python telemetry.py two-boards.toml PORT PORT            # starts the network, until it settles
python telemetry.py two-boards.toml PORT PORT --attach   # watches it as it is, until Ctrl-C
"""

import argparse
import csv
import sys
from contextlib import suppress

from bittide import BittideError, load_network
from bittide.monitor import monitor
from bittide.telemetry import Notice, Sample


def main() -> None:
    parser = argparse.ArgumentParser(description="Stream a bittide network's occupancies as CSV")
    parser.add_argument("network", help="the file that the boards were built from")
    parser.add_argument("ports", nargs="+", help="each board's serial port, in any order")
    parser.add_argument("--attach", action="store_true", help="do not restart the network")
    parser.add_argument("--seconds", type=float, help="stop after so long, by the boards' clocks")
    options = parser.parse_args()

    network, table = load_network(options.network), csv.writer(sys.stdout, lineterminator="\n")
    ends = zip(network.source, network.destination, strict=True)
    names = [f"{network.names[a]} -> {network.names[b]}" for a, b in ends]
    with monitor(network, options.ports, attach=options.attach, duration=options.seconds) as run:
        table.writerow(["seconds", *names])
        for record in run.records:
            if isinstance(record, Sample):
                table.writerow([f"{record.time:.6f}", *(f"{x:.3f}" for x in record.occupancy)])
                sys.stdout.flush()
            elif isinstance(record, Notice):
                print(record.text, file=sys.stderr)


if __name__ == "__main__":
    try:
        with suppress(KeyboardInterrupt):
            main()
    except BittideError as error:
        sys.exit(f"error: {error}")
