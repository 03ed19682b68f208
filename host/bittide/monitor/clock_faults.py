"""Naming what is wrong with a clock chip, which a node without a clock cannot say itself."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

from ..access import Access
from ..diagnosis import Chip
from ..errors import DeviceError
from ..network import Network
from ..registers import BOARD_UNIT, BoardRegisters, address
from ..telemetry import Record

Diagnosis = Callable[[], str | None]
"""Asks one board why its node has no clock."""


class ClockWatch:
    """One board's clock chip. Where the oscillator names no faults, nothing is read."""

    def __init__(self, connection: Access, network: Network, board: int) -> None:
        self._connection, self._traits = connection, network.oscillator.traits
        self._chip, self._outages = Chip(network, board, self._traits.faults), 0

    def require(self) -> None:
        """Waits for the clock to start. Raises DeviceError if it does not."""
        if complaint := self.complaint():
            raise DeviceError(complaint)
        self.new_outage()  # Those so far cannot be the cause of a later error.

    def forget_outages(self) -> None:
        if self._traits.faults:
            self._connection.write(address(BOARD_UNIT, 0, BoardRegisters.OUTAGES.index), 0)
            self._outages = 0

    def complaint(self) -> str | None:
        """What is wrong, if it is still so after the time that the chip needs to start."""
        if not self._traits.faults or not self._read(BoardRegisters.OSCILLATOR.index):
            return None
        patience = self._traits.start_seconds * self._read(BoardRegisters.CLOCK.index)
        began, late = self._cycles(), False
        while word := self._read(BoardRegisters.OSCILLATOR.index):
            if late:
                return self._chip.fault(word)
            time.sleep(0.001)
            late = (self._cycles() - began) % (1 << 32) > patience
        return None

    def new_outage(self) -> str | None:
        """The cause and the remedy, if the chip has failed since this was last asked."""
        if not self._traits.faults:
            return None
        word = self._read(BoardRegisters.OUTAGES.index)
        known, self._outages = self._outages, BoardRegisters.OUTAGES.get(word, "count")
        return self._chip.outages(word) if self._outages not in (0, known) else None

    def _read(self, column: int) -> int:
        return self._connection.read(address(BOARD_UNIT, 0, column))[0]

    def _cycles(self) -> int:
        # A snapshot of every unit would wait for the node.
        self._connection.write(address(BOARD_UNIT, 0, BoardRegisters.SNAPSHOT.index), 0)
        return self._read(BoardRegisters.CYCLES.index)


@contextmanager
def naming_faults(diagnoses: Sequence[Diagnosis]) -> Iterator[None]:
    """Puts what has stopped a chip's clock in the place of the DeviceError that it has caused."""
    try:
        yield
    except DeviceError as error:
        for diagnose in diagnoses:
            complaint = None
            with suppress(DeviceError):
                complaint = diagnose()
            if complaint and complaint != str(error):
                raise DeviceError(complaint) from error
        raise


def with_faults(diagnoses: Sequence[Diagnosis], records: Iterator[Record]) -> Iterator[Record]:
    """The records, with `naming_faults` for whoever draws them."""
    with naming_faults(diagnoses):
        yield from records
