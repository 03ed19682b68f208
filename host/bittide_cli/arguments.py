"""The command line. Each command names its function in `commands`, which is imported later."""

import argparse
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from .output import Output
from .status import Status

DEFAULT_MARGIN = 2

_EPILOGUE = (
    "Start with `bittide demo`. Exit status: 0 agrees or done; 1 disagrees, never settled or "
    "lost frames; 2 bad input; 3 a device or tool failed."
)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.print_usage(sys.stderr)
        Output().message("error", f"{message}\nSee `{self.prog} --help`.")
        self.exit(Status.BAD_INPUT)


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"bittide {version('amaranth-bittide')}")
        parser.exit()


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="bittide",
        description="Predict, simulate, build and monitor bittide networks.",
        epilog=_EPILOGUE,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def add(function: str, purpose: str, *, network: bool = True) -> argparse.ArgumentParser:
        name, sentence = function.partition(":")[2], f"{purpose[0].upper()}{purpose[1:]}."
        command = commands.add_parser(name, help=purpose, description=sentence)
        command.set_defaults(command=function)
        if network:
            command.add_argument("network", type=Path, metavar="NET", help="the network file")
        command.add_argument("--json", action="store_true", help="print one JSON document")
        return command

    _demo(add("runs:demo", "simulate an example network and write its report", network=False))
    _summary(add("design:predict", "give the steady frequency and buffer occupancies"))
    _size(add("design:size", "give the buffer depths for any oscillators within a bound"))
    _simulate(add("runs:simulate", "run a simulation and compare it with the prediction"))
    _build(add("hardware:build", "make a bitstream for each board, and list the wiring"))
    _program(add("hardware:program", "load built bitstreams onto boards"))
    _virtual(add("runs:virtual", "run simulated boards, and print the serial port of each"))
    _monitor(add("runs:monitor", "start real or virtual boards, read them and compare"))
    _capture(add("channels:capture", "take the channels that end at a board into a NumPy file"))
    _discover(add("discovery:discover", "find the boards and cables behind a port", network=False))
    _report(add("runs:report", "compare a recording again, and draw or export it", network=False))
    _export(add("hardware:export", "write one node as Verilog, with its register map"))
    add("hardware:boards", "list the types of board and their link ports", network=False)
    add("doctor:doctor", "check the compiler, the FPGA tools and the serial ports", network=False)
    return parser


def _demo(command: argparse.ArgumentParser) -> None:
    _folder(command, "for the recording and the report", default=Path("bittide-demo"))
    _engine(command)
    _force(command)


