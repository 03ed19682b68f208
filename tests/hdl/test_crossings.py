"""No signal changes clock, or comes in from a pin, but in one of four safe ways."""

from collections import Counter
from dataclasses import replace

import pytest
from amaranth import Cat, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from bittide.network.layout import Layout, Socket
from bittide_hdl.access.fabric import BusCrossing
from bittide_hdl.board import BoardCore, make_board
from bittide_hdl.clocks import Clocks
from bittide_hdl.counters import CrossingCounter
from bittide_hdl.design import make_node
from bittide_hdl.link.buffer import ElasticBuffer
from bittide_hdl.oscillators import i2c
from bittide_hdl.oscillators.word_crossing import WordCrossing
from bittide_hdl.standalone import StandaloneNode
from bittide_hdl.transports.ethernet.port import EthernetPort
from bittide_hdl.transports.ethernet.speed import SpeedMeter
from bittide_hdl.transports.ethernet.transmitter import PacketTransmitter
from bittide_platforms.top import BoardTop
from crossings import (
    GRAY,
    HANDSHAKE,
    LOGIC_FIRST,
    MEMORY,
    NOT_GRAY,
    ONE_STAGE,
    SAFE,
    SYNCHRONISER,
    UNSYNCHRONISED,
    find_crossings,
)
from formal import plant
from helpers import example, ring


def unsafe(crossings):
    return [each for each in crossings if each.kind not in SAFE]


def census(crossings):
    return Counter(each.kind for each in crossings)


def inputs(component, domain_of):
    """Each input with its domain, which follows from the path of the member."""
    members = component.signature.flatten(component)
    return [(value, domain_of(path)) for path, member, value in members if member.flow == In]


def board(*types, **options):
    return find_crossings(BoardTop(Layout(ring(types, **options)), 0))


def test_a_board_with_accumulators_and_cables():
    crossings = board("icebreaker", "icebreaker", "icebreaker")
    assert unsafe(crossings) == []
    # The serial port, the PLL's lock, and four wires of two cables.
    assert census(crossings) == {SYNCHRONISER: 10}


def test_a_board_with_a_pll_for_each_node():
    crossings = board("ecpix5-85f", "ecpix5-85f", placement=(0, 0, 1), oscillator="pll")
    # The one exception: the PLLs' locks are joined by an AND. It cannot glitch while all are high,
    # and a reset ends only after 16 µs of that.
    found = [(kind, source, to.partition(".")[0]) for kind, source, to in unsafe(crossings)]
    assert found == [
        (LOGIC_FIRST, lock, f"{domain}_reset")
        for lock in sorted({source for _, source, _ in found if "clocking.locked" in source})
        for domain in ("node0", "node1", "sync")
    ]
    assert len(found) == 2 * 3
    kinds = census(crossings)
    assert (kinds[GRAY], kinds[MEMORY], kinds[HANDSHAKE]) == (6, 2, 12)


def test_a_board_with_the_synthesiser():
    crossings = board("icebreaker", "icebreaker", oscillator="synthesiser")
    assert unsafe(crossings) == []
    assert census(crossings)[HANDSHAKE] == 6


def test_fixed_latencies_add_no_crossing():
    network = ring(["icebreaker"] * 2, oscillator="synthesiser")
    plain, fixed = (
        census(find_crossings(BoardTop(Layout(replace(network, logical_latency=each)), 0)))
        for each in (None, "fixed")
    )
    assert plain == fixed


def test_a_board_with_an_si5351():
    crossings = board("icebreaker", "icebreaker", oscillator="si5351")
    assert unsafe(crossings) == []
    assert census(crossings)[HANDSHAKE] == 7
    synchronised = [each.destination for each in crossings if each.kind == SYNCHRONISER]
    for signal in "lines.scl", "lines.sda", "meter.level":
        assert any(signal in name for name in synchronised)


