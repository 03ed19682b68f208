"""An answer that comes back through the bus crossing belongs to the access that is waiting."""

from itertools import pairwise

import pytest
from amaranth import Cat

from bittide_hdl.access.fabric import BusCrossing
from formal import Proof, ghost, plant

pytestmark = pytest.mark.proof


def specify():
    crossing = BusCrossing("far")
    proof = Proof(crossing, ("sync", "far"))
    m, inside, near, far = proof.m, proof.inside, crossing.near, crossing.far
    asking, serving = (Cat(bus.we, bus.adr, bus.dat_w) for bus in (near, far))
    wanted, asked_before = near.cyc & near.stb & ~near.ack, proof.past(asking)
    wanted_before = proof.past(wanted)
    proof.assume(asking == asked_before, given=wanted & wanted_before)

    served, answer = ghost(len(serving)), ghost(len(far.dat_r))
    with m.If(far.stb & far.ack):
        m.d.far += [served.eq(serving), answer.eq(far.dat_r)]
    proof.claim((served == asked_before) & (near.dat_r == answer), given=near.ack)

    # A toggle passes through these registers in turn, so at most two neighbours differ.
    out, back = inside / "ask", inside / "answer"
    asked, answered, current = inside["asked"], inside["answered"], inside["current"]
    ring = asked, out["stage0"], out["stage1"], answered, back["stage0"], back["stage1"]
    proof.lemma(sum(a ^ b for a, b in pairwise(ring)) <= 1)
    request, held = inside["held_request"], inside["held_answer"]
    proof.lemma((out["stage1"] != answered) & (serving == request), given=far.stb)
    proof.lemma(wanted_before & (request == asked_before), given=current)
    proof.lemma(served == request, given=asked == answered)
    proof.lemma(held == answer)
    proof.lemma(asked == back["stage1"], given=near.ack)

    given_up = ghost()
    m.d.sync += given_up.eq(given_up | current & ~wanted & ~near.ack)
    proof.cover(near.ack & given_up & near.dat_r.any())
    return proof


def test_each_access_gets_its_own_answer(tmp_path):
    specify().prove(tmp_path)


def test_covers(tmp_path):
    specify().reach_covers(tmp_path, 24)


def test_an_answer_to_an_abandoned_access_is_found(tmp_path, monkeypatch):
    plant(monkeypatch, BusCrossing, "elaborate", "m.d.sync += current.eq(0)", "pass")
    specify().refute(tmp_path, 14)