def _size(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--ppm", type=_ppm, required=True, metavar="P", help="the bound on oscillator errors")
    add("--drift", type=_ppm, metavar="P", help="how far they move once links run (default: 5)")
    add("--depth", type=_frames, metavar="N", help="also give the gains that fit this depth")
    add("--delay", type=_seconds, metavar="TIME", help="the loop delay that limits the gain")
    _summary(command)


def _simulate(command: argparse.ArgumentParser) -> None:
    _virtual(command)
    _engine(command)
    _running(command)
    add = command.add_argument
    add("--waves", type=Path, metavar="FILE", help="trace your logic into a .vcd or .fst file")
    add(
        "--waves-start",
        type=partial(_seconds, zero=True),
        metavar="TIME",
        help="from this long after the boards are switched on (default: so as to end with the run)",
    )
    add("--waves-length", type=_seconds, metavar="TIME", help="(default: 1,024 localticks)")


def _virtual(command: argparse.ArgumentParser) -> None:
    _board(command)
    _application(command)
    command.add_argument(
        "--peripherals", metavar="MODULE:NAME", help="models of what is wired to your logic's pins"
    )


def _monitor(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--port",
        action="append",
        metavar="P",
        help="a board's serial port; more than one is quicker; leave out to list ports",
    )
    command.add_argument(
        "--attach", action="store_true", help="watch a running network without disturbing it"
    )
    command.add_argument(
        "--clear", action="store_true", help="with --attach: first forget earlier losses"
    )
    command.add_argument(
        "--restart", action="store_true", help="start the network again though it carries your data"
    )
    command.add_argument(
        "--fit", action="store_true", help="print the fixed logical latencies that fit these links"
    )
    command.add_argument(
        "--margin",
        type=partial(_frames, least=0),
        metavar="N",
        help=f"with --fit: frames to add to each (default: {DEFAULT_MARGIN})",
    )
    _running(command)


def _capture(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--port", metavar="P", help="the board's serial port; leave out to list ports")
    add("-o", "--output", type=Path, required=True, metavar="FILE.npz", help="the file to write")
    add("--duration", type=_seconds, metavar="TIME", help="such as 2s (default: until Ctrl-C)")
    add("--channel", action="append", default=[], metavar="NAME", help="only this; may be repeated")
    add(
        "--udp", metavar="ADDRESS", help="this PC's, on a cable to the board's free Ethernet socket"
    )
    _force(command)


def _discover(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--port", action="append", metavar="P", help="a board's serial port; may be repeated")
    add("-o", "--output", type=Path, metavar="FILE", help="write the network file here")
    add("--baud", type=_baud, metavar="N", help="a rate to try before 1,000,000 and 115,200")
    _force(command)


def _report(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("recording", type=Path, metavar="RECORDING", help="a file that --record wrote")
    add("-o", "--output", type=Path, metavar="FILE.html", help="write the report as one page")
    add("--csv", type=Path, metavar="FILE.csv", help="write the samples for a spreadsheet")
    add("--figures", type=Path, metavar="DIR", help="save the figures in this folder")
    add("--format", choices=("png", "svg"), default="png", help="of the figures (default: png)")
    _force(command)
    _summary(command)


def _build(command: argparse.ArgumentParser) -> None:
    _bitstreams(command)
    command.add_argument("--name", help="build only this board of the network")


def _bitstreams(command: argparse.ArgumentParser) -> None:
    _board(command)
    _application(command)
    _folder(command, "of the bitstreams (default: build/ and the network's name)")


def _program(command: argparse.ArgumentParser) -> None:
    _bitstreams(command)
    which = command.add_mutually_exclusive_group()
    which.add_argument("--name", help="which board of the network, if it has several")
    which.add_argument("--all", action="store_true", help="load each board in turn")
    command.add_argument(
        "--port",
        action="append",
        default=[],
        metavar="P",
        help="its serial port, if several are plugged in; with --all, each board's in file order",
    )
    command.add_argument(
        "--flash", action="store_true", help="write the flash, so that a board starts with no PC"
    )


def _export(command: argparse.ArgumentParser) -> None:
    command.add_argument("--node", required=True, metavar="NAME", help="the node to export")
    _board(command)
    command.add_argument(
        "--clock",
        type=_hertz,
        metavar="FREQUENCY",
        help="of the module's clock, such as 100MHz (default: as on the node's board)",
    )
    command.add_argument(
        "--chip-clock",
        type=_hertz,
        metavar="FREQUENCY",
        help="of the fixed clock that works an Si5351 (default: --clock, or as on the board)",
    )
    _folder(command, "to write to", required=True)
    _force(command)


def _running(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--duration",
        type=_seconds,
        metavar="TIME",
        help="run this long by the network's clocks, such as 2s (default: until settled)",
    )
    command.add_argument("--record", type=Path, metavar="FILE", help="record the run as it goes")
    _force(command)
    _summary(command)


def _board(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--board",
        action="append",
        default=[],
        metavar="TYPE",
        help="use this type for every board; or an Amaranth platform as MODULE:CLASS, from the "
        "current folder, for the boards whose type names it or else for all",
    )


def _application(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--application",
        metavar="MODULE:NAME",
        help="what makes your logic for each node, from the current folder",
    )


def _engine(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--engine",
        choices=("rtl", "frame", "fluid"),
        default="rtl",
        help="the compiled gateware (default), the frame model or the fluid model",
    )


def _folder(command: argparse.ArgumentParser, purpose: str, **options: Any) -> None:
    text = f"the folder {purpose}" + (" (default: %(default)s)" if "default" in options else "")
    command.add_argument("-o", "--output", type=Path, metavar="DIR", help=text, **options)


def _force(command: argparse.ArgumentParser) -> None:
    command.add_argument("--force", action="store_true", help="replace files that are in the way")


def _summary(command: argparse.ArgumentParser) -> None:
    command.add_argument("--summary", action="store_true", help="leave out the per-link rows")


def _baud(text: str) -> int:
    from bittide.protocol import BAUD, LOWEST_BAUD

    if not (text.isdecimal() and len(text) < 16 and LOWEST_BAUD <= int(text) <= BAUD):
        raise argparse.ArgumentTypeError(f'"{text}" is not a rate from {LOWEST_BAUD} to {BAUD}')
    return int(text)


def _ppm(text: str) -> float:
    from bittide.netfile.units import parse_spread

    return _parsed(text, parse_spread)


def _seconds(text: str, *, zero: bool = False) -> float:
    from bittide.netfile.units import TIME

    return 0.0 if zero and _parsed(text, TIME.parse) == 0 else _positive(text, TIME.parse)


def _hertz(text: str) -> float:
    from bittide.netfile.units import FREQUENCY

    return _positive(text, FREQUENCY.parse)


def _parsed(text: str, parse: Callable[[str], float]) -> float:
    try:
        return parse(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(f'"{text}": {error}') from None


def _positive(text: str, parse: Callable[[str], float]) -> float:
    value = _parsed(text, parse)
    if value <= 0:
        raise argparse.ArgumentTypeError(f'"{text}": it must be positive.')
    return value


def _frames(text: str, least: int = 1) -> int:
    if not (text.isdecimal() and len(text) < 16 and int(text) >= least):
        bound = f", above {least - 1}" if least else ""
        raise argparse.ArgumentTypeError(f'"{text}": it must be a whole number of frames{bound}.')
    return int(text)
