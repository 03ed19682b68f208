"""A link runs only on a buffer that has proved steady, and then skips and repeats no word.

With a fixed latency it runs only at that λ.
"""

import pytest
from amaranth import Cat, Const, Mux, Signal

from beacons import beacon_bit
from bittide.telemetry import LinkState
from bittide_hdl.link.beacon import BeaconReceiver
from bittide_hdl.link.fitter import FitDesign, LatencyFitter
from bittide_hdl.link.receiver import LinkReceiver
from bittide_hdl.link.states import BAND, LinkStateMachine, State
from formal import Proof, ghost, plant, within
from formal_links import distance, follow_frames

pytestmark = pytest.mark.proof

WIDTH, STEPS = 8, 320
FIT = FitDesign(latency=20, aim=14, safe=range(5, 24), threshold=2)


def specify(depth, domain, fit=None):
    centre = depth // 2
    receiver = LinkReceiver(
        width=WIDTH,
        depth=depth,
        centre=centre,
        threshold=centre - 2,
        beacon=BeaconReceiver(identity_bits=3, news_bits=40),
        w_domain=domain,
        fit=fit,
    )
    proof = Proof(receiver, ("sync", domain))
    m, reset, buffer, delivery = proof.m, proof.reset["sync"], receiver._buffer, receiver.delivery
    machine, running, readout = proof.inside / "machine", delivery.running, receiver.readout
    followed = follow_frames(
        proof, buffer, proof.inside / "buffer", depth=depth, domain=domain, bits=WIDTH
    )
    fault = readout.overflow | readout.underflow
    handed = delivery.valid | delivery.corrupt

    # Each word is the one that was stored, and the successor of the word of the localtick before.
    last, here, stored = ghost(WIDTH), proof.past(followed.here), proof.past(followed.word)
    with m.If(readout.due):
        m.d.sync += last.eq(delivery.data)
    proof.claim(distance(delivery.data, last) == 1, given=handed & here)
    proof.claim(delivery.data == stored[:WIDTH], given=handed & here)
    proof.claim(delivery.corrupt == stored[-2], given=handed & here)
    proof.claim(~(delivery.valid & delivery.corrupt))
    proof.claim(running & ~fault & readout.fill.any(), given=handed)
    # While it runs, every localtick has a word, and no other cycle has.
    fetching = proof.past(receiver.fetch)
    tick = proof.past(fetching)
    proof.claim(handed == tick, given=running)
    proof.claim(
        ~receiver.running,
        given=proof.past(fault | ~receiver.condition.alive | ~receiver.condition.ready | reset),
    )
    proof.claim(receiver.aligned, given=running)
    proof.claim(delivery.latency == proof.past(delivery.latency), given=running)

    # It starts only at the end of a whole dwell in which nothing was amiss.
    band = (fit.safe.start - 1, fit.safe.stop) if fit else (centre - BAND, centre + BAND)
    outside = readout.due & ~within(readout.fill, *band)
    steady = Signal()
    m.d.sync += steady.eq(
        (steady | receiver.condition.dwell)
        & ~outside
        & ~fault
        & receiver.condition.alive
        & receiver.condition.ready
    )
    started = running & ~proof.past(running)
    proof.claim(proof.past(steady & receiver.condition.dwell), given=started)

    # Each start is counted in its first cycle. Only a reset takes the user's count back.
    before = Mux(proof.past(reset), 0, proof.past(delivery.starts))
    proof.claim(delivery.starts == (before + started)[:4])
    # The statistics see the localtick that stops the link, too.
    proof.claim(receiver.running, given=running)
    proof.claim(running | fault, given=receiver.running)

    state, reading, flush = machine["state"], machine["reading"], buffer.r_flush
    dwelt = state.matches(State.DWELL, State.RUN)
    locked = (proof.inside / "beacon" / "deframer")["locked"]
    proof.lemma(state.matches(*State))
    # What the host reads says that the link runs exactly when it does.
    proof.claim((receiver.state == LinkState.RUNNING) == receiver.running)
    proof.lemma(proof.inside["was_running"] == proof.past(running & ~reset))
    aligned = state.matches(State.ALIGNED, State.DWELL, State.RUN)
    proof.lemma(receiver.aligned, given=aligned)
    proof.lemma(steady | machine["strayed"], given=dwelt)
    proof.lemma(locked, given=receiver.aligned)
    was_reading = proof.inside["was_reading"]
    proof.lemma(was_reading, given=locked)
    if fit:
        specify_fit(proof, receiver, fit, aligned)
    else:
        proof.lemma(state != State.PAUSE)

    # The two stages between the memory and `delivery`, which are empty when reading begins.
    fetched = buffer.r_valid | buffer.r_underflow
    paused = state == State.PAUSE
    proof.lemma(reading | flush | paused, given=fetched)
    proof.lemma(reading | flush | paused | ~machine["filled"], given=readout.due)
    proof.lemma(readout.due, given=fault)
    proof.lemma(fetched == fetching, given=reading & (locked | readout.due) & was_reading)
    # This and the last of this block are what the proof of the beacon's receiver assumes.
    proof.claim(readout.due == tick, given=reading & locked)
    proof.lemma(~buffer.r_underflow & buffer.r_fill.any(), given=buffer.r_valid)
    proof.lemma(readout.fill.any(), given=readout.due & ~fault)
    first, second = buffer.r_valid & followed.here, readout.due & ~fault & here
    proof.lemma(Cat(buffer.r_data, buffer.r_overflow) == followed.word, given=first)
    proof.lemma(proof.inside["word"] == stored[:-1], given=second)
    unbroken, ahead = (
        reading & (locked | readout.due) & ~fault,
        Mux(readout.due, delivery.data, last),
    )
    number = buffer.r_data[:WIDTH]
    proof.lemma(followed.taken_last == number, given=buffer.r_valid)
    proof.lemma(followed.taken_last == ahead, given=unbroken & ~fetched)
    proof.lemma(distance(number, ahead) == 1, given=first & unbroken & ~buffer.r_overflow)
    proof.claim(distance(delivery.data, last) == 1, given=second & reading & locked)

    proof.cover(delivery.valid & here)
    proof.cover(delivery.corrupt & here)
    proof.cover(started & tick)
    proof.cover(running & receiver.clear)
    proof.cover(receiver.running & readout.underflow)
    return proof, receiver


