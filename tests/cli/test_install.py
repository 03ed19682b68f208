"""The wheel as a newcomer meets it: a clean environment, not activated, and spaces in paths."""

import json
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

import pytest

from helpers import ROOT

pytestmark = pytest.mark.silicon


def run(*line, **options):
    done = subprocess.run(line, capture_output=True, text=True, timeout=1500, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("install") / "a new user"
    (folder / "my lab").mkdir(parents=True)
    shutil.copy(ROOT / "examples" / "pair.toml", folder / "my lab" / "my pair.toml")
    return folder


@pytest.fixture(scope="module")
def installed(home):
    """Runs the installed command, with a cache of its own and neither environment on the path."""
    ours = ("PYTHON", "VIRTUAL_ENV", "VERILATOR")
    environment = {key: value for key, value in os.environ.items() if not key.startswith(ours)}
    scripts = home / "an environment" / "bin"
    run(sys.executable, "-m", "build", "--outdir", home / "dist", ROOT)
    (wheel,) = (home / "dist").glob("*.whl")
    venv.create(scripts.parent, with_pip=True)
    run(scripts / "python", "-m", "pip", "install", wheel, env=environment)

    folders = [path for path in os.get_exec_path() if not Path(path, "bittide").exists()]
    environment |= {"PATH": os.pathsep.join(folders), "XDG_CACHE_HOME": str(home / "a cache")}
    return lambda *line: run(scripts / "bittide", *line, cwd=home / "my lab", env=environment)


def test_demo(installed, home):
    *_, last = installed("demo").splitlines()
    assert (home / "my lab" / last.removeprefix("Report: ")).stat().st_size > 1000


@pytest.mark.parametrize("engine", ["rtl", "frame"])
def test_simulate(installed, engine):
    result = json.loads(installed("simulate", "my pair.toml", "--engine", engine, "--json"))
    assert result["agrees"]
    bound = 0.25 if engine == "rtl" else 1.5
    assert [link["measured"] for link in result["links"]] == pytest.approx([-10, 10], abs=bound)


def test_build(installed, home):
    result = json.loads(installed("build", "my pair.toml", "--board", "icebreaker", "--json"))
    (board,) = result["boards"]
    assert board["timing_met"]
    assert (home / "my lab" / board["bitstream"]).stat().st_size > 100_000
