"""Shows a run as it goes: a view that redraws itself on a terminal, and plain lines elsewhere."""

from collections import deque
from collections.abc import Iterator
from time import monotonic

import numpy as np
from rich.cells import cell_len
from rich.console import Console, ConsoleOptions, RenderResult
from rich.live import Live
from rich.text import Text

from bittide.comparison import counts, expected
from bittide.display import counted, duration, link_label, printable
from bittide.network import Floats
from bittide.telemetry import (
    LinkState,
    LinkStatistics,
    Notice,
    Outcome,
    Record,
    Run,
    Sample,
    Setup,
)

REDRAW_SECONDS = 0.2
LINE_SECONDS = 2.0
FAULTS_SHOWN = 3


def watch(run: Run, console: Console) -> Run:
    """The same run, shown on `console` as its records are drawn."""
    show = _redraw if console.is_terminal and not console.is_dumb_terminal else _print_lines
    return Run(run.setup, show(run, console))


def _redraw(run: Run, console: Console) -> Iterator[Record]:
    view, due = _View(run.setup), 0.0
    live = Live(view, console=console, auto_refresh=False, transient=True, redirect_stdout=False)
    with live:
        for item in run.records:
            if (news := view.add(item)) is not None:
                console.print(news, soft_wrap=True)
            if isinstance(item, Outcome):
                live.stop()
            elif monotonic() >= due:
                live.refresh()
                due = monotonic() + REDRAW_SECONDS
            yield item


def _print_lines(run: Run, console: Console) -> Iterator[Record]:
    view, due = _View(run.setup), 0.0
    for item in run.records:
        if (news := view.add(item)) is not None:
            console.print(news, soft_wrap=True)
        if isinstance(item, Outcome) or (isinstance(item, Sample) and monotonic() >= due):
            console.print(Text(view.summary()), soft_wrap=True)
            due = monotonic() + LINE_SECONDS
        yield item


