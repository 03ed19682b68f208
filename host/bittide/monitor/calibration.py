"""What the host measures on separate boards before it closes the loop.

With the loop open every clock runs at its own steady rate, so every occupancy is a straight line.
The slopes give the oscillators' relative frequencies. The frame numbers that cross the cables give
the round trips. When each board takes its offsets does not matter, since the nodes level them.
Each uncertainty is a bound that follows from the precision of a reading, not from a scatter.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..comparison.crystals import anchored
from ..errors import DeviceError
from ..network import Floats, Network
from ..network.layout import Layout
from ..protocol import BAUD, REQUEST_BYTES
from ..registers import LinkRegisters, Mode, NodeRegisters, signed
from ..telemetry import Calibration, LinkState
from .device import Device, Reading, read_together, set_modes

_PASSES = 16
_LONGEST = 20.0
"""Seconds to spend on the slopes, however small the gain."""
_ATTEMPTS = 50


@dataclass(frozen=True)
class Pass:
    """One reading of every board.

    Attributes:
        times: Per node, by its board's own clock. 0 for a board that is absent.
        ticks: Per node.
        lead: For each cable link whose λ was known: the number of the newest frame to have
            arrived, minus the receiver's localticks.
        readings: What all of that was taken from.
    """

    times: Floats
    ticks: dict[int, int]
    occupancy: Floats
    lead: dict[int, int]
    readings: Mapping[Device, Reading]


def require_marks(network: Network, readings: Mapping[Device, Reading]) -> None:
    """Raises DeviceError if a node has been reset, and so has forgotten the host's settings."""
    faults = [
        f'node "{network.names[node]}" was reset'
        for reading in readings.values()
        for node, state in reading.nodes.items()
        if not NodeRegisters.STATUS.get(state.status, "claimed")
    ]
    if faults and network.oscillator.traits.true_clock:  # Others are reset only with their boards.
        raise DeviceError(f"{'; '.join(faults)}.\nCheck its clock's wire and supply.")


