"""Runs that are broken in one way each, beside a sound one that differs in nothing else."""

from dataclasses import replace

import numpy as np
import pytest

from bittide.comparison import compare, expected
from bittide.network import Controller, Event
from bittide.telemetry import LinkState, Outcome, Precision
from helpers import example, faults, sample, setup_of, statistics

GATEWARE = Precision(quantum=0.03, resolution=0.01, sample_period=25e-6, deadband=0.125)

either_way = pytest.mark.parametrize("attached", [False, True])


def settled(setup, *, at=1.0, shift=0.0):
    """Statistics, three samples as predicted but for `shift` ppm, and the outcome."""
    epoch = expected(setup)[-1]
    correction = np.nan_to_num(epoch.ppm + shift - epoch.network.ppm) * 10
    state = np.where(epoch.connected, LinkState.RUNNING, LinkState.DOWN)
    samples = [sample(setup, at + age, epoch.occupancy, correction, state) for age in (0, 0.1, 0.2)]
    seen = [statistics(link) for link in np.flatnonzero(epoch.connected).tolist()]
    return seen, samples, Outcome(time=at + 0.2, settled=True, since=at)


def pair(attached=False, engine="boards", **changes):
    setup = setup_of(example("pair", **changes), engine, attached=attached)
    seen, samples, end = settled(setup)
    assert compare(setup, [*seen, *samples, end]).agrees
    return setup, seen, samples, end


def objection(setup, records):
    comparison = compare(setup, records)
    assert not comparison.agrees
    assert not comparison.verdict.startswith(("Agrees", "No frame lost"))
    return faults(comparison)


@either_way
@pytest.mark.parametrize("engine", ["boards", "rtl"])
@pytest.mark.parametrize("state", [*list(LinkState)[:-1], 7])
def test_a_link_that_never_runs_is_named(attached, engine, state):
    setup, seen, samples, end = pair(attached, engine)
    for each in samples:
        each.state[1] = state
    records, trouble = [*seen, *samples, end], "still starting" if state else "down"
    assert objection(setup, records) == {"starting" if state else "down": ["n1 → n0"]}
    assert compare(setup, records).verdict.lower() == f"{trouble}: n1 → n0."
    links = compare(setup, records).to_json()["links"]
    assert [link["trouble"] for link in links] == [None, trouble]


@either_way
def test_a_run_without_samples(attached):
    setup, seen, _, end = pair(attached)
    for records in [], [end], [*seen, end]:
        assert "no_samples" in objection(setup, records)


@either_way
def test_statistics_must_show_that_a_link_runs(attached):
    setup, seen, samples, end = pair(attached)
    for kept in [seen[0]], [seen[0], statistics(1, logical_latency=None)]:
        assert objection(setup, [*kept, *samples, end]) == {"unconfirmed": ["n1 → n0"]}


@pytest.mark.parametrize("count", ["corrupt", "overflows", "underflows"])
def test_errors_count_even_if_no_loss_was_counted(count):
    setup, seen, samples, end = pair()
    records = [*seen, statistics(1, **{count: 1}), *samples, end]
    assert objection(setup, records) == {"errors": ["n1 → n0"]}


@either_way
def test_a_link_that_stops_running_in_between(attached):
    setup, seen, samples, end = pair(attached)
    for earlier in {"starts": 0}, {"logical_latency": 9}, {"frames_lost": 4}:
        records = [statistics(0, **earlier), *seen, *samples, end]
        assert objection(setup, records) == {"interrupted": ["n0 → n1"]}
    samples[1].state[0] = LinkState.CENTRING
    assert objection(setup, [*seen, *samples, end]) == {"interrupted": ["n0 → n1"]}


@either_way
@pytest.mark.parametrize("column", ["occupancy", "correction"])
def test_a_reading_that_is_no_number_at_any_time(attached, column):
    setup, seen, samples, end = pair(attached)
    early = sample(setup, 0.5, **{column: np.nan})
    assert "not_a_number" in objection(setup, [*seen, early, *samples, end])


def test_an_outcome_needs_the_samples_that_it_speaks_of():
    setup, seen, samples, end = pair()
    for since in 5, np.nan:
        assert "not_settled" in objection(setup, [*seen, *samples, replace(end, since=since)])
    assert "not_settled" in objection(setup, [*seen, *samples[:2], end, samples[2]])


def test_an_endless_tolerance_proves_nothing():
    setup, seen, samples, end = pair()
    with np.errstate(invalid="ignore"):
        objection(
            replace(setup, precision=Precision(delay=np.inf, quantum=1)), [*seen, *samples, end]
        )


