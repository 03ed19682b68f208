"""`now` never jumps while the node's time is firm, nor before a whole beacon has been jammed."""

import pytest
from amaranth import Cat, Mux

from bittide_hdl.fixed.jump import Jump
from formal import Proof, ghost, plant

pytestmark = pytest.mark.proof

STEPS = 320


def specify():
    jump = Jump(2)
    proof, jumping = Proof(jump), jump.time.jumping
    jammed = ghost(8)
    proof.m.d.sync += jammed.eq(Mux(jumping, jammed + jump.tick, 0))
    jumps = jump.amount.any()
    proof.claim(~jumps & ~jumping, given=jump.firm)
    proof.claim(jumping & (jammed > 128), given=jumps)
    proof.lemma((proof.inside["ticks"] == jammed) & (jammed <= 132), given=jumping)
    proof.lemma(jammed == 129, given=jumps)
    proof.cover(jumps)
    proof.cover(jump.firm)

    # A careless program: it calls the time firm in the middle of a jump, and then asks for another.
    step = ghost(9)
    proof.m.d.step += step.eq(step + 1)
    proof.hint_steady_clocks()
    proof.hint(Cat(jump.tick, jump.chosen[0], jump.surplus[0]), -1)
    proof.hint(jump.time.jump, step.matches(3, 160))
    proof.hint(jump.time.firm, step > 50)
    return proof


def test_now_jumps_only_when_it_is_safe(tmp_path):
    specify().prove(tmp_path)


def test_covers():
    assert specify().replay(STEPS) == ([], [])


@pytest.mark.parametrize(
    ("right", "wrong"),
    [(" & ~self.firm", ""), ("ticks == _JUMP_TICK", "ticks == 2"), ("m.Else()", "m.If(1)")],
    ids=["jumps while firm", "jumps at once", "firm too soon"],
)
def test_a_fault_is_found(monkeypatch, right, wrong):
    plant(monkeypatch, Jump, "elaborate", right, wrong)
    broken, _ = specify().replay(STEPS)
    assert broken
