"""Channels on the ideal network."""

import pytest
from amaranth import Module
from amaranth.lib import wiring

from bittide.channels import routes
from bittide_sim.ideal import IdealNetwork
from bittide_sim.testbenches.runner import simulate
from channel_sets import network, seeded


def arrivals(ideal, ticks, meddle=lambda ctx, now: None):
    """By channel, the localtick of each word that is due, and the word if it is valid."""
    found = {name: [] for name in ideal.channels.signature.members}

    async def bench(ctx):
        for _ in range(ticks):
            meddle(ctx, now := ctx.get(ideal.now))
            for name, words in found.items():
                if ctx.get((word := getattr(ideal.channels, name)).due):
                    words.append((now, ctx.get(word.data) if ctx.get(word.valid) else None))
            await ctx.tick()

    simulate(ideal, bench)
    return found


@pytest.mark.parametrize(
    "seed", [*range(6), *(pytest.param(seed, marks=pytest.mark.soak) for seed in range(6, 200))]
)
def test_each_word_takes_its_stated_latency(seed):
    made = seeded(seed)
    begun = max(max(route.latency for route in routes(made)) + 32, 64)
    found = arrivals(IdealNetwork(made, cycles=1, start=2**32 - begun - 32), begun + 64)
    for route in routes(made):
        words, every = found[route.channel.name], route.channel.every
        assert {(now - sent) % 2**16 for now, sent in words if sent is not None} == {route.latency}
        assert [sent % every for _, sent in words[-64 // every :]] == [route.slot] * (64 // every)


@pytest.mark.parametrize("fault", ["cut", "corrupt"])
@pytest.mark.parametrize("hop", range(3))
def test_a_word_that_any_hop_loses_is_marked_at_its_time(fault, hop):
    made = network(["ab", "bc", "cd"], [("ad", 2), ("ad2", 2)])
    ideal, route = IdealNetwork(made, cycles=1), routes(made)[0]
    sent = 40 + route.slot
    due = sent + sum(each.latency + 1 for each in route.hops[: hop + 1]) - 1

    def meddle(ctx, now):
        ctx.set(getattr(ideal, fault), (now == due) << route.hops[hop].link)

    found = arrivals(ideal, 45 + route.latency, meddle)
    lost = [(name, now) for name in found for now, word in found[name] if word is None]
    assert [each for each in lost if each[1] > route.latency + 4] == [("ad", sent + route.latency)]


class EveryOther(wiring.Component):
    """Counts the words that are taken, and vouches for the even ones."""

    def __init__(self, name, signature):
        super().__init__({"node": wiring.In(signature)})

    def elaborate(self, platform):
        m = Module()
        for name in self.node.signature.sent:
            word = self.node.send[name]
            m.d.comb += word.valid.eq(~word.data[0])
            m.d.sync += word.data.eq(word.data + self.node.taken[name])
        return m


def test_logic_sends_by_name_and_may_have_nothing_to_send():
    made = network(["ab", "bc"], [("ac", 4)])
    words = [word for _, word in arrivals(IdealNetwork(made, EveryOther, cycles=3), 200)["ac"]]
    assert words[words.index(0) :][:5] == [0, None, 2, None, 4]
