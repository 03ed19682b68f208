"""The cable link. Transmitters must match the model edge for edge, and receivers are played it."""

import random
from collections.abc import Container
from dataclasses import dataclass
from itertools import combinations, pairwise, product
from typing import Any

import cocotb
from cocotb.simtime import get_sim_time
from cocotb.triggers import ReadOnly, RisingEdge, Timer

from bittide_hdl.transports.wires import CableReceiver, CableTiming, CableTransmitter

from .cable_model import STROBE, Edge, disturb, edges, ring, symbols
from .drivers import Bundle, Ports, start_clock

Frames = list[int | None]
"""What a receiver delivers, with None for a frame that is marked corrupt."""


@dataclass(frozen=True)
class End:
    """One end's design, and the cycles for which it must hold a symbol, and ignore the strobe."""

    width: int
    frequency: float
    clock: float
    hold: int
    hold_off: int

    @property
    def period(self) -> int:
        return 2 * round(5e11 / self.clock)


ENDS = {
    "usual": End(8, 1e6, 36e6, 4, 3),
    "slowest": End(8, 1e6, 33.13e6, 4, 3),
    "hasty": End(8, 1e6, 41.3e6, 4, 3),
    "fast": End(8, 1e6, 62.5e6, 7, 5),
    "wide": End(64, 0.25e6, 36e6, 5, 3),
}
USUAL = ENDS["usual"]
CYCLE, TRAINING, MARGIN = USUAL.period, 8, 1500
PAIRS = [("usual", "usual"), ("hasty", "slowest"), ("fast", "usual"), ("usual", "fast")]
"""A sender and a receiver."""


def design() -> Bundle:
    parts: dict[str, CableTransmitter | CableReceiver] = {}
    for name, end in ENDS.items():
        timing = CableTiming(end.width, end.frequency, end.clock)
        parts |= {f"{name}_tx": CableTransmitter(timing), f"{name}_rx": CableReceiver(timing)}
    return Bundle(parts)


class Stream:
    """Random frames from one end, every `cycles` of its clock, which is `ppm` fast."""

    def __init__(self, count: int, end: End = USUAL, *, cycles: float = 0, ppm: float = 0) -> None:
        dice, cycles = random.Random(count), cycles or end.clock / end.frequency
        self.end, self.period = end, round(end.period / (1 + ppm * 1e-6))
        self.frames = [dice.getrandbits(end.width + 1) for _ in range(count)]
        self.starts = [int(20 + index * cycles) * self.period + 777 for index in range(count)]
        self.symbols = [symbols(end.width, *each) for each in enumerate(self.frames)]

    def bursts(self) -> list[list[Edge]]:
        return [
            edges(burst, start, hold=self.end.hold, period=self.period)
            for burst, start in zip(self.symbols, self.starts, strict=True)
        ]

    def edges(self) -> list[Edge]:
        return [edge for burst in self.bursts() for edge in burst]

    def delivered(self, corrupt: Container[int] = ()) -> Frames:
        """Every frame after training."""
        return [None if n in corrupt else frame for n, frame in enumerate(self.frames)][TRAINING:]

    def margins(self, receiver: End) -> tuple[int, int]:
        """How early and how late the data may be."""
        late = self.end.hold // 2 * self.period
        return self.end.hold * self.period - late - receiver.period, late


class Receiver:
    def __init__(self, dut: Any, name: str = "usual") -> None:
        self._dut, self._end, self._part = dut, ENDS[name], Ports(dut, f"{name}_rx")
        self._frames: Frames = []
        self._running = False

    async def _collect(self) -> None:
        while True:
            await RisingEdge(self._part.handle("rx__valid"))
            await ReadOnly()
            self._frames.append(None if self._part.rx__corrupt else self._part.rx__frame)

    async def play(self, flips: list[Edge]) -> Frames:
        """What it delivers for these edges, starting from reset."""
        period, wires, self._frames = self._end.period, self._part.handle("wires"), []
        wires.value = level = now = 0
        if not self._running:
            await start_clock(self._dut, self._end.clock)
            cocotb.start_soon(self._collect())
            self._running = True
        self._dut.rst.value = 1
        await Timer(4 * period)
        self._dut.rst.value = 0
        for time, wire in sorted(flips):
            if time > now:
                await Timer(time - now)
            level, now = level ^ 1 << wire, time
            wires.value = level
        await Timer(round(2 * self._end.clock / self._end.frequency) * period - now % period)
        return self._frames


