"""What release dbde07e wrote and offered still works. These tests need the repository's history."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from bittide import load_network
from bittide_cli import main
from bittide_sim.virtual import VirtualNetwork

RELEASE = "dbde07e"
ROOT = Path(__file__).parents[1]
PAIR_OF_BOARDS = Path(__file__).parent / "data" / "pair-of-boards.toml"


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True)
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
    return folder


def run_released(released, *arguments):
    """The released command's JSON."""
    path = os.pathsep.join(str(released / each) for each in ("hdl", "host", "platforms", "sim"))
    done = subprocess.run(
        [sys.executable, "-m", "bittide_cli", *map(str, arguments), "--json"],
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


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
    for old, new in zip(then["links"], now["links"], strict=True):
        assert {key: new[key] for key in old} == pytest.approx(old)


def test_the_released_network_files_give_the_same_answers(released, capsys):
    for file in (released / "examples").glob("*.toml"):
        assert main(["predict", str(file), "--json"]) == 0
        links = json.loads(capsys.readouterr().out)["links"]
        exact = json.loads(file.with_suffix(".json").read_text())["links"]
        for link, truth in zip(links, exact, strict=True):
            assert link["predicted"] == pytest.approx(truth["predicted"], abs=1e-6)
