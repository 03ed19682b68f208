"""Computes x² + 3x across four boards, once a localtick, on a schedule that is compiled in.

    python diamond.py simulate
    python diamond.py build
    python diamond.py count PORT

`build` prints the wires. Load each board with `bittide program diamond.toml --name b0` and so on,
and give `count` the port of the last.
"""

import argparse
import sys
import time
from pathlib import Path

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In

from bittide import BittideError, DeviceError, load_network
from bittide.connection import Connection
from bittide.latencies import logical_latencies
from bittide.network import Event
from bittide.registers import APPLICATION_ROW, address
from bittide_hdl import BusSignature, PayloadSignature

NETWORK = load_network(Path(__file__).with_name("diamond.toml"))
BITS = NETWORK.width - 1
"""Of a number. The last bit of a word says that it is one, and not the gap left by a fault."""

# The schedule: the x of localtick t reaches the sink on t + VIA[worker], and is added on t + DUE.
LATENCY = {NETWORK.link_name(link): int(λ) for link, λ in enumerate(logical_latencies(NETWORK))}
VIA = {way: LATENCY[f"source → {way}"] + LATENCY[f"{way} → sink"] for way in ("square", "triple")}
DUE = max(VIA.values())


def x(tick: Value) -> Value:
    """The input on each localtick."""
    return (tick[:BITS] * 157)[:BITS]


class Source(wiring.Component):
    def __init__(self, node: PayloadSignature) -> None:
        super().__init__({"node": In(node)})

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.d.comb += [word.eq(x(self.node.now)) for word in self.node.send]
        return m


class Worker(wiring.Component):
    """Takes a word from the source (link 0), and passes its result to the sink (link 1)."""

    def __init__(self, node: PayloadSignature, *, squares: bool) -> None:
        self._squares = squares
        super().__init__({"node": In(node)})

    def elaborate(self, platform: Platform | None) -> Module:
        m, given = Module(), self.node.receive[0]
        number = given.data[:BITS]
        result = number * number if self._squares else number * 3
        m.d.comb += self.node.send[1].eq(Cat(result[:BITS], given.valid))
        return m


class Sink(wiring.Component):
    """Holds the earlier operand back, and adds the two. It counts right and wrong results."""

    def __init__(self, node: PayloadSignature, via: dict[str, int]) -> None:
        self._via = via
        super().__init__({"node": In(node), "bus": In(BusSignature())})

    def elaborate(self, platform: Platform | None) -> Module:
        m, node, bus = Module(), self.node, self.bus
        operands = []
        for link, arrival in zip(node.receive, self._via.values(), strict=True):
            word = Mux(link.valid, link.data, 0)
            for _ in range(DUE - arrival):
                word, before = Signal(BITS + 1), word
                with m.If(node.tick):
                    m.d.sync += word.eq(before)
            operands.append(word)

        # All nodes count the same time, so the sink can work out the right answer by itself.
        result = Signal(BITS)
        given = Signal(BITS)
        whole = Signal()
        m.d.sync += [
            result.eq(sum(operand[:BITS] for operand in operands)),
            given.eq(x(node.now - DUE)),
            whole.eq(node.tick & operands[0][BITS] & operands[1][BITS]),
        ]
        right = Signal(32)
        wrong = Signal(32)
        with m.If(whole & (result == (given * (given + 3))[:BITS])):
            m.d.sync += right.eq(right + 1)
        with m.Elif(whole):
            m.d.sync += wrong.eq(wrong + 1)
        m.d.sync += [bus.ack.eq(bus.stb & ~bus.ack), bus.dat_r.eq(Mux(bus.adr[0], wrong, right))]
        return m


def application(name: str, node: PayloadSignature) -> wiring.Component:
    if name == "source":
        return Source(node)
    return Sink(node, VIA) if name == "sink" else Worker(node, squares=name == "square")


def count(port: str, more: int = 20_000, patience: float = 5) -> int:
    """Waits for more results at the sink's board, and prints its counts. It only reads.

    It gives up once there has been no new result for `patience` seconds.
    """
    with Connection(port) as board:
        counts = address(1, APPLICATION_ROW, 0)
        results, changed = board.read(counts, 2), time.monotonic()
        enough = sum(results) + more
        while sum(results) < enough:
            time.sleep(0.1)
            if (latest := board.read(counts, 2)) != results:
                results, changed = latest, time.monotonic()
            elif time.monotonic() - changed > patience:
                raise DeviceError(
                    f"the board on {port} has counted no result for {patience:g} s.\n"
                    "Check that it is the sink's, that all four boards are wired and running, and "
                    "that their bitstreams came from `diamond.py build`."
                )
    print("{} results right, {} wrong".format(*results))
    return int(results[1] > 0)


def simulate() -> int:
    from bittide_sim.virtual import VirtualNetwork

    patience = 600  # virtual boards take far longer to start than real ones
    with VirtualNetwork(NETWORK, application=application, progress=print) as boards:
        count(boards.ports[-1], patience=patience)
        print("Rebooting the source")
        boards.apply(Event(0, "start", node=NETWORK.names.index("source")))
        return count(boards.ports[-1], patience=patience)


def main() -> int:
    parser = argparse.ArgumentParser(description="x² + 3x across four bittide boards")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("simulate", help="run it on virtual boards, and reboot one")
    commands.add_parser("build", help="make the bitstreams, in build/diamond")
    commands.add_parser("count", help="read the results at the sink's board").add_argument("port")
    options = parser.parse_args()
    print(f"Operands arrive after {VIA} localticks, and are added after {DUE}")
    if options.command == "count":
        return count(options.port)
    if options.command == "simulate":
        return simulate()
    from bittide_platforms.build import build
    from bittide_platforms.wiring import wiring as wires

    for result in build(NETWORK, "build/diamond", application=application, progress=print):
        print(result.bitstream)
    print(*wires(NETWORK), sep="\n")
    return 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except BittideError as error:
        sys.exit(f"error: {error}")
