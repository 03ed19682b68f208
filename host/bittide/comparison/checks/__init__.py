"""The checks that judge a run on gateware as it goes. They see only its records."""

from collections.abc import Iterator

from ...findings import Code, Finding, Subject
from ...telemetry import LinkStatistics, Record, Run, Sample, Setup
from .boards import Boards
from .cables import Cables
from .clocks import Clocks
from .senders import Senders
from .steadiness import EndlessLevelling, SlowStart, Steadiness


class Checks:
    """All of them. A run without `hardware`, such as a model's, has none.

    Attributes:
        clocks: The one that counts localticks.
    """

    def __init__(self, setup: Setup) -> None:
        self._network, self._statistics = setup.network, dict[int, LinkStatistics]()
        self.clocks = Clocks(setup, setup.hardware) if setup.hardware else None
        self._checks = []
        if (hardware := setup.hardware) and self.clocks:
            # Causes come before their effects.
            self._checks = [
                Boards(setup, hardware).add,
                Cables(setup, hardware, self._statistics).add,
                Senders(setup, hardware, self._statistics).add,
                self.clocks.add,
                EndlessLevelling(setup).add,
                (SlowStart(setup) if setup.attached else Steadiness(setup, hardware)).add,
            ]

    def add(self, record: Record) -> list[Finding]:
        """What the record shows that is new."""
        if isinstance(record, Sample) and record.counters:
            return [found for check in self._checks for found in check(record, record.counters)]
        if isinstance(record, LinkStatistics) and self._checks:
            return list(self._runs_again(record))
        return []

    def _runs_again(self, now: LinkStatistics) -> Iterator[Finding]:
        known, self._statistics[now.link] = self._statistics.get(now.link), now
        new = known and (known.logical_latency is None or known.starts != now.starts)
        if new and now.logical_latency is not None and now.starts > 1:
            link = Subject.link(self._network, now.link)
            text = f"{link.name} runs again, with λ = {now.logical_latency}"
            yield Finding(time=now.time, code=Code.RUNS_AGAIN, subject=link, text=text, fault=False)


def with_findings(run: Run) -> Run:
    """The same run, with each finding just before the record that shows it."""

    def records() -> Iterator[Record]:
        checks = Checks(run.setup)
        for record in run.records:
            yield from checks.add(record)
            yield record

    return Run(run.setup, records())