@pytest.mark.parametrize(
    ("owner", "right", "wrong"),
    [
        (WordCrossing, "self.o.eq(held)", "self.o.eq(self.i)"),
        (i2c._Lines, "m.If(scl)", "m.If(self.sense[0])"),
    ],
)
def test_the_walker_finds_a_fault_in_the_si5351s_driver(monkeypatch, owner, right, wrong):
    plant(monkeypatch, owner, "elaborate", right, wrong)
    assert UNSYNCHRONISED in census(board("icebreaker", "icebreaker", oscillator="si5351"))


def test_an_exported_node_with_an_si5351():
    layout = Layout(ring(["icebreaker"] * 2, oscillator="si5351"))
    node = StandaloneNode(layout, 0, Clocks(12e6, 34e6))
    pins = ("chip_clk",), ("sense",), ("rx0_wires",)
    clocked = inputs(node, lambda path: None if path in pins else "sync")
    crossings = find_crossings(node, [each for each in clocked if each[1]])
    assert unsafe(crossings) == []
    assert census(crossings)[HANDSHAKE] == 1


def ethernet_board(core=None):
    """Less the pads' DDR registers, which put the received pins on their PHY's clock."""
    core = core or make_board(example("ethernet-ring"), Clocks(50e6), name="b0")
    sockets = core.ethernet0, core.ethernet1
    clocked = [(pins, each.clock) for each in sockets for pins in (each.rx_data, each.rx_control)]
    return find_crossings(core, clocked)


def test_a_board_with_two_ethernet_sockets():
    crossings = ethernet_board()
    assert unsafe(crossings) == []
    # Each socket has a queue each way, with two pointers each.
    assert (census(crossings)[GRAY], census(crossings)[MEMORY]) == (8, 4)


@pytest.mark.parametrize(
    ("owner", "right", "wrong"),
    [
        (PacketTransmitter, "r_flush.eq(~stream)", "r_flush.eq(~self.stream)"),
        (SpeedMeter, "m.If(seen & ~before)", "m.If(divided & ~before)"),
        (EthernetPort, "eq(ready & (meter", "eq(pins.ready & (meter"),
    ],
)
def test_the_walker_finds_a_fault_in_an_ethernet_port(monkeypatch, owner, right, wrong):
    plant(monkeypatch, owner, "elaborate", right, wrong)
    assert {UNSYNCHRONISED, ONE_STAGE} & set(census(ethernet_board()))


def test_a_node_with_a_clock_for_each_link():
    network = ring(["ecpix5-85f"], placement=(0, 0, 0))
    node = make_node(network, "n0", Clocks(50e6), rx_domains={0: "rx0", 1: "rx1"})
    clocked = inputs(node, lambda path: f"rx{path[1]}" if path[0] == "rx" else "sync")
    crossings = find_crossings(node, clocked)
    assert unsafe(crossings) == []
    assert census(crossings) == {GRAY: 6, MEMORY: 2, SYNCHRONISER: 2}


class Sketch(wiring.Component):
    """A count and a flag in domain `far`, and a pin. `draw` brings something of them to `sync`."""

    def __init__(self, draw):
        self._draw = draw
        super().__init__({"pin": In(1), "out": Out(2)})

    def elaborate(self, platform):
        m = Module()
        self.count = Signal(2)
        self.low = Signal()
        self.high = Signal()
        m.d.far += [self.count.eq(self.count + 1), self.low.eq(~self.low)]
        m.d.far += self.high.eq(self.high ^ self.low)
        m.d.sync += self.out.eq(self.out + self._draw(m, self))
        return m


def synchronised(m, value):
    result = Signal(len(value))
    m.submodules += FFSynchronizer(value, result)
    return result


def registered(m, value):
    result = Signal(len(value), reset_less=True)
    m.d.sync += result.eq(value)
    return result


def tapped(m, value):
    first = registered(m, value)
    return first & ~registered(m, first)


