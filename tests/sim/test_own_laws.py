"""A user's control law, in the models and in gateware."""

import time
from dataclasses import replace

import numpy as np
import pytest
from amaranth import Module
from amaranth.lib import wiring
from scipy.integrate import solve_ivp

from bittide import InputError, compare, load_recording, predict, size
from bittide.errors import InputWarning
from bittide.findings import Code
from bittide.network import Controller, Event, Law, SteadyState
from bittide.recording import record
from bittide.report import write_report
from bittide.telemetry import Sample
from bittide.theory.events import predict_events
from bittide.topology import generate
from bittide_hdl import Clocks, LawGateware, make_node
from bittide_platforms.build import build
from bittide_sim.fluid import FluidModel, run_fluid
from bittide_sim.frame import FrameModel, run_frames
from bittide_sim.rtl import run_rtl
from helpers import example, faults, judge
from own_laws import cubic, law, law_example, proportional

both_models = pytest.mark.parametrize("engine", [run_fluid, run_frames])
EVENTS = (
    Event(0.01, "cut", links=(0, 1)),
    Event(0.02, "drift", node=2, ppm=30, over=0.05),
    Event(0.5, "restore", links=(0, 1)),
    Event(0.9, "stop", node=1),
    Event(1.0, "start", node=1),
)


def proportional_integral(time, occupancy, state, rate, parameters):
    rate[0] = parameters[1] * occupancy.sum()
    return parameters[0] * occupancy.sum() + state[0]


def stating(steady_state):
    return example(controller=law(proportional, steady_state=lambda _, each: steady_state(each)))


def theorem_4(network, **changes):
    prediction = predict(replace(network, controller="proportional"))
    return replace(SteadyState(prediction.occupancy, prediction.ppm), **changes)


@both_models
def test_the_papers_law_as_ones_own_goes_through_events_like_the_built_in(engine):
    own, built_in = (
        engine(example(controller=each, events=EVENTS), duration=2)
        for each in (law(proportional), "p")
    )
    assert own.occupancy == pytest.approx(built_in.occupancy, abs=1e-4)


def test_a_state_is_integrated_like_the_built_in_integrator():
    own = law(proportional_integral, states=1, parameters=lambda *_: [40, 900])
    run, built_in = (
        run_fluid(example(controller=each), duration=0.05)
        for each in (own, Controller("pi", integral_gain=900))
    )
    assert np.abs(run.occupancy[-1]).max() > 1
    assert run.occupancy[-1] == pytest.approx(built_in.occupancy[-1], abs=1e-4)


def test_a_law_a_hundred_times_steeper_than_the_gain_follows_an_independent_solver():
    network = example(controller=law(cubic), latency=0)
    source, destination = network.source, network.destination

    def slopes(_, phase):
        total = np.bincount(destination, phase[source] - phase[destination])
        return network.ppm * 1e-6 * network.frequency + network.gain * (total + total**3)

    network = replace(network, ppm=network.ppm * 10)
    run = run_fluid(network)
    phases = solve_ivp(slopes, (0, 1), np.zeros(4), "Radau", run.time, rtol=1e-9, atol=1e-9).y.T
    assert run.occupancy == pytest.approx(phases[:, source] - phases[:, destination], abs=0.01)
    assert judge(run).agrees


@both_models
def test_time_and_state_begin_again_with_a_node(engine):
    def clock(time, occupancy, state, rate, parameters):
        rate[0] = 1.0
        return time + state[0]

    events = (Event(0.3, "start", node=1),)
    run = engine(example("pair", controller=law(clock, states=1), events=events), duration=0.4)
    assert run.correction[-1] == pytest.approx([0.8, 0.2], abs=2e-3)


@both_models
def test_without_a_steady_state_there_is_no_prediction_and_the_rest_is_judged(engine):
    result = judge(engine(law_example("stiffening")))
    assert result.agrees and result.settled and "no prediction" in result.verdict
    assert np.isnan(result.predicted).all() and np.isnan(result.ppm)
    assert result.to_json()["unpredicted"]


