"""Packets from a sender to a receiver, through the queues at both ends."""

import itertools
import random

import pytest
from amaranth import Module
from amaranth.lib import wiring
from amaranth.sim import Simulator

from bittide.protocol import PARCEL_TICKS, PARCELS_IN_A_ROW, QUEUE_BYTES
from bittide_hdl.messages.framing import BODY, CHECK, KIND, MARKER, SLOTS, Framer
from bittide_hdl.messages.parcels import ParcelReceiver, ParcelSender
from bittide_hdl.messages.queue import PacketQueue

PACKETS = [bytes(range(size, 2 * size)) for size in (9, 10, 1, 19, 45)]
EACH_CLOCK = pytest.mark.parametrize("clock", [30e6, 120e6])


def simulate(m, bench):
    simulator = Simulator(m)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()


async def put(ctx, queue, packet):
    for token in [*({"byte": byte} for byte in packet), {"end": 1}]:
        ctx.set(queue.i.payload, {"token": token})
        for valid in 1, 0:
            ctx.set(queue.i.valid, valid)
            await ctx.tick()


class Packets(list):
    """Those that leave a queue."""

    def __init__(self, queue):
        self._queue, self._bytes = queue, b""

    async def tick(self, ctx):
        ctx.set(self._queue.o.ready, 1)
        *_, valid, token = await ctx.tick().sample(self._queue.o.valid, self._queue.o.payload)
        if valid and token.end:
            self.append(self._bytes)
            self._bytes = b""
        elif valid:
            self._bytes += bytes([token.byte])


def sent(packets, messages, jam=range(0), clock=1e6):
    """The extra bits of a node that ticks in every cycle, and of its cable."""
    m, own, line = Module(), [], []
    m.submodules.queue = queue = PacketQueue(clock=clock)
    m.submodules.sender = sender = ParcelSender()
    m.submodules.node = node = Framer()
    wiring.connect(m, queue.o, sender.i)
    m.d.comb += [node.tick.eq(sender.tick), node.slot.eq(sender.slot)]

    async def bench(ctx):
        for packet in packets:
            await put(ctx, queue, packet)
        ctx.set(sender.tick, 1)
        for now in range(messages * SLOTS):
            ctx.set(sender.slot, (now + 37 * (bool(jam) and now > jam.start + 1)) % SLOTS)
            own.append(ctx.get(node.bit) | (now in jam))
            await ctx.tick()
            ctx.set(sender.beacon, own[-1])
            line.append(ctx.get(sender.bit))

    simulate(m, bench)
    return own, line


def received(bits, clock=1e6):
    m = Module()
    m.submodules.receiver = receiver = ParcelReceiver()
    m.submodules.queue = queue = PacketQueue(clock=clock)
    wiring.connect(m, receiver.o, queue.i)
    packets = Packets(queue)

    async def bench(ctx):
        ctx.set(receiver.tick, 1)
        for bit in [*bits, *[None] * 200]:
            ctx.set(receiver.frame, bit is not None)
            ctx.set(receiver.bit, bit or 0)
            await packets.tick(ctx)

    simulate(m, bench)
    return packets


@EACH_CLOCK
def test_packets_arrive_and_beacons_keep_flowing(clock):
    own, line = sent(PACKETS, 17, clock=clock)
    assert received(line, clock) == PACKETS
    kinds = "".join(map(str, line[KIND::SLOTS]))
    assert "1" * PARCELS_IN_A_ROW in kinds and "1" * (PARCELS_IN_A_ROW + 1) not in kinds
    data = {KIND, *BODY, *CHECK}
    for now, (before, after) in enumerate(zip(own, line, strict=True)):
        assert before == after or (kinds[now // SLOTS] == "1" and now % SLOTS in data)
    assert PARCEL_TICKS == SLOTS


def test_a_parcel_with_up_to_three_flipped_bits_is_not_acted_on():
    _, line = sent([b"write"], 2)
    beacon, parcel, rng = line[:SLOTS], line[SLOTS:], random.Random(1)
    errors = [[slot] for slot in (0, KIND, *BODY[:11], BODY[54], BODY[-1], *CHECK, *MARKER[::7])]
    errors += [rng.sample(range(MARKER.start), count) for count in (2, 3) for _ in range(15)]
    spoilt = (
        [*beacon, *(bit ^ (slot in slots) for slot, bit in enumerate(parcel))] for slots in errors
    )
    assert received([*itertools.chain(*spoilt), *beacon, *beacon, *parcel]) == [b"write"]


def test_a_packet_that_loses_a_parcel_is_dropped_whole():
    packets = [bytes(25), b"next"]
    _, line = sent(packets, 7)
    for lost in range(1, 4):
        gap = line[: lost * SLOTS] + [None] * SLOTS + line[(lost + 1) * SLOTS :]
        assert received(gap) == [b"next"]


def test_a_jam_is_left_intact_and_later_packets_arrive():
    jam = range(SLOTS + 20, SLOTS + 20 + 132)
    _, line = sent([bytes(15), *[b"later"] * 4], 10, jam)
    assert all(line[now] for now in jam[16:])
    assert set(received(line)) == {b"later"}


@EACH_CLOCK
def test_a_queue_drops_only_the_packet_that_does_not_fit(clock):
    m = Module()
    m.submodules.queue = queue = PacketQueue(clock=clock)
    fitting, packets = [bytes([1]) * (QUEUE_BYTES - 6), b"last"], Packets(queue)

    async def bench(ctx):
        for packet in fitting[0], b"too long", fitting[1]:
            await put(ctx, queue, packet)
        for _ in range(3 * QUEUE_BYTES):
            await packets.tick(ctx)

    simulate(m, bench)
    assert packets == fitting