@pytest.mark.parametrize("at", [9, 1.1])
def test_an_event_that_came_too_late(at):
    setup = setup_of(example(events=(Event(at, "cut", links=(0, 1)),)), "boards")
    seen, samples, end = settled(setup)
    assert objection(setup, [*seen, *samples, end]) == {"event_too_late": [""]}


def test_a_link_that_is_cut_need_not_run_and_must_not():
    setup = setup_of(example(events=(Event(0.5, "cut", links=(0, 1)),)), "boards")
    seen, samples, end = settled(setup)
    assert compare(setup, [*seen, *samples, end]).agrees
    samples[-1].state[0] = LinkState.RUNNING
    assert objection(setup, [*seen, *samples, end]) == {"not_off": ["n0 → n1"]}


@pytest.mark.parametrize("kind", ["proportional", "pi", "reframing"])
@pytest.mark.parametrize("name", ["pair", "square", "long-haul", "late-start"])
@pytest.mark.parametrize("nodes", [slice(None), 1])
def test_corrections_of_50_kilohertz(kind, name, nodes):
    setup = replace(setup_of(example(name, controller=Controller(kind)), "rtl"), precision=GATEWARE)
    seen, samples, end = settled(setup)
    assert compare(setup, [*seen, *samples, end]).agrees
    for each in samples:
        each.correction[nodes] = 50e3
    records = [*seen, *samples, end]
    assert "frequency" in objection(setup, records)
    node = compare(setup, records).to_json()["nodes"][1]
    assert node["measured_ppm"] == pytest.approx(setup.network.ppm[1] + 5000)
    assert node["within_tolerance"] is False


@pytest.mark.parametrize("kind", ["pi", "reframing"])
def test_nodes_that_are_each_within_tolerance_must_still_share_one_frequency(kind):
    setup = replace(setup_of(example(controller=Controller(kind)), "rtl"), precision=GATEWARE)

    def judged(shift):
        seen, samples, end = settled(setup, shift=shift)
        return compare(setup, [*seen, *samples, end])

    shift = 0.95 * judged(0).frequencies.tolerance.min()
    assert judged(shift).agrees
    apart = judged(shift * np.array([0, 1, 0, -1]))
    assert apart.frequencies.within.all() and not apart.agrees
    assert faults(apart) == {"frequency": ["n1"]}
    assert f"n1 measures {2 * shift:.3f} ppm more than n3" in apart.verdict
    nodes = apart.to_json()["nodes"]
    assert [node["within_tolerance"] for node in nodes] == [True, False, True, False]


@pytest.mark.parametrize("event", [False, True])
def test_gateware_under_pi_is_held_to_one_frequency_however_long_it_runs(event):
    def judged(at):
        events = (Event(at / 2, "cut", (3,)),) * event
        network = example("late-start", controller=Controller("pi"), events=events)
        setup = replace(setup_of(network, "rtl"), precision=GATEWARE)
        seen, samples, end = settled(setup, at=at)
        return compare(setup, [*seen, *samples, end]).frequencies

    short, long = judged(1), judged(20)
    assert long.predicted == pytest.approx(short.predicted)
    assert np.all(long.tolerance <= short.tolerance)
    assert long.failed.all() == event  # These readings follow a ramp that went on to the event.


def test_a_saturated_count_is_flagged():
    setup, seen, samples, end = pair()
    for lost, full in (2**24 - 2, False), (2**24 - 1, True):
        losses = statistics(0, frames_lost=lost, overflows=15, corrupt=254, last_loss=0.5)
        result = compare(setup, [*seen, losses, *samples, end]).to_json()
        assert result["verdict"] == f"Frames lost: {lost:,}{' or more' * full}."
        link = result["links"][0]
        assert result["frames_lost_saturated"] is link["frames_lost_saturated"] is full
        assert (link["overflows_saturated"], link["corrupt_saturated"]) == (True, False)


@pytest.mark.parametrize("last_loss", [None, 0.5])
def test_only_a_loss_from_before_the_run_brings_the_advice_to_clear(last_loss):
    setup, seen, samples, _ = pair(attached=True)
    records = [*seen, statistics(0, frames_lost=2, last_loss=last_loss), *samples]
    assert objection(setup, records) == {"frames_lost": ["n0 → n1"]}
    assert ("--attach --clear" in compare(setup, records).verdict) == (not last_loss)


