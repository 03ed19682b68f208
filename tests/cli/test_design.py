import json

import pytest


@pytest.mark.parametrize("case", ["pair", "directed", "long-haul", "late-start"])
def test_predict_gives_the_solved_cases(command, examples, case):
    solved = json.loads((examples / f"{case}.json").read_text())
    found = command("predict", examples / f"{case}.toml", "--json").json
    assert found["frequency"] == pytest.approx(solved["frequency"], abs=1e-4)
    assert found["ppm"] == pytest.approx(solved["ppm"], abs=1e-5)
    for link, wanted in zip(found["links"], solved["links"], strict=True):
        assert {key: link[key] for key in wanted} == pytest.approx(wanted, abs=1e-6)


def test_the_table_lines_up_under_wide_characters(command, edited):
    heading, first, second = command("predict", edited("pair", "n0", "東京駅")).out.split("\n")[:3]
    assert first.split()[:3] == ["東京駅", "n1", "-10.000"]
    assert len(heading) == len(first) + 3 == len(second) + 3


def test_many_links_and_their_summary(command, tmp_path):
    (tmp_path / "big.toml").write_text('frequency=1e6\ngain=1\ntopology="complete:110"\nppm=9')
    whole = command("predict", "big.toml", "--json").json
    links = whole.pop("links")
    assert len({(link["from"], link["to"]) for link in links}) == whole["link_count"] == 110 * 109
    assert command("predict", "big.toml", "--json", "--summary").json == whole
    assert command("predict", "big.toml").out.count("\n") == 110 * 109 + 4
    assert command("predict", "big.toml", "--summary").out.count("\n") == 2


def test_predict_needs_every_ppm(command, edited):
    result = command("predict", edited("pair", "ppm = 100", ""))
    assert result.status == 2
    assert 'lab.toml: no ppm is given for node "n1"' in result.err


def test_fixed_latencies_and_routes_need_no_ppm(command, tmp_path):
    for name, ppm in ("real", ""), ("known", ", ppm = 9"):
        nodes = ", ".join(f'{{name = "n{at}"{ppm}}}' for at in range(3))
        (tmp_path / f"{name}.toml").write_text(
            f"frequency = 1e6\ngain = 10\nlatency = 0\nnode = [{nodes}]\n"
            'link = [{from = "n0", to = "n1"}, {from = "n1", to = "n2"}]\n'
            'channel = [{name = "c", from = "n0", to = "n2", every = 4}]\n'
        )
    real, known = (command("predict", f"{name}.toml", "--json").json for name in ("real", "known"))
    assert real["channels"] == known["channels"] and real["frequency"] is None
    for ours, theirs in zip(real["links"], known["links"], strict=True):
        assert ours["logical_latency"] == theirs["logical_latency"] and "predicted" not in ours
    result = command("predict", "real.toml")
    assert result.status == 0 and "n0 → n1 → n2" in result.out and "`ppm`" in result.err


def test_size(command, examples):
    arguments = ["size", examples / "pair.toml", "--ppm", "±50 ppm", "--depth"]
    found = command(*arguments, 32, "--json").json
    assert [link["worst"] for link in found["links"]] == pytest.approx([5, 5])
    assert all(link["depth"] > 10 for link in found["links"])
    assert found["gain_range"][0] < 100 < found["gain_range"][1] == found["gain_limit"]
    assert "fit a depth of 32" in command(*arguments, 32).out
    text = command(*arguments, 2, "--delay", "1s").out
    assert "No gain fits" in text and "unstable" in text


def test_size_says_what_a_transport_adds(command, examples):
    ring = command("size", examples / "ethernet-ring.toml", "--ppm", 50)
    assert "transport adds (s)" in ring.out and "the transport adds up to 3" in ring.out
    assert "transport" not in command("size", examples / "pair.toml", "--ppm", 50).out


def test_predict_and_size_know_of_fixed_latencies(command, examples, edited):
    assert "logical_latency" not in command("predict", examples / "square.toml", "--json").out
    fixed = edited("square", "gain =", 'logical_latency = "fixed"\ngain =')
    links = command("predict", fixed, "--json").json["links"]
    assert {link["logical_latency"] for link in links} == {18}
    calm, rough = (command("size", fixed, "--ppm", 100, "--drift", d, "--json") for d in (5, 50))
    assert calm.json["depth"] == rough.json["depth"] > rough.json["centred_depth"]
    assert rough.json["centred_depth"] > calm.json["centred_depth"] == 6
    assert "It needs 6 if start-up centres it" in command("size", fixed, "--ppm", 100).out

    refused = command("predict", edited("square", "gain =", "logical_latency = 9\ngain ="))
    assert refused.status == 2 and "lab.toml" in refused.err and "would do is 17" in refused.err


def test_size_shows_progress_only_if_it_takes_a_while(command, examples, monkeypatch):
    arguments = ["size", examples / "square.toml", "--ppm", 50, "--depth", 32, "--json"]
    monkeypatch.setattr("bittide_cli.output.PROGRESS_SECONDS", 1000)
    quick = command(*arguments)
    monkeypatch.setattr("bittide_cli.output.PROGRESS_SECONDS", 0)
    slow = command(*arguments)
    assert (quick.err, quick.json) == ("", slow.json)
    assert "Sizing: steady states, 50%" in slow.err and "Trying a gain" in slow.err
