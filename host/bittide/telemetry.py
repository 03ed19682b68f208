"""The public names of `recording/telemetry.py`."""

from .recording.telemetry import (
    Calibration,
    LinkState,
    LinkStatistics,
    Notice,
    Outcome,
    Precision,
    Record,
    Run,
    Sample,
    Setup,
)

__all__ = [
    "Calibration",
    "LinkState",
    "LinkStatistics",
    "Notice",
    "Outcome",
    "Precision",
    "Record",
    "Run",
    "Sample",
    "Setup",
]
