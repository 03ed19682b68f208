import re
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from bittide.errors import InputError
from bittide.network.layout import Layout
from bittide_hdl.timing import minimum_clock
from bittide_platforms.clocking import plan_clocks
from helpers import ring

ONE_OF_EACH = ["ulx3s-85f", "ecpix5-45f", "icebreaker", "tang-nano-9k"]


def plan(network):
    return plan_clocks(Layout(network), 0)


@pytest.mark.parametrize("name", ONE_OF_EACH)
@pytest.mark.parametrize(
    ("boards", "frequency"), [(1, 1e5), (1, 1e6), (1, 10e6), (1, 12.5e6), (2, 5e5), (2, 1e6)]
)
def test_accumulators_get_a_slow_clock_whose_ticks_fall_on_many_phases(name, boards, frequency):
    network = ring([name] * boards, placement=(0, boards - 1), frequency=frequency)
    lowest, hz = minimum_clock(Layout(network), 0), plan(network).clocks.system_hz
    coarse = (name, frequency) == ("tang-nano-9k", 12.5e6)  # 16.2, 16.875 and 18 MHz all beat
    assert lowest <= hz <= (1.25 if coarse else 1.15) * lowest
    phases = np.sort(np.arange(512) * frequency / hz % 1)
    assert np.diff(phases, append=phases[0] + 1).max() < 1 / 40
    assert Fraction(frequency / hz).limit_denominator(10_000).denominator >= 48


@pytest.mark.parametrize("name", ["ulx3s-12f", "ecpix5-85f"])
@pytest.mark.parametrize(("boards", "frequency"), [(1, 10e6), (1, 125e6), (2, 1e6)])
def test_a_stepped_clock_is_a_whole_multiple_of_the_frame_rate(name, boards, frequency):
    network = ring(
        [name] * boards, placement=(0, boards - 1), frequency=frequency, oscillator="pll"
    )
    planned = plan(network)
    clocks = planned.clocks
    assert clocks.node_hz % frequency == 0
    assert clocks.node_hz >= minimum_clock(Layout(network), 0)
    assert 1 / 6.4e9 <= clocks.phase_step <= 1 / 3.2e9
    assert 1 / planned.required_hz["node0"] < 1 / clocks.node_hz - clocks.phase_step


def test_a_synthesiser_may_have_any_frequency():
    planned = plan(ring(["icebreaker"] * 2, frequency=300_007, oscillator="synthesiser"))
    assert planned.clocks.node_hz == 54 * 300_007
    assert planned.clocks.phase_step is None
    assert list(planned.required_hz) == ["sync", "node0"]


@pytest.mark.parametrize("name", ONE_OF_EACH)
def test_too_fast_is_refused_with_a_frequency_that_works(name):
    with pytest.raises(InputError, match="over cables") as refusal:
        plan(ring([name] * 2, frequency=10e6))
    limit = float(re.search(r"to ([\d.]+) MHz or less", str(refusal.value))[1]) * 1e6
    plan(ring([name] * 2, frequency=limit))
    with pytest.raises(InputError):
        plan(ring([name] * 2, frequency=limit * 1.02))


@pytest.mark.parametrize(
    ("network", "cause"),
    [
        (ring(["icebreaker"] * 2, oscillator="pll"), "cannot step the phase"),
        (ring(["ulx3s-25f"], placement=(0, 0, 0), oscillator="pll"), "has 2 PLLs"),
        (ring(["ulx3s-85f"] * 2, frequency=999_983, oscillator="pll"), "whole multiple"),
        (ring(["ulx3s-85f"], placement=(0, 0), oscillator="synthesiser"), "one synthesiser"),
        (ring(["icebreaker"] * 2, placement=(0, 1, 0, 1)), "2 link ports, and 4 are needed"),
        (replace(ring(["icebreaker"] * 2), ports={0: (2, 0), 1: (0, 2)}), "no link port 2"),
    ],
)
def test_what_a_board_cannot_do_is_named(network, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        plan(network)
    assert '"b0"' in str(refusal.value).splitlines()[0]
