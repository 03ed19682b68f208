"""Where each board's bitstream lies in a build directory, and whether it still fits the network."""

import hashlib
import inspect
import json
import os
import re
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any

from bittide.files import digest, replacing
from bittide.network import Network
from bittide.network.layout import Layout

from .boards import board_type_of
from .families import FAMILIES
from .user_logic import UserLogic

SOURCES = tuple(Path(str(files(name))) for name in ("bittide", "bittide_hdl", "bittide_platforms"))
"""The packages that a bitstream is made by. The first holds the registers and their defaults."""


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
        family = board_type_of(self.network.boards[self.board]).family
        return self.folder / FAMILIES[family].bitstream

    def stamp(self, logic: UserLogic | None = None, **results: Any) -> None:
        """Record that the bitstream was built from this network by this code, with that logic.

        It is the board's only one from then on: any made for another type of board is removed.
        """
        sources = logic.sources if logic and logic.digest else {}
        record = {
            "digest": self._digest(),
            "logic": logic and logic.digest,
            "sources": {self._from_here(path): each for path, each in sources.items()},
            "results": results,
        }
        with replacing(self.folder / "stamp") as staged:
            staged.write_text(json.dumps(record), encoding="utf-8")
        for name in {family.bitstream for family in FAMILIES.values()} - {self.bitstream.name}:
            (self.folder / name).unlink(missing_ok=True)

    def is_current(self) -> bool:
        """But for the user's logic."""
        return self.bitstream.is_file() and self._record.get("digest") == self._digest()

    def holds(self, logic: UserLogic) -> bool:
        return self._record.get("logic") == logic.digest

    def changed_source(self) -> Path | None:
        """A file of the user's logic that is not as it was built. Finding it runs none of them."""
        for name, built in self._record.get("sources", {}).items():
            path = (self.folder / name).resolve()
            if not path.is_file() or digest(path) != built:
                return path
        return None

    @property
    def results(self) -> dict[str, Any]:
        """What was given to `stamp`."""
        return self._record.get("results", {})

    @property
    def _record(self) -> dict[str, Any]:
        try:
            return dict(json.loads((self.folder / "stamp").read_bytes()))
        except (OSError, ValueError, TypeError):
            return {}

    def _from_here(self, path: Path) -> str:
        """So that a project can be moved with its builds. Windows has no way to another drive."""
        folder = self.folder.resolve()
        return os.path.relpath(path, folder) if path.drive == folder.drive else str(path)

    def _digest(self) -> str:
        """Covers the registers' defaults too, since a board without a host runs on those."""
        network = self.network
        per_item = network.ppm, network.latency, network.initial_offset, network.enabled
        facts = (
            version("amaranth-bittide"),
            Layout(network).fingerprint,
            list(map(board_type_of, network.boards)),
            _source_digest(network),
            (self.board, float(network.gain), network.depth, network.wait),
            (network.controller, network.oscillator),
            (network.logical_latency, sorted(network.stated_latencies.items()), network.drift),
            [array.astype(float).tolist() for array in per_item],
        )
        return hashlib.sha256(repr(facts).encode() + self.bitstream.read_bytes()).hexdigest()


def own_kinds(network: Network) -> list[object]:
    """The user's own law, oscillator and transports."""
    parts = network.controller.kind, network.oscillator.kind, network.transport
    return [kind for kind in (*parts, *network.transports.values()) if not isinstance(kind, str)]


def _source_digest(network: Network) -> str:
    """Of the code in SOURCES, and that of a user's own transport, oscillator or law."""
    patterns = ("*.py", "*.jinja")
    paths = [path for each in SOURCES for kind in patterns for path in sorted(each.rglob(kind))]
    for kind in own_kinds(network):
        with suppress(TypeError, OSError):  # a class typed at the prompt
            paths.append(Path(inspect.getfile(type(kind))))
    code = b"".join(path.read_bytes() for path in paths if path.is_file())
    return hashlib.sha256(code).hexdigest()