class _View:
    """The latest readings of a run. Rich draws it, to fit whatever size the terminal has then."""

    def __init__(self, setup: Setup) -> None:
        self.network = setup.network
        self.epochs = () if setup.attached else expected(setup)
        self.sample: Sample | None = None
        self.losses: dict[int, LinkStatistics] = {}
        self.faults: deque[Text] = deque(maxlen=FAULTS_SHOWN)
        self.reach = 1.0

    def add(self, item: Record) -> Text | None:
        """Takes a record in, and returns a line if it is news that should stay on screen."""
        match item:
            case Sample():
                self.sample = item
            case Notice():
                return self._news(duration(item.time), printable(item.text), fault=item.fault)
            case LinkStatistics(link=link):
                before = self.losses.pop(link, None)
                if item.frames_lost:
                    self.losses[link] = item
                if item.frames_lost and not (before and before.last_loss == item.last_loss):
                    text = f"{link_label(self.network, link)} lost frames"
                    when = counts.UNDATED if item.last_loss is None else duration(item.last_loss)
                    return self._news(when, text, fault=True)
        return None

    def summary(self) -> str:
        """The whole network in one line."""
        sample = self.sample
        if sample is None:
            return "waiting for the first reading"
        predicted = self._predicted(sample)
        link = int(np.argmax(np.abs(sample.occupancy - np.nan_to_num(predicted))))
        reading = f"{link_label(self.network, link)} at {sample.occupancy[link]:+.2f}"
        if np.isfinite(predicted).any():
            parts = [f"farthest {reading}, predicted {predicted[link]:+.2f}"]
        else:
            parts = [f"largest occupancy {reading}"]
        for state in LinkState.RUNNING, LinkState.DOWN:
            if count := np.count_nonzero((sample.state == state) & self.network.enabled):
                parts.append(f"{counted(int(count), 'link')} {state.name.lower()}")
        if self.losses:
            parts.append(f"{counts.total(self.losses.values(), noun='frame')} lost")
        return f"{duration(sample.time):>10}  {'; '.join(parts)}"

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        lines = [Text(self.summary().strip(), "bold")]
        if self.sample is not None:
            room = max(console.height - 4 - len(self.faults), 2)
            nodes = self._node_lines(self.sample, options.max_width, max(room // 3, 1))
            lines += self._link_lines(self.sample, options, room - len(nodes))
            lines += [Text("correction, ppm", "dim"), *nodes]
        for line in (*lines, *self.faults):
            line = line.copy()
            line.truncate(options.max_width, overflow="crop")
            yield line

    def _news(self, when: str, text: str, *, fault: bool) -> Text:
        line = Text(f"{when:>10}  {'fault: ' if fault else ''}{text}")
        if fault:
            line.stylize("red")
            self.faults.append(line)
        return line

    def _predicted(self, sample: Sample) -> Floats:
        started = [epoch for epoch in self.epochs if epoch.start <= max(sample.time, 0)]
        return started[-1].occupancy if started else np.full(self.network.link_count, np.nan)

    def _link_lines(self, sample: Sample, options: ConsoleOptions, room: int) -> list[Text]:
        predicted, enabled = self._predicted(sample), self.network.enabled
        sizes = np.abs([sample.occupancy, predicted])
        self.reach = float(sizes[np.isfinite(sizes)].max(initial=self.reach))
        troubled = (sample.state == LinkState.DOWN) & enabled
        troubled[list(self.losses)] = True
        links = np.sort(np.argsort(~troubled, kind="stable")[: max(room, 1)])
        labels = [link_label(self.network, link) for link in links]
        label_width = min(max(map(cell_len, labels)), max(options.max_width // 3, 5))
        statuses = [
            LinkState(sample.state[link]).name.lower() if enabled[link] else "off" for link in links
        ]
        for index, link in enumerate(links.tolist()):
            if link in self.losses:
                statuses[index] += f", {counts.total([self.losses[link]])} lost"
        # The bars give way to a long count, which must not lose its end.
        beside = label_width + 13 + max(21, *map(len, statuses))
        half = max((options.max_width - beside) // 2, 2)
        glyphs = "#|.:" if options.ascii_only else "━◆·┆"

        title = f"occupancy, ±{self.reach:,.1f} frames"
        if np.isfinite(predicted).any():
            title += f"; {glyphs[1]} predicted"
        if len(links) < self.network.link_count:
            title += f"; {len(links)} of {self.network.link_count:,} links"
        lines = [Text(title, "dim")]
        for link, label, status in zip(links, labels, statuses, strict=True):
            line = Text(label)
            line.truncate(label_width, overflow="ellipsis", pad=True)
            line.append(f" {sample.occupancy[link]:+9.2f} ")
            line += _bar(
                sample.occupancy[link] / self.reach, predicted[link] / self.reach, half, glyphs
            )
            lines.append(line.append(f" {status}", "red" if troubled[link] else "dim"))
        return lines

    def _node_lines(self, sample: Sample, width: int, room: int) -> list[Text]:
        ppm = sample.correction / self.network.frequency * 1e6
        names = [printable(name) for name in self.network.names[: room * width]]
        name_width = min(max(map(cell_len, names)), 16)
        across = max(width // (name_width + 14), 1)
        count = len(ppm) if len(ppm) <= room * across else room * across - 1
        cells = []
        for name, value in zip(names[:count], ppm, strict=False):
            cell = Text(name)
            cell.truncate(name_width, overflow="ellipsis", pad=True)
            cells.append(cell.append(f" {value:+9.2f}    "))
        if count < len(ppm):
            cells.append(Text(f"{len(ppm) - count:,} more", "dim"))
        return [Text().join(cells[at : at + across]) for at in range(0, len(cells), across)]


def _bar(value: float, mark: float, half: int, glyphs: str) -> Text:
    """A bar from the centre to `value`, and a mark, both from -1 to 1. NaN is left out."""
    filled, marker, empty, centre = tuple(glyphs)
    cells = [(empty, "dim")] * (2 * half + 1)
    if np.isfinite(value):
        low, high = sorted((half, half + round(value * half)))
        cells[low : high + 1] = [(filled, "cyan")] * (high + 1 - low)
    cells[half] = centre, ""
    if np.isfinite(mark):
        cells[half + round(mark * half)] = marker, "bold yellow"
    return Text.assemble(*cells)
