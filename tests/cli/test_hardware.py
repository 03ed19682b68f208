"""What the hardware commands pass on and print. One test runs the FPGA tools."""

import io
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import pytest

from bittide_cli.commands.files import load_runnable
from bittide_platforms.boards import BOARD_TYPES
from bittide_platforms.build import BuildResult
from bittide_platforms.flow import ClockTiming, Implementation
from bittide_platforms.products import Product
from helpers import mock_tool
from loading import built

SUGAR = "amaranth_boards.icesugar_pro:ICESugarProPlatform"
MINE = "myboard:MyPlatform"
EXPORT = ["export", "--node=n0", "-o", "out"]
MY_BOARD = """
from amaranth.build import Clock, Connector, Pins, Resource
from amaranth.vendor import LatticeICE40Platform
from amaranth_boards.resources import UARTResource

class MyPlatform(LatticeICE40Platform):
    device, package, default_clk = "iCE40UP5K", "SG48", "clk"
    resources = [
        Resource("clk", 0, Pins("20", dir="i"), Clock(16e6)),
        UARTResource(0, rx="6", tx="9"),
    ]
    connectors = [Connector("pmod", 0, "43 38 34 31 - - 42 36 32 28 - -")]

class Other(MyPlatform):
    pass
"""


@pytest.fixture
def instant_build(monkeypatch):
    clocks = (ClockTiming("sync", 36.0, 41.5, ""),)
    design = Implementation(
        clocks=clocks, luts=9, ffs=8, rams=7, logic_cells=1, logic_cells_available=4
    )

    def build(network, directory, *, application, name, progress):
        return [
            BuildResult(board=board, bitstream=directory / board.name, implementation=design)
            for board in network.boards
        ]

    monkeypatch.setattr("bittide_platforms.build.build", build)


def test_build_prints_timing_and_wiring(command, examples, instant_build):
    result = command("build", examples / "three-boards.toml")
    assert (result.status, result.err) == (0, "")
    assert f"b2 (ulx3s-85f): {Path('build/three-boards/b2')}" in result.out
    assert result.out.count("needs 36.00 MHz and reaches 41.50") == 3
    assert result.out.count("\nground ") == 3 and result.out.count("\nstrobe ") == 6


def test_build_takes_a_board_and_warns_of_the_gain(command, edited, instant_build):
    network = edited("pair", "gain = 100", "gain = 1e5")
    result = command("build", network, "--board", "iCEBreaker", "-o", "out", "--json")
    (board,) = result.json["boards"]
    assert (board["type"], Path(board["bitstream"]).parent.name) == ("icebreaker", "out")
    assert "unstable" in result.err


def test_what_no_board_can_do_is_bad_input(command, examples, edited):
    for arguments, words in (
        ([examples / "pair.toml", "--board", "icebraker"], 'Did you mean "icebreaker"?'),
        ([edited("pair", "10e6", '"9 GHz"')], "error: lab.toml: "),
    ):
        result = command("build", *arguments)
        assert result.status == 2
        assert words in result.err


def test_program_looks_where_build_writes(command, examples):
    result = command("program", examples / "three-boards.toml", "--name", "b1")
    assert result.status == 2
    assert f'no bitstream for board "b1" at {Path("build/three-boards")}' in result.err


@pytest.fixture
def swapped_boards(examples, monkeypatch, tmp_path):
    """A built network of two iCEBreakers, of which one is unplugged after each load. Its file."""
    path = examples / "two-boards.toml"
    built(load_runnable(path), tmp_path)
    script = f"""
        [ "$1" = -V ] && exec echo openFPGALoader v1.1.1
        [ "$1" = --scan-usb ] && rm "{tmp_path}/gone" 2> /dev/null && exit
        [ "$1" = --scan-usb ] && exec echo 0x0403:0x6010
        touch "{tmp_path}/gone"
        cat bittide.bin >> "{tmp_path}/loaded"; echo Reading Done Wait for CDONE: Done"""
    monkeypatch.setenv("OPENFPGALOADER", mock_tool(tmp_path / "loader", script))
    monkeypatch.setattr("bittide_platforms.usb.SYSFS", tmp_path / "absent")
    return path


