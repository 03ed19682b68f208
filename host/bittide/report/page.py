"""The report: one HTML file, with no script and nothing to fetch."""

import re

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from ..comparison import compare
from ..comparison.summary import (
    calibration_tables,
    facts,
    link_table,
    node_table,
    precise_table,
    timeline,
    worst_first,
)
from ..display import printable
from ..files import PathLike
from ..recording import Recording
from ..recording.files import exporting
from .figures import Picture, draw_figures

OPEN_ROWS = 40
"""A longer table is folded away, and a table of this many of the worst links comes first."""

MAX_ROWS = 5000


def write_report(recording: Recording, path: PathLike) -> None:
    """Writes the verdict, the figures and the tables to `path`, in flat memory.

    It replaces any file there but a recording.
    """
    comparison = compare(recording.setup, recording.records())
    count, failed = recording.setup.network.link_count, worst_first(comparison)
    worst = failed[:OPEN_ROWS]
    if not len(failed) and not comparison.unpredicted:
        room = comparison.tolerance - np.abs(comparison.measured - comparison.predicted)
        worst = np.argsort(np.where(recording.setup.network.enabled, room, np.inf))[:10]

    nodes = np.arange(recording.setup.network.node_count)
    if comparison.frequencies and len(nodes) > OPEN_ROWS:
        nodes = np.argsort(~comparison.frequencies.failed, kind="stable")

    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(printable=printable, inline=_inline)
    page = environment.get_template("report.html").render(
        name=recording.path.name,
        comparison=comparison,
        facts=facts(comparison),
        timeline=timeline(comparison),
        pictures=draw_figures(recording, comparison, "svg"),
        link_count=count,
        failed_count=len(failed),
        worst=link_table(comparison, worst if count > OPEN_ROWS else ()),
        links=link_table(comparison, range(min(count, MAX_ROWS))),
        nodes=node_table(comparison, nodes[:MAX_ROWS].tolist()),
        node_count=len(nodes),
        calibration=calibration_tables(comparison),
        precise=precise_table(comparison),
        open_rows=OPEN_ROWS,
    )
    with exporting(path) as target:
        target.write_text(page, encoding="utf-8")


def _inline(picture: Picture) -> Markup:
    """An SVG file as an element. Matplotlib has escaped the text in it."""
    svg = picture.content.decode()
    svg = re.sub(r"<metadata>.*?</metadata>", "", svg[svg.index("<svg") :], count=1, flags=re.S)
    # Every figure numbers its groups from 1, and ids must be unique in a page.
    return Markup(re.sub(r'<g id="[^"]*"', "<g", svg))
