"""The boards that a network can run on, as the files in `constraints/` describe them."""

import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any, Literal

from bittide.errors import InputError
from bittide.network import Board

__all__ = ["BOARD_TYPES", "BoardType", "board_type"]


@dataclass(frozen=True)
class HeaderPin:
    """A pin that takes a wire: its `label` on the board, and its `site` on the FPGA's package."""

    label: str
    site: str


@dataclass(frozen=True)
class Connector:
    """The pins of one header that serve one purpose.

    A link port has a strobe and three data pins each way, in that order. The synthesiser's
    connector has the outputs FINC and FDEC, and the clock as its one input.
    """

    header: str
    outputs: tuple[HeaderPin, ...]
    inputs: tuple[HeaderPin, ...]
    ground: str

    def __str__(self) -> str:
        outputs, inputs = (
            ", ".join(pin.label for pin in pins) for pins in (self.outputs, self.inputs)
        )
        return f"{self.header}: out {outputs}; in {inputs}"


@dataclass(frozen=True)
class Led:
    """An LED that shows the core's output named by `role`."""

    role: str
    label: str
    site: str
    active_low: bool
    io_standard: str


@dataclass(frozen=True)
class Revision:
    """One make of a board, told from the others by its USB chip.

    Attributes:
        loader: openFPGALoader's name for it.
        usb_id: The chip's vendor and product, as in "0403:6010".
        least_version: The first openFPGALoader that knows the name, and can pick one board of many.
    """

    loader: str
    usb_id: str
    least_version: tuple[int, ...]


@dataclass(frozen=True, kw_only=True)
class BoardType:
    """One kind of board with one size of FPGA.

    Attributes:
        max_clock_hz: No faster clock is planned. Whether a design reaches it is up to the build.
        crystal, uart_rx, uart_tx: Package pins. `uart_rx` is the FPGA's input.
        nextpnr, packer: The arguments that tell those tools which chip it is.
        flash: The board can only be loaded through its flash.
    """

    name: str
    description: str
    family: Literal["ecp5", "ice40", "gowin"]
    crystal_hz: float
    max_clock_hz: float
    plls: int
    ports: tuple[Connector, ...]
    synthesiser: Connector | None
    leds: tuple[Led, ...]
    crystal: str
    uart_rx: str
    uart_tx: str
    io_standard: str
    nextpnr: tuple[str, ...]
    packer: tuple[str, ...]
    revisions: tuple[Revision, ...]
    flash: bool

    @property
    def loaders(self) -> tuple[str, ...]:
        """openFPGALoader's names for the board's revisions."""
        return tuple(revision.loader for revision in self.revisions)


def _connector(table: Mapping[str, Any]) -> Connector:
    outputs, inputs = (
        tuple(HeaderPin(*pin) for pin in table[key].items()) for key in ("outputs", "inputs")
    )
    return Connector(table["header"], outputs, inputs, table["ground"])


def _read(path: Path) -> Iterator[BoardType]:
    file = tomllib.loads(path.read_text(encoding="utf-8"))
    standard = file["io_standard"]
    leds = tuple(
        Led(
            role,
            led["label"],
            led["pin"],
            led.get("active_low", False),
            led.get("io_standard", standard),
        )
        for role, led in file["leds"].items()
    )
    revisions = tuple(
        Revision(name, made["usb"].lower(), tuple(map(int, made["least_version"].split("."))))
        for name, made in file["loader"]["boards"].items()
    )
    for name, chip in file["types"].items():
        yield BoardType(
            name=name,
            description=chip["description"],
            family=file["family"],
            crystal_hz=file["crystal"]["hz"],
            max_clock_hz=file["max_clock_hz"],
            plls=chip["plls"],
            ports=tuple(map(_connector, file["port"])),
            synthesiser=_connector(file["synthesiser"]),
            leds=leds,
            crystal=file["crystal"]["pin"],
            uart_rx=file["uart"]["rx"],
            uart_tx=file["uart"]["tx"],
            io_standard=standard,
            nextpnr=tuple(chip["nextpnr"].split()),
            packer=tuple(chip.get("packer", "").split()),
            revisions=revisions,
            flash=file["loader"].get("flash", False),
        )


def _constraints() -> Path:
    """Inside the package once installed, and at the root of the repository in a checkout."""
    package = Path(__file__).resolve().parent
    installed = package / "constraints"
    return installed if installed.is_dir() else package.parents[1] / "constraints"


BOARD_TYPES: tuple[BoardType, ...] = tuple(
    board for path in sorted(_constraints().glob("*.toml")) for board in _read(path)
)


def board_type(name: str) -> BoardType:
    """The type of board with this name, in any case."""
    by_name = {board.name: board for board in BOARD_TYPES}
    if name.lower() in by_name:
        return by_name[name.lower()]
    nearest = get_close_matches(name.lower(), by_name, n=1)
    hint = f'Did you mean "{nearest[0]}"? ' if nearest else ""
    raise InputError(f'there is no board type "{name}".\n{hint}The types are {", ".join(by_name)}.')


def board_type_of(board: Board) -> BoardType:
    """The type of one board of a network."""
    return board_type(board.type)
