from dataclasses import fields, replace
from itertools import product

import numpy as np
import pytest

from bittide import tolerance as module
from bittide.network import Controller, Event
from bittide.settling import residual
from bittide.telemetry import Precision
from bittide.theory import predict
from bittide.theory.events import predict_events
from bittide.tolerance import error_bounds, tolerance
from bittide.topology import generate
from helpers import CASES, KINDS, example

GATEWARE = Precision(quantum=0.03, resolution=0.01, sample_period=25e-6, gain_error=1e-4)


def worst_corner(network, column, size):
    """The largest change of each link over all corners of a box, by the theorem itself."""
    values, centre = getattr(network, column), predict_events(network)[-1].occupancy
    corners = (values + size * np.array(signs) for signs in product((-1, 1), repeat=len(values)))
    moved = [predict_events(replace(network, **{column: c}))[-1].occupancy for c in corners]
    return np.abs(np.array(moved) - centre).max(axis=0)


def bound(network, **errors):
    return tolerance(network, Precision(**errors)) - tolerance(network, Precision())


def test_a_pair_has_the_tolerance_of_the_derivation():
    precision = Precision(quantum=1)
    pair = example("pair", latency=np.zeros(2))
    assert tolerance(pair, precision) == pytest.approx(1.5 + residual(precision))


@pytest.mark.parametrize("name", ["long-haul", "late-start"])
def test_offset_errors_are_bounded_exactly(name):
    network = example(name)
    worst = worst_corner(network, "initial_offset", 0.3)
    assert bound(network, offset_error=0.3) == pytest.approx(worst, rel=1e-6)


@pytest.mark.parametrize(
    "events",
    [(), (Event(1, "cut", links=(2,)), Event(2, "restore", links=(2,)))],
)
def test_frequency_errors_are_bounded_exactly(events):
    network = example("long-haul", events=events)
    worst = worst_corner(network, "ppm", 10)
    assert bound(network, frequency_error=100) == pytest.approx(worst, rel=1e-5)


def test_errors_are_carried_through_a_cut():
    network = example("late-start", events=(Event(1, "cut", links=(3,)),))
    worst = worst_corner(network, "initial_offset", 0.3)
    assert bound(network, offset_error=0.3) == pytest.approx(worst, rel=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_errors_do_not_add_up_over_outages(kind):
    def after(count):
        actions = ["stop", "start"] * count
        events = tuple(Event(5 + 5 * at, action, node=1) for at, action in enumerate(actions))
        network = example("square", controller=Controller(kind), events=events)
        bounds = error_bounds(network, replace(GATEWARE, event_error=1e-3, deadband=0.125))
        return np.append(bounds.occupancy, bounds.frequency)

    assert after(20) == pytest.approx(after(4), rel=0.02)


def test_latency_errors_are_bounded():
    network = example("long-haul")
    worst = worst_corner(network, "latency", 1e-6)
    assert np.all(worst <= bound(network, latency_error=1e-6))


@pytest.mark.parametrize("error", [-0.01, 0.01])
def test_gain_errors_are_bounded(error):
    network = example("square")
    moved = predict(replace(network, gain=network.gain * (1 + error))).occupancy
    assert np.all(np.abs(moved - predict(network).occupancy) <= bound(network, gain_error=0.01))


@pytest.mark.parametrize("field", [field.name for field in fields(Precision)])
def test_every_imperfection_widens_it(field):
    events = (Event(0.01, "cut", links=(0, 1)),)
    network = example("square", controller=Controller("pi"), events=events)
    if field in ("gain_error", "wander"):  # An integrator takes these up.
        network = example("square")
    worse = replace(GATEWARE, **{field: 2 * getattr(GATEWARE, field) + 1e-3})
    assert np.all(tolerance(network, worse) > tolerance(network, GATEWARE))


@pytest.mark.parametrize("name", [name for name in CASES if name != "paper"])
def test_gateware_is_held_to_a_fraction_of_a_frame(name):
    assert tolerance(example(name), GATEWARE).max() < 0.2


def test_unknown_oscillators_and_disabled_links_have_a_finite_tolerance():
    network = example("square", ppm=np.full(4, np.nan), disabled=frozenset({8, 9}))
    allowed = tolerance(network, GATEWARE)
    assert np.all(allowed[:8] > 0.05)
    assert allowed[8:] == pytest.approx(residual(GATEWARE))


def test_the_estimate_for_large_networks_lies_above_the_exact_sum(monkeypatch):
    network = generate("torus2d:12,12", frequency=1e7, gain=10, latency=1e-6, ppm=50)
    exact = tolerance(network, Precision(quantum=1))
    monkeypatch.setattr(module, "BLOCK", 100 * network.link_count)
    assert tolerance(network, Precision(quantum=1)) == pytest.approx(exact)
    monkeypatch.setattr(module, "EXACT_LIMIT", 0)
    ratio = tolerance(network, Precision(quantum=1)) / exact
    assert 1 < ratio.min() < ratio.max() < 2.7