@both_models
def test_a_law_that_does_not_steer_has_not_settled(engine):
    assert Code.NOT_SETTLED in faults(
        judge(engine(example(controller=law(lambda a, b, c, d, e: 0.0))))
    )


def test_corrections_that_give_no_one_frequency_are_found():
    run = run_fluid(law_example("stiffening"))
    wrong = [
        replace(each, correction=each.correction * 1.01) if isinstance(each, Sample) else each
        for each in run.records
    ]
    assert list(faults(compare(run.setup, wrong))) == [Code.FREQUENCY]


@both_models
@pytest.mark.parametrize(
    ("changes", "codes"),
    [
        ({}, []),
        ({"ppm": None}, []),
        ({"ppm": 90}, [Code.FREQUENCY]),
        ({"occupancy": 0}, [Code.OCCUPANCY]),
    ],
)
def test_a_stated_steady_state_is_judged(engine, changes, codes):
    result = judge(engine(stating(lambda network: theorem_4(network, **changes))))
    assert list(faults(result)) == codes and not result.unpredicted


def test_a_steady_state_that_asks_for_itself_is_named():
    with pytest.raises(InputError, match="recurses without end"):
        predict(stating(lambda network: SteadyState(predict(network).occupancy)))


def test_a_steady_state_is_asked_for_the_crystals_as_they_end():
    result = judge(run_fluid(replace(stating(theorem_4), events=EVENTS)))
    assert result.agrees and not result.unpredicted
    left_cut = judge(run_fluid(replace(stating(theorem_4), events=EVENTS[:1])))
    assert left_cut.agrees and left_cut.unpredicted


@pytest.mark.parametrize("name", ["stiffening", "rotation"])
def test_a_recording_gives_the_same_verdict_and_a_report(name, tmp_path):
    result = judge(record(run_frames(law_example(name)), tmp_path / "run.jsonl"))
    recording = load_recording(tmp_path / "run.jsonl")
    assert compare(recording.setup, recording.records()).to_json() == result.to_json()
    write_report(recording, tmp_path / "run.html")
    page = (tmp_path / "run.html").read_text()
    assert recording.setup.network.controller.law.name in page and "drawn pale" not in page
    with pytest.raises(InputError, match="recording"):
        run_fluid(recording.setup.network)


def test_frame_rotation_brings_every_link_of_the_square_to_its_offset():
    run = run_fluid(law_example("rotation"))
    assert np.abs(run.occupancy).max() > 10 and np.abs(run.occupancy[-1]).max() < 0.1
    assert judge(run).agrees


def test_the_theory_gives_only_what_the_law_states():
    assert predict(stating(theorem_4)).occupancy == pytest.approx(predict(example()).occupancy)
    for ask in predict, predict_events, lambda network: size(network, 100):
        with pytest.raises(InputError, match='"own"'):
            ask(example(controller=law(cubic)))


@both_models
def test_a_law_that_numba_cannot_compile_runs_in_python(engine):
    gains = {"k": 40}
    own = law(lambda time, occupancy, *_: gains["k"] * sum(occupancy.tolist()))
    with pytest.warns(InputWarning, match="Numba"):
        run = engine(example(controller=own), duration=0.02)
    assert run.occupancy == pytest.approx(engine(example(), duration=0.02).occupancy, abs=1e-4)


@both_models
@pytest.mark.filterwarnings("ignore:Numba")
@pytest.mark.parametrize(
    ("control", "error"),
    [
        (lambda time, occupancy, a, b, c: occupancy[7] if time > 0.01 else 0.0, IndexError),
        (lambda time, *_: {}[time] if time > 0.01 else 0.0, KeyError),
        (lambda time, a, b, c, d: np.nan if time > 0.01 else 0.0, InputError),
        (lambda *_: None, InputError),
    ],
)
def test_a_mistake_in_a_law_is_raised(engine, control, error):
    with pytest.raises(error):
        judge(engine(example(controller=law(control))))


