"""What a check finds in a run's records, as data."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Literal, Self

from .network import Network
from .telemetry import Notice

__all__ = ["Code", "Finding", "Subject"]


class Code(StrEnum):
    """What kind of thing was found. docs/tolerance.md says what each means."""

    # The steady state
    NOT_SETTLED = "not_settled"
    OCCUPANCY = "occupancy"
    SCALE = "scale"
    FREQUENCY = "frequency"
    TIME_CONSTANT = "time_constant"
    # The way there
    SETTLED_LATE = "settled_late"
    STRAYED = "strayed"
    MOVED = "moved"
    SWUNG = "swung"
    LEVELLING = "levelling"
    # Controllers and clocks
    GAIN = "gain"
    UNANSWERED = "unanswered"
    RUNAWAY = "runaway"
    SATURATED = "saturated"
    CLOCK_ASTRAY = "clock_astray"
    CHIP_FAULT = "chip_fault"
    CLOCK_OUTAGE = "clock_outage"
    NO_PRECISE_TIME = "no_precise_time"
    # Boards and cables
    BOARD_ABSENT = "board_absent"
    NO_CLOCK = "no_clock"
    BOARD_RESET = "board_reset"
    NODE_RESET = "node_reset"
    WENT_DOWN = "went_down"
    NO_FRAMES = "no_frames"
    DAMAGED_PACKETS = "damaged_packets"
    UNNAMED_SENDER = "unnamed_sender"
    WRONG_CABLE = "wrong_cable"
    SECOND_BOARD = "second_board"
    UNCOUNTED = "uncounted"
    # Links at the end
    FRAMES_LOST = "frames_lost"
    DOWN = "down"
    MISFIT = "misfit"
    STARTING = "starting"
    INTERRUPTED = "interrupted"
    UNCONFIRMED = "unconfirmed"
    WRONG_LATENCY = "wrong_latency"
    ERRORS = "errors"
    NOT_OFF = "not_off"
    # The records
    NO_SAMPLES = "no_samples"
    NOT_A_NUMBER = "not_a_number"
    CUT_OFF = "cut_off"
    EVENT_TOO_LATE = "event_too_late"
    REPORTED = "reported"
    # Remarks, which are no faults
    SATURATED_EARLY = "saturated_early"
    RUNS_AGAIN = "runs_again"
    CRYSTALS_MOVED = "crystals_moved"


@dataclass(frozen=True)
class Subject:
    """What a finding is about. `index` counts from 0 in file order, and is None for the network."""

    kind: Literal["network", "board", "node", "link"] = "network"
    index: int | None = None
    name: str = ""

    @classmethod
    def board(cls, network: Network, index: int) -> Self:
        return cls("board", int(index), network.boards[index].name)

    @classmethod
    def node(cls, network: Network, index: int) -> Self:
        return cls("node", int(index), network.names[index])

    @classmethod
    def link(cls, network: Network, index: int) -> Self:
        return cls("link", int(index), network.link_name(index))


@dataclass(frozen=True, kw_only=True)
class Finding(Notice):
    """A notice that follows from other records. Test its `code`, since its `text` may change.

    `compare` passes over those that are among a run's records, and finds them afresh.
    """

    code: Code
    subject: Subject = Subject()
    fault: bool = True