@cocotb.test()
@cocotb.parametrize(name=list(ENDS))
async def transmitter_matches_the_model(dut: Any, name: str) -> None:
    end, part = ENDS[name], Ports(dut, f"{name}_tx")
    seen: list[Edge] = []
    stream = Stream(20, end, cycles=end.clock / end.frequency / 1.032)
    await start_clock(dut, end.clock)
    # Frames are given at falling edges, 1.5 cycles before their bursts are due to start.
    origin, now = round(get_sim_time()) + 3 * end.period // 2 - 777, 777

    async def watch() -> None:
        before = 0
        while True:
            await part.handle("wires").value_change
            time, flipped, before = round(get_sim_time()) - origin, before ^ part.wires, part.wires
            seen.extend(Edge(time, wire) for wire in range(4) if flipped >> wire & 1)

    cocotb.start_soon(watch())
    for frame, start in zip(stream.frames, stream.starts, strict=True):
        await Timer(start - now)
        part.set(tx__valid=1, tx__frame=frame)
        await Timer(end.period)
        part.set(tx__valid=0, tx__frame=0)
        now = start + end.period
    await Timer(round(1e12 / end.frequency))
    assert seen == sorted(stream.edges())


@cocotb.test()
@cocotb.parametrize(name=list(ENDS))
async def nothing_is_inserted_or_dropped(dut: Any, name: str) -> None:
    """Every mix of clocks, with crystals that differ and oscillators at the ends of their range."""
    receiver = Receiver(dut, name)
    for end in (end for end in ENDS.values() if end.width == ENDS[name].width):
        for rate, ppm in ((1.032, 1000), (0.968, -1000)):
            stream = Stream(32, end, cycles=end.clock / end.frequency / rate, ppm=ppm)
            assert await receiver.play(stream.edges()) == stream.delivered()


@cocotb.test()
async def trains_from_any_alignment(dut: Any) -> None:
    """A receiver joins in each cycle of a frame. It needs 8 good frames after the one it finds."""
    receiver, stream = Receiver(dut), Stream(14)
    for cycle in range(36):
        join = stream.starts[0] + cycle * CYCLE
        late = [Edge(max(0, time - join), wire) for time, wire in stream.edges()]
        assert await receiver.play(late) in (stream.frames[10:], stream.frames[11:])


@cocotb.test()
async def training_starts_again_after_a_damaged_frame(dut: Any) -> None:
    """Finding the gap takes a frame, and learning the sequence number another."""
    stream = Stream(22)
    stream.symbols[7][2] ^= 1
    assert await Receiver(dut).play(stream.edges()) == stream.frames[18:]


