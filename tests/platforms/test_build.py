import json
import os
import re
import signal
import time
from dataclasses import replace
from pathlib import Path

import pytest

from bittide.errors import InputError, ToolError
from bittide.netfile import load_network
from bittide.network import Board, Oscillator
from bittide.network.layout import Layout
from bittide.topology import generate
from bittide_platforms.boards import BOARD_TYPES, board_type
from bittide_platforms.build import build
from bittide_platforms.flow import NETLIST, pack
from bittide_platforms.oscillators.base import ClockPlan
from bittide_platforms.products import Product
from bittide_platforms.room import CELLS_PER_LINK, CELLS_PER_NODE, check_room
from helpers import EXAMPLES, example, mock_tool, ring, wide_channels_on_wires

NAME = 'Ωmega"; $x'
EMPTY = {"modules": {"top": {"ports": {}, "cells": {}, "netnames": {"clk": {"bits": [2]}}}}}
NO_CELLS = f"echo '{json.dumps(EMPTY)}' > netlist.json"

EVERY_TIME = {
    ("ulx3s-12f", "pll"),
    ("icebreaker", "accumulator"),
    ("tang-nano-9k", "accumulator"),
}
IN_A_RING = [board for board in BOARD_TYPES if len(board.ports) >= 2]
BUILDS = [(board.name, "accumulator") for board in IN_A_RING]
BUILDS += [(board.name, "pll") for board in IN_A_RING if board.family == "ecp5"]
BUILDS += [("ulx3s-12f", "pll-delay")]
BUILDS += [(board.name, "si5351") for board in IN_A_RING]
BUILDS += [("tang-nano-20k", "synthesiser")]
BUILDS += [(n, "synthesiser") for n in ("ulx3s-12f", "ecpix5-45f", "icebreaker", "tang-nano-9k")]


def leave_old_bitstreams(network, directory):
    for board in range(len(network.boards)):
        product = Product(network, board, directory)
        product.folder.mkdir(parents=True)
        product.bitstream.write_text("old")
        product.stamp()


def assert_old_bitstreams(network, directory):
    for board in range(len(network.boards)):
        product = Product(network, board, directory)
        assert product.bitstream.read_text() == "old" and product.is_current()


