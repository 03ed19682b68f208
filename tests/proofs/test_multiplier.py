"""The multiplier's product is exact."""

import pytest
from amaranth import Cat, Mux, Signal, signed

from bittide_hdl.control.multiplier import Multiplier
from formal import Proof, ghost, plant

pytestmark = pytest.mark.proof


def specify(a_width, b_width):
    """Holds it against long multiplication, Σ a × 2^i over the ones of b, with bits to spare."""
    multiplier = Multiplier(a_width, b_width)
    proof = Proof(multiplier)
    m, inside, a = proof.m, proof.inside, multiplier.a
    b, finished, running = ghost(b_width), ghost(b_width), ghost(signed(a_width + 2))
    row = Signal(b_width + 1)  # One-hot, and 0 at rest.
    partial = running + Mux((row & b).any(), a, 0)
    m.d.sync += [row.eq(row << 1), running.eq(partial.shift_right(1))]
    m.d.sync += finished.eq(finished & ~row | Mux(partial[0], row, 0))
    with m.If(multiplier.start):
        m.d.sync += [row.eq(1), b.eq(multiplier.b), running.eq(0)]
    product = Cat(finished, running).as_signed()
    proof.assume(~multiplier.start, given=row)
    proof.assume(a == proof.past(a), given=row[1:])
    proof.claim(multiplier.done == row[-1])
    proof.claim(multiplier.product == product, given=multiplier.done)
    if a_width + b_width <= 10:  # Solvers cannot do more.
        proof.claim(multiplier.product == a * b, given=multiplier.done)

    high, low = inside["high"], inside["low"]
    proof.lemma(row & (row - 1) == 0)
    proof.lemma(inside["busy"] == row[:-1].any())
    proof.lemma(running == high, given=row)
    for place in range(b_width):
        left = b_width - place
        proof.lemma(inside["left"] == left - 1, given=row[place])
        proof.lemma((product[:place] == low[left:]) & (low[:left] == b[place:]), given=row[place])
    proof.cover(multiplier.done & (product == -(1 << a_width - 1) * (2**b_width - 1)))
    return proof


@pytest.mark.parametrize(("a_width", "b_width", "depth"), [(5, 5, 7), (26, 24, 1)])
def test_the_product_is_exact(tmp_path, a_width, b_width, depth):
    specify(a_width, b_width).prove(tmp_path, depth)


def test_covers(tmp_path):
    specify(5, 5).reach_covers(tmp_path, 8)


def test_a_lost_carry_is_found(tmp_path, monkeypatch):
    plant(monkeypatch, Multiplier, "elaborate", "high + self.a", "(high + self.a)[:-1].as_signed()")
    specify(5, 5).refute(tmp_path, 8)
