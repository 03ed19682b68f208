import json
import subprocess
import sys
from dataclasses import dataclass
from types import SimpleNamespace

import pytest

from bittide_cli import main
from helpers import EXAMPLES


@dataclass
class Result:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def examples():
    return EXAMPLES


@pytest.fixture
def command(capsys, monkeypatch, tmp_path):
    """Runs the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return Result(status, *capsys.readouterr())

    return run


@pytest.fixture
def spawn(tmp_path):
    """Starts the command as a process of its own, and sees that it ends."""
    processes = []

    def start(*arguments, python=(), **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        line = [sys.executable, *python, "-m", "bittide_cli", *map(str, arguments)]
        processes.append(subprocess.Popen(line, cwd=tmp_path, **pipes | options))
        return processes[-1]

    yield start
    for process in processes:
        with process:
            process.kill()


@pytest.fixture
def edited(examples, tmp_path):
    """Writes lab.toml: an example with some of its text replaced."""

    def write(example, old, new):
        text = (examples / f"{example}.toml").read_text(encoding="utf-8")
        assert old in text
        (tmp_path / "lab.toml").write_text(text.replace(old, new), encoding="utf-8")
        return "lab.toml"

    return write


@pytest.fixture
def stand_in(monkeypatch):
    """Replaces a module that needs boards or slow tools, for as long as the test runs."""
    return lambda name, **members: monkeypatch.setitem(
        sys.modules, name, SimpleNamespace(**members)
    )
