"""Prints a comparison."""

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from bittide.comparison import Comparison
from bittide.comparison.summary import (
    Table,
    calibration_tables,
    facts,
    link_table,
    node_table,
    precise_table,
    timeline,
)
from bittide.display import printable

_ROWS_AT_ONCE = 200


def print_comparison(comparison: Comparison, console: Console, *, summary: bool = False) -> None:
    """Prints the evidence, then the verdict. A summary leaves out the rows of links and nodes."""
    tables = [precise_table(comparison), timeline(comparison)]
    if not summary:
        links = link_table(comparison, range(comparison.setup.network.link_count))
        nodes = node_table(comparison, range(comparison.setup.network.node_count))
        tables = [*calibration_tables(comparison), links, nodes, *tables]
    for table in tables:
        if table.rows:
            _print_table(table, console)
            console.print()

    lines = facts(comparison) + [("note", printable(note)) for note in comparison.setup.notes]
    width = max(len(name) for name, _ in lines) + 2
    for name, text in lines:
        console.print(Text.assemble((name.ljust(width), "dim"), text), soft_wrap=True)
    style = "bold green" if comparison.agrees else "bold red"
    console.print(Text(printable(comparison.verdict), style), soft_wrap=True)


def _print_table(table: Table, console: Console) -> None:
    """Prints one line a row; on a terminal, a name that is too long gets a line of its own.

    Rich's own table would cut digits off in a narrow terminal, and is slow with many rows.
    """
    columns = zip(table.headings, *(row.cells for row in table.rows), strict=True)
    widths = [max(map(cell_len, column)) for column in columns]
    roomy = sum(widths) + 2 * (len(widths) - 1) <= console.width
    gap = "  " if roomy or len(widths) <= 3 else " "
    if console.is_terminal and 0 in table.words:
        room = console.width - sum(widths[1:]) - len(gap) * (len(widths) - 1)
        widths[0] = min(widths[0], max(room, len(table.headings[0])))

    def line(cells: tuple[str, ...], style: str) -> Text:
        padded = []
        for column, (cell, width) in enumerate(zip(cells, widths, strict=True)):
            padding = " " * (width - cell_len(cell))
            padded.append(cell + padding if column in table.words else padding + cell)
        if cell_len(cells[0]) > widths[0]:
            padded[0] += "\n" + " " * widths[0]
        return Text(gap.join(padded).rstrip(), style)

    console.print(Text(table.title, "dim"), line(table.headings, "bold"), sep="\n", soft_wrap=True)
    for start in range(0, len(table.rows), _ROWS_AT_ONCE):
        rows = table.rows[start : start + _ROWS_AT_ONCE]
        lines = (line(row.cells, "red" if row.failed else "") for row in rows)
        console.print(Text("\n").join(lines), soft_wrap=True)
