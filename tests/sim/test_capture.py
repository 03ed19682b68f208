"""Channels from virtual boards into NumPy. With no user logic, each word is its sender's `now`."""

import json
import time
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether

from bittide import DeviceError, InputError, load_network, parse_network
from bittide.capture import capture, save
from bittide.network import Event
from bittide.rings import LEASE_SECONDS
from bittide_cli import main
from bittide_sim.virtual import Bench
from helpers import EXAMPLES, wide_channels_on_wires
from virtual_boards import HeldBack, run_until_settled, separate_text, stepped_ports

pytestmark = pytest.mark.slow

TEXT = separate_text([80, -60, 10], [(0, 1), (1, 2)], gain=300, board="ulx3s-12f") + "".join(
    f'[[channel]]\nname = "{name}"\nfrom = "{source}"\nto = "n0"\nevery = {every}\n'
    for name, source, every in [("far", "n2", 128), ("Ω 1", "n1", 1024), ("flood", "n2", 2)]
)
LINE, SLOW = parse_network(TEXT), ["far", "Ω 1"]
STREAM = load_network(EXAMPLES / "stream.toml")


def settled(network):
    bench = Bench(network)
    run_until_settled(bench, 0.2)
    return bench


def joined(words):
    parts = {}
    for each in words:
        parts.setdefault(each.name, []).append(each.rows)
    return {name: np.concatenate(rows) for name, rows in parts.items()}


def assert_true(rows, every, width):
    """A row for every word, and the right data in each that is valid."""
    assert set(np.diff(rows["time"])) == {every}
    assert (rows["data"] == rows["time"] % 2 ** min(width, 32) * rows["valid"]).all()


@pytest.fixture(scope="module")
def line():
    return settled(LINE)


@pytest.fixture
def ports(line, monkeypatch):
    run_until_settled(line, 0.2)
    return stepped_ports(line, monkeypatch)


def test_the_command_takes_every_word_through_a_slow_adapter(line, monkeypatch, tmp_path, capsys):
    run_until_settled(line, 0.2)
    port = stepped_ports(line, monkeypatch, lambda port: HeldBack(port, line))[0]
    (tmp_path / "net.toml").write_text(TEXT)
    command = ["capture", str(tmp_path / "net.toml"), "--port", port, "--duration", "0.04096"]
    command += ["-o", str(tmp_path / "taken.npz"), "--json"]
    assert main(command) == 2 and not (tmp_path / "taken.npz").exists()
    assert 'for "flood"' in capsys.readouterr().err
    assert main([*command, "--channel", SLOW[0], "--channel", SLOW[1]]) == 0
    assert [each["words"] for each in json.loads(capsys.readouterr().out)["channels"]] == [
        320,
        40,
    ]
    with np.load(tmp_path / "taken.npz") as file:
        for name, every in zip(SLOW, (128, 1024), strict=True):
            assert file[name].dtype.names == ("time", "data", "valid") and file[name]["valid"].all()
            assert_true(file[name], every, LINE.width)


def test_what_a_cut_loses_is_marked_and_the_rest_is_on_time(line, ports):
    with capture(LINE, ports[0], duration=0.1, channels=SLOW) as taken:
        for action in "cut", "restore":
            line.run(2e-3)
            line.apply(Event(0, action, links=(3,)))
        rows = joined(taken)
    assert_true(rows["far"], 128, LINE.width)
    assert rows["Ω 1"]["valid"].all() and rows["far"]["valid"][[0, -1]].all()
    assert taken.invalid["far"] >= 15 and not taken.missed.total()


@pytest.mark.soak
def test_a_reader_that_falls_behind_has_a_row_for_each_word_that_it_missed(line, ports):
    with capture(LINE, ports[0], duration=0.4, channels=["far"]) as taken:
        line.run(0.3)
        rows = joined(taken)["far"]
    assert_true(rows, 128, LINE.width)
    assert 0 < taken.missed["far"] == (~rows["valid"]).sum() < len(rows) == 3125