@cocotb.test()
@cocotb.parametrize(name=["usual", "wide"])
async def corrupt_frames_are_marked_and_keep_their_slot(dut: Any, name: str) -> None:
    """Every single wrong bit; in a narrow frame also every two, and some threes."""
    bits = range(3 * len(symbols(ENDS[name].width, 0, 0)))
    errors: list[tuple[int, ...]] = [(bit,) for bit in bits]
    if name == "usual":
        errors += [*combinations(bits, 2), *list(combinations(bits, 3))[::17]]
    # Three damaged frames in a row are the most that a link takes.
    places = [TRAINING + index + index // 3 for index in range(len(errors))]
    stream = Stream(places[-1] + 3, ENDS[name])
    for place, error in zip(places, errors, strict=True):
        for bit in error:
            stream.symbols[place][bit // 3] ^= 1 << bit % 3
    assert await Receiver(dut, name).play(stream.edges()) == stream.delivered(places)


@cocotb.test()
async def four_damaged_frames_retrain(dut: Any) -> None:
    stream = Stream(28)
    for place in range(10, 14):
        stream.symbols[place][3] ^= 2
    expected = [*stream.frames[8:10], None, None, None, *stream.frames[24:]]
    assert await Receiver(dut).play(stream.edges()) == expected


@cocotb.test()
async def lost_strobe_edges_keep_the_slot(dut: Any) -> None:
    """A burst that loses its first two edges ends late, and takes the next one's first with it."""
    receiver, stream = Receiver(dut), Stream(15)
    strobes = [edge for edge in stream.bursts()[10] if edge.wire == STROBE]
    for first, count in [(n, 1) for n in range(6)] + [(n, 2) for n in range(5)]:
        flips = [edge for edge in stream.edges() if edge not in strobes[first : first + count]]
        corrupt = (10, 11) if (first, count) == (0, 2) else (10,)
        assert await receiver.play(flips) == stream.delivered(corrupt)


@cocotb.test()
async def extra_strobe_edges_keep_the_slot(dut: Any) -> None:
    """A pulse of two cycles, which passes the filter, at each place after a burst's last edge."""
    receiver, stream = Receiver(dut), Stream(14)
    for cycle in range(25, 36):
        time = stream.starts[10] + cycle * CYCLE
        pulse = [Edge(time, STROBE), Edge(time + 2 * CYCLE, STROBE)]
        # The receiver closes a burst 30 cycles after its first edge, which is in cycle 2. The
        # hold-off puts the pulse's second edge 3 cycles after its first.
        corrupt = [10] * (cycle < 31) + [11] * (cycle + 3 > 31)
        assert await receiver.play(stream.edges() + pulse) == stream.delivered(corrupt), cycle


@cocotb.test()
async def a_pulse_within_a_burst_keeps_the_slot(dut: Any) -> None:
    """One that cuts the first symbol's strobe down to a spike hides the first two edges."""
    receiver, stream = Receiver(dut), Stream(14)
    marked = 0
    for cycle, length in product(range(3, 23), (1, 2, 3)):
        time = stream.starts[10] + cycle * CYCLE
        pulse = [Edge(time, STROBE), Edge(time + length * CYCLE, STROBE)]
        frames = await receiver.play(stream.edges() + pulse)
        if cycle == 3 and length > 1:
            assert frames == stream.delivered([10, 11])
        else:
            assert frames in (stream.delivered(), stream.delivered([10])), (cycle, length)
            marked += None in frames
    assert marked


@cocotb.test()
async def a_burst_with_too_many_edges_is_marked_though_its_bits_are_right(dut: Any) -> None:
    stream = Stream(13, cycles=48)
    extra = [Edge(stream.starts[10] + cycle * CYCLE, STROBE) for cycle in (-4, -1)]
    assert await Receiver(dut).play(stream.edges() + extra) == stream.delivered([10])


@cocotb.test()
@cocotb.parametrize(missing=[1, 4, 13])
async def retrains_after_a_dead_partner(dut: Any, missing: int) -> None:
    """Even one missing burst is noticed, and so are four, which the sequence number hides."""
    stream = Stream(24 + missing)
    bursts = stream.bursts()
    del bursts[12 : 12 + missing]
    frames = await Receiver(dut).play([edge for burst in bursts for edge in burst])
    again = 12 + missing + TRAINING + bool(missing % 4)
    assert frames == stream.frames[8:12] + stream.frames[again:]


@cocotb.test()
@cocotb.parametrize(jump=[1, 2, 3])
async def retrains_on_a_frame_out_of_sequence(dut: Any, jump: int) -> None:
    stream = Stream(24)
    stream.symbols[12:] = [symbols(8, n + jump, stream.frames[n]) for n in range(12, 24)]
    assert await Receiver(dut).play(stream.edges()) == stream.frames[8:12] + stream.frames[21:]


@cocotb.test()
async def delivers_nothing_from_noise(dut: Any) -> None:
    dice = random.Random(1)
    noise = [Edge(dice.randrange(10**8), dice.randrange(4)) for _ in range(2000)]
    assert await Receiver(dut).play(noise) == []


@cocotb.test()
async def frame_rate_has_its_stated_limits(dut: Any) -> None:
    receiver = Receiver(dut)
    for cycles, works in ((29, False), (30, True), (64, True), (65, False)):
        stream = Stream(20, cycles=cycles)
        assert await receiver.play(stream.edges()) == (stream.delivered() if works else [])


@cocotb.test()
@cocotb.parametrize(pair=PAIRS)
async def skew_has_its_stated_limits(dut: Any, pair: tuple[str, str]) -> None:
    """The crystals differ, so that edges meet every phase of the receiver's clock."""
    end, receiver = ENDS[pair[0]], Receiver(dut, pair[1])
    stream = Stream(45, end, ppm=1300)
    early, late = stream.margins(ENDS[pair[1]])
    for limit, outwards in ((late, MARGIN), (-early, -MARGIN)):
        inside, outside = (
            disturb(stream.edges(), skew=limit + step) for step in (-outwards // 10, outwards)
        )
        assert await receiver.play(inside) == stream.delivered()
        assert await receiver.play(outside) != stream.delivered()


@cocotb.test()
@cocotb.parametrize(case=[(0, CYCLE // 2), (CYCLE // 2, 3 * CYCLE // 4)])
async def jitter_has_its_stated_limits(dut: Any, case: tuple[int, int]) -> None:
    (skew, limit), receiver, stream = case, Receiver(dut), Stream(60, ppm=1300)
    for jitter, works in ((limit - MARGIN // 10, True), (limit + MARGIN, False)):
        frames = await receiver.play(disturb(stream.edges(), skew=skew, jitter=jitter))
        assert (frames == stream.delivered()) == works


@cocotb.test()
@cocotb.parametrize(pair=PAIRS)
async def ringing_of_any_shape_comes_out_of_the_early_margin(
    dut: Any, pair: tuple[str, str]
) -> None:
    receiver, stream = Receiver(dut, pair[1]), Stream(45, ENDS[pair[0]], ppm=1300)
    (early, _), dice = stream.margins(ENDS[pair[1]]), random.Random(1)
    for skew in (0, -early // 2):
        flips, limit = disturb(stream.edges(), skew=skew), early + skew
        inside = limit - MARGIN // 10
        for bounces in (0, 2, 8):
            shape = [1, *dice.sample(range(2, inside), bounces), inside]
            assert await receiver.play(ring(flips, shape)) == stream.delivered()
        assert await receiver.play(ring(flips, [inside // 2, inside])) == stream.delivered()
        assert await receiver.play(ring(flips, [1, limit + MARGIN])) != stream.delivered()


@cocotb.test()
@cocotb.parametrize(pair=PAIRS, steady=[1, 2])
async def ringing_after_a_steady_start_costs_no_margin(
    dut: Any, pair: tuple[str, str], steady: int
) -> None:
    """The strobe is `steady` for so many of the receiver's cycles, and then falls back."""
    receiver, stream = Receiver(dut, pair[1]), Stream(45, ENDS[pair[0]], ppm=1300)
    end, near = ENDS[pair[1]], MARGIN // 10
    early, late = stream.margins(end)
    start, stop = steady * end.period, (2 if steady == 1 else end.hold_off) * end.period

    async def takes(*bounces: int) -> list[bool]:
        """With the data as early as it may be, and as late."""
        skewed = (disturb(stream.edges(), skew=skew) for skew in (near - early, late - near))
        return [await receiver.play(ring(each, bounces)) == stream.delivered() for each in skewed]

    assert all(await takes(start + near, stop - near))
    assert not all(await takes(start + near, stop + MARGIN))
    assert not all(await takes(start - MARGIN, stop - near))


@cocotb.test()
@cocotb.parametrize(pair=PAIRS)
async def a_spike_between_bursts_is_ignored(dut: Any, pair: tuple[str, str]) -> None:
    """One in every gap, each at another place, up to two cycles before the burst's first edge."""
    receiver, stream = Receiver(dut, pair[1]), Stream(60, ENDS[pair[0]], ppm=1300)
    end, dice = ENDS[pair[1]], random.Random(1)
    strobes = [[time for time, wire in burst if wire == STROBE] for burst in stream.bursts()]
    _, late = stream.margins(end)

    async def takes(length: int, clear: int) -> bool:
        """Each spike ends `clear` or more before the next burst's first edge."""
        flips = disturb(stream.edges(), skew=late - MARGIN // 10)
        for place, (before, after) in enumerate(pairwise(strobes)):
            latest = after[0] - clear - length
            time = dice.randrange(before[-1] + 3 * end.period, latest) if place % 2 else latest
            flips += [Edge(time, STROBE), Edge(time + length, STROBE)]
        return await receiver.play(flips) == stream.delivered()

    length, clear = end.period - MARGIN // 10, 2 * end.period + MARGIN // 10
    assert await takes(length, clear)
    assert not await takes(end.period + MARGIN, clear)
    assert not await takes(length, 2 * end.period - MARGIN)
