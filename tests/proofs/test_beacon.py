"""The λ that the beacon's receiver gives is the true one."""

import pytest
from amaranth import Cat, Const, Mux, Signal

from beacons import beacon_bit
from bittide_hdl.link.beacon import BeaconReceiver
from formal import Proof, ghost, plant, within

pytestmark = pytest.mark.proof

STAMP_BITS = 25
FIRST_SENT, STEPS = 0x7FFF_FFF0, 300


def specify():
    beacon = BeaconReceiver(identity_bits=3, news_bits=40)
    proof = Proof(beacon)
    m, inside = proof.m, proof.inside
    # Frames come in order, each λ after it was sent. A restart may change both.
    sent, latency, others = ghost(32), ghost(32), Signal(64)
    m.d.sync += sent.eq(sent + beacon.frame)
    with m.If(beacon.restart | proof.reset["sync"]):
        m.d.sync += Cat(sent, latency).eq(others)
    proof.assume(beacon.now == (sent + latency)[:32], given=beacon.frame)
    slot, stamp = sent[:7], sent[7:]
    marker, zero = slot >= 120, slot[:3] == 0
    # The stamp's bits that have come before this slot.
    done = Mux(slot > 29, STAMP_BITS, Mux(slot < 2, 0, slot - 2 - (slot - 1)[3:7]))[:5]
    in_stamp = ~zero & within(slot, 2, 29)
    true_bit = marker | in_stamp & stamp.bit_select(done, 1)
    known = marker | in_stamp | zero
    proof.assume(beacon.bit == true_bit, given=beacon.frame & ~beacon.corrupt & known)

    proof.claim(beacon.latency.as_unsigned() == latency, given=beacon.aligned)

    deframer = inside / "deframer"
    locked, ones = deframer["locked"], deframer["ones"]
    proof.lemma(ones <= 8)
    proof.lemma((ones < slot[:3]) | (ones == 0), given=within(slot, 1, 120) & ~zero)
    proof.lemma(ones < 8, given=within(slot, 1, 120))
    proof.lemma(locked, given=beacon.aligned)
    proof.lemma(deframer["slot"] == slot, given=locked)
    proof.lemma(inside["in_stamp"] == in_stamp, given=locked)
    proof.lemma(inside["at_start"] == (slot == 0), given=locked)
    proof.lemma(deframer["at_end"] == (slot == 127), given=locked)
    measuring = locked & ~beacon.aligned & (slot != 0) & deframer["intact"]
    proof.lemma(beacon.latency[:7] == latency[:7], given=measuring)
    # The high bits turn through a subtractor: those done are λ's, and the rest those of `now`.
    now = (latency[7:] + stamp)[:STAMP_BITS]
    carries = now ^ latency[7:] ^ stamp
    turned = (Cat(now, latency[7:]) >> done)[:STAMP_BITS]
    proof.lemma(beacon.latency[7:] == turned, given=measuring)
    proof.lemma(inside["borrow"] == (carries >> done)[0], given=measuring & (done < STAMP_BITS))

    proof.cover(beacon.aligned & (beacon.latency < -1000))
    step = proof.past(1)
    proof.hint_steady_clocks()
    proof.hint(beacon.restart, ~step)
    proof.hint(others, 0xC000_00F5 << 32 | FIRST_SENT)
    proof.hint(beacon.frame, 1)
    bits = Cat(Const(beacon_bit(FIRST_SENT + each), 1) for each in range(STEPS))
    proof.hint(beacon.bit, bits.bit_select((sent - FIRST_SENT)[:9], 1))
    proof.hint(beacon.now, sent + latency)
    proof.hint(beacon.corrupt, sent == 0x8000_0004)
    return proof


def test_an_aligned_receiver_has_the_true_latency(tmp_path):
    specify().prove(tmp_path, depth=1)


def test_covers():
    assert specify().replay(STEPS) == ([], [])


@pytest.mark.parametrize(
    ("function", "right", "wrong"),
    [
        ("_measure_latency", " | self.bit & borrow", " & 0"),
        ("_measure_latency", "self.latency.eq(self.now)", "self.latency.eq(self.now + 1)"),
    ],
    ids=["a lost borrow", "a localtick off"],
)
def test_a_fault_is_found(monkeypatch, function, right, wrong):
    plant(monkeypatch, BeaconReceiver, function, right, wrong)
    broken, _ = specify().replay(STEPS)
    assert broken
