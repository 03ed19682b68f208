"""The figures of a report: the paper's three, and predicted against measured."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from io import BytesIO
from pathlib import Path

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from ..comparison import Comparison, compare
from ..comparison.links import MODELS
from ..comparison.summary import failed_links
from ..errors import InputError
from ..files import PathLike, own_output
from ..findings import Code
from ..recording import Recording
from ..recording.files import refuse_recording
from .agreement import draw_agreement
from .history import History, draw_history, follow
from .lettering import Lettering
from .style import SETTINGS
from .topology import MAX_NODES, draw_topology

WIDTH_INCHES = 9.0
NAMES = ("topology", "frequencies", "occupancies", "comparison")


@dataclass(frozen=True)
class Picture:
    """A finished figure. `name` is the stem of its file."""

    name: str
    title: str
    caption: str
    content: bytes


def save_figures(
    recording: Recording, directory: PathLike, format: str = "png", *, overwrite: bool = False
) -> list[Path]:
    """Saves a report's figures as "png" or "svg" in `directory`, and returns their paths.

    They are named topology, frequencies, occupancies and comparison. The last is left out where
    nothing was both predicted and measured. Without `overwrite`, a file is replaced only if it is
    an earlier figure, unchanged.
    """
    if format not in ("png", "svg"):
        raise InputError(f'figures cannot be saved as "{format}".\nChoose png or svg.')
    pictures = draw_figures(recording, compare(recording.setup, recording.records()), format)
    paths = [Path(directory, f"{picture.name}.{format}") for picture in pictures]
    for path in paths:
        refuse_recording(path)
    with own_output(Path(directory), [path.name for path in paths], overwrite=overwrite) as staged:
        for path, picture in zip(staged, pictures, strict=True):
            path.write_bytes(picture.content)
    return paths


def draw_figures(recording: Recording, comparison: Comparison, format: str) -> list[Picture]:
    """The figures, from one more pass over the recording."""
    network = recording.setup.network
    lettering = Lettering(network, raster=format == "png")
    course = follow(recording, comparison)
    pictures = []

    @contextmanager
    def figure(name: str, title: str, caption: str, height: float) -> Iterator[Figure]:
        # A salt of its own keeps the ids of each inline SVG apart, and the same on every run.
        settings = {**SETTINGS, "font.family": [*lettering.fonts, "sans-serif"]}
        with matplotlib.style.context(["default", settings | {"svg.hashsalt": name}]):
            with warnings.catch_warnings():
                # Only the measuring of SVG text lacks the letter: the viewer draws it.
                warnings.filterwarnings("ignore", "Glyph .* missing from")
                drawing, content = Figure((WIDTH_INCHES, height)), BytesIO()
                yield drawing
                drawing.savefig(content, format=format, metadata={"Date": None})
        pictures.append(Picture(name, title, caption, content.getvalue()))

    failed = failed_links(comparison)
    caption = "A link runs from its sender to the node that holds its buffer."
    if failed.any():
        caption += " Red ones do not run, lost frames or are outside their tolerance."
    if not course.connected.all():
        caption += " Broken lines are down or switched off."
    if network.node_count > MAX_NODES:
        caption += f" This is a neighbourhood of {MAX_NODES:,} nodes, of {network.node_count:,}."
    calibration = recording.setup.calibration
    with figure("topology", "Topology", caption, 3.2 if network.node_count <= 6 else 5.4) as page:
        draw_topology(
            page.add_axes((0.02, 0.02, 0.86, 0.96)),
            replace(network, ppm=calibration.ppm) if calibration else network,
            lettering,
            failed=failed,
            connected=course.connected,
        )

    caption = "Each node's own error plus its correction."
    if recording.setup.attached:
        caption = "Each node's correction."
    caption += _legend(course.frequencies, comparison)
    with figure("frequencies", "Frequencies", caption, _height(course.frequencies)) as page:
        draw_history(page, course.frequencies, comparison, lettering.node)

    caption = "Each link's buffer, relative to its offset." + _legend(
        course.occupancies, comparison
    )
    with figure("occupancies", "Occupancies", caption, _height(course.occupancies)) as page:
        draw_history(page, course.occupancies, comparison, lettering.link)

    if np.isfinite(comparison.predicted - comparison.measured).any():
        caption = "A link agrees when its difference lies within its tolerance."
        if not comparison.settled:
            caption += " The run did not settle, so these are its last readings."
        with figure("comparison", "Predicted against measured", caption, 4.2) as page:
            draw_agreement(page, comparison, lettering)
    return pictures


def _height(history: History) -> float:
    """Inches: enough for a name beside every curve."""
    return max(3.8, 1 + 0.16 * len(history.traces.columns))


def _legend(history: History, comparison: Comparison) -> str:
    text = ""
    if history.is_partial:
        drawn = len(history.traces.columns)
        text += f" {drawn} of {history.count:,} are drawn, from the least to the greatest."
    network = comparison.setup.network
    if history.fluid is not None:
        text += " The fluid model is drawn pale beneath."
        waits = network.controller.law.recentres or any(
            event.action == "start" for event in network.events
        )
        if waits and comparison.setup.engine not in MODELS:
            text += " Gateware picks its own moments to reframe, to rejoin and to end a ramp."
    elif not comparison.setup.timed_start:
        text += " The fluid model is left out: it is not known when the loop closed."
    elif history.predictions and network.controller.law.linear:
        text += " The fluid model is left out: this network or its run is too large to integrate."
    if any(finding.code == Code.CRYSTALS_MOVED for finding in comparison.findings):
        text += " This takes the crystals as they were calibrated, though they have moved since."
    dated = any(seen.last_loss is not None for seen in comparison.statistics.values())
    if dated or any(notice.fault for notice in comparison.notices):
        text += " Red triangles mark faults."
    return text