@pytest.mark.parametrize(
    "make",
    [
        lambda: example(controller=type(law(cubic))),
        lambda: example(controller=law(cubic, name="pi")),
        lambda: example(controller=law(cubic, states=-1)),
        lambda: example(controller=object()),
        lambda: predict(stating(lambda _: SteadyState([1, 2]))),
        lambda: predict(stating(lambda _: [1, 2])),
        lambda: make_node(example(controller=law(cubic)), "n0", Clocks(48e6)),
        lambda: compare((run := run_fluid(example())).setup, [], against=judge(run)),
    ],
)
def test_what_is_no_law_is_refused(make):
    with pytest.raises(InputError):
        make()


def test_a_component_without_the_members_is_refused():
    class Wrong(type(law(cubic)), LawGateware):
        def component(self, design):
            return wiring.Component({})

    m = Module()
    with pytest.raises(InputError, match=r"design\.signature"):
        m.submodules.node = make_node(example(controller=Wrong()), "n0", Clocks(48e6))
        m.submodules.node.elaborate(None)


@pytest.mark.soak
@pytest.mark.parametrize(("model", "seconds"), [(FluidModel, 100), (FrameModel, 30)])
def test_it_runs_at_half_the_speed_of_a_built_in_law_or_more(model, seconds):
    network = generate("torus2d:10,10", frequency=1e7, gain=40, latency=1e-6, ppm=100)

    def taken(controller):
        each = model(replace(network, controller=controller))
        each.advance(1e-3, 0)
        start = time.process_time()
        each.advance(seconds, 0)
        return time.process_time() - start

    assert np.median([taken("p") / taken(law(proportional)) for _ in range(5)]) >= 0.5


@pytest.mark.slow
def test_gateware_settles_where_its_own_models_do_and_not_where_another_law_does():
    network = law_example("stiffening")
    with run_rtl(network) as run:
        records = list(run.records)
    alone = compare(run.setup, records)
    assert alone.agrees and alone.unpredicted and alone.frames_checked
    fluid = judge(run_fluid(network))
    assert alone.measured == pytest.approx(fluid.measured, abs=0.2)
    assert compare(run.setup, records, against=fluid).agrees
    assert compare(run.setup, records, against=judge(run_frames(network))).agrees
    other = judge(run_frames(example()))
    assert list(faults(compare(run.setup, records, against=other))) == [Code.OCCUPANCY]


@pytest.mark.soak
def test_the_nonlinear_law_builds(tmp_path):
    (result,) = build(law_example("stiffening"), tmp_path)
    assert result.implementation.timing_met


class SlowPi(Law):
    name, states, integral_gain = "slow", 1, 200.0

    @staticmethod
    def control(time, occupancy, state, rate, parameters):
        rate[0] = occupancy.sum()
        return parameters[0] * occupancy.sum() + parameters[1] * state[0]

    def parameters(self, network, node):
        return [network.gain, self.integral_gain]

    def steady_state(self, network):
        return SteadyState(0)


@pytest.mark.parametrize("engine", [run_fluid, run_frames])
def test_a_run_waits_for_a_slow_state(engine):
    network = example(controller=SlowPi(), latency=0)
    assert SlowPi().time_constant(network) == pytest.approx(network.gain / 200)
    run = engine(network)
    assert compare(run.setup, run.records).agrees


def test_a_frequency_that_runs_away_has_not_settled():
    network = example("late-start", controller=(law := SlowPi()))
    law.integral_gain = network.gain**2
    run = run_fluid(network)
    assert not compare(run.setup, run.records).settled


def test_each_run_sees_the_globals_as_they_are():
    class Swept(Law):
        name = "swept"

        @staticmethod
        def control(time, occupancy, state, rate, parameters):
            return gain * occupancy.sum()

    ends = []
    for gain in 100.0, 200.0:
        ends.append(gain * run_fluid(example("pair", controller=Swept())).occupancy[-1, 1])
    assert ends == pytest.approx([1000, 1000], rel=1e-3)


@pytest.mark.parametrize(
    "slip", [{"linear": True}, {"last_step": 1.0}, {"control": lambda t, o, s, r, p: 0.0}], ids=min
)
def test_a_slip_in_a_laws_class_is_named(slip):
    with pytest.raises(InputError, match=min(slip)):
        example(controller=type("Slip", (SlowPi,), slip)())
