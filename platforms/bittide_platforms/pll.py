"""Every frequency that each family's PLL can make from a crystal, within the chip's limits."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

from .boards import BoardType


@dataclass(frozen=True)
class PllSetting:
    """The dividers of a PLL, as plain ratios: crystal / reference × multiplier / output."""

    crystal_hz: float
    reference: int
    multiplier: int
    output: int

    @property
    def detector_hz(self) -> float:
        return self.crystal_hz / self.reference

    @property
    def vco_hz(self) -> float:
        return self.crystal_hz * self.multiplier / self.reference

    @property
    def hz(self) -> float:
        return self.crystal_hz * self.multiplier / (self.reference * self.output)


def _ecp5(board: BoardType) -> Iterator[PllSetting]:
    # CLKOP runs at the detector's frequency and closes the loop: its divider is the multiplier.
    crystal_hz = board.crystal_hz
    # The detector is kept at 10 MHz or more, but the PLL takes a crystal from 8 MHz, undivided.
    references = int(crystal_hz // 10e6) or int(crystal_hz >= 8e6)
    for reference, multiplier in product(range(1, references + 1), range(1, 129)):
        if 400e6 <= crystal_hz * multiplier / reference <= 800e6:
            for output in range(2, 129):
                yield PllSetting(crystal_hz, reference, multiplier, output)


def _ice40(board: BoardType) -> Iterator[PllSetting]:
    crystal_hz = board.crystal_hz
    references = int(crystal_hz // 10e6) if crystal_hz <= 133e6 else 0
    for reference, multiplier in product(range(1, references + 1), range(1, 129)):
        if 533e6 <= crystal_hz * multiplier / reference <= 1066e6:
            for shift in range(1, 7):
                yield PllSetting(crystal_hz, reference, multiplier, 1 << shift)


def _gowin(board: BoardType) -> Iterator[PllSetting]:
    # The feedback is taken after the output divider, so that divider only places the VCO.
    crystal_hz, (slowest, fastest) = board.crystal_hz, board.rpll_vco_hz
    references = min(int(crystal_hz // 3e6), 64)
    for reference, feedback in product(range(1, references + 1), range(1, 65)):
        for output in (2, 4, 8, 16, 32, 48, 64, 80, 96, 112, 128):
            setting = PllSetting(crystal_hz, reference, feedback * output, output)
            if slowest < setting.vco_hz < fastest:
                yield setting


def pll_settings(board: BoardType, lowest_hz: float) -> list[PllSetting]:
    """All settings from `lowest_hz` up to the board's limit, slowest first.

    Among equals, the slowest VCO comes first, since its phase steps are the largest and so give
    the widest range; then the fastest detector, which jitters least.
    """
    search = {"ecp5": _ecp5, "ice40": _ice40, "gowin": _gowin}[board.family]
    settings = (s for s in search(board) if lowest_hz <= s.hz <= board.max_clock_hz)
    return sorted(settings, key=lambda setting: (setting.hz, setting.vco_hz, setting.reference))
