"""Boards joined by patch cables, with the PHYs modelled at their pins."""

import random
import re
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np
import pytest

from bittide import DeviceError, parse_network
from bittide.latencies import logical_latencies
from bittide.monitor import monitor
from bittide.monitor.device import read_together
from bittide.network import Event
from bittide.network.cabling import transport_of
from bittide.network.layout import Socket
from bittide.network.transports import Ethernet
from bittide.registers import LinkRegisters, Mode
from bittide.telemetry import LinkState
from bittide_hdl.transports.ethernet.management import PhySetup
from bittide_platforms.boards import phys
from bittide_platforms.transports import ethernet
from bittide_sim.virtual import Bench, CableModel
from bittide_sim.virtual.rig import PatchCable
from helpers import example, faults
from stamped_words import Stamper, tally
from virtual_boards import (
    devices,
    link_statistics,
    monitored,
    monitored_through_the_commands,
    run_until_settled,
    separate,
    stepped_ports,
    without_ppm,
)

HERE, THERE = Socket(0, 0), Socket(1, 0)
FRAME = 1e-7
DAMAGED = r"damaged at b0 ethernet 0, (\d+) .* cable.*rgmii_rx_delay.*rgmii_tx_delay"


def pair(*, frequency=10e6, width=64, board="colorlight-i5"):
    """The example's frames and buffers, at a gain that settles within milliseconds."""
    head = f'transport = "ethernet"\nwidth = {width}\ndepth = 16'
    network = separate([300, -300], [(0, 1)], gain=frequency / 1e4, board=board, head=head)
    return replace(network, frequency=frequency)


@pytest.fixture(scope="module")
def compiled():
    return Bench(pair(), application=Stamper)


@pytest.fixture
def boards(compiled, monkeypatch):
    """Just switched on. The PHYs of a virtual board do not keep the host waiting."""
    monkeypatch.setattr(Ethernet, "patience", 0.0)
    for node in 0, 1:
        compiled.apply(Event(0, "start", node=node))
    patch(compiled)
    return compiled


def patch(bench, *, metres=2, master=-1, damage=0):
    usual = CableModel()
    cable = PatchCable(metres * 5e-9, usual.negotiation, damage, usual.wander, master)
    bench._rig.patch(HERE, THERE, cable)


def tallies(bench, monkeypatch):
    return [tally(port) for port in stepped_ports(bench, monkeypatch)]


def send_to_receive(bench, monkeypatch):
    """Seconds for each link, within 0.2 µs: its λ, less what the counts differ by at one instant.

    The boards were switched on together, so their crystals date their snapshots.
    """
    network, boards = bench.network, devices(bench, monkeypatch)
    statistics, ahead = link_statistics(boards, bench), []
    for node, reading in enumerate(read_together(boards).values()):
        taken = reading.time / (1 + network.ppm[node] * 1e-6)
        ahead.append(reading.nodes[node].ticks / network.frequency - taken)
    return [
        statistics[link].logical_latency / network.frequency - ahead[to] + ahead[source]
        for link, (source, to) in enumerate(zip(network.source, network.destination, strict=True))
    ]


def assert_every_word_is_right(bench, monkeypatch):
    for each in tallies(bench, monkeypatch):
        assert each.right > 5000 and each.wrong == each.marked == 0


@pytest.mark.parametrize(("master", "metres"), [(0, 2), (1, 2), (0, 100)])
def test_a_word_takes_five_microseconds_or_less(boards, monkeypatch, master, metres):
    patch(boards, master=master, metres=metres)
    run_until_settled(boards, 0.02)
    times = np.array(send_to_receive(boards, monkeypatch)) - metres * 5e-9
    print(times)
    # Besides the transport there are the node's own cycles, and a buffer about half full.
    stated = (transport_of(boards.network, 0).delay + 10) * FRAME
    assert times.min() > 2.5e-6 and times.max() <= min(5e-6, stated)
    assert_every_word_is_right(boards, monkeypatch)


