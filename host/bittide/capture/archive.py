"""A capture as a NumPy archive."""

import shutil
import tempfile
import zipfile
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy

from ..errors import InputError, ToolError
from ..files import PathLike, explained, replacing
from .track import Words


def save(words: Iterable[Words], types: Mapping[str, np.dtype[np.void]], path: PathLike) -> None:
    """Writes an array for each of the `types` to a .npz file, in flat memory.

    It replaces any file there. If `words` fails or is interrupted after its first, the file has
    those so far, and the failure is raised afterwards. Until the file is whole, they are in .npy
    files beside it, which stay if it cannot be finished.
    """
    for name in types:
        if f"{name}.npy" in types:
            raise InputError(f'NumPy cannot tell "{name}" from "{name}.npy".\nRename one channel.')
    failure: BaseException | None = None
    with explained(path := Path(path)):
        folder = Path(tempfile.mkdtemp(prefix=f"{path.name}-", dir=path.parent))
    parts = {name: folder / f"{place}.npy" for place, name in enumerate(types)}
    rows = dict.fromkeys(types, 0)
    try:
        with explained(path), ExitStack() as stack:
            files = {name: stack.enter_context(part.open("wb")) for name, part in parts.items()}
            for name, file in files.items():
                _write_header(file, types[name], 0)
            for name, more, _ in words:
                files[name].write(more.tobytes())
                rows[name] += len(more)
                _write_header(files[name], types[name], rows[name])
    except BaseException as error:
        failure = error
    if failure is None or any(rows.values()):
        _pack(parts, path, folder)
    shutil.rmtree(folder)
    if failure:
        raise failure


def _write_header(file: BinaryIO, kind: np.dtype[np.void], rows: int) -> None:
    """NumPy leaves room in it for the count to grow."""
    file.seek(0)
    npy.write_array_header_1_0(
        file, {"descr": kind.descr, "fortran_order": False, "shape": (rows,)}
    )
    file.seek(rows * kind.itemsize, 1)


def _pack(parts: Mapping[str, Path], path: Path, folder: Path) -> None:
    try:
        with replacing(path) as staged, zipfile.ZipFile(staged, "w") as archive:
            for name, part in parts.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                    with part.open("rb") as source:
                        shutil.copyfileobj(source, entry)
    except (OSError, KeyboardInterrupt) as error:
        cause = error.strerror if isinstance(error, OSError) else "interrupted"
        raise ToolError(
            f"{path} was not written: {cause}.\nThe words are in {folder}, with a file for "
            "`numpy.load` for each channel, in their order."
        ) from error
