"""The meter's occupancy is the exact mean less the offset, or it says that it has saturated."""

import pytest
from amaranth import Signal, signed

from bittide.registers import OCCUPANCY_FRACTION
from bittide_hdl.link.meter import OccupancyMeter, State
from formal import Proof, ghost, plant, within

pytestmark = pytest.mark.proof

WIDTH = 14


def specify(window):
    meter = OccupancyMeter(width=WIDTH, window=window)
    proof = Proof(meter)
    m, inside, sample = proof.m, proof.inside, meter.sample
    held, offset, total = inside["held"], inside["offset"], inside["total"]
    state = inside["state"]
    eighth = window << WIDTH - 3

    # A sample is `begin`, at most `window` cycles of the window, a pause, and `commit`.
    count, begun = Signal(range(window + 1)), Signal()
    with m.If(sample.begin):
        m.d.sync += [count.eq(0), begun.eq(1)]
    with m.Elif(sample.window):
        m.d.sync += count.eq(count + 1)
    with m.If(sample.commit):
        m.d.sync += begun.eq(0)
    active = sample.begin | sample.window
    paused, fresh = ~proof.past(active), proof.past(sample.commit | proof.reset["sync"])
    proof.assume(~sample.begin, given=fresh)
    proof.assume(count < window, given=sample.window)
    proof.assume(begun & ~active & paused, given=sample.commit)
    near = 1 << WIDTH - 3
    limit = near << OCCUPANCY_FRACTION
    proof.assume(within(meter.preset_value, -limit, limit - 1))
    # With the fraction, which is one more in some cycles, the difference still fits its bits.
    proof.assume(meter.difference < (1 << WIDTH - 1) - 1)
    # While the offset is being taken, the counters have just been brought together.
    taking = sample.window & (state == State.TAKE_OFFSET)
    proof.assume(within(meter.difference, -near, near - 2), given=taking)

    exact = ghost(signed(len(total) + 2))
    with m.If(sample.begin):
        m.d.sync += exact.eq(~offset)
    with m.Elif(sample.window):
        m.d.sync += exact.eq(exact + meter.difference + inside["carry"])
    live = begun & state.matches(State.TAKE_OFFSET, State.TRACK)
    measured = proof.past(
        sample.commit & live & meter.tracking & ~meter.preset & ~meter.forget & ~proof.reset["sync"]
    )
    fits, before = proof.past(within(exact, -eighth, eighth - 1)), proof.past(held)
    proof.claim((held == proof.past(exact)) & ~meter.saturated, given=measured & fits)
    proof.claim((held == before) & meter.saturated, given=measured & ~fits)
    proof.claim(within(meter.occupancy, -limit, limit - 1))

    def bounded(start, step):
        reach = start + count * step
        return within(exact, -reach, reach - 1)

    proof.lemma(count <= window)
    proof.lemma(total == exact[: len(total)].as_signed(), given=begun)
    proof.lemma(inside["in_range"] == within(total, -eighth, eighth - 1), given=begun & paused)
    proof.lemma(within(offset, -2 * eighth, 2 * eighth - 1))
    idle = state.matches(State.IDLE, State.TAKE_OFFSET)
    proof.lemma(within(offset, -eighth, eighth - 1), given=idle & ~fresh)
    proof.lemma(state.matches(*State))
    proof.lemma(bounded(2 * eighth, 4 * near), given=begun)
    proof.lemma(bounded(eighth, near), given=live & ~meter.tracking)

    proof.cover(meter.saturated)
    proof.cover(measured & (held < 0))
    return proof


@pytest.mark.parametrize("window", [256, 1024])
def test_it_saturates_instead_of_wrapping(tmp_path, window):
    specify(window).prove(tmp_path, depth=1)


def test_covers(tmp_path):
    specify(4).reach_covers(tmp_path, 16)


def test_a_sum_taken_out_of_range_is_found(tmp_path, monkeypatch):
    plant(monkeypatch, OccupancyMeter, "elaborate", "commit & in_range", "commit")
    specify(4).refute(tmp_path, 16)