@pytest.mark.parametrize(("typed", "loaded"), [("\n\n\n", "bits 0bits 1"), ("\n", "bits 0")])
def test_program_asks_for_each_board(typed, loaded, command, swapped_boards, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO(typed))
    result = command("program", swapped_boards, "-o", "my build", "--all", "--flash", "--json")
    asked = result.err.count("press Enter")
    assert (Path("loaded").read_text(), asked) == (loaded, max(len(typed), 2))
    if typed == "\n":
        assert (result.status, result.out) == (2, "")
    else:
        assert [Path(each).parent.name for each in result.json["bitstreams"]] == ["0-b0", "1-b1"]


def test_program_passes_on_its_options(command, examples, stand_in):
    def given(network, folder, *, progress, ask=None, **options):
        return repr(options)

    stand_in(
        "bittide_platforms.program", program=given, program_all=lambda *a, **k: [given(*a, **k)]
    )
    run = partial(command, "program", examples / "pair.toml")
    assert "'port': 'p', 'flash': True" in run("--flash", "--port=p", "--json").json["bitstream"]
    assert "['p', 'q'], 'flash': False" in run("--all", "--port=p", "--port=q").out
    assert run("--port=p", "--port=q").status == run("--all", "--name=b0").status == 2


def test_export_lists_its_files(command, examples, stand_in):
    stand_in(
        "bittide_platforms.export", export_node=lambda network, name, folder, **_: [folder / name]
    )
    result = command("export", examples / "pair.toml", "--node", "n1", "-o", "out", "--json")
    assert result.json == {"files": [str(Path("out/n1"))]}


def test_boards(command):
    result, text = command("boards", "--json").json, command("boards").out
    listed = {board["name"]: board for board in result["boards"]}
    assert list(listed)[: len(BOARD_TYPES)] == [board.name for board in BOARD_TYPES]
    assert listed["icebreaker"].keys() >= {"name", "description", "family", "crystal_hz", "ports"}
    assert len(listed["icebreaker"]["ports"]) == 2 and listed[SUGAR]["crystal_hz"] == 25e6
    assert all(word in text for name, board in listed.items() for word in (name, *board["ports"]))
    reasons = {board["name"]: board["reason"] for board in result["unusable"]}
    assert "too small" in reasons["amaranth_boards.icestick:ICEStickPlatform"]
    assert all(line in text for reason in reasons.values() for line in reason.splitlines())


def built_types(command, network, *boards):
    result = command("build", network, *(f"--board={board}" for board in boards), "--json")
    assert result.status == 0, result.err
    return [board["type"] for board in result.json["boards"]]


def two_boards(edited, first, second="icebreaker"):
    old = 'type = "icebreaker"\n\n[[board]]\nname = "b1"\ntype = "icebreaker"'
    return edited("two-boards", old, f'type = "{first}"\n[[board]]\nname = "b1"\ntype = "{second}"')


@pytest.fixture
def my_board(tmp_path):
    (tmp_path / "myboard.py").write_text(MY_BOARD)
    return tmp_path / "myboard.py"


def test_a_file_names_a_platform_of_amaranth_boards(command, edited, instant_build):
    board = f'latency = 4e-7\n[[board]]\nname = "b"\ntype = "{SUGAR}"'
    assert built_types(command, edited("pair", "latency = 4e-7", board)) == [SUGAR]


def test_a_class_goes_to_the_boards_that_name_it_or_else_to_all(
    command, edited, my_board, instant_build
):
    other = "myboard:Other"
    assert built_types(command, two_boards(edited, MINE), MINE) == [MINE, "icebreaker"]
    assert built_types(command, two_boards(edited, MINE), other) == [other, other]
    assert built_types(command, two_boards(edited, MINE, other), MINE, other) == [MINE, other]
    ulx3s = "amaranth_boards.ulx3s:ULX3S_12F_Platform"
    assert built_types(command, two_boards(edited, ulx3s), ulx3s) == ["ulx3s-12f", "icebreaker"]
    network = two_boards(edited, "ulx3s-12f", "icebreaker")
    assert built_types(command, network, MINE) == [MINE, MINE]
    assert built_types(command, network, "icebreaker") == ["icebreaker", "icebreaker"]


