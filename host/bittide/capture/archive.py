"""A capture as a NumPy archive."""

import zipfile
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from shutil import copyfileobj
from tempfile import TemporaryFile

import numpy as np
from numpy.lib import format as npy

from ..files import PathLike, explained, replacing
from .track import Words


def save(words: Iterable[Words], types: Mapping[str, np.dtype[np.void]], path: PathLike) -> None:
    """Writes an array for each of the `types` to a .npz file, in flat memory.

    It replaces any file there. If `words` fails or is interrupted after its first, the file has
    those so far, and the failure is raised afterwards.
    """
    failure: BaseException | None = None
    with explained(path := Path(path)), ExitStack() as stack:
        staged = stack.enter_context(replacing(path))
        folder = None if staged == path else staged.parent
        parts = {name: stack.enter_context(TemporaryFile(dir=folder)) for name in types}
        try:
            for each in words:
                parts[each.name].write(each.rows.tobytes())
        except BaseException as error:
            if not any(part.tell() for part in parts.values()):
                raise
            failure = error
        with zipfile.ZipFile(staged, "w") as archive:
            for name, part in parts.items():
                rows = part.tell() // types[name].itemsize
                part.truncate(rows * types[name].itemsize)
                part.seek(0)
                header = {"descr": types[name].descr, "fortran_order": False, "shape": (rows,)}
                with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                    npy.write_array_header_1_0(entry, header)
                    copyfileobj(part, entry)
                part.close()
    if failure:
        raise failure
