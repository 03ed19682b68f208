"""References and listeners, from the file to the gateware."""

from dataclasses import replace

import numpy as np
import pytest

from bittide import InputError, load_network, load_recording, parse_network, predict, size
from bittide.graphs import from_networkx, to_networkx
from bittide.network import Event
from bittide.network.layout import Layout
from bittide.recording import record
from bittide.theory import check_admissible
from bittide.topology import generate
from bittide_sim.fluid import run_fluid
from bittide_sim.frame import run_frames
from bittide_sim.rtl import run_rtl
from bittide_sim.virtual import Bench
from helpers import KINDS, example, judge, random_network, with_random_events
from programs import Programs
from theory_reference import both_ways, exact, network_of
from virtual_boards import monitored, separate, stepped_ports, without_ppm

REFERENCE, LISTENER = "reference", "listener"


def with_roles(network, seed):
    """A node becomes the reference, and a new one listens to two others and talks to one."""
    random, count = np.random.default_rng(seed), network.node_count
    heard = random.integers(count, size=2)
    return replace(
        network,
        names=[*network.names, "ear"],
        ppm=[*network.ppm, 70],
        source=[*network.source, *heard, count],
        destination=[*network.destination, count, count, heard[0]],
        latency=[*network.latency, *[network.latency.mean()] * 3],
        initial_offset=[*network.initial_offset, 0, 0, 0],
        roles={count: LISTENER} | ({int(random.integers(count)): REFERENCE} if seed % 3 else {}),
    )


@pytest.mark.parametrize("seed", range(20))
def test_the_prediction_is_that_of_an_exact_solve(seed):
    network = with_roles(random_network(seed), seed)
    frequency, occupancy = exact(network)
    prediction = predict(network)
    assert prediction.frequency == pytest.approx(frequency, rel=1e-13)
    assert prediction.occupancy == pytest.approx(occupancy, abs=1e-6)


def test_a_large_network_follows_its_reference():
    torus = generate("torus3d:20,20,20", frequency=1e7, gain=40, ppm=100)
    prediction = predict(replace(torus, roles={5: REFERENCE}))
    pulls = torus.gain * np.bincount(torus.destination, prediction.occupancy) / 10
    assert prediction.ppm == pytest.approx(torus.ppm[5])
    assert np.delete(torus.ppm + pulls, 5) == pytest.approx(torus.ppm[5], abs=1e-4)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_worst_case_is_that_of_the_worst_crystals(seed):
    network = replace(with_roles(random_network(seed), seed), initial_offset=0)
    alone = [replace(network, ppm=100 * each) for each in np.eye(network.node_count)]
    sizes = size(network, 100)
    assert sizes.worst == pytest.approx(sum(np.abs(exact(each)[1]) for each in alone), abs=1e-5)
    assert (np.abs(run_fluid(network).occupancy).max(axis=0) <= sizes.peak).all()


@pytest.mark.parametrize("engine", [run_fluid, run_frames])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_the_models_agree(engine, kind, seed):
    network = with_roles(random_network(seed, kind), seed)
    run = engine(network)
    assert not run.correction[:, network.references].any()
    assert judge(run).agrees


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_the_models_agree_after_events(kind, seed):
    network = with_random_events(example(controller=kind, roles={0: REFERENCE, 1: LISTENER}), seed)
    result = judge(run_fluid(network))
    assert result.agrees or not result.epoch.steady


@pytest.mark.parametrize(
    "engine", [run_fluid, run_frames, pytest.param(run_rtl, marks=pytest.mark.slow)]
)
def test_the_example_agrees(engine):
    if engine is run_rtl:
        with run_rtl(example("reference")) as run:
            result = judge(run)
    else:
        result = judge(engine(example("reference")))
    assert result.agrees and result.ppm == 0
    assert result.measured == pytest.approx([-5, 5, -5], abs=0.1)


@pytest.mark.soak
def test_separate_boards_follow_a_reference_and_carry_words_both_ways(monkeypatch):
    network = separate([0, 900, -700], [(0, 1), (1, 2)], gain=300, head='logical_latency = "fixed"')
    network = replace(network, roles={0: REFERENCE, 2: LISTENER})
    result = monitored(without_ppm(network), stepped_ports(Bench(network), monkeypatch)[:1])
    assert result.agrees and result.ppm == pytest.approx(0, abs=1e-6)
    assert result.measured == pytest.approx(
        [-3, 3, 3, -3] * np.array([1, 1, 7 / 9, 7 / 9]), abs=0.1
    )
    assert all(each.frames_checked for each in result.statistics.values())


