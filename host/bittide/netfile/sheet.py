"""Nodes or links from a CSV file, as a spreadsheet in any country saves it."""

import csv
import io
import re
import unicodedata
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import islice, product

from ..errors import InputError
from .entry import Entry, known_key, nearest
from .units import FRAMES, LATENCY, PPM, decimal_mark, plain_number, split_unit

_DELIMITERS = ",;\t|"
_HEADING_WITHIN = 50
_QUANTITIES = {"latency": LATENCY, "ppm": PPM, "initial_offset": FRAMES}
_WITH_UNIT = re.compile(r"(.+?)(?:\s*[(\[](.+)[)\]]|(?:\s+in\s+|\s*/\s*|[\s_]+)([^\s_]+))")

_Row = tuple[int, list[str]]


@dataclass(frozen=True)
class _Column:
    """`key` is None for a column of the user's own."""

    heading: str
    key: str | None
    unit: str = ""


def read_sheet(
    text: str, name: str, keys: Collection[str], required: Collection[str]
) -> list[Entry]:
    """An entry for each row below the heading, which is the first row with the `required` keys."""
    delimiter, start, headings = _find_heading(text, name, keys, required)
    columns = [_column(heading, keys) for heading in headings]
    _check_columns(columns, keys, f"{name}:{start}")
    rows = [
        (line, cells)
        for line, cells in _rows(text, name, delimiter)
        if line > start and cells != headings and not _is_comment(cells)
    ]
    if rows and (with_units := _apply_units_row(columns, rows[0][1], required)):
        columns, rows = with_units, rows[1:]
    if not rows:
        raise InputError(f"{name}:{start}: there are no rows below the heading.\nAdd some.")
    marks = {
        decimal_mark(split_unit(cell)[0])
        for _, cells in rows
        for column, cell in zip(columns, cells, strict=False)
        if column.key in _QUANTITIES
    } - {None}
    # 1.500 is read as the file's other numbers are. Semicolons hint at a decimal comma, so with
    # them and no such evidence it is unclear.
    mark = next(iter(marks)) if len(marks) == 1 else None
    unclear = ".," if marks or delimiter == ";" else ","
    entries = [_entry(cells, columns, f"{name}:{line}", mark, unclear) for line, cells in rows]
    for entry, key in product(entries, required):
        if key not in entry:
            raise entry.error(None, f'the "{key}" cell is empty', "Fill it in, or remove the row.")
    return entries


def _rows(text: str, name: str, delimiter: str, *, strict: bool = True) -> Iterator[_Row]:
    """The rows that hold anything, each with the line that it begins on."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if (
                strict
                and reader.line_num > line
                and any(delimiter in c for c in cells if "\n" in c)
            ):
                _check_quotes(text, line, reader.line_num)
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}:{line}: {error}.\nLook for a quote that is not closed.") from None


def _check_quotes(text: str, first: int, last: int) -> None:
    """A quote left open swallows the rows below it, and the csv module lets that pass."""
    if "".join(text.split("\n", last)[first - 1 : last]).count('"') % 2:
        raise csv.Error("a cell runs on through the rows below it")


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith(("#", "```") if len(cells) == 1 else "# ")


def _apply_units_row(
    columns: list[_Column], cells: list[str], required: Collection[str]
) -> list[_Column] | None:
    """The columns with the units that a row gives, if that is what the row is."""
    units = {column.key: cell.strip("()[]-") for column, cell in zip(columns, cells, strict=False)}
    if any(units.get(key) for key in required) or any(map(str.isdigit, "".join(cells))):
        return None
    return [replace(column, unit=column.unit or units.get(column.key, "")) for column in columns]


def _find_heading(
    text: str, name: str, keys: Collection[str], required: Collection[str]
) -> tuple[str, int, list[str]]:
    found = []
    for delimiter in _DELIMITERS:
        for line, cells in islice(_rows(text, name, delimiter, strict=False), _HEADING_WITHIN):
            named = {_column(cell, keys).key for cell in cells} - {None}
            if named >= set(required) and len(named) > 1:
                found.append((delimiter, line, cells))
                break
    if not found:
        raise InputError(
            f"{name}: no row names the columns {' and '.join(list(keys)[:2])}.\n"
            f"Begin with a row such as: {','.join(list(keys)[:3])}"
        )
    return min(found, key=lambda candidate: candidate[1])


def _column(heading: str, keys: Collection[str]) -> _Column:
    """Reads "latency", and "Latency (ns)", "latency_ns" or "latency in ns"."""
    heading = unicodedata.normalize("NFKC", heading[:100]).lstrip("# ")
    if key := known_key(heading, keys):
        return _Column(heading, key)
    if parts := _WITH_UNIT.fullmatch(heading):
        key, unit = known_key(parts[1], keys), (parts[2] or parts[3]).strip()
        if key in _QUANTITIES and (parts[2] or _QUANTITIES[key].scale(unit)):
            return _Column(heading, key, unit)
        if unit.casefold() == "ppm" and "ppm" in keys:
            return _Column(heading, "ppm")
    return _Column(heading, None)


def _check_columns(columns: list[_Column], keys: Collection[str], place: str) -> None:
    """Other columns are the user's own, unless they look like one of ours gone wrong."""
    given = [column.key for column in columns]
    absent = [key for key in keys if key not in given]
    for column in columns:
        if column.key is not None:
            if given.count(column.key) > 1:
                raise InputError(f'{place}: two columns give "{column.key}".\nRemove one.')
            continue
        parts = _WITH_UNIT.fullmatch(column.heading)
        guess = nearest(column.heading, absent, cutoff=0.75)
        if parts and not guess:
            guess = nearest(parts[1], absent, cutoff=0.75)
            if "latency" in absent and LATENCY.scale(parts[2] or parts[3]):
                guess = "latency"
        if guess:
            raise InputError(
                f'{place}: unknown column "{column.heading}".\nDid you mean "{guess}"?'
            )


def _entry(
    cells: list[str], columns: list[_Column], place: str, mark: str | None, unclear: str
) -> Entry:
    values: dict[str, object] = {}
    entry = Entry(values, lambda _: place)
    if len(cells) > len(columns):
        raise entry.error(
            None,
            f"the row has {len(cells)} cells, and the heading {len(columns)}",
            "Name every column, and put quotes around a cell that holds a comma.",
        )
    for column, cell in zip(columns, cells, strict=False):
        if column.key is None or not cell:
            continue
        values[column.key] = cell
        digits, unit = split_unit(cell) if column.key in _QUANTITIES else ("", "")
        if not digits:
            continue
        try:
            number = plain_number(digits, mark=mark, unclear=unclear)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        unit = unit or column.unit
        is_length = column.heading.casefold() in ("length", "distance")
        if column.key == "latency" and not unit and (number >= 1 or is_length):
            raise entry.error(
                None,
                f"{column.heading} {cell} has no unit",
                'Put the unit in the cell, or in the heading: "latency (ns)" or "length (m)".',
            )
        values[column.key] = f"{number} {unit}".strip()
    return entry
