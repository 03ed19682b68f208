"""Writes what the user's logic does on all virtual boards to one waveform file."""

import heapq
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from itertools import groupby
from operator import itemgetter
from pathlib import Path

from vcd import VCDWriter

from bittide.errors import InputError, ToolError
from bittide.files import explained, replacing
from bittide_platforms.user_logic import Name

from .probes import Probes
from .rig import Rig

Emit = Callable[[int, Name | None, str], None]
"""Takes picoseconds, a signal and its bits. With no signal it only says that time has passed."""


@contextmanager
def _vcd(path: Path, widths: Mapping[Name, int], first: int) -> Iterator[Emit]:
    with path.open("w", encoding="utf-8") as file:
        with VCDWriter(file, timescale="1 ps", date="", init_timestamp=first) as writer:
            variables = {
                name: writer.register_var(name[:-1], name[-1], "wire", size=width)
                for name, width in widths.items()
            }
            yield (
                lambda time, name, bits: (
                    writer.change(variables[name], time, bits) if name else writer.flush(time)
                )
            )


@contextmanager
def _fst(path: Path, widths: Mapping[Name, int], first: int) -> Iterator[Emit]:
    from pylibfst import ffi, lib

    writer, handles, latest = lib.fstWriterCreate(bytes(path), 1), {}, -1
    if writer == ffi.NULL:
        raise OSError(ffi.errno, "it cannot be opened")
    lib.fstWriterSetTimescale(writer, -12)

    def declare(names: Iterable[Name], depth: int) -> None:
        for (part, is_scope), group in groupby(
            names, lambda name: (name[depth], name[depth + 1 :] > ())
        ):
            if is_scope:
                lib.fstWriterSetScope(writer, lib.FST_ST_VCD_MODULE, part.encode(), ffi.NULL)
                declare(group, depth + 1)
                lib.fstWriterSetUpscope(writer)
            else:
                name, kind = next(group), (lib.FST_VT_VCD_WIRE, lib.FST_VD_IMPLICIT)
                handles[name] = lib.fstWriterCreateVar(
                    writer, *kind, widths[name], part.encode(), 0
                )

    def emit(time: int, name: Name | None, bits: str) -> None:
        nonlocal latest
        if time > latest:
            lib.fstWriterEmitTimeChange(writer, latest := time)
        if name:
            lib.fstWriterEmitValueChange(writer, handles[name], bits.encode())

    try:
        declare(sorted(widths), 0)
        yield emit
    finally:
        lib.fstWriterClose(writer)


_FORMATS = {".vcd": _vcd, ".fst": _fst}


def check_format(path: Path) -> None:
    """Raises unless a waveform can be written in the format that the file's name asks for."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path} names no format of waveform.\nEnd it in .vcd or .fst.")
    if path.suffix.lower() == ".fst" and not find_spec("pylibfst"):
        raise ToolError("writing FST needs pylibfst.\nRun `pip install pylibfst`, or use .vcd.")


class Recorder:
    """Traces `length` seconds from `start`, or with None the last before `finish`."""

    def __init__(
        self, rig: Rig, probes: Sequence[Probes], path: Path, start: float | None, length: float
    ) -> None:
        check_format(path)
        self._rig, self._path, self._length = rig, path, length
        self._start = math.inf if start is None else start
        self.stop = self._start + length
        self._began, self._stack = rig.time, ExitStack()
        self._emit: Emit | None = None
        names = iter(_writable([name for each in probes for name in each.traced]))
        self._signals = {
            board: [(next(names), *place) for place in each.traced.values()]
            for board, each in enumerate(probes)
            if each.traced
        }
        self._words: dict[int, int | None] = {}
        with explained(path):
            self._staged = self._stack.enter_context(replacing(path))
        for board in self._signals:
            rig.trace(board, self._start, self.stop, length * (start is None))

    def collect(self) -> None:
        """Writes what is known to be in the window, so that a long one takes no memory."""
        if self._rig.time >= self._start:
            with explained(self._path):
                self._write()

    def finish(self) -> None:
        end = min(self._rig.time, self.stop)
        self._start = min(self._start, max(end - self._length, self._began))
        with explained(self._path), self._stack:
            self._write()(_picoseconds(end), None, "")
        for board in self._signals:
            self._rig.trace(board, 0, -math.inf, 0)

    def _write(self) -> Emit:
        if self._emit is None:
            widths = {name: width for each in self._signals.values() for name, _, width in each}
            opened = _FORMATS[self._path.suffix.lower()]
            first = _picoseconds(self._start)
            self._emit = self._stack.enter_context(opened(self._staged, widths, first))
        changes = heapq.merge(*map(self._changes, self._signals), key=itemgetter(0))
        for time, board, word in changes:
            before, self._words[board] = self._words.get(board), word
            changed = -1 if before is None or word is None else before ^ word
            for name, first, width in self._signals[board]:
                if changed >> first & (mask := (1 << width) - 1):
                    bits = "x" * width if word is None else f"{word >> first & mask:0{width}b}"
                    self._emit(time, name, bits)
        return self._emit

    def _changes(self, board: int) -> Iterator[tuple[int, int, int | None]]:
        """All from before the window fall on its start, and only the last of them counts."""
        timed = (
            (_picoseconds(max(time, self._start)), word) for time, word in self._rig.changes(board)
        )
        for time, alike in groupby(timed, key=itemgetter(0)):
            yield time, board, list(alike)[-1][1]


def _picoseconds(seconds: float) -> int:
    return round(seconds * 1e12)


def _writable(names: Sequence[Name]) -> list[Name]:
    """A name in these files has no spaces, and none that begins with a dollar."""
    written: dict[Name, None] = {}
    for name in names:
        name = tuple(re.sub(r"^\$|\s", "_", part) for part in name)
        while name in written:
            name = (*name[:-1], f"{name[-1]}_")
        written[name] = None
    return list(written)
