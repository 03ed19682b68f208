"""Opens a recording of any version, and turns it into records, arrays or CSV."""

from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from ..errors import InputError
from ..files import PathLike
from ..telemetry import Record, Series, Setup
from .files import exporting
from .lines import SIGNATURE_LIMIT, Fields, signature, signed_version, unseal
from .schema import VERSION, read_record, read_setup
from .spreadsheet import write_csv

T = TypeVar("T")


class Recording(Series):
    """A run on disk, as far as it had come when `load_recording` opened it.

    Only the setup is held in memory, until one of the arrays is asked for.

    Attributes:
        path: The file.
        setup: The network, and all else that was known before the loop closed.
    """

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        self._size: int | None = None
        with closing(self._lines()) as lines:
            first = next(lines, None)
        if first is None:
            raise _ends_early(self.path)
        self.setup: Setup = self._decode(read_setup, *first)

    def records(self) -> Iterator[Record]:
        """Every whole record, in order and in flat memory. Each call starts again."""
        read = partial(read_record, network=self.setup.network)
        with closing(self._lines()) as lines:
            next(lines, None)
            for number, fields in lines:
                if (item := self._decode(read, number, fields)) is not None:
                    yield item

    def to_csv(self, path: PathLike) -> None:
        """Writes one row for each sample, in flat memory."""
        with exporting(path) as target:
            write_csv(self.setup.network, self.records(), target)

    def _all_records(self) -> Iterator[Record]:
        return self.records()

    def _lines(self) -> Generator[tuple[int, Fields], None, None]:
        """The whole lines after the signature, with their numbers."""
        try:
            with self.path.open("rb") as file:
                first = file.readline(SIGNATURE_LIMIT)
                _check_signature(self.path, first)
                # A run may still be writing, and every pass must see the same records.
                self._size = self._size or self.path.stat().st_size
                left, number = self._size - len(first), 1
                while left > 0 and (line := file.readline(left)):
                    left, number = left - len(line), number + 1
                    if (fields := self._decode(unseal, number, line)) is not None:
                        yield number, fields
                    elif line.endswith(b"\n") and not line.isspace():
                        raise self._damaged(
                            number, "it was edited or corrupted, and fails its checksum"
                        )
        except OSError as error:
            raise InputError(
                f"cannot read {self.path}: {error.strerror}.\nName a file that `--record` wrote."
            ) from None

    def _decode(self, read: Callable[[Any], T], number: int, content: Fields | bytes) -> T:
        try:
            return read(content)
        except KeyError as error:
            raise self._damaged(number, f"it has no field {error}") from None
        except (TypeError, ValueError) as error:
            raise self._damaged(number, str(error)) from None

    def _damaged(self, number: int, cause: str) -> InputError:
        remedy = "Use the file as it was recorded"
        if number > 2:
            remedy += ", or delete that line to open the rest"
        return InputError(f"{self.path}, line {number} is damaged: {cause}.\n{remedy}.")


def load_recording(path: PathLike) -> Recording:
    """Opens a recording, however its run ended.

    Raises:
        InputError: The file is no recording, or is from a later release. A damaged line raises
            this when it is reached; a last line that was cut short is left out.
    """
    return Recording(path)


def _check_signature(path: Path, line: bytes) -> None:
    version = signed_version(line)
    known = range(1, VERSION + 1)
    if version in known and b"\r" not in line.rstrip():
        return
    if version not in (None, *known):
        raise InputError(
            f"{path} is a recording of version {version}, and this release reads up to version "
            f"{VERSION}.\nUpgrade amaranth-bittide."
        )
    if any(signature(each).startswith(line) for each in known):
        raise _ends_early(path)
    if b"bittide-recording" in line.replace(b"\0", b""):
        raise InputError(
            f"{path} is a recording that another program has re-encoded or reformatted.\n"
            "Use the file as it was recorded."
        )
    raise InputError(
        f"{path} is not a recording.\nMake one with `bittide simulate NETWORK --record FILE`."
    )


def _ends_early(path: Path) -> InputError:
    return InputError(
        f"{path} ends before the description of its network, so it holds no run.\n"
        "Record the run again."
    )
