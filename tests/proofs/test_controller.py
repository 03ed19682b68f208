"""The controller's output is the exact result, or the nearest that it can hold.

The products are proved in test_multiplier.py. The ghosts here have bits to spare.
"""

import pytest
from amaranth import Array, Cat, Mux, Signal, signed

from bittide.registers import GAIN_BITS, Stage
from bittide_hdl import arithmetic
from bittide_hdl.control.controller import LATENCY, ClockController
from bittide_hdl.control.laws import BUILT_IN
from bittide_hdl.control.laws.reframing import HeldCorrection
from formal import Proof, clamp, plant, within

pytestmark = pytest.mark.proof

LINKS, OCCUPANCY_BITS, STEER_BITS = 3, 24, 27
GAIN_FRACTION, INTEGRAL_FRACTION, DEADBAND = 13, 30, 256
KEPT = INTEGRAL_FRACTION - 12
"""Fractional bits of the integrator."""

# Cycles after `start`.
SUMMED = LINKS + 2
MULTIPLIED = SUMMED + GAIN_BITS + 1
JUDGED = MULTIPLIED + 2


def register(proof, shape, value, when=1):
    """Takes `value` in the cycles of `when`, and is cleared by a reset."""
    held = Signal(shape, src_loc_at=1)
    with proof.m.If(when):
        proof.m.d.sync += held.eq(value)
    return held


def multiplication(proof, owner, name, age, a, b):
    """A multiplier is given `a` and `b`, and used as its own proof assumes. Gives its product."""
    inside, given = owner / name, {port: owner[port] for port in ("start", "a", "b")}
    busy = within(age, SUMMED + 1, MULTIPLIED - 1)
    proof.claim(given["start"] == (age == SUMMED))
    proof.claim(given["b"] == b, given=age == SUMMED)
    proof.claim(given["a"] == a, given=busy)
    proof.claim(a == proof.past(a), given=busy & (age > SUMMED + 1))
    proof.claim(inside["done"] == (age == MULTIPLIED))
    proof.lemma(inside["busy"] == busy)
    proof.lemma(inside["left"] == MULTIPLIED - 1 - age, given=busy)
    return inside["product"]


def saturation(proof, owner, age, value, width):
    """The value that the owner's clamp is given, and when it takes effect."""
    exact, added, judged, fitting = (
        owner[name] for name in ("exact", "added", "judged", "fitting")
    )
    true = register(proof, value.shape(), value, age == MULTIPLIED)
    proof.lemma(added == (age == JUDGED - 1))
    proof.lemma(judged == (age == JUDGED))
    proof.lemma(exact == true, given=added | judged)
    proof.lemma(fitting == (true == clamp(true, width)), given=judged)
    return true, age == JUDGED


