from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bittide.errors import InputError
from bittide.network import Controller, Event
from bittide.theory import predict
from bittide.theory.dynamics import integral_gain
from bittide.theory.events import predict_events
from bittide.theory.schedule import schedule
from bittide.topology import generate
from helpers import KINDS, example
from theory_reference import both_ways, network_of, ring, simulate

STEP = 2e-4
SQUARE = network_of(
    [*both_ways(ring(4)), (0, 2)],
    latency=np.array([0, 1, 3, 2, 9, 1, 0, 4, 6]) * STEP,
    offset=[1, 0, 0, -2, 0, 0, 0, 0, 0],
)
STORIES = {
    "cut in the transient": [Event(0.004, "cut", (0, 1))],
    "cut at the start": [Event(0, "cut", (3,))],
    "cut, drift, restore": [
        Event(0.002, "cut", (2, 3)),
        Event(0.005, "drift", node=1, ppm=150),
        Event(0.008, "restore", (2, 3)),
    ],
    "split in the transient": [Event(0.003, "cut", (0, 1)), Event(0.003, "cut", (4, 5, 8))],
    "settled, then in quick succession": [
        Event(0.25, "drift", node=0, ppm=-90),
        Event(0.251, "cut", (6, 7)),
    ],
    "stop in the transient": [Event(0.005, "stop", node=3)],
}


@pytest.mark.parametrize("story", STORIES)
def test_events_end_where_a_simulation_does(story):
    network = replace(SQUARE, events=tuple(STORIES[story]))
    occupancy, ppm = simulate(network, STEP, 0.55, level=network.events[-1].at + 0.03)
    epochs = predict_events(network)
    assert [epoch.start for epoch in epochs] == [0, *sorted({e.at for e in network.events})]
    assert_allclose(epochs[-1].occupancy, occupancy[-1], atol=3e-3)
    running = np.concatenate(epochs[-1].parts)
    assert_allclose(epochs[-1].ppm[running], ppm[-1, running], atol=0.03)
    assert epochs[-1].steady and epochs[-1].certain


def test_pi_through_a_cut_in_the_transient():
    network = replace(SQUARE, events=tuple(STORIES["cut, drift, restore"][:2]))
    network = replace(network, controller=Controller("pi"))
    last = predict_events(network)[-1]
    integral = integral_gain(network)
    occupancy, ppm = simulate(network, STEP, 9 * last.time_constant, integral=integral, level=0.02)
    assert integral_gain(last.network) == integral
    assert_allclose(last.occupancy, occupancy[-1], atol=3e-3)
    assert_allclose(last.ppm, ppm[-1], atol=0.1)


@pytest.mark.parametrize("kind", ["proportional", "pi", "reframing"])
def test_without_events_it_is_the_prediction(kind):
    network = replace(example("late-start"), controller=Controller(kind))
    (epoch,), prediction = predict_events(network), predict(network)
    assert_allclose(epoch.occupancy, prediction.occupancy, atol=1e-9)
    assert_allclose(epoch.ppm, prediction.ppm, atol=1e-9)
    assert_allclose(epoch.ramp, prediction.ramp, atol=1e-6)


def test_a_cut_after_settling_moves_nothing_even_if_it_splits_the_network():
    before, after = predict_events(replace(SQUARE, events=(Event(1e6, "cut", (0, 1, 4, 5, 8)),)))
    assert_allclose(after.occupancy, before.occupancy, atol=1e-9)
    assert_allclose(after.ppm, before.ppm, atol=1e-9)
    assert [part.tolist() for part in after.parts] == [[0, 3], [1, 2]]
    assert after.network.disabled == set(np.flatnonzero(~after.connected)) == {0, 1, 4, 5, 8}


@pytest.mark.parametrize("kind", ["proportional", "reframing"])
def test_a_reboot_leaves_the_frequency_as_it_was(kind):
    events = Event(0.8, "stop", node=2), Event(0.81, "start", node=2)
    network = replace(SQUARE, events=events, controller=Controller(kind))
    before, stopped, after = predict_events(network)
    assert np.isnan(stopped.ppm).tolist() == [False, False, True, False]
    assert [part.tolist() for part in stopped.parts] == [[0, 1, 3]]
    assert after.connected.all() and after.certain
    assert_allclose(after.ppm, before.ppm, atol=1e-9)

    reframe = [(0.15, slice(None)), (0.86, [2])] if kind == "reframing" else []
    occupancy, _ = simulate(network, STEP, 1.1, reframe=reframe, rejoin=[(0.91, 2)], level=0.93)
    assert_allclose(after.occupancy, occupancy[-1], atol=1e-3)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["late-start", "long-haul", "directed"])
