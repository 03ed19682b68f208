"""From an Amaranth top level to a routed design and its bitstream, alike for every family."""

import json
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from amaranth.back import rtlil
from amaranth.lib import wiring

from bittide.errors import InputError, ToolError
from bittide.files import replacing

from .boards import BoardType
from .families import FAMILIES, Pad
from .garbage import no_collection
from .tools import Finished, Progress, run_tool, silent

NETLIST = "netlist.json"
"""The synthesised design in a build folder, in Yosys's JSON. Its top module is `top`."""

USERS_VERILOG = "user.v"
"""It is synthesised with the design, if the build folder has it."""

_LEISURELY = 0.25
"""Below this share of a board's top clock, any placement will do, and is found much sooner."""

_UTILISATION = re.compile(r"^Info:\s+(\w+):\s+(\d+)/\s*(\d+)\s+\d+%$", re.MULTILINE)
_HOLD = re.compile(r"^Info:\s+hold\s+\S+\s+(\S+)", re.MULTILINE)
_BUFFERS = re.compile(r"\$glbnet\$|_\$glb_\w+$|\$TRELLIS_IO_IN|\$SB_IO_IN")


class RoomError(ToolError):
    """The design is too large for the chip, or too slow on it."""


class PlacementError(RoomError):
    """The design has room on the chip, but the placer did not find it. Another seed may."""


@dataclass(frozen=True)
class ClockTiming:
    """How fast one clock domain has to run, how fast it can, and the path that limits it."""

    name: str
    required_mhz: float
    achieved_mhz: float
    critical_path: str

    @property
    def met(self) -> bool:
        return self.achieved_mhz >= self.required_mhz


@dataclass(frozen=True, kw_only=True)
class Implementation:
    """A placed and routed design.

    Attributes:
        clocks: Each domain that has a path from one of its registers to another.
        luts, ffs, rams: Look-up tables, flip-flops and block RAMs after synthesis.
        logic_cells: The places taken on the chip, of `logic_cells_available`. On an iCE40 each
            is a LUT with its flip-flop. Elsewhere each is a LUT, whether it serves as logic,
            carry or memory.
    """

    clocks: tuple[ClockTiming, ...]
    luts: int
    ffs: int
    rams: int
    logic_cells: int
    logic_cells_available: int

    @property
    def timing_met(self) -> bool:
        return all(clock.met for clock in self.clocks)


def implement(
    top: wiring.Component,
    board: BoardType,
    directory: Path,
    *,
    clocks: Mapping[str, float],
    seed: int = 1,
    progress: Progress = silent,
) -> Implementation:
    """Synthesise, place and route a design on any pins, to measure it.

    `clocks` gives the hertz that each domain aims for. Missing them is no error; not fitting is.
    """
    if not FAMILIES[board.family].no_pins:
        raise InputError(
            f"nextpnr cannot choose the pins of {board.name}.\nMeasure on an ECP5 or an iCE40."
        )
    directory.mkdir(parents=True, exist_ok=True)
    synthesise(top, board, directory, clocks, progress)
    return place_and_route(board, directory, clocks, (), seed, progress)


def synthesise(
    top: wiring.Component,
    board: BoardType,
    folder: Path,
    domains: Iterable[str],
    progress: Progress,
) -> None:
    """Write NETLIST, in which the clocks of these domains keep their names."""
    write_design(top, folder)
    run_synthesis(board, folder, domains, progress)


def write_design(top: wiring.Component, folder: Path) -> None:
    """The first half of `synthesise`: the one that runs Amaranth, and so suits only one thread."""
    with no_collection():
        (folder / "top.il").write_text(rtlil.convert(top, emit_src=False), encoding="utf-8")


def run_synthesis(
    board: BoardType, folder: Path, domains: Iterable[str], progress: Progress
) -> None:
    """The second half."""
    keep = "".join(f"setattr -set keep 1 top/w:{_clock_net(domain)}; " for domain in domains)
    synthesis = " ".join([FAMILIES[board.family].synthesis, *board.yosys])
    more = f"read_verilog -sv {USERS_VERILOG}; " * (folder / USERS_VERILOG).exists()
    script = f"{more}read_rtlil top.il; {keep}{synthesis} -top top -json {NETLIST}"
    finished = run_tool("yosys", ["-q", "-l", "yosys.log", "-p", script], folder, progress=progress)
    _check(finished, folder / "yosys.log")
    if rework := FAMILIES[board.family].rework:
        netlist = json.loads((folder / NETLIST).read_bytes())
        rework(netlist["modules"]["top"])
        (folder / NETLIST).write_text(json.dumps(netlist), encoding="utf-8")


