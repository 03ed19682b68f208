"""A bitstream for each board of a network."""

import threading
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

from filelock import FileLock

from bittide.errors import InputError, ToolError
from bittide.network import Board, Network
from bittide.network.layout import Layout
from bittide_hdl.board import Application

from .clocking import plan_clocks
from .flow import (
    USERS_VERILOG,
    ClockTiming,
    Implementation,
    PlacementError,
    RoomError,
    pack,
    place_and_route,
    run_synthesis,
    write_design,
)
from .parallel import side_by_side
from .products import Product, own_kinds
from .room import check_room
from .tools import Progress, silent
from .top import BoardTop
from .user_logic import UserLogic, require_some

__all__ = ["BuildResult", "build"]

SEEDS = (1, 2, 3, 4, 5, 6)
NEAR_MISS = 0.9
"""Another placement is only tried for a design that reaches this share of every clock."""
FULLEST = 0.96
"""Forwarding must fit in this share of the cells. Beyond it the placer finds no room."""


@dataclass(frozen=True, kw_only=True)
class BuildResult:
    """One board's bitstream. The logs and the synthesised netlist lie beside it.

    Attributes:
        up_to_date: An earlier build had made it, and these are its figures.
    """

    board: Board
    bitstream: Path
    implementation: Implementation
    up_to_date: bool = False

    def to_json(self) -> dict[str, Any]:
        design = self.implementation
        return {
            "name": self.board.name,
            "type": self.board.type,
            "bitstream": str(self.bitstream),
            "up_to_date": self.up_to_date,
            "timing_met": design.timing_met,
            "clocks": [
                {"name": c.name, "required_mhz": c.required_mhz, "achieved_mhz": c.achieved_mhz}
                for c in design.clocks
            ],
            "luts": design.luts,
            "ffs": design.ffs,
            "rams": design.rams,
            "logic_cells": design.logic_cells,
            "logic_cells_available": design.logic_cells_available,
        }


def build(
    network: Network,
    directory: Path | str,
    *,
    application: Application | None = None,
    name: str | None = None,
    progress: Progress = silent,
) -> list[BuildResult]:
    """Build every board, or the one of this `name`, each in a folder of its own under `directory`.

    A bitstream that is there already is kept, if all that went into it is unchanged.

    The boards are built side by side, so `progress` is called from several threads, one at a time.

    A board that is too small or too slow for forwarding is built again without it.

    Raises InputError, before any tool runs, if a board cannot hold its part of the network, and
    ToolError if one does not fit or misses timing. That board then keeps its earlier bitstream,
    which `program` loads only if it suits the network.
    """
    network.require_application(application)
    layout = Layout(network)
    boards = range(len(network.boards)) if name is None else [network.board_index(name)]
    for board in boards:
        plan_clocks(layout, board)
        check_room(layout, board)
    directory = Path(directory)
    products = [Product(network, board, directory) for board in boards]
    turn = threading.Lock()

    def report(message: str) -> None:
        with turn:
            progress(message)

    logic: list[UserLogic] = []

    def prepare(product: Product, *, forwarding: bool = True) -> Callable[[], BuildResult | None]:
        top = BoardTop(layout, product.board, application=application, forwarding=forwarding)
        logic.append(top.logic)
        if len(logic) == len(network.boards):
            require_some(application, logic)
        return _prepare(layout, product, top, report)

    try:
        for product in products:
            product.folder.mkdir(parents=True, exist_ok=True)
        with FileLock(directory / ".lock"):
            results = side_by_side(prepare(each) for each in products)
            left = [each for each, result in zip(products, results, strict=True) if not result]
            again = iter(side_by_side(prepare(each, forwarding=False) for each in left))
            return list(filter(None, (result or next(again) for result in results)))
    except OSError as error:
        raise InputError(
            f"cannot build in {directory}: {error.strerror}.\nChoose another folder with `-o`."
        ) from error


def _prepare(
    layout: Layout,
    product: Product,
    top: BoardTop,
    progress: Progress,
) -> Callable[[], BuildResult | None]:
    """Elaborates a board, and gives the job that runs the tools on it."""
    name = layout.network.boards[product.board].name
    # What an object of the user's own kind makes may depend on anything.
    unchanged = product.is_current() and product.holds(top.logic) and not own_kinds(layout.network)
    kept = product.results if unchanged else {}
    if layout.ends(product.board) and not kept.get("forwards", top.core.forwards):
        progress(f"{name} has no room for forwarding, so `monitor` will need its own --port")
    if kept:
        progress(f"{name} is up to date")
        return partial(_keep, top, product)
    progress(f"Synthesising {name} for {top.plan.board.name}")
    write_design(top, product.folder)
    (product.folder / USERS_VERILOG).unlink(missing_ok=True)
    if verilog := top.logic.verilog:
        (product.folder / USERS_VERILOG).write_text(verilog, encoding="utf-8")
    return partial(_run_tools, top, product, progress)


def _keep(top: BoardTop, product: Product) -> BuildResult:
    results = product.results
    product.stamp(top.logic, **results)  # A file may have changed in ways that change nothing.
    clocks = tuple(ClockTiming(**each) for each in results["design"]["clocks"])
    return BuildResult(
        board=product.network.boards[product.board],
        bitstream=product.bitstream,
        implementation=Implementation(**results["design"] | {"clocks": clocks}),
        up_to_date=True,
    )


def _run_tools(top: BoardTop, product: Product, progress: Progress) -> BuildResult | None:
    """None if there may be room without forwarding."""
    board, folder = product.network.boards[product.board], product.folder
    model, fullest = top.plan.board, FULLEST if top.core.forwards else 1.0
    try:
        run_synthesis(model, folder, top.required_hz, progress)
        for seed in SEEDS:
            progress(f"Placing and routing {board.name}{' again' if seed != SEEDS[0] else ''}")
            try:
                design = place_and_route(
                    model, folder, top.required_hz, top.pads, seed, progress, fullest=fullest
                )
            except PlacementError:
                if seed == SEEDS[-1]:
                    raise
                continue
            worst = min(design.clocks, key=lambda clock: clock.achieved_mhz / clock.required_mhz)
            if worst.met or worst.achieved_mhz < NEAR_MISS * worst.required_mhz:
                break
        if not worst.met:
            raise RoomError(
                f'clock "{worst.name}" misses timing on {model.name}: it needs '
                f"{worst.required_mhz:.2f} MHz and reaches {worst.achieved_mhz:.2f}.\n"
                "Lower `frequency`, or choose a faster board. The slowest path is in "
                f"{folder / 'nextpnr.log'}."
            )
        bitstream = pack(model, folder, progress)
    except ToolError as error:
        if isinstance(error, RoomError) and top.core.forwards:
            return None
        raise ToolError(f'board "{board.name}": {error}') from error
    product.stamp(top.logic, design=asdict(design), forwards=top.core.forwards)
    return BuildResult(board=board, bitstream=bitstream, implementation=design)
