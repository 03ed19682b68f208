"""The commands that turn a network into bitstreams or Verilog, and that list the boards."""

import sys
from argparse import Namespace
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING

from bittide.errors import InputError

from ..output import Output
from ..status import Status
from .files import about, load_runnable, users_code

if TYPE_CHECKING:
    from bittide_platforms.boards import BoardType


def build(options: Namespace, output: Output) -> Status:
    network = load_runnable(options.network, board=options.board)
    from bittide_platforms.build import build as build_boards
    from bittide_platforms.clocking import gain_warning
    from bittide_platforms.wiring import wiring

    application, folder = users_code(options.application), _build_folder(options)
    with about(options.network):
        wires = wiring(network)
        if warning := gain_warning(network):
            output.message("warning", warning)
        results = build_boards(
            network, folder, application=application, name=options.name, progress=output.progress
        )
    if options.json:
        output.json(
            {
                "boards": [result.to_json() for result in results],
                "wiring": [wire.to_json() for wire in wires],
            }
        )
        return Status.DONE
    for result in results:
        design = result.implementation
        output.line(f"{result.board.name} ({result.board.type}): {result.bitstream}")
        output.line(
            f"  LUTs {design.luts:,}, flip-flops {design.ffs:,}, block RAMs {design.rams:,}; "
            f"{design.logic_cells / design.logic_cells_available:.0%} of the logic cells"
        )
        for clock in design.clocks:
            output.line(
                f"  clock {clock.name} needs {clock.required_mhz:.2f} MHz and reaches "
                f"{clock.achieved_mhz:.2f}"
            )
    for cable, bundle in groupby(wires, key=lambda wire: wire.cable):
        output.line()
        output.line(f"Cable {cable}")
        rows = ((wire.signal, str(wire.source), str(wire.destination)) for wire in bundle)
        output.table(("signal", "from", "to"), rows, "<<<")
    return Status.DONE


def program(options: Namespace, output: Output) -> Status:
    network = load_runnable(options.network, board=options.board)
    from bittide_platforms.program import program as load_one
    from bittide_platforms.program import program_all

    def ask(request: str) -> None:
        output.progress(request)
        if sys.stdin is None:
            raise EOFError
        input()

    if len(options.port) > 1 and not options.all:
        raise InputError("one board has one `--port`.\nGive `--all` to load several.")
    folder, how = _build_folder(options), {"flash": options.flash, "progress": output.progress}
    how["application"] = users_code(options.application)
    with about(options.network):
        if options.all:
            paths = program_all(network, folder, ports=options.port, ask=ask, **how)
        else:
            port = options.port[0] if options.port else None
            paths = [load_one(network, folder, name=options.name, port=port, **how)]
    files = list(map(str, paths))
    if options.json:
        output.json({"bitstreams": files} if options.all else {"bitstream": files[0]})
    else:
        for file in files:
            output.line(f"Loaded {file}")
    return Status.DONE


def export(options: Namespace, output: Output) -> Status:
    network = load_runnable(options.network, board=options.board)
    from bittide_platforms.export import export_node

    with about(options.network):
        paths = export_node(
            network,
            options.node,
            options.output,
            clock=options.clock,
            chip_clock=options.chip_clock,
            overwrite=options.force,
        )
    files = list(map(str, paths))
    if options.json:
        output.json({"files": files})
    else:
        for file in files:
            output.line(file)
    return Status.DONE


def boards(options: Namespace, output: Output) -> Status:
    from bittide_platforms.boards.sweep import sweep

    usable, unusable = sweep()
    if options.json:
        listed = [
            {
                "name": board.name,
                "description": board.description,
                "family": board.family,
                "crystal_hz": board.crystal_hz,
                "ports": list(map(str, board.ports)),
                "ethernet": _sockets(board),
                "baud": board.baud,
                "loaders": list(board.loaders),
            }
            for board in usable
        ]
        others = [{"name": name, "reason": reason} for name, reason in unusable.items()]
        output.json({"boards": listed, "unusable": others})
        return Status.DONE
    for (ports, sockets), alike in groupby(usable, key=lambda b: (b.ports, _sockets(b))):
        for board in alike:
            output.line(
                f"{board.name}: {board.description}; {board.crystal_hz / 1e6:g} MHz crystal"
            )
        for index, port in enumerate(ports):
            output.line(f"  port {index}  {port}")
        for index, label in enumerate(sockets):
            output.line(f"  ethernet {index}  {label}")
        if not ports:
            output.line("  no link ports, unless [[board.port]] names some")
        output.line()
    output.line("These platforms do not build as they stand:")
    for reason in unusable.values():
        output.line()
        output.line(reason.partition("\n")[0])
        output.line("  " + reason.partition("\n")[2])
    return Status.DONE


def _sockets(board: "BoardType") -> list[str]:
    return [socket.label for socket in board.ethernet.sockets] if board.ethernet else []


def _build_folder(options: Namespace) -> Path:
    return options.output or Path("build") / options.network.stem