class OpenLoop:
    """The measurements, in the order to call them. The nodes must be configured and idle."""

    def __init__(self, devices: Sequence[Device], layout: Layout, quantum: float) -> None:
        self._devices, self._layout, self._quantum = devices, layout, quantum
        self._network = network = layout.network
        self._links = np.flatnonzero(network.enabled)
        periods = np.zeros(network.node_count)
        for device in devices:
            periods[device.nodes] = device.scales[device.nodes[0]].sample_period
        self._period = periods[network.destination]
        self._limit = devices[0].scales[devices[0].nodes[0]].occupancy_limit
        self._passes: list[Pass] = []
        self._hertz, self._hertz_error = np.zeros((2, network.node_count))

    @property
    def _slopes(self) -> Floats:
        """Per link, frames a second."""
        return self._hertz[self._network.source] - self._hertz[self._network.destination]

    def measure_frequencies(self) -> list[Pass]:
        """Gives the readings that it took."""
        network = self._network
        span = min(1 / network.gain, _LONGEST)
        passes, first = [self.begin()], self._devices[0].nodes[0]
        while len(passes) < 3 or passes[-1].times[first] < passes[0].times[first] + span:
            self._devices[0].wait_until(passes[-1].times[first] + span / _PASSES)
            passes.append(self.read())
            if np.abs(passes[-1].occupancy).max() > self._limit / 4:
                break
        # A buffer that drifts keeps being centred again, and has no λ for a while each time.
        while len(passes) < _ATTEMPTS and not self._give_round_trips(passes):
            passes.append(self.read())
        self._passes = passes

        times = np.array([each.times[network.destination] for each in passes])
        times -= times.mean(axis=0)
        weights = times / np.where(network.enabled, (times**2).sum(axis=0), np.inf)
        slopes = (weights * np.array([each.occupancy for each in passes])).sum(axis=0)
        # Each board times its slopes by its own crystal, which is off by about the spread.
        error = np.abs(weights).sum(axis=0) * self._reading_error(slopes)
        error += np.abs(slopes) * np.abs(slopes[self._links]).max() / network.frequency
        incidence = np.zeros((network.link_count, network.node_count))
        np.add.at(incidence, (self._links, network.source[self._links]), 1)
        np.add.at(incidence, (self._links, network.destination[self._links]), -1)
        solution = np.linalg.pinv(incidence)
        self._hertz, self._hertz_error = solution @ slopes, np.abs(solution) @ error
        return passes

    def _give_round_trips(self, passes: Sequence[Pass]) -> bool:
        unmeasured = self._layout.receiver.keys() - self._network.disabled
        return unmeasured <= {link for each in passes for link in each.lead}

    def calibration(self, offset_error: float) -> Calibration:
        """`offset_error` is what levelling may leave."""
        network, to_ppm = self._network, 1e6 / self._network.frequency
        latency, latency_error = network.latency.copy(), np.zeros(network.link_count)
        for link in self._layout.receiver.keys() - network.disabled:
            latency_error[link] = self._layout.transport(link).delay / network.frequency
        for cable in self._layout.cables:
            if cable.backward is not None and (
                found := self._latency(cable.forward, cable.backward)
            ):
                both = [cable.forward, cable.backward]
                latency[both], latency_error[both] = found
        return Calibration(
            ppm=anchored(network, self._hertz * to_ppm),
            ppm_uncertainty=self._hertz_error * to_ppm,
            latency=latency,
            latency_uncertainty=latency_error,
            initial_offset=network.initial_offset * network.enabled,
            initial_offset_uncertainty=np.where(network.enabled, offset_error, 0.0),
        )

    def begin(self) -> Pass:
        """Has the nodes take new offsets. Gives the first reading that counts from them."""
        set_modes(self._devices, Mode.IDLE)
        for device in self._devices:
            for node in device.nodes:
                device.preset(node, [0] * len(self._layout.incoming[node]))
        set_modes(self._devices, Mode.MEASURE)
        # A request takes this long to arrive, and every round trip here lets the buffers drift.
        if (wait := 3 * self._period.max()) > REQUEST_BYTES * 10 / BAUD:
            self._devices[0].wait(wait)
        return self.read()

    def read(self) -> Pass:
        """Raises DeviceError if a link is not followed, or a counter has run out."""
        network, buffer = self._network, LinkRegisters.BUFFER
        ticks: dict[int, int] = {}
        times, lead, occupancy = np.zeros(network.node_count), {}, np.zeros(network.link_count)
        readings = read_together(self._devices, LinkRegisters.LATENCY, buffer, LinkRegisters.LOSSES)
        require_marks(network, readings)
        for device, reading in readings.items():
            latencies, buffers = reading.words[LinkRegisters.LATENCY], reading.words[buffer]
            if any(node.saturated for node in reading.nodes.values()):
                raise DeviceError(
                    f'the counters of board "{device.name}" ran out while the loop was open.\n'
                    "Give the nodes smaller errors, or set the USB adapter's latency timer to 1 ms."
                )
            times[device.nodes] = reading.time
            ticks |= {node: each.ticks for node, each in reading.nodes.items()}
            for link, each in reading.links.items():
                if link in network.disabled:
                    continue
                if each.state != LinkState.TRACKING:
                    raise DeviceError(
                        f"{network.link_name(link)} went down while it was being measured.\n"
                        "Check its wires and ground, or lower `frequency`."
                    )
                occupancy[link] = each.occupancy
                word, latency = buffers[link], latencies[link]
                if link in self._layout.receiver and buffer.get(word, "aligned") and latency:
                    # The buffer may have been centred since the snapshot, which moves λ a little.
                    latency += signed(buffer.get(word, "latency") - latency, 8)
                    lead[link] = signed(buffer.get(word, "fill") - 1 - latency, 32)
        return Pass(times, ticks, occupancy, lead, readings)

    def _reading_error(self, slopes: Floats) -> Floats:
        """A sample's own error, and that of its age, which is known to half a period."""
        return self._quantum / 2 + np.abs(slopes) * self._period * 0.6

    def _latency(self, forward: int, backward: int) -> tuple[float, float] | None:
        """Half of a cable's round trip, and its uncertainty. None if a link had no λ."""
        network, frame, slopes = self._network, 1 / self._network.frequency, self._slopes
        there, back = ([p for p in self._passes if link in p.lead] for link in (forward, backward))
        if not (there and back):
            return None
        # The frame numbers tell how much later the far end took its snapshot, but for the latency.
        first, source, destination = there[0], network.source[forward], network.destination[forward]
        ticks = signed(first.ticks[destination] + first.lead[forward] - first.ticks[source], 32)
        later = {forward: (ticks + 1.5) * frame, backward: 0.0}
        timing = (1 + self._layout.transport(forward).delay) * frame + network.latency[forward]
        slack = self._reading_error(slopes) + np.abs(slopes) * timing
        # A lead is the floor of the occupancy plus a constant. Each reading confines that constant
        # to a frame, and together they confine it further.
        low = high = 0.0
        for link, passes in (forward, there), (backward, back):
            floors = [
                signed(each.lead[link] - passes[0].lead[link], 32) - each.occupancy[link]
                for each in passes
            ]
            now = first.occupancy[link] - slopes[link] * later[link]
            low += max(floors) + now - 2 * slack[link]
            high += min(floors) + 1 + now + 2 * slack[link]
        leads = signed(first.lead[forward] + back[0].lead[backward], 32)
        latency = max(0.0, -(leads + (low + high) / 2) * frame / 2)
        return latency, (abs(high - low) / 4 + 0.1) * frame