def specify_fit(proof, receiver, fit, aligned):
    fitter, beacon, running = (
        proof.inside / "fitter",
        proof.inside / "beacon" / "deframer",
        receiver.delivery.running,
    )
    stated, verdict = receiver.delivery.latency == fit.latency, receiver._fitter.link
    was_firm, state = proof.past(receiver.firm), (proof.inside / "machine")["state"]
    proof.claim(stated, given=running)
    proof.claim(proof.past(was_firm), given=running)
    proof.lemma(stated, given=aligned)
    proof.lemma(was_firm | verdict.refused, given=state.matches(State.DWELL, State.RUN))
    proof.lemma(was_firm, given=verdict.exact)
    proof.lemma(
        receiver.aligned | ~beacon["locked"] & (beacon["ones"] == 0), given=fitter["subtracted"]
    )
    proof.lemma(receiver.aligned | ~beacon["locked"], given=fitter["judged"])
    proof.lemma(fitter["right"] == stated, given=fitter["judged"] & receiver.aligned)
    proof.lemma(stated, given=verdict.exact & receiver.aligned)

    # A jump is taken from the surplus, long after it was announced.
    surplus, reset = receiver.fit.surplus, proof.past(proof.reset["sync"])
    shifted = proof.past(receiver.jumping)
    stopped = proof.past(shifted)
    proof.claim(surplus == proof.past(surplus), given=proof.past(stopped) & ~reset)
    proof.lemma(verdict.refused | (proof.inside / "machine")["flush"], given=shifted)
    proof.lemma(~(proof.inside / "machine")["reading"], given=stopped)


@pytest.mark.parametrize("fit", [None, FIT], ids=["any latency", "fixed"])
@pytest.mark.parametrize(("depth", "domain"), [(64, "sync"), (64, "write")])
def test_running_is_safe(tmp_path, depth, domain, fit):
    proof, _ = specify(depth, domain, fit)
    proof.prove(tmp_path)


def true_beacon(sent):
    return Cat(Const(beacon_bit(tick), 1) for tick in range(1024)).bit_select(sent[:10], 1)


