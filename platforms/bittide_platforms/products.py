"""Where each board's bitstream lies in a build directory, and whether it still fits the network."""

import hashlib
import re
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from bittide.network import Network
from bittide.network.layout import Layout

from .boards import board_type
from .families import FAMILIES


@dataclass(frozen=True)
class Product:
    """The files of board number `board` under `directory`."""

    network: Network
    board: int
    directory: Path

    @property
    def folder(self) -> Path:
        """Led by the number, so that no two names collide and none is special to a file system."""
        name = re.sub(r"[^A-Za-z0-9]+", "-", self.network.boards[self.board].name)
        return self.directory / f"{self.board}-{name[:40].strip('-')}".rstrip("-")

    @property
    def bitstream(self) -> Path:
        family = board_type(self.network.boards[self.board].type).family
        return self.folder / FAMILIES[family].bitstream

    def discard(self) -> None:
        """Remove the bitstream, also one made for another type of board."""
        for name in ("stamp", *(family.bitstream for family in FAMILIES.values())):
            (self.folder / name).unlink(missing_ok=True)

    def stamp(self) -> None:
        """Record that the bitstream is whole, and was built from this network."""
        (self.folder / "stamp").write_bytes(self._digest())

    def is_current(self) -> bool:
        stamp = self.folder / "stamp"
        return stamp.is_file() and stamp.read_bytes() == self._digest()

    def _digest(self) -> bytes:
        """Covers the registers' defaults too, since a board without a host runs on those."""
        network = self.network
        per_item = network.ppm, network.latency, network.initial_offset, network.enabled
        facts = (
            version("amaranth-bittide"),
            Layout(network).fingerprint,
            [board_type(board.type).name for board in network.boards],
            (self.board, float(network.gain), network.depth),
            (network.controller, network.oscillator),
            [array.astype(float).tolist() for array in per_item],
        )
        digest = hashlib.sha256(repr(facts).encode() + self.bitstream.read_bytes())
        return digest.hexdigest().encode()
