"""What release dbde07e wrote and offered still works. These tests need the repository's history."""

import json
import os
import re
import subprocess
import sys

import pytest

from bittide import load_network
from bittide_cli import main
from bittide_sim.virtual import VirtualNetwork
from helpers import ROOT

RELEASE = "dbde07e"
PAIR_OF_BOARDS = ROOT / "examples" / "two-boards.toml"


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True)
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
    return folder


def python(tree, *arguments):
    """What Python prints, with the packages of this tree."""
    path = os.pathsep.join(str(tree / each) for each in ("hdl", "host", "platforms", "sim"))
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def run_released(released, *arguments):
    """The released command's JSON."""
    return json.loads(python(released, "-m", "bittide_cli", *arguments, "--json"))


def describe_interface(tree, *modules):
    """Of the modules that are named, or else of all that the tree's docs/api.md lists."""
    listed = re.findall(r"^\| `(\S+)` \| `\w+`[,| ]", (tree / "docs/api.md").read_text(), re.M)
    return python(tree, "-P", ROOT / "tests" / "interface.py", *(modules or listed))


def test_the_released_command_is_the_one_that_runs(released):
    with pytest.raises(AssertionError, match="unrecognized arguments: --clear"):
        run_released(released, "monitor", PAIR_OF_BOARDS, "--clear")


@pytest.mark.parametrize(
    "file", [ROOT / "examples" / "pair.toml", PAIR_OF_BOARDS], ids=["one", "two"]
)
def test_the_released_monitor_reads_new_boards_and_its_recording_opens(
    released, file, tmp_path, capsys
):
    recording = tmp_path / "run.jsonl"
    with VirtualNetwork(load_network(file)) as boards:
        ports = [word for port in boards.ports for word in ("--port", port)]
        then = run_released(released, "monitor", file, *ports, "--record", recording)
        assert run_released(released, "monitor", file, *ports, "--attach", "--duration", "1ms")
    assert then["agrees"]
    assert main(["report", str(recording), "--json"]) == 0
    now = json.loads(capsys.readouterr().out)
    assert then.keys() <= now.keys()
    # That release counted the time of separate boards from before their loop closed.
    assert (now["measured_time_constant"] is None) == ("calibration" in then)
    for old, new in zip(then["links"], now["links"], strict=True):
        assert {key: new[key] for key in old} == pytest.approx(old)


def test_every_released_name_is_where_it_was_and_takes_the_same_arguments(released):
    then = json.loads(describe_interface(released))
    now = json.loads(describe_interface(ROOT, *then))
    assert len(then) > 20
    for module, names in then.items():
        for name, (arguments, attributes) in names.items():
            new_arguments, new_attributes = now[module][name]
            assert set(attributes) <= set(new_attributes), f"{module}.{name}"
            for place, (argument, positional, optional) in enumerate(arguments):
                match = new_arguments[place : place + 1] if positional else new_arguments
                assert any(each[0] == argument and each[2] >= optional for each in match), name
            known = {argument for argument, *_ in arguments}
            assert all(optional or each in known for each, _, optional in new_arguments), name


def test_the_released_network_files_give_the_same_answers(released, capsys):
    for file in (released / "examples").glob("*.toml"):
        assert main(["predict", str(file), "--json"]) == 0
        links = json.loads(capsys.readouterr().out)["links"]
        exact = json.loads(file.with_suffix(".json").read_text())["links"]
        for link, truth in zip(links, exact, strict=True):
            assert link["predicted"] == pytest.approx(truth["predicted"], abs=1e-6)
