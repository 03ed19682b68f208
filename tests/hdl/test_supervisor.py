"""The nodes' programs, on networks that are too large or too slow for virtual boards."""

from dataclasses import replace

import numpy as np
import pytest

from bittide import InputError, parse_network, predict
from bittide_hdl.sequencer.instructions import WORD_BITS
from bittide_hdl.supervisor.news import News
from programs import Programs

FIXED = 'logical_latency = "fixed"'
RING = [(0, 1), (1, 2), (2, 0)]
LINE = [(0, 1), (1, 2), (2, 3)]


def network_of(ppm, pairs, head="", *, directed=False, wait=0.1, latency=1e-8):
    """A frame's worth is 111 ppm, and a dwell takes at least a few rounds of messages."""
    text = f"frequency = 270e3\ngain = 30\nlatency = {latency}\nwait = {wait}\n{head}\n"
    text += "".join(f'[[node]]\nname = "n{at}"\nppm = {each}\n' for at, each in enumerate(ppm))
    link = '[[link]]\nfrom = "n{}"\nto = "n{}"\ndirected = ' + str(directed).lower() + "\n"
    return parse_network(text + "".join(link.format(*pair) for pair in pairs))


def distance_from_fresh(programs):
    """Of the worst correction, in frames' worth."""
    network = replace(programs.network, ppm=programs.ppm)
    fresh = (predict(network).ppm - network.ppm) * 1e-6 * network.frequency
    return np.abs(programs.correction - fresh).max() / network.gain


def test_the_others_wait_for_a_missing_node_and_then_start_without_it():
    programs = Programs(network_of([100, -100, 0], RING, wait=0.2))
    programs.switch(2, False)
    programs.run(0.19)
    assert not programs.running.any()
    assert programs.settles(10)
    assert programs.running.tolist() == [True, True, False, False, False, False]


def test_a_node_that_hears_nobody_does_not_start():
    programs = Programs(network_of([100, -100], [(0, 1)], FIXED, wait=0.01))
    programs.switch(1, False)
    programs.run(0.2)
    assert programs.nodes[0]["stage"][0] == 0


def test_a_node_that_loses_every_link_waits_for_them_for_ever():
    programs = Programs(network_of([100, -100, 0], RING, wait=0.05))
    assert programs.settles(20)
    programs.plugged[[0, 1, 4, 5]] = False
    programs.run(0.07)
    assert [node["excused"].tolist() for node in programs.nodes] == [[0, 0], [1, 0], [0, 1]]


def test_a_quiet_network_moves_no_offset():
    programs = Programs(network_of([300, -300], [(0, 1)]))
    assert programs.settles(20)
    programs.run(4 * programs.tau)
    before = [node["fraction"][0] for node in programs.nodes]
    programs.ppm[0] += 500
    programs.run(12 * programs.tau)
    assert [node["fraction"][0] for node in programs.nodes] == before
    assert programs.moved.min() > 2


def test_an_error_that_no_new_link_explains_is_levelled_too():
    programs = Programs(network_of([300, -300], [(0, 1)]))
    assert programs.settles(20)
    programs.run(4 * programs.tau)
    programs.occupancy[0] += 2
    programs.run(2 * programs.tau)
    assert distance_from_fresh(programs) > 0.8
    programs.run(6 * programs.tau)
    assert programs.settles(20)
    assert distance_from_fresh(programs) < 0.1