def test_a_capture_that_is_interrupted_keeps_what_it_has(ports, tmp_path):
    def interrupted(taken):
        yield from islice(taken, 1)
        raise KeyboardInterrupt

    with capture(LINE, ports[0], channels=["far"]) as taken, pytest.raises(KeyboardInterrupt):
        save(interrupted(taken), taken.types, tmp_path / "part.npz")
    assert len(np.load(tmp_path / "part.npz")["far"]) == taken.rows["far"] > 0


def test_a_board_that_starts_again_ends_the_capture(line, ports):
    with capture(LINE, ports[0], channels=["far"]) as taken:
        line.apply(Event(0, "start", node=0))
        line.run(1e-3)
        with pytest.raises(DeviceError, match="started again"):
            list(islice(taken, 3))


@pytest.mark.parametrize(
    ("board", "options", "cause"),
    [
        (1, {}, 'port of "b0"'),
        (0, {"channels": ["near"]}, 'no channel "near"'),
        (0, {"udp": "127.0.0.1"}, "no free Ethernet socket"),
    ],
)
def test_what_cannot_be_taken_is_refused(ports, board, options, cause):
    with pytest.raises(InputError, match=cause), capture(LINE, ports[board], **options):
        pass


def test_three_boards_deliver_480_megabits_a_second_as_udp(monkeypatch):
    bench, packets = settled(STREAM), []
    to_loopback = bench.deliver

    def deliver(packet):
        packets.append(packet)
        to_loopback(packet)
        time.sleep(1e-4)  # For the thread that listens.

    bench.deliver = deliver
    bench.run(1e-4)
    assert not packets
    port = stepped_ports(bench, monkeypatch)[0]
    with capture(STREAM, port, duration=4e-3, udp="127.0.0.1") as taken:
        rows = joined(taken)
    for each in rows.values():
        assert_true(each, 4, STREAM.width)
    assert sum(each["valid"].sum() for each in rows.values()) * STREAM.width / 4e-3 == 480e6

    for packet in packets[:: len(packets) // 10]:
        parsed = Ether(packet[:-4])
        assert parsed[IP].dst == "127.0.0.1" and parsed[IP].len == len(packet) - 18
        assert parsed[UDP].len == 8 + len(parsed[UDP].payload)
        del parsed[IP].chksum
        assert bytes(parsed) == packet[:-4]
    bench.run(1e-4)
    packets.clear()
    bench.run(2e-4)
    assert not packets


@pytest.mark.soak
def test_a_board_stops_sending_when_its_pc_goes_away(monkeypatch):
    slower = [replace(each, every=4096) for each in STREAM.channels]
    bench = settled(network := replace(STREAM, channels=slower))
    with capture(network, stepped_ports(bench, monkeypatch)[0], udp="127.0.0.1"):
        times, gone = [], bench.time
        bench.deliver = lambda packet: times.append(bench.time - gone)
        bench.run(1.2 * LEASE_SECONDS)
    assert 0.8 * LEASE_SECONDS < max(times) < 1.1 * LEASE_SECONDS < 2


@pytest.mark.soak
def test_a_fast_clock_gives_the_same_words_either_way(monkeypatch):
    bench = settled(network := wide_channels_on_wires())
    every = {each.name: each.every for each in network.channels}
    port = stepped_ports(bench, monkeypatch)[0]
    for way in {"channels": ["near", "middle"]}, {"channels": ["far"], "udp": "127.0.0.1"}:
        with capture(network, port, duration=8192e-6, **way) as taken:
            rows = joined(taken)
        for name in way["channels"]:
            assert_true(rows[name], every[name], network.width)
            assert rows[name]["valid"].sum() == 8192 // every[name]


def test_a_file_whose_far_latency_is_not_the_boards_is_refused(ports):
    longer = replace(LINE, latency=LINE.latency + np.array([0, 0, 5e-6, 5e-6]))
    with pytest.raises(InputError, match="other routes"), capture(longer, ports[0]):
        pass


def test_a_pause_in_which_the_count_may_have_wrapped_ends_the_capture(ports, monkeypatch):
    with capture(LINE, ports[0], channels=["far"]) as taken:
        monkeypatch.setattr(time, "time", lambda now=time.time: now() + 2**32 / LINE.frequency)
        with pytest.raises(DeviceError, match="paused"):
            next(iter(taken))