def start_up(domain):
    """A sender with a true beacon, whose words turn corrupt once the link runs, and then stop."""
    proof, receiver = specify(32, domain)
    step = ghost(9)
    proof.m.d.step += step.eq(step + 1)
    proof.hint_steady_clocks()
    proof.hint(receiver.rx.valid, step < 290)
    proof.hint(receiver.rx.corrupt, step >= 220)
    proof.hint(receiver.clear, step == 200)
    proof.hint(receiver.rx.frame, Cat(step[:WIDTH], true_beacon(step + 110)))
    proof.hint(Cat(receiver.fetch, receiver.condition.alive, receiver.condition.ready), -1)
    proof.hint(receiver.condition.dwell, (step == 175) | (step == 185))
    return proof


@pytest.mark.parametrize("domain", ["sync", "write"])
def test_covers(domain):
    assert start_up(domain).replay(STEPS) == ([], [])


MACHINE = LinkStateMachine, "elaborate"
DELIVER, STARTS = (LinkReceiver, "_deliver"), (LinkReceiver, "_count_starts")
FAULTS = {
    "runs without a dwell": (MACHINE, "go(State.DWELL,", "go(State.RUN,"),
    "runs on after underflow": (
        MACHINE,
        "readout.underflow | readout.overflow &",
        "readout.overflow &",
    ),
    "valid on underflow": (DELIVER, " & ~readout.underflow)", ")"),
    "valid when corrupt": (DELIVER, " & ~word.corrupt", ""),
    "never corrupt": (DELIVER, " & word.corrupt", " & 0"),
    "another word": (DELIVER, "data.eq(word.frame.payload)", "data.eq(self._buffer.r_data)"),
    "latency moves": (DELIVER, "eq(beacon.latency)", "eq(beacon.latency + word.corrupt)"),
    "start counted late": (STARTS, "starts.eq(counted + rising)", "starts.eq(self.starts)"),
    "starts cleared": (STARTS, "eq(delivery.starts)", "eq(delivery.starts * ~self.clear)"),
}


@pytest.mark.parametrize(("function", "right", "wrong"), FAULTS.values(), ids=FAULTS)
def test_a_fault_is_found(monkeypatch, function, right, wrong):
    plant(monkeypatch, *function, right, wrong)
    broken, _ = start_up("write").replay(STEPS)
    assert broken


def fixed_start_up():
    """The same with a sender that has firm time, and whose count is the receiver's."""
    proof, receiver = specify(32, "sync", FIT)
    step = ghost(10)
    proof.m.d.step += step.eq(step + 1)
    sent = Signal(11)
    proof.m.d.comb += sent.eq(step + 110)
    proof.hint(receiver.fit.allowed, 1)
    proof.hint_steady_clocks()
    proof.hint(receiver.rx.valid, step < 690)
    proof.hint(receiver.rx.corrupt, step >= 620)
    proof.hint(receiver.clear, step == 600)
    proof.hint(receiver.rx.frame, Cat(step[:WIDTH], true_beacon(sent)))
    proof.hint(receiver.now, sent)
    proof.hint(Cat(receiver.fetch, receiver.condition.alive, receiver.condition.ready), -1)
    proof.hint(receiver.condition.dwell, step[:4] == 0)
    return proof, receiver, step


def test_covers_with_a_fixed_latency():
    proof, receiver, _ = fixed_start_up()
    proof.hint(receiver.firm, 1)
    assert proof.replay(760) == ([], [])


FITTER = LatencyFitter, "elaborate"
FIT_FAULTS = {
    "runs at any λ": (FITTER, "right.eq(self.latency == design.latency)", "right.eq(1)"),
    "runs on without the time": (FITTER, " | lapsed", ""),
    "measures through a pause": (
        (LinkReceiver, "_hear_beacon"),
        "machine.reading & was_reading",
        "(machine.reading & was_reading | machine.fitting.pausing)",
    ),
}


@pytest.mark.parametrize(("function", "right", "wrong"), FIT_FAULTS.values(), ids=FIT_FAULTS)
def test_a_fault_in_the_fitter_is_found(monkeypatch, function, right, wrong):
    plant(monkeypatch, *function, right, wrong)
    proof, receiver, step = fixed_start_up()
    proof.hint(receiver.firm, step < 580)
    broken, _ = proof.replay(600)
    assert broken