@pytest.mark.parametrize(
    ("pairs", "share"), [([(0, 1)], 0.48), ([(0, 1), (0, 2), (1, 2), (0, 3), (2, 3)], 0.3)]
)
def test_a_part_that_was_away_for_days_rejoins(monkeypatch, pairs, share):
    """The potentials of separate parts drift apart, by any share of their range."""
    potentials, add_page = [], News.add_page

    def noting(news):
        page = add_page(news)
        potentials.append(page.ours)
        return page

    monkeypatch.setattr(News, "add_page", noting)
    count = 1 + max(map(max, pairs))
    pairs = [*pairs, (0, count), (count - 1, count + 1)]  # These keep both parts running.
    programs = Programs(network_of([200, 100, -200, 0, 50, -50][: count + 2], pairs))
    assert programs.settles(40)
    away = np.isin(range(count + 2), [0, count])
    programs.plugged = away[programs.network.source] == away[programs.network.destination]
    programs.run(2 * programs.tau)
    for node in np.flatnonzero(away):
        programs.nodes[node].add_to(potentials[node], int(share * 2**WORD_BITS))
    programs.plugged[:] = True
    assert programs.settles(60) and distance_from_fresh(programs) < 0.5


def test_too_long_a_wait_is_refused():
    with pytest.raises(InputError, match="`wait`"):
        Programs(network_of([0, 0], [(0, 1)], wait=1e6))


@pytest.mark.parametrize("wait", [0.1, 0.6])
def test_an_integrator_has_settled_before_links_run_without_a_board(wait):
    """It rests while its node waits, and then takes 16 frames out of each buffer."""
    programs = Programs(network_of([2750, -2250, 1250], RING, 'controller = "pi"', wait=wait))
    programs.switch(0, False)
    assert programs.settles(60)
    assert programs.moved.max() < 0.25
    programs.switch(1, False)
    programs.switch(1, True)
    assert programs.settles(100)
    assert programs.moved.max() < 1


@pytest.mark.soak
@pytest.mark.parametrize("head", [FIXED, 'controller = "pi"', 'controller = "reframing"'])
def test_running_buffers_are_held_while_a_late_node_moves_the_network(head):
    """Under proportional control their occupancies go from 16 frames to 10.5."""
    programs = Programs(network_of([2750, -2250, 1250], RING, head))
    programs.switch(0, False)
    assert programs.settles(40)
    programs.switch(0, True)
    assert programs.settles(250)
    assert distance_from_fresh(programs) < 0.25
    assert programs.moved.max() < 1.2
    assert not programs.stops.any()


@pytest.mark.parametrize(("gain", "offset"), [(30, 0.3), (30, 2), (30, -10), (240, 2)])
def test_offsets_that_do_not_cancel_leave_no_ramp(gain, offset):
    """At the higher gain a round of messages takes a third of a dwell."""
    network = network_of([600, -600], RING[:1], 'controller = "pi"')
    programs = Programs(replace(network, gain=gain, initial_offset=np.full(2, float(offset))))
    programs.occupancy[:] = offset
    assert programs.settles(120)
    programs.run(30 * programs.tau)
    assert programs.settled
    # The proportional term holds the offset, and the integrator as much again.
    assert programs.correction.mean() / gain == pytest.approx(2 * offset, abs=0.2)
    assert programs.occupancy == pytest.approx([offset] * 2, abs=0.3)


def test_set_points_keep_no_memory_of_a_board_that_left_during_a_transient():
    programs = Programs(network_of([200, -200, -150], RING[:2], 'controller = "pi"'))
    assert programs.settles(60)
    programs.ppm[2] += 1000
    programs.run(0.7 * programs.tau)
    programs.switch(2, False)
    programs.ppm[2] -= 1000
    programs.run(40 * programs.tau)
    assert programs.nodes[0]["set_point"][0] != 0
    programs.switch(2, True)
    assert programs.settles(150)
    programs.run(10 * programs.tau)
    assert programs.occupancy == pytest.approx([0] * 4, abs=0.3)


def within_a_short_reach(pairs, head="", **options):
    """Settled, with oscillators that can correct by 4 frames' worth."""
    programs = Programs(network_of([200, -200, -150][: np.max(pairs) + 1], pairs, head, **options))
    programs.reach = 4 * programs.network.gain
    assert programs.settles(60)
    return programs


def reboot(programs, *, ppm):
    programs.switch(0, False)
    programs.ppm[0] = ppm
    programs.switch(0, True)


