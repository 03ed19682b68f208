"""What `monitor` expects of fixed latencies while events keep some nodes from the first."""

from dataclasses import replace

import pytest

from bittide import settling
from bittide.monitor import monitor
from bittide.network import Event
from bittide.network.layout import Socket
from bittide_sim.virtual import Bench
from helpers import faults
from virtual_boards import reboot, separate, stepped_ports

pytestmark = pytest.mark.slow

TRIANGLE = replace(
    separate([20, -10, -10], [(0, 1), (1, 2), (2, 0)], gain=300),
    frequency=450e3,
    logical_latency="fixed",
)
LINKS = {TRIANGLE.link_name(link): link for link in range(TRIANGLE.link_count)}
RESTORED = 0.14
"""Seconds: later than the network should have settled."""


@pytest.fixture(scope="module")
def compiled():
    return Bench(TRIANGLE)


@pytest.fixture
def bench(compiled):
    for action in "cut", "restore":
        compiled.apply(Event(0, action, tuple(LINKS.values())))
    reboot(compiled)
    return compiled


def run_with(bench, monkeypatch, cut, meddle=lambda time: None):
    links = tuple(LINKS[f"n{source} → n{destination}"] for source, destination in cut.split())
    network = replace(TRIANGLE, events=(Event(0, "cut", links), Event(RESTORED, "restore", links)))
    records = []
    with monitor(network, stepped_ports(bench, monkeypatch), duration=RESTORED + 3e-3) as run:
        for record in run.records:
            meddle(record.time)
            records.append(record)
    return faults(records)


@pytest.mark.soak
@pytest.mark.parametrize("cut", ["01 02", "10 20", "01 21"])
def test_the_others_start_without_the_first_nodes_time(bench, monkeypatch, cut):
    assert not run_with(bench, monkeypatch, cut)


def test_their_occupancies_are_judged_meanwhile(bench, monkeypatch):
    def hop(time):
        bench.apply(Event(0, "drift", node=1, ppm=-10 + 6000 * (0.08 < time < 0.1)))

    # A reading has its occupancies from its start and its extremes from its end: either may tell.
    assert run_with(bench, monkeypatch, "01 10 02 20", hop).keys() in ({"moved"}, {"swung"})


@pytest.mark.soak
def test_the_other_links_must_run(bench, monkeypatch):
    """One cable is too long, so the nodes steer for ever. They are given less time for that."""
    monkeypatch.setattr(settling, "_STEERING_STEPS", (0, 0))
    monkeypatch.setattr(settling, "PATIENCE", 4)
    for ends in (Socket(0, 0), Socket(1, 0)), (Socket(1, 0), Socket(0, 0)):
        bench._rig.plug(*ends, [40e-6] * 4, 0)
    assert "levelling" in run_with(bench, monkeypatch, "02 20 12 21")