def place_and_route(
    board: BoardType,
    folder: Path,
    clocks: Mapping[str, float],
    pads: Sequence[Pad],
    seed: int,
    progress: Progress,
    *,
    fullest: float = 1.0,
) -> Implementation:
    """Route NETLIST with every port on its pad, or with no pads on any pins.

    A design that takes more than the share `fullest` of the logic cells is not even tried.
    """
    family = FAMILIES[board.family]
    netlist = json.loads((folder / NETLIST).read_bytes())["modules"]["top"]
    periods = {_clock_net(domain): 1e9 / hz for domain, hz in clocks.items()}
    periods |= {pad.port: 1e9 / board.crystal_hz for pad in pads if pad.kind == "clock"}
    (folder / "clocks.sdc").write_text(
        "".join(f"create_clock -period {ns:.4f} [get_nets {net}]\n" for net, ns in periods.items())
    )
    (folder / family.pin_file).write_text("".join(map(family.constrain, pads)))

    arguments = [
        *board.nextpnr,
        *family.placing,
        "--json",
        NETLIST,
        "--sdc",
        "clocks.sdc",
        *family.routed,
    ]
    arguments += family.pins if pads else family.no_pins
    arguments += ["--seed", str(seed), "--timing-allow-fail", "--report", "report.json"]
    log = folder / "nextpnr.log"
    if max(clocks.values()) < board.max_clock_hz * _LEISURELY:
        arguments.append("--no-tmdriv")
    for least, more in family.large:
        arguments += more if len(netlist["cells"]) > least else ()
    # No cell of the netlist takes more than two of the chip's.
    if fullest < 1 and 2 * len(netlist["cells"]) > fullest * board.logic_cells:
        packed = run_tool(family.nextpnr, [*arguments, "--pack-only"], folder, progress=progress)
        used, available = _usage(packed).get(family.logic_cell, (0, 1))
        if used > fullest * available:
            raise RoomError(f"the design takes {used} of the {available} cells of {board.name}.")
    finished = run_tool(family.nextpnr, [*arguments, "--log", log.name], folder, progress=progress)
    usage = _usage(finished)
    for resource, (used, available) in usage.items():
        if used > available:
            raise RoomError(
                f"the design does not fit {board.name}: it needs {used} {resource}, and there are "
                f"{available}.\nChoose a larger board, fewer nodes and links, or a smaller `width` "
                "or `depth`."
            )
    if finished.status and "legal placement" in finished.output:
        raise PlacementError(
            f"the design fills {board.name} too tightly to be placed.\nChoose a larger board, "
            f"fewer nodes and links, or a smaller `width` or `depth`. The log is {log}."
        )
    _check(finished, log)
    if _violates_hold(finished.output):
        raise ToolError(f"the routed design violates a hold time.\nThe path is in {log}.")

    report = json.loads((folder / "report.json").read_bytes())
    cells = [cell["type"] for cell in netlist["cells"].values()]
    used, available = usage[family.logic_cell]
    return Implementation(
        clocks=_timings(report, netlist, clocks),
        luts=sum(cell.startswith(family.luts) for cell in cells),
        ffs=sum(cell.startswith(family.ffs) for cell in cells),
        rams=sum(cell.startswith(family.rams) for cell in cells),
        logic_cells=used,
        logic_cells_available=available,
    )


def _violates_hold(output: str) -> bool:
    """nextpnr lists the worst paths, each with its slack at the end.

    It also lists sound ones into a wide Gowin block RAM, whose clock's delay it counts four times.
    """
    paths = output.split("Hold/min time violation for")[1:]
    return not all((end := _HOLD.search(path)) and float(end[1]) > 0 for path in paths)


def pack(board: BoardType, folder: Path, progress: Progress) -> Path:
    """Turn the routed design into a bitstream. An earlier one stays until this is whole."""
    family = FAMILIES[board.family]
    bitstream, log = folder / family.bitstream, folder / "pack.log"
    with replacing(bitstream) as staged:
        # The tools run in a sandbox, which has their own folder for certain.
        output = Path(os.path.relpath(staged, folder.resolve())).as_posix()
        arguments = [output if each == family.bitstream else each for each in family.pack]
        finished = run_tool(family.packer, [*board.packer, *arguments], folder, progress=progress)
        log.write_text(finished.output, encoding="utf-8")
        _check(finished, log)
    return bitstream


def _usage(finished: Finished) -> dict[str, tuple[int, int]]:
    """Of each of the chip's resources, how many nextpnr needs and how many there are."""
    return {name: (int(n), int(of)) for name, n, of in _UTILISATION.findall(finished.output)}


def _check(finished: Finished, log: Path) -> None:
    if finished.status:
        raise ToolError(f"{finished.name} failed: {finished.complaint}\nIts log is {log}.")


def _clock_net(domain: str) -> str:
    """Amaranth's name for the clock of a domain."""
    return "clk" if domain == "sync" else f"{domain}_clk"


def _timings(
    report: Mapping[str, Any], netlist: Mapping[str, Any], clocks: Mapping[str, float]
) -> tuple[ClockTiming, ...]:
    """Match the clocks of nextpnr's report, which go by any alias of their nets, to domains."""
    bits = {name: net["bits"] for name, net in netlist["netnames"].items()}
    paths = {(path["from"], path["to"]): path["path"] for path in report["critical_paths"]}
    timings = {}
    for net, fmax in report["fmax"].items():
        own = bits.get(_BUFFERS.sub("", net))
        domain = next((name for name in clocks if own and bits.get(_clock_net(name)) == own), None)
        if domain is None or not math.isclose(
            fmax["constraint"] * 1e6, clocks[domain], rel_tol=0.01
        ):
            raise ToolError(
                f'the design has a clock, "{net}", that is not constrained.\n'
                f"Clock all logic from these domains: {', '.join(clocks)}."
            )
        steps = paths.get((f"posedge {net}", f"posedge {net}"), ())
        nets = [step["net"] for step in steps if "net" in step]
        path = f"{nets[0]} → {steps[-1]['to']['cell']}" if nets else "unknown"
        timings[domain] = ClockTiming(domain, clocks[domain] / 1e6, fmax["achieved"], path)
    return tuple(timings[domain] for domain in clocks if domain in timings)