@pytest.mark.parametrize(
    "words", [["build"], ["program", "--name=b0"], ["simulate"], ["virtual"], EXPORT]
)
def test_only_the_flag_runs_a_users_module(words, command, edited, my_board):
    my_board.write_text("open('ran', 'w').close()\n1 / 0")
    network = two_boards(edited, MINE)
    result = command(*words, network)
    assert (result.status, Path("ran").exists()) == (2, False)
    assert f"--board {MINE}" in result.err
    result = command(*words, network, "--board", MINE)
    assert (result.status, Path("ran").exists()) == (2, True)
    assert "ZeroDivisionError: division by zero (myboard.py, line 2)" in result.err


def test_the_models_the_monitor_and_a_report_need_no_class(command, edited):
    network = two_boards(edited, MINE)
    for engine in "frame", "fluid":
        words = "--engine", engine, "--record", engine, "--duration", "1ms", "--json"
        assert command("simulate", network, *words).json["links"]
    assert command("report", "fluid", "--json").json["links"]
    assert "`--port`" in command("monitor", network).err


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("absent:MyPlatform", 'no module "absent"'),
        ("myboard:Absent", "MyPlatform, Other"),
        ("myboard:Pins", "is not an Amaranth platform"),
        ("myboard:LatticeICE40Platform", "it lacks connectors, device"),
        ("./myboard.py:MyPlatform", "module:name"),
    ],
)
def test_a_wrong_class_is_bad_input(name, words, command, examples, my_board):
    result = command("build", examples / "pair.toml", "--board", name)
    assert result.status == 2
    assert words in " ".join(result.err.split())


def test_program_refuses_a_bitstream_once_the_platform_has_changed(command, examples, my_board):
    network = examples / "pair.toml"
    product = Product(load_runnable(network, board=[MINE]), 0, Path("build/pair"))
    product.folder.mkdir(parents=True)
    product.bitstream.write_text("bits")
    product.stamp()
    assert "has no loader" in command("program", network, "--board", MINE).err
    my_board.write_text(MY_BOARD.replace('rx="6"', 'rx="4"'))
    assert "was not built from" in command("program", network, "--board", MINE).err


def test_a_wrong_pin_is_placed_once(command, edited):
    uart = 'name = "b1"\nuart = { connector = "pmod_2", rx = 5, tx = 2 }'
    result = command("build", edited("two-boards", 'name = "b1"', uart))
    assert result.status == 2
    assert result.err.startswith('error: lab.toml:12: pmod_2 of icebreaker has no pin "5"')


@pytest.mark.silicon
def test_a_users_class_builds(command, examples, my_board):
    result = command("build", examples / "pair.toml", "--board", MINE, "--json")
    (board,) = result.json["boards"]
    assert board["timing_met"] and Path(board["bitstream"]).stat().st_size > 50_000
    assert "set_io crystal 20\n" in Path(board["bitstream"]).with_name("pins.pcf").read_text()


def test_doctor(command, stand_in, monkeypatch):
    problems, ports = [], []
    stand_in("bittide_sim.compiler", compiler_problems=lambda: problems)
    monkeypatch.setattr("serial.tools.list_ports.comports", lambda: ports)
    monkeypatch.setenv("OPENFPGALOADER", "absent")
    assert command("doctor", "--json").json["healthy"]

    problems.append("There is no compiler.\nInstall one.")
    ports.append(SimpleNamespace(device="closed", description="", vid=0x403))
    monkeypatch.setenv("YOSYS", "absent")
    result = command("doctor")
    assert (result.status, result.out.count("FAILED")) == (3, 3)
    assert all(words in result.out for words in ("Install one.", "YOSYS is set", "dialout"))


def test_a_file_name_in_place_of_a_module_is_named(command, examples):
    result = command("build", examples / "pair.toml", "--board", "myboard.py:P")
    assert result.status == 2 and 'Leave out ".py": myboard:P' in result.err
