"""What the portable gateware is told about a board's clocks."""

from dataclasses import dataclass

FAST_HZ = 80e6
"""Above this, reading a block RAM takes most of a cycle, so a register must follow it. Below, a
small chip needs the cells."""


@dataclass(frozen=True)
class Clocks:
    """The nominal clocks of one board.

    Attributes:
        system_hz: Domain `sync`: the serial port, and every node with a phase accumulator.
        node_hz: Domains `node0`, `node1` and so on, where each node has a true clock: a whole
            multiple of the frame rate. None with phase accumulators.
        phase_step: Seconds that one step moves a PLL's output. None with other oscillators.
    """

    system_hz: float
    node_hz: float | None = None
    phase_step: float | None = None

    @property
    def of_nodes(self) -> float:
        """Hertz of the clock that the nodes run on, whichever that is."""
        return self.node_hz or self.system_hz