@pytest.mark.parametrize(
    ("name", "oscillator"),
    [
        pytest.param(*case, marks=pytest.mark.silicon if case in EVERY_TIME else pytest.mark.soak)
        for case in BUILDS
    ],
)
def test_a_node_with_two_cables_meets_timing(name, oscillator, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    network = ring([name] * 3, oscillator=oscillator, names=[NAME, "b1", "b2"])
    product = Product(replace(network, names=[NAME, "n1", "n2"]), 0, tmp_path / "my build")
    # The other two boards would only repeat the first.
    (result,) = build(product.network, tmp_path / "my build", name=NAME)
    assert product.results["forwards"] or (name == "icebreaker" and oscillator != "accumulator")

    summary = json.loads(json.dumps(result.to_json()))
    domains = ["sync"] if oscillator == "accumulator" else ["sync", "node0"]
    assert [clock["name"] for clock in summary["clocks"]] == domains
    assert all(c["achieved_mhz"] >= c["required_mhz"] >= 33 for c in summary["clocks"])
    assert summary["timing_met"]
    assert summary["logic_cells_available"] == board_type(name).logic_cells
    assert summary["logic_cells"] > 2 * (CELLS_PER_NODE + 2 * CELLS_PER_LINK)
    assert min(summary["luts"], summary["ffs"]) > 500
    assert Path(summary["bitstream"]).stat().st_size > 50_000
    assert product.is_current()
    assert (product.folder / NETLIST).is_file()
    for pattern in "top.il", "pins.*", "clocks.sdc":
        text = next(product.folder.glob(pattern)).read_text()
        assert "Ωmega" not in text
        assert "bittide_hdl/" not in text


@pytest.mark.soak
def test_wide_frames_on_wires_leave_time_for_forwarding(tmp_path):
    network = example("ethernet-ring", transport="wires", frequency=1e6, gain=12)
    (clock,) = build(network, tmp_path, name="b0")[0].implementation.clocks
    assert clock.achieved_mhz >= clock.required_mhz > 112
    assert Product(network, 0, tmp_path).results["forwards"]


@pytest.mark.soak
def test_wide_frames_on_wires_leave_time_for_a_capture(tmp_path):
    network = wide_channels_on_wires()
    clocks = build(network, tmp_path, name="b0")[0].implementation.clocks
    assert all(clock.achieved_mhz >= clock.required_mhz > 112 for clock in clocks)
    assert Product(network, 0, tmp_path).results["forwards"]


@pytest.mark.soak
def test_the_cube_meets_timing_on_one_board(tmp_path):
    (result,) = build(load_network(EXAMPLES / "cube.toml"), tmp_path)
    assert result.board.type == "ulx3s-85f"
    assert result.implementation.timing_met
    assert result.bitstream.stat().st_size > 50_000


@pytest.mark.soak
def test_two_nodes_with_fixed_latencies_fill_one_icebreaker(tmp_path):
    network = example("pair", boards=Board(type="icebreaker"), logical_latency="fixed")
    assert build(network, tmp_path)[0].implementation.timing_met


@pytest.mark.soak
def test_the_si5351_example_meets_timing_on_each_family(tmp_path):
    results = build(load_network(EXAMPLES / "si5351.toml"), tmp_path)
    assert [result.bitstream.suffix for result in results] == [".bin", ".fs", ".bit"]
    for result in results:
        assert result.implementation.timing_met
        assert [clock.name for clock in result.implementation.clocks] == ["sync", "node0"]


@pytest.mark.soak
def test_an_si5351_meets_timing_beside_two_phys(tmp_path):
    network = example("ethernet-ring", oscillator=Oscillator("si5351"))
    design = build(network, tmp_path, name="b0")[0].implementation
    assert design.timing_met
    assert {clock.name for clock in design.clocks} == {"sync", "node0", "ethernet0", "ethernet1"}


@pytest.mark.silicon
def test_missed_timing_names_the_clock_and_keeps_the_last_bitstream(tmp_path, monkeypatch):
    monkeypatch.setattr(ClockPlan, "required_hz", {"sync": 400e6})
    monkeypatch.setattr("bittide_hdl.board.keeps_up", lambda *_: False)  # Or it is built twice.
    network = ring(["icebreaker"] * 2)
    leave_old_bitstreams(network, tmp_path)
    with pytest.raises(ToolError, match=r'"b0": clock "sync" misses timing.*needs 400'):
        build(network, tmp_path)
    assert_old_bitstreams(network, tmp_path)


@pytest.mark.parametrize(
    ("ending", "cause"), [("exit 1", "ERROR: out of luck"), ("kill -9 $$", "it was killed")]
)
def test_a_failing_tool_is_quoted_and_the_last_bitstream_kept(ending, cause, tmp_path, monkeypatch):
    monkeypatch.setenv("YOSYS", mock_tool(tmp_path / "yosys", f"echo ERROR: out of luck; {ending}"))
    network = ring(["icebreaker"] * 2)
    leave_old_bitstreams(network, tmp_path)
    with pytest.raises(ToolError, match=f'board "b0": yosys failed: {cause}'):
        build(network, tmp_path)
    assert_old_bitstreams(network, tmp_path)
    assert not Product(replace(network, gain=2 * network.gain), 0, tmp_path).is_current()


def test_a_packer_that_fails_halfway_keeps_the_last_bitstream(tmp_path, monkeypatch):
    monkeypatch.setenv("ICEPACK", mock_tool(tmp_path / "icepack", 'echo half > "$2"; exit 1'))
    network = ring(["icebreaker"] * 2)
    leave_old_bitstreams(network, tmp_path)
    with pytest.raises(ToolError, match="icepack failed"):
        pack(board_type("icebreaker"), tmp_path / "0-b0", print)
    assert_old_bitstreams(network, tmp_path)


def test_a_new_bitstream_replaces_one_for_another_family(tmp_path):
    leave_old_bitstreams(ring(["icebreaker"] * 2), tmp_path)
    product = Product(ring(["ulx3s-12f"] * 2), 0, tmp_path)
    product.bitstream.write_text("new")
    product.stamp()
    assert list(product.folder.glob("bittide.*")) == [product.bitstream]


def test_a_placer_that_gives_up_is_tried_with_each_seed(tmp_path, monkeypatch):
    gives_up = 'echo "$@" >> tries; echo ERROR: Unable to find legal placement; exit 1'
    monkeypatch.setenv("YOSYS", mock_tool(tmp_path / "yosys", NO_CELLS))
    monkeypatch.setenv("NEXTPNR_ICE40", mock_tool(tmp_path / "nextpnr", gives_up))
    with pytest.raises(ToolError, match="too tightly"):
        build(ring(["icebreaker"], placement=(0, 0)), tmp_path)
    assert re.findall(r"--seed (\d)", (tmp_path / "0-b0/tries").read_text()) == list("123456")


def test_a_board_that_does_not_fit_is_tried_again_without_forwarding(tmp_path, monkeypatch):
    counts = "grep -c 'module .*router' top.il >> routers"
    monkeypatch.setenv("YOSYS", mock_tool(tmp_path / "yosys", f"{counts}; {NO_CELLS}"))
    too_large = "echo 'Info: ICESTORM_LC: 6000/ 5280 113%'; exit 1"
    monkeypatch.setenv("NEXTPNR_ICE40", mock_tool(tmp_path / "nextpnr", too_large))
    said = []
    with pytest.raises(ToolError, match="does not fit"):
        build(ring(["icebreaker"] * 2), tmp_path, progress=said.append)
    assert (tmp_path / "0-b0/routers").read_text().split() == ["1", "0"]
    assert any(line.startswith("b0 has no room for forwarding") for line in said)


def waiting_yosys(folder, then):
    """Each board's notes its process and waits until both have. The first board's then goes on."""
    script = f"""echo $$ > pid
    until [ -s ../0-b0/pid ] && [ -s ../1-b1/pid ]; do sleep 0.05; done
    case $PWD in *b0) {then};; esac
    exec sleep 100"""
    return mock_tool(folder / "yosys", script)


@pytest.mark.parametrize(
    ("then", "error"), [("exit 1", ToolError), ("kill -USR1 $PPID", KeyboardInterrupt)]
)
def test_boards_are_built_side_by_side_and_stopped_together(then, error, tmp_path, monkeypatch):
    monkeypatch.setenv("YOSYS", waiting_yosys(tmp_path, then))
    before, began = signal.signal(signal.SIGUSR1, signal.default_int_handler), time.monotonic()
    try:
        with pytest.raises(error):
            build(ring(["icebreaker"] * 2), tmp_path)
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert time.monotonic() - began < 90
    for folder in "0-b0", "1-b1":
        with pytest.raises(ProcessLookupError):
            os.kill(int((tmp_path / folder / "pid").read_text()), 0)


def test_every_board_is_checked_before_anything_is_written(tmp_path):
    with pytest.raises(InputError, match='"b1"'):
        build(ring(["ulx3s-85f", "icebreaker"], oscillator="pll"), tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("shape", "board"), [("complete:64", "ulx3s-85f"), ("ring:8", "icebreaker")]
)
def test_what_plainly_cannot_fit_is_refused_before_synthesis(shape, board, tmp_path):
    network = replace(generate(shape, frequency=1e6, gain=10), boards=Board(type=board))
    with pytest.raises(InputError, match="too small"):
        build(network, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_largest_design_that_fits_is_not_refused():
    check_room(Layout(generate("hypercube:4", frequency=1e6, gain=10)), 0)
    assert all(board.logic_cells > 3000 for board in BOARD_TYPES)


def test_an_unwritable_folder_is_bad_input(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot build in"):
        build(ring(["icebreaker"] * 2), tmp_path / "file")


def test_an_icebreaker_with_no_room_for_the_precise_time_is_refused_before_synthesis(tmp_path):
    network = replace(ring(["icebreaker"] * 3), precise_time=True)
    check_room(Layout(network), 0)
    with pytest.raises(InputError, match="no room for the precise time"):
        build(replace(network, oscillator=Oscillator("si5351")), tmp_path / "build")
    assert not (tmp_path / "build").exists()


@pytest.mark.soak
@pytest.mark.parametrize(
    "network", [ring(["icebreaker"] * 3), example("stream")], ids=["ice", "i5"]
)
def test_the_precise_time_and_the_way_to_a_pc_meet_timing(network, tmp_path):
    (result,) = build(replace(network, precise_time=True), tmp_path, name="b0")
    assert result.implementation.timing_met


@pytest.mark.soak
@pytest.mark.parametrize("name", ["b0", "b1", "b2"])
def test_each_board_of_the_streaming_line_meets_timing(name, tmp_path):
    (result,) = build(example("stream"), tmp_path, name=name)
    assert result.implementation.timing_met
