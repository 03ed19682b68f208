import runpy
from dataclasses import replace
from types import SimpleNamespace

import pytest

from bittide_platforms.build import build
from bittide_sim.virtual import Bench
from helpers import EXAMPLES, stepped_ports

diamond = SimpleNamespace(**runpy.run_path(str(EXAMPLES / "schedule" / "diamond.py")))


def test_the_schedule_is_right_on_every_tick_and_one_tick_off_is_not(monkeypatch):
    (port,) = stepped_ports(Bench(diamond.NETWORK, application=diamond.application), monkeypatch)
    schedule = diamond.plan(port)
    right, wrong = diamond.compute(port, schedule)
    assert right >= 100_000 and wrong == 0
    early = replace(schedule, via_square=schedule.via_square - 1)
    right, wrong = diamond.compute(port, early, results=5000)
    assert right < wrong / 100


@pytest.mark.silicon
def test_it_builds_for_a_board(tmp_path):
    (result,) = build(diamond.NETWORK, tmp_path, application=diamond.application)
    assert result.implementation.timing_met
    assert result.bitstream.stat().st_size > 100_000
