import pytest

from bittide import InputError, parse_network
from bittide.channels import routes
from bittide.latencies.plan import logical_latencies
from channel_sets import network, seeded, text

LINE = ["ab", "bc", "cd"]


@pytest.mark.parametrize("first", range(0, 200, 50))
def test_no_two_words_share_a_slot(first):
    for made in map(seeded, range(first, first + 50)):
        slots = [
            (hop.link, tick)
            for route in routes(made)
            for hop in route.hops
            for tick in range(hop.slot, 32, route.channel.every)
        ]
        assert made.channels and len(set(slots)) == len(slots)


def test_with_free_slots_a_hop_adds_one_localtick_to_its_latency():
    made = network(LINE, [("ad", 64)])
    (route,) = routes(made)
    assert made.has_fixed_latencies
    assert route.latency == logical_latencies(made)[::2].sum() + 2


def test_a_link_is_filled_to_its_last_slot_and_no_further():
    channels = [("ac1", 8), ("bc2", 2), ("bd3", 8), ("ad4", 4)]
    assert len(routes(network(LINE, channels))) == 4
    with pytest.raises(InputError, match=r'link b → c is full.*"bc5"'):
        routes(network(LINE, [*channels, ("bc5", 1024)]))


def test_a_channel_leaves_the_shortest_way_to_one_that_has_no_other():
    made = network(["a>b", "b>c", "a>d", "d>e", "e>c", "c>a"], [("ac", 1), ("bc", 1)])
    assert [len(route.hops) for route in routes(made)] == [3, 1]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("every = 4", "every = 6", "power of two"),
        ("every = 4", "every = 0", "every"),
        ("every = 4", "", "every"),
        ("every = 4", "evrey = 4", "evrey"),
        ('to = "d"\nevery', 'to = "e"\nevery', '"e"'),
        ('name = "ba"', 'name = "ad"', '"ad"'),
        ('name = "ba"', 'name = ""', "name"),
    ],
)
def test_a_mistake_in_a_channel_is_named(old, new, cause):
    with pytest.raises(InputError, match=cause):
        parse_network(text(LINE, [("ad", 4), ("ba", 8)]).replace(old, new))
