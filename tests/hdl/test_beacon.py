import pytest

from beacons import beacon_bit
from bittide.registers import signed
from bittide_hdl.link.beacon import BeaconReceiver, BeaconSender
from bittide_sim.testbenches.runner import simulate
from helpers import get, pulse, put

IDENTITY, NEWS, NEWS_BITS = 0b1011_0000_1101, 0x1_5A3C_F00D_71B3, 49


def bit_of(tick, identity=IDENTITY, news=NEWS, kind=0):
    return beacon_bit(tick, identity=identity, news=news, news_bits=NEWS_BITS, kind=kind)


def test_the_sender_keeps_the_format():
    dut = BeaconSender([IDENTITY, 2], news_bits=NEWS_BITS, own_words=False)

    async def bench(ctx):
        for start in (0, 0xFFFF_FF80, 0xA5C3_9680):
            news = NEWS
            for now in range(start, start + 128):
                put(ctx, dut, now=now, news=news & 1, tick=0)
                if now % 3 == 0:
                    await ctx.tick()
                ctx.set(dut.tick, 1)
                assert ctx.get(dut.bits) == bit_of(now) | bit_of(now, identity=2) << 1
                news >>= ctx.get(dut.news_frame)
                await ctx.tick()

    simulate(dut, bench)


class Feed:
    """`news` is what the slots of the news held in the last beacon that was accepted."""

    def __init__(self, sent, latency):
        self.dut = BeaconReceiver(identity_bits=12, news_bits=NEWS_BITS)
        self.sent, self.latency, self.events = sent, latency, []
        self._bits, self.news = 0, None

    async def until(self, ctx, end, *, corrupt=(), flip=(), **message):
        dut = self.dut
        for tick in range(self.sent, end):
            bit = bit_of(tick, **message) ^ (tick in flip or tick in corrupt)
            put(ctx, dut, bit=bit, corrupt=tick in corrupt, now=(tick + self.latency) % 2**32)
            for frame in (1, 0) if tick % 3 else (1,):
                ctx.set(dut.frame, frame)
                if ctx.get(dut.news.frame):
                    self._bits = self._bits >> 1 | ctx.get(dut.news.bit) << NEWS_BITS - 1
                await ctx.tick()
                if ctx.get(dut.news.finished):
                    self.events.append(("finished", tick))
                    self.news = self._bits
                self.events += [("slipped", tick)] * ctx.get(dut.slipped)
        self.sent = end

    def state(self, ctx):
        return *get(ctx, self.dut, "aligned heard latency identity"), self.news


@pytest.mark.parametrize(
    ("start", "latency"),
    [(0x80, 5), (0xFFFF_FF80, 200), (0x1234_5680, -0x7654_3211), (0xAAAA_AA80, 0x7FFF_FFFF)],
)
def test_measures_the_latency_from_one_message(start, latency):
    feed = Feed(start - 40, latency)

    async def bench(ctx):
        await feed.until(ctx, start + 127)
        assert get(ctx, feed.dut, "aligned heard") == (0, 0)
        await feed.until(ctx, start + 128)
        assert feed.state(ctx) == (1, 1, signed(latency, 32), IDENTITY, NEWS)
        await feed.until(ctx, start + 256, news=6, identity=3)
        assert feed.state(ctx) == (1, 1, signed(latency, 32), IDENTITY, 6)
        assert feed.events == [("finished", start + 127), ("finished", start + 255)]

    simulate(feed.dut, bench)


@pytest.mark.parametrize("fault", ["corrupt", "flip"])
@pytest.mark.parametrize("slot", [1, 10, 33, 100, 119])
def test_a_damaged_message_is_ignored(fault, slot):
    feed = Feed(100, 77)

    async def bench(ctx):
        await feed.until(ctx, 384, **{fault: [128 + slot]})
        await feed.until(ctx, 512, **{fault: [384 + slot]}, news=1)
        assert feed.state(ctx) == (1, 1, 77, IDENTITY, NEWS)
        await feed.until(ctx, 640)
        assert feed.events == [("finished", 383), ("finished", 639)]

    simulate(feed.dut, bench)


def test_a_parcel_is_passed_over():
    feed = Feed(100, 77)

    async def bench(ctx):
        await feed.until(ctx, 256, kind=1, identity=5)
        await feed.until(ctx, 384)
        await feed.until(ctx, 512, kind=1, news=1)
        assert feed.state(ctx) == (1, 1, 77, IDENTITY, NEWS)
        assert feed.events == [("finished", 383)]

    simulate(feed.dut, bench)


@pytest.mark.parametrize("tick", [256, 304, 376, 383])
def test_a_marker_out_of_place_is_a_slip(tick):
    feed = Feed(110, 9)

    async def bench(ctx):
        await feed.until(ctx, 390, flip=[tick])
        assert feed.events == [("finished", 255), ("slipped", tick)]
        assert get(ctx, feed.dut, "aligned heard") == (0, 1)
        await pulse(ctx, feed.dut.restart)
        feed.latency = 10
        await feed.until(ctx, 640)
        assert feed.state(ctx) == (1, 1, 10, IDENTITY, NEWS)

    simulate(feed.dut, bench)


def test_restart_and_forget():
    feed = Feed(110, 9)

    async def bench(ctx):
        await feed.until(ctx, 300)
        await pulse(ctx, feed.dut.restart)
        assert get(ctx, feed.dut, "aligned heard") == (0, 1)
        await pulse(ctx, feed.dut.forget)
        assert ctx.get(feed.dut.heard) == 0
        feed.latency = -3
        await feed.until(ctx, 512, identity=0x802)
        assert feed.state(ctx) == (1, 1, -3, 0x802, NEWS)

    simulate(feed.dut, bench)


def test_a_damaged_zero_between_ones_makes_no_marker():
    feed = Feed(60, 9)

    async def bench(ctx):
        await feed.until(ctx, 256, corrupt=[80], news=2**NEWS_BITS - 1)
        assert feed.events == [("finished", 255)]

    simulate(feed.dut, bench)
