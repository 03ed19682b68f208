"""Trying each oscillator with the loop open: down, up, and back to where it was.

A node's trim is moved while all other clocks stay as they are. The slopes of its links, at both
their ends, must then move by as much. Only slopes from one node's own trial are compared, so an
oscillator that is left astray puts no blame on the next.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..counters import Hardware
from ..diagnosis import Cabling
from ..errors import DeviceError
from ..network import Floats
from ..network.layout import Layout
from ..registers import Mode, NodeRegisters
from ..settings import slew_time
from .calibration import OpenLoop, Pass
from .device import Device, set_modes
from .hardware import reading_quantum

_FRAMES = 40
"""A slope is watched until the swing of the trim should have moved a buffer by this many quanta."""
_GAINS = 20
"""The trim goes each way by the answer to this many frames, if the oscillator reaches that."""
_RESPONSE_ERROR = 0.15
_SWINGS = 8
"""A clock chip is taken down and up this many times more, so that steps which it misses add up."""


@dataclass(frozen=True)
class _Slopes:
    """Per link, frames a second, and the most that each can be wrong."""

    value: Floats
    error: Floats

    def __sub__(self, other: "_Slopes") -> "_Slopes":
        return _Slopes(self.value - other.value, self.error + other.error)


def check_oscillators(
    open_loop: OpenLoop, devices: Sequence[Device], layout: Layout, hardware: Hardware
) -> None:
    """Raises DeviceError if an oscillator answers wrongly, or its frames reach another board."""
    network, faults = layout.network, []
    for device in devices:
        for node in device.nodes:
            if fault := _Trial(open_loop, devices, layout, node, hardware).run():
                name = network.names[node]
                faults.append(f'the oscillator of node "{name}" on {device.name} {fault}')
    if faults:
        raise DeviceError(f"{'; '.join(faults)}.\n{network.oscillator.traits.remedy}")


class _Trial:
    """Of one node."""

    def __init__(
        self,
        open_loop: OpenLoop,
        devices: Sequence[Device],
        layout: Layout,
        node: int,
        hardware: Hardware,
    ) -> None:
        self._open_loop, self._devices, self._layout, self._node = open_loop, devices, layout, node
        self._network = network = layout.network
        self._cabling = Cabling(network, hardware)
        self._device = next(each for each in devices if node in each.nodes)
        self._quantum = reading_quantum(devices, layout)
        self._period = max(s.sample_period for each in devices for s in each.scales.values())
        self._trim, scale = self._device.trims[node], self._device.scales[node]
        self._limit = scale.occupancy_limit

        # A link's slope follows its source's frequency, and opposes its destination's.
        self._sign = network.enabled * (
            (network.source == node) * 1.0 - (network.destination == node)
        )
        self._links = [
            link for link in (*layout.incoming[node], *layout.outgoing[node]) if self._sign[link]
        ]
        # The counters must last for some readings, even behind a slow port.
        hertz = min(_GAINS * network.gain, self._limit / (16 * hardware.reading))
        reach = int(scale.range * network.oscillator.traits.probe_share)
        steps = max(1, min(reach, math.ceil(hertz / scale.step)))
        middle = min(max(self._trim, steps - scale.range), scale.range - 1 - steps)
        self._low, self._high = middle - steps, middle + steps
        self._swing = 2 * steps * scale.step
        self._span = _FRAMES * max(self._quantum / self._swing, self._period)
        self._last: Pass | None = None

    def run(self) -> str | None:
        """What is wrong with its oscillator. It leaves the trim as it was."""
        if not self._links:
            return None
        try:
            fault = self._try()
        finally:
            seconds = self._steer(self._trim)
        set_modes(self._devices, Mode.IDLE)
        self._device.wait(seconds + self._settling)
        return fault

    def _try(self) -> str | None:
        first, low, high = map(self._slopes_at, (self._high, self._low, self._high))
        changes = first - low, high - low
        for change in changes:
            self._check_far_ends(change)
        own, traits = self._links[0], self._network.oscillator.traits
        down, up = (_answer(self._response(change)[own]) for change in changes)
        if down and up:
            return down.format("")
        if down or up:
            return down.format(" downwards") if down else up.format(" upwards")
        if traits.from_fixed_clock or not traits.true_clock:
            return None

        set_modes(self._devices, Mode.IDLE)
        self._last = None
        for trim in (self._low, self._high) * _SWINGS:
            self._device.wait(self._steer(trim) + 3 * self._period)
        left = self._slopes_at(self._high) - high
        hertz = self._sign[own] * left.value[own]
        if abs(hertz) <= left.error[own] + _RESPONSE_ERROR * self._swing / 2:
            return None
        return (
            f"misses steps: after {_SWINGS} corrections down and up again it is "
            f"{abs(hertz) / self._network.frequency * 1e6:.3g} ppm "
            f"{'faster' if hertz > 0 else 'slower'} than before"
        )

    def _response(self, change: _Slopes) -> Floats:
        """Per link, the change of the node's frequency that it shows, as a share of the swing."""
        return self._sign * change.value / self._swing

    def _check_far_ends(self, change: _Slopes) -> None:
        """Whatever the oscillator does, its neighbours must see the same as its own node."""
        response, error, own = self._response(change), change.error / self._swing, self._links[0]
        strangers = [
            self._cabling.second_board(link).text
            for link in self._links
            if self._sign[link] > 0
            and link in self._layout.receiver
            and abs(response[link] - response[own]) > 2 * _RESPONSE_ERROR + error[[link, own]].sum()
        ]
        if strangers:
            raise DeviceError("; ".join(strangers) + ".\n`bittide build` prints the wiring.")

    @property
    def _settling(self) -> float:
        """Seconds until the occupancies show a frequency that the oscillator has reached."""
        network = self._network
        transports = [self._layout.transport(link) for link in self._layout.sender]
        frames = max((each.delay + 4 * each.lag for each in transports), default=0)
        return float(3 * self._period + network.latency.max() + frames / network.frequency)

    def _steer(self, trim: int) -> float:
        """Sets the trim, and gives the seconds that the oscillator takes to get there."""
        steps = abs(trim - self._device.trims[self._node])
        self._device.write_node(self._node, NodeRegisters.TRIM, trim)
        return slew_time(self._network, steps)

    def _slopes_at(self, trim: int) -> _Slopes:
        network, slew = self._network, self._steer(trim)
        fresh = self._last is None or np.abs(self._last.occupancy).max() > self._limit / 16
        now = self._open_loop.begin() if fresh else self._open_loop.read()
        start = self._read_after(now, slew + self._settling)
        end = self._last = self._read_after(start, self._span)
        seconds = np.where(network.enabled, (end.times - start.times)[network.destination], np.inf)
        slopes = (end.occupancy - start.occupancy) / seconds
        # A sample's age is known only to a period.
        return _Slopes(slopes, (self._quantum + np.abs(slopes) * self._period) / seconds)

    def _read_after(self, earlier: Pass, seconds: float) -> Pass:
        nodes = [device.nodes[0] for device in self._devices]
        while ((now := self._open_loop.read()).times - earlier.times)[nodes].min() < seconds:
            pass
        return now


def _answer(response: float) -> str:
    """What is wrong with a response, with a place for its direction. Empty if nothing is."""
    if abs(response) < _RESPONSE_ERROR:
        return "does not answer a correction{}"
    if response < 0:
        return "answers a correction{} with the wrong sign"
    if abs(response - 1) > _RESPONSE_ERROR:
        return f"answers a correction{{}} {response:.2f} times as strongly as it should"
    return ""
