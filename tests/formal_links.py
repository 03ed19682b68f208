"""What the proofs of the buffer, the frame counter and the link receiver have in common."""

from itertools import pairwise
from typing import NamedTuple

from amaranth import Cat, Mux, Value

from formal import ghost


def distance(ahead, behind):
    return (ahead - behind)[: len(ahead)]


def crossing(proof, counter, domain):
    """Specifies a `CrossingCounter` that counts in `domain`. Gives its copies, newest first."""
    binary = counter["binary"]
    if not counter.all("gray"):
        return [binary]
    gray, stages = counter["gray"], counter / "synchroniser"
    proof.lemma(gray == binary ^ binary[1:])
    # So a synchroniser that samples during a change still reads the old count or the new.
    changed = gray ^ proof.past(gray, domain)
    proof.claim(changed & (changed - 1) == 0)
    codes = stages["stage0"], stages["stage1"]
    decoded = [Cat(code[bit:].xor() for bit in range(len(code))) for code in codes]
    return [binary, *decoded, counter["decoded"]]


class Followed(NamedTuple):
    """In `sync`: `here` says that `r_data` is from the followed place, where `word` was stored."""

    here: Value
    word: Value
    taken_last: Value
    fill: Value


def follow_frames(proof, buffer, inside, *, depth, domain, bits):
    """Specifies an `ElasticBuffer` whose writer numbers its frames in their low `bits`.

    One place in the ring is followed. It is any place, so what holds there holds everywhere.
    """
    m = proof.m
    heads, tails = (
        crossing(proof, inside / "head", domain),
        crossing(proof, inside / "tail", "sync"),
    )
    head, tail = heads[0], tails[0]

    def unrolled(position):
        """Counted from the start of the hindmost pointer's lap. Solvers are slow to subtract."""
        return position ^ tails[-1] & depth

    ring = [tails[-1] | depth, *map(unrolled, (*heads, *tails))]
    for ahead, behind in pairwise(ring):
        proof.lemma(ahead >= behind)

    count, stored_last = ghost(bits), ghost(bits, init=-1 % 2**bits)
    gap = ghost()
    proof.assume(buffer.w_data[:bits] == count, given=buffer.w_en)
    stored, taken = inside.all("increment")
    with m.If(buffer.w_en):
        m.d[domain] += [count.eq(count + 1), gap.eq(~stored)]
    with m.If(stored):
        m.d[domain] += stored_last.eq(count)
    proof.lemma(gap == inside["dropped"])
    proof.lemma(distance(count, stored_last) == 1, given=~gap)

    place, memory = proof.constant(len(head)), inside / "memory"
    word, before = ghost(len(buffer.w_data) + 1), ghost(bits)
    with m.If(stored & (head == place)):
        m.d[domain] += [word.eq(Cat(buffer.w_data, gap)), before.eq(stored_last)]

    def holds(position):
        return (unrolled(tail) <= unrolled(position)) & (unrolled(position) < unrolled(head))

    previous = (place - 1)[: len(place)]
    taken_last = ghost(bits, init=-1 % 2**bits)
    with m.If(taken):
        m.d.sync += taken_last.eq(memory.word(tail[:-1])[:bits])
    in_front = Mux(tail == place, taken_last, memory.word(previous[:-1])[:bits])
    proof.lemma(memory.word(place[:-1]) == word, given=holds(place))
    proof.lemma(in_front == before, given=holds(place))
    proof.lemma(in_front == stored_last, given=head == place)
    proof.lemma(word[-1] | (distance(word[:bits], before) == 1), given=holds(place))
    here = proof.past(taken & (tail == place))
    return Followed(here, proof.past(word), taken_last, distance(head, tail))
