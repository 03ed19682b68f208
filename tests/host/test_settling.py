import math
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from bittide.counters import Counters
from bittide.network import Controller, Event
from bittide.settling import Settling
from bittide.telemetry import LinkState, Precision, Sample
from bittide.theory.dynamics import time_constant
from helpers import example

PRECISION = Precision(quantum=0.03)
PAIR = example("pair")
PACE = time_constant(PAIR)


def sample(time, value, held=0.0, state=LinkState.TRACKING):
    """The pair, with its first link at `value`."""
    occupancy = np.array([value, -value])
    correction = PAIR.gain * occupancy[::-1] + [held, -held]
    states = np.full(2, state, dtype=np.uint8)
    return Sample(time=time, occupancy=occupancy, correction=correction, state=states)


def settles_at(network, reading):
    """In time constants, or None. `reading` gives the sample at a time."""
    settling = Settling(network, PRECISION)
    times = np.arange(0, settling.deadline, settling.interval)
    return next((time / PACE for time in times if settling.add(reading(time))), None)


@pytest.mark.parametrize("per_time_constant", [2, 8, 50])
@pytest.mark.parametrize("swing", [0.1, 10, 2000])
def test_a_noisy_decay_is_measured_soon_and_with_little_left(per_time_constant, swing):
    for seed in range(10):
        random, settling, times = np.random.default_rng(seed), Settling(PAIR, PRECISION), [0.0]
        while not settling.add(
            sample(times[-1], swing * math.exp(-times[-1] / PACE) + random.uniform(-0.015, 0.015))
        ):
            times.append(times[-1] + random.uniform(0.5, 1.5) * PACE / per_time_constant)
        averaged = np.array([time for time in times if time >= settling.since])
        assert len(averaged) >= 2
        assert np.mean(swing * np.exp(-averaged / PACE)) <= 0.02
        assert times[-1] / PACE < math.log(swing / 0.02) + 3


def test_ringing_and_creeping_never_settle():
    assert settles_at(PAIR, lambda time: sample(time, 0.2 * math.sin(3 * time / PACE))) is None
    assert settles_at(PAIR, lambda time: sample(time, 0.1 * time / PACE)) is None


def test_it_settles_wherever_the_readings_rest():
    assert settles_at(PAIR, lambda time: sample(time, 1234.0)) < 4


def test_it_waits_for_the_last_event():
    network = example("pair", events=(Event(30 * PACE, "drift", node=0, ppm=0.0),))
    assert 32 < settles_at(network, lambda time: sample(time, 1.0)) < 34


def test_it_waits_for_a_link_that_is_yet_to_join():
    def reading(time):
        return sample(time, 1.0, state=LinkState.TRAINED if time < 9 * PACE else LinkState.RUNNING)

    assert 9 <= settles_at(PAIR, reading) < 10


@pytest.mark.parametrize(("fixed", "awaited"), [(None, True), ("fixed", False)])
def test_a_fixed_latency_is_not_awaited_while_its_way_back_is_cut(fixed, awaited):
    whole = replace(PAIR, logical_latency=fixed)
    assert Settling(whole, PRECISION).starting(sample(0, 0.0)).all()
    cut, mended = Event(PACE, "cut", (1,)), Event(3 * PACE, "restore", (1,))
    for events, at_last in [((cut,), awaited), ((cut, mended), True)]:
        settling = Settling(replace(whole, events=events), PRECISION)
        starting = [settling.starting(sample(time * PACE, 0.0))[0] for time in (0, 2, 4)]
        assert starting == [True, awaited, at_last]


def test_the_pause_before_reframing_is_not_the_end():
    def reading(time):
        return sample(time, -10.0) if time < 9 * PACE else sample(time, 0.0, held=1000)

    network = example("pair", controller=Controller("reframing"))
    assert 11 < settles_at(network, reading) < 13
    assert settles_at(network, lambda time: sample(time, -10.0)) >= 20


def levelling(time, busy, occupancy):
    """A reading from gateware."""
    none = np.zeros(2, np.int64)
    names = "clock", "oscillator", "outages", "ticks", "jumped", "steer", "halted", "losses"
    counters = Counters(presence=none[:1], status=none + 32 * busy, **dict.fromkeys(names, none))
    return replace(sample(time, occupancy), counters=counters)


@pytest.mark.parametrize(
    ("busy", "frames", "settles"),
    [
        (lambda paces: paces < 100, lambda paces: 10 + max(100 - paces, 0) / 4, True),
        (lambda paces: paces < 100, lambda paces: 10, False),
        (lambda paces: True, lambda paces: 10 + paces % 2, False),
        (lambda paces: paces % 2 < 1, lambda paces: 10, False),
    ],
    ids=["for long", "stalled", "for ever", "on and off"],
)
def test_it_waits_for_levelling_that_moves_and_ends(busy, frames, settles):
    settling, time = Settling(PAIR, PRECISION), 0.0
    assert settling.deadline < 100 * PACE
    while not (settled := settling.add(levelling(time, busy(time / PACE), frames(time / PACE)))):
        time += PACE / 2
        assert time < 1000 * PACE
        if time > settling.deadline:
            break
    assert settled == settles
    assert 101 < settling.since / PACE < 104 or not settles


def test_a_disturbance_unsettles_it():
    settling = Settling(PAIR, PRECISION)
    assert [settling.add(sample(step * PACE, 1.0)) for step in range(6)][-1]
    assert not settling.add(sample(6 * PACE, 2.0))
    assert settling.since == 6 * PACE


def test_memory_stays_flat():
    settling, used = Settling(PAIR, PRECISION), []
    tracemalloc.start()
    for step in range(3000):
        settling.add(sample(step * PACE, 1.0))
        if step in (1000, 2999):
            used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert used[1] < used[0] + 10_000
