"""Opens the files that a run leaves behind, without ever losing a recording by accident."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import BittideError, DeviceError, InputError
from .lines import SIGNATURE_LIMIT, signed_version

PathLike = str | os.PathLike[str]

_DISK_FAILURES = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO}


def check_writable(path: PathLike, overwrite: bool = False) -> None:
    """Raises InputError unless `record` could write there. Touches nothing."""
    path = Path(path)
    try:
        if path.is_dir():
            raise _os_error(errno.EISDIR)
        if not overwrite and (path.exists() or path.is_symlink()):
            raise _os_error(errno.EEXIST)
        if not path.parent.is_dir():
            raise _os_error(errno.ENOENT)
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            raise _os_error(errno.EACCES)
    except OSError as error:
        raise write_error(path, error) from None


@contextmanager
def exporting(path: PathLike) -> Iterator[Path]:
    """Guards the writing of a file made from a recording: it replaces anything but a recording."""
    path = Path(path)
    try:
        if path.is_file():
            with path.open("rb") as file:
                is_recording = signed_version(file.read(SIGNATURE_LIMIT)) is not None
            if is_recording:
                raise InputError(
                    f"{path} is a recording, which this would destroy.\nChoose another name."
                )
        yield path
    except OSError as error:
        raise write_error(path, error) from None


def write_error(path: Path, error: OSError) -> BittideError:
    """The user's view of a failure to write."""
    if error.errno == errno.EEXIST:
        return InputError(
            f"{path} already exists.\n"
            "Choose another name, or replace it with `--force` (`overwrite=True` in Python)."
        )
    if error.errno == errno.ENOENT:
        return InputError(
            f"cannot write {path}: there is no folder {path.parent}.\n"
            "Make the folder, or choose another."
        )
    cause = f"cannot write {path}: {error.strerror}."
    if error.errno in _DISK_FAILURES:
        return DeviceError(f"{cause}\nFree some space, or write to another disk.")
    return InputError(f"{cause}\nName a file in a folder that you can write to.")


def _os_error(code: int) -> OSError:
    return OSError(code, os.strerror(code))