def test_with_all_links_back_it_is_the_prediction_for_the_present_crystals(name, kind):
    events = (
        Event(0.002, "cut", (0,)),
        Event(30, "stop", node=1),
        Event(31, "drift", node=1, ppm=70),
        Event(32, "drift", node=0, ppm=-20),
        Event(33, "start", node=1),
        Event(90, "restore", (0,)),
    )
    last = predict_events(example(name, controller=Controller(kind), events=events))[-1]
    fresh = predict(example(name, controller=Controller(kind), ppm=last.network.ppm))
    assert_allclose(last.ppm, fresh.ppm, atol=1e-6)
    if kind != "reframing":
        assert_allclose(last.occupancy, fresh.occupancy, atol=1e-6)


@pytest.mark.parametrize("kind", ["pi", "reframing"])
def test_a_frozen_link_keeps_its_share_of_the_held_corrections(kind):
    """The second cable's return has the network levelled while the first is still cut."""
    events = Event(9, "cut", (0, 1)), Event(10, "cut", (4, 5)), Event(11, "restore", (4, 5))
    network = network_of(both_ways([(0, 1), (1, 2), (2, 3)]), controller=Controller(kind))
    first, *_, last = predict_events(replace(network, events=events))
    assert len(last.parts) == 2
    assert_allclose(last.ppm, first.ppm, atol=1e-6)


def test_only_events_that_can_leave_something_to_level_are_followed_by_levelling():
    def levelled(network, *events):
        return [step.levelled for step in schedule(replace(network, events=events))]

    cut, drift = Event(1, "cut", (0,)), Event(2, "drift", node=0, ppm=0)
    assert levelled(SQUARE, cut, Event(2, "stop", node=2)) == [False] * 3
    assert levelled(replace(SQUARE, latency=np.zeros(9)), drift) == [False] * 2
    assert levelled(SQUARE, drift) == [False, False, True]
    assert levelled(SQUARE, cut, Event(2, "restore", (0,))) == [False, False, False, True]


@pytest.mark.parametrize(("wait", "certain"), [(0.03, False), (0.1, False), (5, True)])
def test_a_cut_during_levelling_is_uncertain_until_the_link_is_back(wait, certain):
    events = Event(0.001, "cut", (0,)), Event(1, "restore", (0,)), Event(1 + wait, "cut", (2,))
    *_, restored, cut, back = predict_events(
        replace(SQUARE, events=(*events, Event(9, "restore", (2,))))
    )
    assert restored.levelling > 1
    assert (restored.certain, cut.certain, back.certain) == (True, certain, True)


def test_a_restarted_node_waits_for_the_restarted_node_that_it_follows():
    events = tuple(Event(at, do, node=n) for at, do in ((5, "stop"), (6, "start")) for n in (1, 2))
    before, *_, after = predict_events(network_of(both_ways([(0, 1), (1, 2)]), events=events))
    assert_allclose(after.ppm, before.ppm, atol=1e-9)


def test_an_event_before_reframing_is_marked_as_uncertain():
    network = replace(
        SQUARE, controller=Controller("reframing"), events=(Event(0.05, "cut", (0,)),)
    )
    assert [epoch.certain for epoch in predict_events(network)] == [True, False]


def test_a_node_between_two_leaders_has_no_steady_state_until_they_are_joined():
    events = Event(0.004, "cut", (1, 2)), Event(0.05, "restore", (1, 2))
    network = network_of(both_ways([(0, 1), (1, 2)]), events=events)
    _, torn, mended = predict_events(network)
    assert not torn.steady and np.isnan(torn.ppm).all()
    assert np.isnan(torn.occupancy).tolist() == torn.connected.tolist()
    assert_allclose(mended.occupancy, simulate(network, STEP, 0.3, level=0.08)[0][-1], atol=3e-3)


def test_a_transient_too_long_to_follow_is_refused():
    network = generate("ring:20000", frequency=1e7, gain=100, ppm=100)
    with pytest.raises(InputError, match="has not settled by the event at 1000 s"):
        predict_events(replace(network, events=(Event(1000, "cut", (0, 1)),)))
