"""Virtual boards on the clocks of Si5351s, joined by a patch cable."""

from dataclasses import replace

import pytest

from bittide import predict
from bittide.network import Oscillator
from bittide_sim.virtual import Bench
from bittide_sim.virtual.oscillators.si5351 import Si5351Model
from virtual_boards import monitored, run_until_settled, separate, stepped_ports, without_ppm

PAIR = replace(
    separate([50, -50], [(0, 1)], gain=100, board="colorlight-i5", head='transport = "ethernet"'),
    frequency=4e6,
    oscillator=Oscillator("si5351"),
)


@pytest.mark.soak
def test_two_boards_whose_errors_the_host_is_not_told_agree_with_the_theorem(monkeypatch):
    boards = Bench(PAIR)
    result = monitored(without_ppm(PAIR), stepped_ports(boards, monkeypatch))
    assert result.agrees and result.frames_lost == 0
    assert result.measured == pytest.approx(predict(PAIR).occupancy, abs=0.5)
    assert result.measured.max() > 1.5
    assert result.setup.calibration.ppm == pytest.approx([50, -50], abs=2)


@pytest.mark.soak
@pytest.mark.parametrize("mishap", ["a stop", "a reload"])
def test_a_node_that_loses_its_clock_beside_a_running_phy_rejoins(mishap, monkeypatch):
    chips, make_chip = [], Si5351Model.make_chip
    monkeypatch.setattr(
        Si5351Model, "make_chip", lambda *given: chips.append(make_chip(*given)) or chips[-1]
    )
    boards = Bench(PAIR)
    run_until_settled(boards, 0.1)
    if mishap == "a reload":
        boards.reload(0)
    else:
        chips[0].write(boards.time, 3, 0xFF)
    boards.run(2e-3)
    assert not any("settled" in boards.lit(board) for board in (0, 1))
    run_until_settled(boards, 0.1)
    ports = stepped_ports(boards, monkeypatch)
    result = monitored(PAIR, ports, attach=True, clear=True, duration=5e-3)
    assert result.agrees and result.frames_lost == 0
    # Rejoining may shift both buffers alike. Their difference is what makes up the 100 ppm.
    assert result.measured[0] - result.measured[1] == pytest.approx(4, abs=0.25)
    assert [chip.resets for chip in chips] == [2, 1]