@pytest.mark.parametrize(
    "head",
    [
        {"logical_latency": "fixed"},
        *(pytest.param({"controller": kind}, marks=pytest.mark.soak) for kind in KINDS[1:]),
    ],
)
def test_a_reference_that_comes_late_or_reboots_is_followed_without_a_loss(head):
    links = [*both_ways([(0, 1), (1, 2), (2, 3)]), (2, 4)]
    roles = {0: REFERENCE, 3: LISTENER, 4: LISTENER}
    network = network_of(links, ppm=[0, 200, 100, -200, 50], frequency=270e3, gain=30, roles=roles)
    programs = Programs(replace(network, wait=0.1, **head))
    programs.switch(0, False)
    assert programs.settles(20)
    for ppm in 0, 40:
        programs.ppm[0] = ppm
        programs.switch(0, False)
        programs.switch(0, True)
        assert programs.settles(60)
        programs.run(3 * programs.tau)
        assert programs.ppm + programs.correction / 0.27 == pytest.approx(ppm, abs=10)
    assert not programs.stops[2:].any() and programs.moved[2:].max() < 2.5


@pytest.mark.parametrize(
    ("links", "roles", "words"),
    [
        ([(0, 1), (1, 2), (2, 1)], {}, '"n0", give it role = "reference"'),
        ([(0, 1), (1, 0), (1, 2)], {}, '"n2" only to follow, give role = "listener"'),
        (both_ways([(0, 1), (1, 2)]), {0: REFERENCE, 2: REFERENCE}, "each a reference"),
        (both_ways([(0, 1), (1, 2)]), {1: LISTENER}, "through a listener"),
        (both_ways([(0, 1), (1, 2)]), {0: REFERENCE, 1: LISTENER}, "from the reference"),
        (both_ways([(0, 1)]), {0: LISTENER, 1: LISTENER}, "nothing steers"),
        ([(1, 0), (1, 2), (2, 1)], {0: REFERENCE}, "from the reference"),
    ],
)
def test_what_cannot_agree_is_refused(links, roles, words):
    with pytest.raises(InputError, match=words):
        check_admissible(network_of(links, roles=roles))


def test_no_role_is_offered_where_none_would_help():
    with pytest.raises(InputError) as error:
        check_admissible(network_of([(0, 2), (1, 2)]))
    assert "role" not in str(error.value)


def test_fixed_latencies_need_a_way_back_to_the_reference():
    with pytest.raises(InputError, match="both ways"):
        check_admissible(example("reference", logical_latency="fixed"))


def test_a_role_is_read_and_kept(tmp_path):
    network = example("reference", events=(Event(0.1, "drift", node=0, ppm=5, over=0.2),))
    judge(record(run_fluid(network), tmp_path / "run.jsonl"))
    recorded = load_recording(tmp_path / "run.jsonl").setup.network
    assert recorded.roles == from_networkx(to_networkx(network)).roles == {0: REFERENCE}
    assert recorded.events == network.events
    assert Layout(network).fingerprint != Layout(replace(network, roles={})).fingerprint


def test_a_table_of_nodes_may_give_roles_beside_those_of_an_inventory(tmp_path):
    (tmp_path / "nodes.csv").write_text("name,ppm,Role\na,0,Reference\nb,1,router\nc,2,\n")
    head = 'frequency = 1e6\ngain = 1\nnodes = "nodes.csv"\n'
    (tmp_path / "net.toml").write_text(head + 'link = [{from="a", to="b"}, {from="b", to="c"}]')
    assert load_network(tmp_path / "net.toml").roles == {0: REFERENCE}


def test_a_misspelt_role_is_refused_with_its_line():
    text = 'frequency = 1e6\ngain = 1\nlink = [{from="a", to="b"}]\n[[node]]\nname = "a"\n'
    with pytest.raises(InputError, match=r'(?s):8:.*Did you mean "listener"'):
        parse_network(text + '[[node]]\nname = "b"\nrole = "listner"')