@pytest.mark.parametrize(
    "law",
    ["proportional", *(pytest.param(law, marks=pytest.mark.soak) for law in ("pi", "reframing"))],
)
@pytest.mark.parametrize(
    ("pairs", "directed"), [(RING[:1], False), (RING[:2], False), (RING, True)], ids=str
)
def test_nodes_that_were_dragged_out_of_a_neighbours_reach_come_back(pairs, directed, law):
    programs = within_a_short_reach(pairs, f'controller = "{law}"', directed=directed)
    programs.ppm[0] = -600
    programs.run(6 * programs.tau)
    reboot(programs, ppm=200)
    assert programs.settles(200)
    assert distance_from_fresh(programs) < 0.25
    assert not programs.stops[programs.network.source * programs.network.destination > 0].any()


@pytest.mark.soak
def test_an_integrator_on_long_links_forgets_where_it_was_dragged():
    programs = within_a_short_reach(RING[:1], 'controller = "pi"', latency=1e-3)
    assert not programs.nodes[0].design.supervisor.centres
    programs.ppm[0] = -900
    programs.run(6 * programs.tau)
    reboot(programs, ppm=200)
    assert programs.settles(200)


def test_a_neighbour_that_stays_out_of_reach_does_not_disturb_the_others():
    programs = within_a_short_reach(RING[:2])
    reboot(programs, ppm=2000)
    programs.run(60 * programs.tau)
    assert programs.running.tolist() == [False, False, True, True]
    assert programs.moved[2:].max() < 1 and not programs.stops[2:].any()


@pytest.mark.soak
def test_parts_that_started_apart_merge_and_later_steer():
    programs = Programs(network_of([500, 300, -500, -400], LINE, FIXED))
    programs.plugged[[2, 3]] = False
    assert programs.settles(40)
    programs.plugged[:] = True
    assert programs.settles(120)
    assert programs.stops.tolist() == [0, 0, 0, 0, 1, 1]

    programs.plugged[[2, 3]] = False
    programs.ppm[:2] += 80
    programs.run(25 * programs.tau)
    assert programs.count[0] - programs.count[3] > 25
    programs.plugged[:] = True
    assert programs.settles(120)
    programs.run(3 * programs.tau)
    assert programs.stops.tolist() == [0, 0, 1, 1, 1, 1]
    assert programs.moved[[0, 1, 4, 5]].max() < 2.5
    assert distance_from_fresh(programs) < 0.25


@pytest.mark.soak
def test_a_one_way_ring_that_started_in_two_pieces_takes_one_time():
    """The piece with the lower name is downstream, and cannot tell the other of it."""
    programs = Programs(network_of([200, 100, -200, 0], [*LINE, (3, 0)], FIXED, directed=True))
    programs.plugged[[1, 3]] = False
    assert programs.settles(60)
    programs.plugged[3] = True
    assert programs.settles(200)
    programs.plugged[1] = True
    assert programs.settles(100)
    assert distance_from_fresh(programs) < 0.25


@pytest.mark.soak
@pytest.mark.parametrize("seed", range(6))
def test_random_networks_forget_their_outages(seed):
    chance, count = np.random.default_rng(seed), 7
    pairs = [(at, (at + 1) % count) for at in range(count)]
    pairs += [tuple(chance.choice(count, 2, replace=False)) for _ in range(3)]
    head = [FIXED, 'controller = "pi"', 'controller = "reframing"'][seed % 3]
    network = network_of(chance.uniform(-500, 500, count), pairs, head, directed=seed >= 3)
    programs = Programs(network, seed)
    assert programs.settles(60)
    for node in chance.choice(count, 3):
        untouched = (network.source != node) & (network.destination != node)
        before = programs.stops[untouched]
        programs.switch(node, False)
        programs.ppm[node] += chance.uniform(-100, 100)
        programs.switch(node, True)
        assert programs.settles(100)
        assert np.array_equal(programs.stops[untouched], before)
    assert distance_from_fresh(programs) < 0.5
    assert programs.moved.max() < 2.5