def test_a_pair_agrees_with_the_theorem(boards, monkeypatch):
    ports = stepped_ports(boards, monkeypatch)
    result = monitored(without_ppm(boards.network), ports, restart=True)
    assert result.agrees
    assert result.measured == pytest.approx(result.predicted, abs=0.25)
    assert result.measured.sum() == pytest.approx(0, abs=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("pulled", [False, True])
def test_a_restored_link_is_given_no_time_to_negotiate(boards, monkeypatch, pulled):
    def pulling(records):
        for record in records:
            if pulled and getattr(record, "text", "").startswith("cut"):
                boards.apply(Event(0, "cut", (0, 1)))
            yield record

    monkeypatch.setattr(Ethernet, "patience", 6.0)
    events = Event(0, "cut", (0, 1)), Event(0.004, "restore", (0, 1))
    network = replace(boards.network, events=events)
    with monitor(network, stepped_ports(boards, monkeypatch), restart=True, duration=0.014) as run:
        found = faults(pulling(run.records))
    boards.apply(Event(0, "restore", (0, 1)))
    assert found == ({"no_frames": ["n0 → n1", "n1 → n0"]} if pulled else {})


def watched(bench, monkeypatch, **options):
    ports = stepped_ports(bench, monkeypatch)
    return monitored(bench.network, ports, attach=True, duration=1e-4, **options)


def test_damaged_packets_keep_their_slots(boards, monkeypatch):
    run_until_settled(boards, 0.02)
    before = link_statistics(devices(boards, monkeypatch), boards)
    boards._rig.spoil(HERE, 0.02)
    boards.run(3e-3)
    boards._rig.spoil(HERE, 0)
    told = watched(boards, monkeypatch)
    after, told_after_clearing = told.statistics, faults(watched(boards, monkeypatch, clear=True))
    for link, each in after.items():
        assert (each.logical_latency, each.starts) == (before[link].logical_latency, 1)
    batch = transport_of(boards.network, 0).batch
    for sender, found in zip((THERE, HERE), tallies(boards, monkeypatch), strict=True):
        assert found.wrong == 0
        assert found.marked == batch * boards._rig.packets(sender, damaged=True) > 300
    assert faults(told)["damaged_packets"] == ["n0 → n1", "n1 → n0"]
    assert re.search(DAMAGED, told.notices[1].text)[1] == str(
        boards._rig.packets(THERE, damaged=True)
    )
    assert told_after_clearing == {}


def test_packets_that_all_arrive_damaged_are_named_until_the_cable_is_changed(boards, monkeypatch):
    patch(boards, damage=1)
    boards.run(3e-3)
    ports = stepped_ports(boards, monkeypatch)
    with pytest.raises(DeviceError, match=DAMAGED) as error:
        monitored(boards.network, ports)
    assert "no bittide board" not in str(error.value)
    boards._rig.patch(HERE, None, PatchCable(negotiation=5e-4), switch=1000)
    boards.run(1e-3)
    result = watched(boards, monkeypatch)
    assert "damaged_packets" not in faults(result) and "no bittide board" in str(result.findings)


def test_old_damage_is_not_blamed_for_a_silent_sender(boards, monkeypatch):
    run_until_settled(boards, 0.02)
    boards._rig.spoil(THERE, 0.02)
    boards.run(1e-3)
    boards._rig.spoil(THERE, 0)
    both = devices(boards, monkeypatch)
    both[1].set_mode(Mode.HALT)
    boards.run(1e-3)
    reading = both[0].read(LinkRegisters.DAMAGED)
    assert reading.links[1].state == LinkState.DOWN and reading.words[LinkRegisters.DAMAGED][1]
    assert faults(watched(boards, monkeypatch)).keys() == {"no_frames", "down", "frames_lost"}


@pytest.mark.parametrize("mishap", ["cable", "power", "reload"])
def test_a_link_goes_down_and_returns_by_itself(boards, monkeypatch, mishap):
    run_until_settled(boards, 0.02)
    if mishap == "reload":
        boards.reload(1)
    else:
        boards.apply(
            Event(0, "cut", links=(0, 1)) if mishap == "cable" else Event(0, "stop", node=1)
        )
    boards.run(1e-4)
    assert "settled" not in boards.lit(0)
    if mishap == "cable":
        boards.apply(Event(0, "restore", links=(0, 1)))
    elif mishap == "power":
        boards.apply(Event(0, "start", node=1))
    run_until_settled(boards, 0.03)
    assert link_statistics(devices(boards, monkeypatch), boards)[1].starts == 2
    assert all(each.wrong == 0 < each.right for each in tallies(boards, monkeypatch))


@pytest.mark.parametrize(
    ("switch", "finding"),
    [
        (0, "has no link"),
        (100, "has a link at 100 Mb/s, and needs 1000"),
        (1000, "has a link, but no bittide board answers on it"),
    ],
)
def test_what_a_socket_leads_to_is_named(boards, monkeypatch, switch, finding):
    sent = boards._rig.packets(HERE)
    boards._rig.patch(HERE, None, PatchCable(negotiation=5e-4), switch=switch)
    boards.run(2e-3)
    ports = stepped_ports(boards, monkeypatch)
    text = f"b0 ethernet 0 {finding}, the file says a cable to b1 ethernet 0"
    found = watched(boards, monkeypatch).findings
    assert ("no_frames", text) in [(each.code, each.text) for each in found]
    with pytest.raises(DeviceError, match=text):
        monitored(boards.network, ports)
    assert boards.time > 0.01
    assert boards._rig.packets(HERE) - sent <= (switch == 1000)


@pytest.mark.soak
def test_a_board_in_an_office_sends_ten_packets_a_second_at_most(boards):
    boards.apply(Event(0, "stop", node=1))
    sent = boards._rig.packets(HERE)
    boards._rig.patch(HERE, None, PatchCable(negotiation=5e-4), switch=1000)
    boards.run(1)
    assert 4 <= boards._rig.packets(HERE) - sent <= 10


@pytest.mark.soak
@pytest.mark.parametrize("left_out", ["_NO_EEE", "_NO_AUTOGREEEN"])
def test_a_phy_that_is_left_to_save_power_spoils_the_latency(monkeypatch, left_out):
    """So the virtual PHYs do hold the gateware to its writes."""
    writes = phys.CHIPS["b50612d"].writes
    spoilt = [each for each in writes if each not in getattr(phys, left_out)]
    monkeypatch.setattr(ethernet, "PhySetup", partial(fewer_writes, spoilt))
    bench = Bench(pair(), application=Stamper)
    run_until_settled(bench, 0.02)
    assert min(send_to_receive(bench, monkeypatch)) > 15e-6


@pytest.mark.parametrize(
    ("count", "frequency", "width"),
    [
        (2, 69e6, 8),
        *(
            pytest.param(*each, marks=pytest.mark.soak)
            for each in [(2, 1e6, 8), (2, 10e6, 64), (3, 10e6, 64), (3, 15e6, 32), (3, 69e6, 8)]
        ),
    ],
)
def test_the_fixed_latencies_leave_room_for_slow_phys(monkeypatch, count, frequency, width):
    """The higher the rate, the more frames the PHYs hold."""
    head = f'transport = "ethernet"\nwidth = {width}\nlogical_latency = "fixed"'
    cables = list(combinations(range(count), 2))
    network = separate([45, -38, 12][:count], cables, gain=2000, board="colorlight-i5", head=head)
    network = replace(network, frequency=frequency)
    bench = Bench(network, cables=CableModel(phy_latency=800e-9))
    run_until_settled(bench, 0.03)
    for link, each in link_statistics(devices(bench, monkeypatch), bench).items():
        assert each.logical_latency == logical_latencies(network)[link]
        assert not (each.pulled or each.frames_lost)


@pytest.mark.parametrize("set_up", [True, pytest.param(False, marks=pytest.mark.soak)])
def test_a_ksz9031_is_given_the_interval_of_its_negotiation_pulses(monkeypatch, set_up):
    """The virtual one links only then, and is not at the first address."""
    if not set_up:
        kept = [each for each in phys.CHIPS["ksz9031"].writes if each[1] != 0x1A80]
        monkeypatch.setattr(ethernet, "PhySetup", partial(fewer_writes, kept))
    bench = Bench(pair(frequency=1e6, width=8, board="ecpix5-45f"))
    bench.run(0.027)
    assert (bench._rig.packets(HERE) > 100) == set_up


def fewer_writes(kept, *, writes, **others):
    return PhySetup(writes=[each for each in writes if each[1:] in kept], **others)


@pytest.mark.soak
def test_the_wrong_neighbour_is_named(monkeypatch):
    monkeypatch.setattr(Ethernet, "patience", 0.0)
    bench, cable = Bench(example("ethernet-ring")), PatchCable(negotiation=5e-4)
    bench._rig.patch(Socket(0, 0), Socket(2, 1), cable)
    bench._rig.patch(Socket(0, 1), Socket(1, 0), cable)
    bench.run(2e-3)
    with pytest.raises(DeviceError) as error:
        monitored(bench.network, stepped_ports(bench, monkeypatch))
    for finding in (
        "b0 ethernet 0 leads to b2 ethernet 1, the file says a cable to b1 ethernet 0",
        "b1 ethernet 0 leads to b0 ethernet 1, the file says a cable to b0 ethernet 0",
    ):
        assert finding in str(error.value)
    assert "b1 ethernet 1" not in str(error.value)
    assert bench._rig.packets(Socket(0, 0)) <= 1 < bench._rig.packets(Socket(1, 1))


@pytest.mark.soak
def test_the_ring_agrees_with_a_file_that_gives_no_ppm(tmp_path):
    links = monitored_through_the_commands("ethernet-ring", tmp_path)
    print(*links, sep="\n")
    for link in links:
        assert link["measured"] == pytest.approx(link["predicted"], abs=0.25)
        assert link["frames_lost"] == 0


@pytest.mark.soak
def test_ten_million_frames_with_drift_and_damage(monkeypatch):
    network, chance = example("ethernet-ring"), random.Random(1)
    bench = Bench(network, application=Stamper, cables=CableModel(damage=1e-3))
    run_until_settled(bench, 0.3)
    before = link_statistics(devices(bench, monkeypatch), bench)
    wander = np.zeros(3)
    for _ in range(20):
        wander = np.clip(wander + [chance.gauss(0, 3) for _ in wander], -8, 8)
        for node, ppm in enumerate(network.ppm + wander):
            bench.apply(Event(0, "drift", node=node, ppm=ppm))
        bench.run(0.01)
    after = link_statistics(devices(bench, monkeypatch), bench)
    right, wrong, marked = np.sum(tallies(bench, monkeypatch), axis=0)
    print(f"{right} right, {wrong} wrong, {marked} marked;", *after.values(), sep="\n")
    assert right >= 1e7 and wrong == 0
    assert marked / right == pytest.approx(1e-3, rel=0.15)
    for link, each in after.items():
        assert (each.logical_latency, each.starts) == (before[link].logical_latency, 1)
    assert max(each.highest - each.lowest for each in after.values()) >= 2, "the drift must show"


MIXED = """
frequency = 1e6
gain = 300
latency = 1e-8
transport = "ethernet"
board = [
    { name = "b0", type = "colorlight-5a-75b-v8" },
    { name = "b1", type = "ecpix5-45f" },
    { name = "b2", type = "colorlight-i9" },
]
node = [
    { name = "n0", board = "b0", ppm = 900 },
    { name = "n1", board = "b1", ppm = -800 },
    { name = "n2", board = "b2", ppm = 100 },
]
link = [
    { from = "n0", to = "n1", directed = true },
    { from = "n1", to = "n2", transport = "wires" },
    { from = "n2", to = "n0" },
]
"""


@pytest.mark.soak
def test_three_kinds_of_phy_wires_a_one_way_link_and_a_slow_serial_port(monkeypatch):
    bench = Bench(parse_network(MIXED))
    # The first greetings reach PHYs that are still being set up. The first board has no LED.
    run_until_settled(bench, 0.3, boards=(1, 2))
    result = monitored(without_ppm(bench.network), stepped_ports(bench, monkeypatch))
    assert result.agrees
    assert result.measured == pytest.approx(result.predicted, abs=0.25)


@pytest.mark.soak
@pytest.mark.parametrize(("width", "frequency"), [(64, 13.8e6), (256, 3.67e6)])
def test_the_highest_rates_that_fit_the_line(monkeypatch, width, frequency):
    bench = Bench(pair(frequency=frequency, width=width), application=Stamper)
    run_until_settled(bench, 0.06)
    bench.run(5e-3)
    print(send_to_receive(bench, monkeypatch))
    assert_every_word_is_right(bench, monkeypatch)
