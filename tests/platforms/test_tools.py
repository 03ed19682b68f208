import pytest

from bittide.errors import ToolError
from bittide_platforms.tools import LOADER, find_tool, run_tool, tool_problems
from helpers import mock_tool


def test_build_tools_need_no_search_path_and_the_loader_does(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("OPENFPGALOADER", raising=False)
    assert tool_problems() == []
    (problem,) = tool_problems([LOADER])
    assert "only `program` needs it" in problem


def test_a_users_tool_wins_even_by_a_relative_path_with_spaces(monkeypatch, tmp_path):
    (tmp_path / "work").mkdir()
    mock_tool(tmp_path / "my nextpnr", 'echo "$# $1"; echo "ERROR: no room" >&2; echo bye; exit 3')
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NEXTPNR_ECP5", "./my nextpnr")
    finished = run_tool("nextpnr-ecp5", ["a b"], tmp_path / "work")
    assert (finished.status, finished.complaint) == (3, "ERROR: no room")
    assert finished.output.startswith("1 a b\n")


def test_a_wrong_variable_is_not_passed_over(monkeypatch, tmp_path):
    monkeypatch.setenv("YOSYS", str(tmp_path / "missing"))
    with pytest.raises(ToolError, match="YOSYS is set to"):
        find_tool("yosys")


def test_the_first_call_is_announced(monkeypatch, tmp_path):
    monkeypatch.setenv("YOWASP_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.delenv("ICEPACK", raising=False)
    messages = []
    for _ in range(2):
        assert "Usage" in run_tool("icepack", ["-h"], tmp_path, progress=messages.append).output
    assert len(messages) == 1
    assert "icepack" in messages[0]
