"""Prints the hub's latest row of samples. Run it with `python read.py PORT`. It only reads."""

import sys

from bittide import BittideError
from bittide.connection import Connection
from bittide.registers import APPLICATION_ROW, address

if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    try:
        with Connection(sys.argv[1]) as hub:
            time, whole, *samples = hub.read(address(1, APPLICATION_ROW, 0), 6)
    except BittideError as error:
        sys.exit(f"error: {error}")
    if not whole:
        sys.exit("A sample is missing. Wait until every board's settled LED is lit.")
    print(f"localtick {time}:", *samples)
