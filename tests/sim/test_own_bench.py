"""examples/own_bench.py, run as a user would run it."""

import shutil
import subprocess
import sys

from helpers import EXAMPLES


def run(script, folder):
    line = [sys.executable, script]
    return subprocess.run(line, cwd=folder, capture_output=True, text=True, timeout=900)


def test_it_passes(tmp_path):
    done = run(EXAMPLES / "own_bench.py", tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "TESTS=1 PASS=1" in done.stdout


def test_a_copy_that_expects_words_a_tick_early_fails_and_shows_them(tmp_path):
    text = (EXAMPLES / "own_bench.py").read_text(encoding="utf-8")
    (tmp_path / "mine.py").write_text(text.replace("to_signed()", "to_signed() + 1"), "utf-8")
    shutil.copy(EXAMPLES / "pair.toml", tmp_path)
    done = run("mine.py", tmp_path)
    assert done.returncode == 1
    assert "mine failed: words_arrive_on_time" in done.stderr
    assert "where" in done.stdout.partition("AssertionError: assert ")[2]
