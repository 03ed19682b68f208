"""What a given set of boards fixes, and how far it falls short of the paper's ideal."""

from collections.abc import Sequence

import numpy as np

from ..comparison.crystals import reframing_error
from ..counters import Hardware
from ..network.layout import Layout
from ..settings import Settings, ppm_span, quantum
from ..telemetry import Calibration, Precision
from .device import Device

_PIPELINE_CYCLES = 8
"""Rounding a latency to cycles, and the registers and synchronisers around its delay line."""
_LEAST_LEVELLED = 1 / 32
"""Frames. Levelling leaves alone a link that is off by less than this, or than its noise."""
_CROSSING_CYCLES = 4
"""Of a true clock, by which a snapshot may take longer to reach it at one time than another."""
_TRAINING_TICKS = 2000
"""A link trains and hears its sender within about 300 localticks. This leaves room for retries."""
_TRAINING_BATCHES = 100
"""Where frames travel together, the transport itself trains on about 35 batches before that."""
_UNSTATED_LATENCY = 50e-6
"""Seconds by which a cable may be longer than its file says: 10 km."""


def describe(devices: Sequence[Device], layout: Layout, reading: float) -> Hardware:
    """`reading` is the seconds that one takes. The nodes of a missing board get NaN."""
    network, traits = layout.network, layout.network.oscillator.traits
    step, cycle, crossing = np.full((3, network.node_count), np.nan)
    for device in devices:
        for node, scale in device.scales.items():
            step[node], cycle[node] = scale.step, network.frequency / device.clock
            crossing[node] = traits.true_clock * _CROSSING_CYCLES * network.frequency / scale.clock
    transports = {link: layout.transport(link) for link in layout.sender}
    in_flight = (2 * network.latency + _UNSTATED_LATENCY) * network.frequency
    for link, transport in transports.items():
        in_flight[link] += 2 * (transport.delay + transport.batch)
    batch = max((each.batch for each in transports.values()), default=1)
    ticks = _TRAINING_TICKS + _TRAINING_BATCHES * (batch - 1)
    return Hardware(
        rate=network.frequency / (1 + traits.bias),
        step=step,
        rate_error=step + cycle,  # It is a whole number of steps, and the fixed clock one of hertz.
        count_error=1 + cycle + crossing,
        own_crystal=traits.true_clock and not traits.from_fixed_clock,
        marked=traits.true_clock,
        seconds_per_step=traits.seconds_per_step,
        update_seconds=traits.update_seconds,
        chip_faults={int(code): text for code, text in traits.faults.items()},
        reading=reading,
        training=float(network.latency.max(initial=0)) + ticks / network.frequency,
        negotiation=max((each.patience for each in transports.values()), default=0.0),
        sockets={link: (sender, layout.receiver[link]) for link, sender in layout.sender.items()},
        in_flight=in_flight,
    )


def reading_quantum(devices: Sequence[Device], layout: Layout) -> float:
    scales = (device.scales[device.nodes[0]] for device in devices)
    return max(quantum(layout, scale.clock, scale.window) for scale in scales)


def levelling_error(devices: Sequence[Device], layout: Layout) -> float:
    """Frames by which a link's offset may stay off once the network is level."""
    return max(reading_quantum(devices, layout), _LEAST_LEVELLED)


def precision(
    devices: Sequence[Device],
    layout: Layout,
    settings: dict[int, Settings],
    calibration: Calibration | None,
    event_error: float,
) -> Precision:
    network = layout.network
    scales = {node: scale for device in devices for node, scale in device.scales.items()}
    step = max(scale.step for scale in scales.values())
    period = max(scale.sample_period for scale in scales.values())
    band = max(scale.band for scale in scales.values())
    low, high = ppm_span(network)
    if calibration:
        low, high = min(low, calibration.ppm.min()), max(high, calibration.ppm.max())
    spread = (high - low) * 1e-6

    gain_error = max(
        abs(settings[node].gain * scale.gain_unit / network.gain - 1) + 1e-6
        for node, scale in scales.items()
    )
    latency_error = _PIPELINE_CYCLES / min(scale.clock for scale in scales.values())
    frequency_error, offset_error = step / 2, 0.0
    if network.oscillator.traits.true_clock:
        # The node's own clock times its steps, and its delay lines hold a fixed number of frames.
        gain_error += 2 * max(-low, high) * 1e-6
        frequency_error += network.frequency * (max(-low, high) * 1e-6) ** 2
        emulated = np.delete(network.latency, list(layout.sender))
        latency_error += emulated.max(initial=0)
    if calibration:
        gain_error += spread
        # The nodes level for the file's latencies.
        unstated = np.abs(calibration.latency - network.latency)
        latency_error += (calibration.latency_uncertainty + unstated).max()
        latency_error += (
            max(layout.transport(link).lag for link in layout.sender) / network.frequency
        )
        frequency_error += calibration.ppm_uncertainty.max() * 1e-6 * network.frequency
        offset_error = calibration.initial_offset_uncertainty.max()

    deadband = 0.0
    if network.controller.law.integrates:
        deadband = (
            2 * band
        )  # One for a node's sum, and one for the mean that the nodes keep at zero.
    elif network.controller.law.reframes:
        # A node keeps its correction when it is only calm, and after its neighbours have moved.
        deadband = band + reframing_error(network, spread)
    return Precision(
        quantum=reading_quantum(devices, layout),
        resolution=2 * step,  # The product is rounded down, not to the nearest step.
        sample_period=period,
        delay=period + network.oscillator.traits.update_seconds,
        deadband=deadband,
        gain_error=float(gain_error),
        latency_error=float(latency_error),
        frequency_error=float(frequency_error),
        offset_error=float(offset_error),
        event_error=event_error,
    )