SKETCHES = {
    "from a register": (SYNCHRONISER, lambda m, s: synchronised(m, s.low)),
    "from a pin": (SYNCHRONISER, lambda m, s: synchronised(m, s.pin)),
    "made by hand": (SYNCHRONISER, lambda m, s: registered(m, registered(m, s.low))),
    "none": (UNSYNCHRONISED, lambda m, s: s.low),
    "none on a pin": (UNSYNCHRONISED, lambda m, s: s.pin),
    "one stage": (ONE_STAGE, lambda m, s: registered(m, s.low)),
    "first stage used": (ONE_STAGE, lambda m, s: tapped(m, s.pin)),
    "logic first": (LOGIC_FIRST, lambda m, s: synchronised(m, s.low & s.high)),
    "Gray code from logic": (LOGIC_FIRST, lambda m, s: synchronised(m, s.count ^ s.count[1:])),
    "binary count": (NOT_GRAY, lambda m, s: synchronised(m, s.count)),
    "bit by bit": (NOT_GRAY, lambda m, s: Cat(synchronised(m, bit) for bit in s.count)),
}


@pytest.mark.parametrize("name", SKETCHES)
def test_the_walker_tells_synchronisers_apart(name):
    kind, draw = SKETCHES[name]
    assert set(census(find_crossings(Sketch(draw)))) == {kind}


def test_the_walker_finds_a_count_kept_in_separate_signals():
    sketch = Sketch(lambda m, s: synchronised(m, Cat(s.low, s.high)))
    assert [each[:2] for each in unsafe(find_crossings(sketch))] == [(NOT_GRAY, "high")]


@pytest.mark.parametrize(
    ("owner", "right", "wrong", "kind"),
    [
        (CrossingCounter, "following ^ following[1:]", "following", NOT_GRAY),
        (CrossingCounter, "binary ^ binary[1:]", "binary", NOT_GRAY),
        (CrossingCounter, "following ^ following[1:]", "following ^ following[2:]", NOT_GRAY),
        (
            CrossingCounter,
            "gray = Signal(width, reset_less=True)",
            "gray = Signal(width)",
            NOT_GRAY,
        ),
        (CrossingCounter, "self.seen.eq(decoded)", "self.seen.eq(binary)", UNSYNCHRONISED),
        (ElasticBuffer, "& ~full & ~refuse", "& ~full & ~self.r_flush", UNSYNCHRONISED),
        (ElasticBuffer, "r_port.addr.eq(tail.count)", "r_port.addr.eq(head.seen)", UNSYNCHRONISED),
    ],
)
def test_the_walker_finds_a_fault_in_the_buffer(monkeypatch, owner, right, wrong, kind):
    def walk():
        buffer = ElasticBuffer(width=2, depth=8)
        clocked = inputs(buffer, lambda path: "write" if path[0].startswith("w_") else "sync")
        # Alone, the buffer cannot show that its flush comes from a register.
        found = unsafe(find_crossings(buffer, clocked))
        return [each for each in found if each[:2] != (LOGIC_FIRST, "r_flush")]

    assert walk() == []
    plant(monkeypatch, owner, "elaborate", right, wrong)
    assert kind in census(walk())


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("~far.stb & (asked_there != answered)", "~far.stb"),
        ("(asked == answered_here) & current", "current"),
        ("near.dat_r.eq(0)]", "near.dat_r.eq(0), held_request.eq(access)]"),
        ("near.dat_r.eq(held_answer)", "near.dat_r.eq(far.dat_r)"),
    ],
    ids=["taken unasked", "taken unanswered", "not held", "not from a register"],
)
def test_the_walker_finds_a_fault_in_the_handshake(monkeypatch, right, wrong):
    def walk():
        crossing = BusCrossing("far")
        clocked = inputs(crossing, lambda path: "far" if path[0] == "far" else "sync")
        return unsafe(find_crossings(crossing, clocked))

    assert walk() == []
    plant(monkeypatch, BusCrossing, "elaborate", right, wrong)
    assert UNSYNCHRONISED in census(walk())


def test_channels_and_the_precise_time_cross_safely():
    layout, spare = Layout(example("stream", precise_time=True)), Socket(0, 1, "ethernet")
    crossings = ethernet_board(BoardCore(layout, 0, Clocks(50e6), spare_socket=spare))
    assert unsafe(crossings) == []
    assert (census(crossings)[GRAY], census(crossings)[MEMORY]) == (6, 3)