def specify(kind):
    controller = ClockController(
        links=LINKS,
        occupancy_width=OCCUPANCY_BITS,
        steer_width=STEER_BITS,
        law=BUILT_IN[kind],
        gain_fraction=GAIN_FRACTION,
        integral_fraction=INTEGRAL_FRACTION,
        deadband=DEADBAND,
    )
    proof = Proof(controller)
    m, inside, closed = proof.m, proof.inside, controller.closed
    law, progress = inside / "law", controller.progress

    age = Signal(range(JUDGED + 1))
    m.d.sync += age.eq(Mux(age == JUDGED, 0, age + (age.any() | controller.start)))
    proof.assume(~controller.start, given=age)
    proof.lemma(age <= JUDGED)

    total, walking = Signal(signed(len(controller.total) + 1)), within(age, 1, LINKS)
    with m.If(controller.start):
        m.d.sync += total.eq(0)
    with m.Elif(walking):
        m.d.sync += total.eq(total + Array([0, *controller.occupancy])[age])
    proof.claim(controller.total == total, given=~within(age, 1, SUMMED - 1))
    proof.lemma(inside["walking"] == walking)
    proof.lemma(inside["index"] == age - 1, given=walking)
    proof.lemma(inside["adding"] == within(age, 2, LINKS + 1))
    proof.lemma(inside.all("summed")[-1] == (age == SUMMED))
    proof.lemma((controller.total == 0) & (total == 0), given=age == 1)
    half = 1 << OCCUPANCY_BITS - 1
    for terms in range(1, LINKS + 1):
        proof.lemma(controller.total + inside["term"] == total, given=age == terms + 1)
        proof.lemma(within(total, -terms * half, terms * (half - 1)), given=age == terms + 1)

    gain = Mux(closed, controller.gain, 0)
    product = multiplication(proof, inside, "proportional", age, total, gain)
    bias = controller.trim
    if kind == "pi":
        excess = register(proof, total.shape(), total - progress.set_point, age == SUMMED)
        proof.lemma(law["excess"] == excess)
        outside = register(proof, 1, ~within(excess, -DEADBAND, DEADBAND - 1))
        proof.lemma(law["outside"] == outside)
        growth = multiplication(proof, law, "growth", age, excess, controller.integral)
        integrator, shift = Signal(signed(STEER_BITS + 1 + KEPT)), progress.shift
        step = Mux(shift.valid, shift.payload << KEPT, growth.shift_right(INTEGRAL_FRACTION - KEPT))
        asked = shift.valid | (age == MULTIPLIED) & outside & ~progress.rest
        added, due = Signal(), Signal()
        adds = asked & ~added & ~due
        m.d.sync += [added.eq(adds), due.eq(added)]
        grown = register(proof, (integrator + step).shape(), integrator + step, adds)
        nearest = clamp(grown, len(integrator))
        proof.lemma((law["added"] == added) & (law["judged"] == due) & ~(added & due))
        proof.lemma(law["under_way"] == Cat(added, due))
        proof.lemma(law["exact"] == grown, given=added | due)
        proof.lemma(law["fitting"] == (grown == nearest), given=due)
        m.d.sync += integrator.eq(Mux(closed, Mux(due, nearest, integrator), 0))
        proof.claim(law["integrator"] == integrator)
        proof.cover(integrator > 0)
        bias += integrator.shift_right(KEPT)
    elif kind == "reframing":
        base, shift = Signal(signed(STEER_BITS + 3)), progress.shift
        with m.If(progress.advanced & (progress.stage == Stage.REFRAMED)):
            m.d.sync += base.eq(controller.steer - controller.trim)
        with m.If(shift.valid):
            m.d.sync += base.eq(base + shift.payload)
        with m.If(~closed):
            m.d.sync += base.eq(0)
        # A node whose `steer` saturates starts again, long before its shifts could go this far.
        reach = 1 << STEER_BITS
        proof.assume(within(base + shift.payload, -reach, reach - 1), given=shift.valid)
        proof.claim(law["base"] == base)
        proof.cover(base < -(1 << STEER_BITS - 1))
        bias += base
    if kind != "proportional":
        bias = register(proof, bias.shape(), bias)
        proof.lemma(law["bias"] == bias)

    wanted, due = saturation(
        proof, inside, age, product.shift_right(GAIN_FRACTION) + bias, STEER_BITS
    )
    nearest = clamp(wanted, STEER_BITS)
    proof.claim(controller.steer == register(proof, signed(STEER_BITS), nearest, due))
    proof.claim(controller.done == register(proof, 1, due))
    proof.claim(controller.saturated == register(proof, 1, due & (nearest != wanted)))

    proof.cover(controller.saturated & (controller.steer > 0))
    proof.cover(controller.saturated & (controller.steer < 0))
    proof.cover(controller.done & ~controller.saturated & (product < 0))
    proof.hint_steady_clocks()
    proof.hint(closed, 1)
    proof.hint(progress.shift.valid, 0)
    proof.hint(controller.start, age == 0)
    proof.hint(controller.gain, 0x40000)
    proof.hint(controller.integral, 0x40000)
    return proof


@pytest.mark.parametrize("kind", ["proportional", "pi", "reframing"])
def test_nothing_wraps(tmp_path, kind):
    assert JUDGED < LATENCY + LINKS
    specify(kind).prove(tmp_path, depth=1)


@pytest.mark.parametrize("kind", ["proportional", "pi", "reframing"])
def test_covers(tmp_path, kind):
    specify(kind).reach_covers(tmp_path, JUDGED + 4)


@pytest.mark.parametrize(
    ("owner", "name", "right", "wrong"),
    [
        (arithmetic, "fits", "value[width - 1 :]", "value[width:]"),
        (HeldCorrection, "elaborate", "len(self.steer) + 1", "len(self.steer)"),
    ],
    ids=["clamps a bit late", "held correction wraps"],
)
def test_a_fault_is_found(tmp_path, monkeypatch, owner, name, right, wrong):
    plant(monkeypatch, owner, name, right, wrong)
    specify("reframing").refute(tmp_path, JUDGED + 2)