def test_a_watch_that_was_given_an_end_must_reach_it():
    setup, seen, samples, end = pair(attached=True)
    assert compare(setup, [*seen, *samples]).agrees
    bounded = replace(setup, open_ended=False)
    assert compare(bounded, [*seen, *samples, end]).agrees
    assert "cut_off" in objection(bounded, [*seen, *samples])


@pytest.mark.parametrize("kind", ["proportional", "reframing"])
def test_a_watch_notices_buffers_that_move_with_no_answer(kind):
    setup, seen, samples, end = pair(attached=True, controller=Controller(kind))
    *before, last = samples
    moved = replace(last, occupancy=last.occupancy + np.array([-3, 3]))
    assert "gain" in objection(setup, [*seen, *before, moved, end])
    answered = replace(moved, correction=last.correction + np.array([300, -300]))
    assert compare(setup, [*seen, *before, answered, end]).agrees


@either_way
def test_a_common_frequency_that_runs_away_under_pi(attached):
    setup = replace(
        setup_of(example("pair", controller=Controller("pi")), "boards", attached=attached),
        precision=GATEWARE,
    )
    seen, (*before, last), end = settled(setup)

    def ending(change):
        return [*seen, *before, replace(last, correction=last.correction + change), end]

    assert compare(setup, ending(5)).agrees
    assert compare(setup, ending(np.array([100, -100]))).control is None
    assert "runaway" in objection(setup, ending(100))


def test_a_watch_under_pi_notices_buffers_that_move_with_no_answer():
    setup, seen, (*before, last), end = pair(attached=True, controller=Controller("pi"))
    moved = replace(last, occupancy=last.occupancy + np.array([-3, 3]))
    assert objection(setup, [*seen, *before, moved, end]) == {"unanswered": ["n0"]}
    answered = replace(moved, correction=last.correction + np.array([300, -300]))
    assert compare(setup, [*seen, *before, answered, end]).agrees


@pytest.mark.parametrize(("event_error", "wide"), [(1e-4, False), (0.5, True)])
def test_a_tolerance_that_is_wider_than_the_buffers_is_told(event_error, wide):
    events = (Event(0.001, "cut", (0,)),)
    setup = setup_of(example("pair", events=events), "boards")
    setup = replace(setup, precision=replace(GATEWARE, event_error=event_error))
    seen, samples, end = settled(setup)
    comparison = compare(setup, [*seen, *samples, end])
    assert comparison.agrees
    assert ("wider than the buffer" in comparison.verdict) == wide


@pytest.mark.parametrize("kind", ["proportional", "reframing", "pi"])
@pytest.mark.parametrize(("share", "count", "sound"), [(1, 3, True), (0, 2, True), (0, 3, False)])
def test_a_watch_remembers_a_wrong_answer_that_is_over_by_its_end(kind, share, count, sound):
    moves = np.array([0, *[9] * count, 0, 0])
    assert watched_pair(kind, moves, share * moves) == sound


def watched_pair(kind, moves, corrections, integral_gain=None, **precision):
    """Whether a watch agrees, in which node 0's sum and its correction / gain take these values."""
    controller = Controller(kind, integral_gain=integral_gain)
    setup = setup_of(example("pair", controller=controller), "boards", attached=True)
    setup = replace(setup, precision=replace(setup.precision, **precision))
    hertz = setup.network.gain * np.array(corrections)
    samples = [
        sample(setup, 0.02 * index, [-move, move], [correction, -correction])
        for index, (move, correction) in enumerate(zip(moves, hertz, strict=True))
    ]
    return compare(setup, [statistics(0), statistics(1), *samples]).agrees


def test_an_integrator_may_take_over_a_correction_unchanged():
    assert watched_pair("pi", [4, 2, 0, 0, 0], [6, 7, 6, 6, 6])
    assert not watched_pair("pi", [4, 2, 0, 0, 0], [6, 6, 6, 6, 6])


@pytest.mark.parametrize(("rate", "sound"), [(20, True), (5, False), (80, False), (-5, False)])
@pytest.mark.parametrize("set_point", [0, 5, -3])
def test_a_correction_may_stand_still_while_the_integrator_drains_its_sum(set_point, rate, sound):
    sums = set_point + 8 * np.exp(-rate * 0.02 * np.arange(8))
    assert watched_pair("pi", sums, [8] * 8, integral_gain=20 * example("pair").gain) == sound


def test_the_constant_of_reframing_does_not_widen_a_watchs_allowance():
    assert watched_pair("reframing", [0, 3], [5, 8], deadband=2)
    assert not watched_pair("reframing", [0, 3], [5, 5.75], deadband=2)
