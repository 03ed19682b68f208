"""From boards in any state to a network whose start is known."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from ..counters import Hardware
from ..network.layout import Layout
from ..registers import LinkRegisters, Mode
from ..settings import Settings, slew_time
from ..telemetry import Calibration
from .cables import CableCheck
from .calibration import OpenLoop, require_marks
from .device import Device, read_together, set_modes
from .hardware import levelling_error, reading_quantum
from .probe import check_oscillators
from .reader import as_counters


def bring_up(
    devices: Sequence[Device],
    layout: Layout,
    hardware: Hardware,
    values: dict[int, Settings],
    progress: Callable[[str], None],
) -> tuple[Hardware, Calibration | None]:
    """Leaves the nodes idle and ready to run. Only separate boards have a calibration.

    Raises DeviceError if a cable or an oscillator is at fault.
    """
    network, open_loop = layout.network, OpenLoop(devices, layout, reading_quantum(devices, layout))

    def configure(values: dict[int, Settings]) -> None:
        progress("Configuring the nodes")
        _configure(devices, layout, hardware, values)

    def probe() -> None:
        progress("Checking how each oscillator answers a correction")
        check_oscillators(open_loop, devices, layout, hardware)

    calibration = None
    if layout.cables:
        configure(values)
        progress("Measuring the oscillators with the loop open")
        passes = [as_counters(network, each.readings) for each in open_loop.measure_frequencies()]
        hardware = replace(hardware, open_loop=tuple(passes))
        calibration = open_loop.calibration(levelling_error(devices, layout))
        probe()
        set_modes(devices, Mode.IDLE)
    else:
        if network.oscillator.traits.true_clock:
            # Without their emulated errors, the buffers hardly drift while the loop is open.
            configure({node: replace(each, trim=0) for node, each in values.items()})
            probe()
        configure(values)
    for device in devices:
        for node in device.nodes:
            device.preset(node, values[node].occupancy)
    last = as_counters(network, read_together(devices, LinkRegisters.LOSSES))
    return replace(hardware, losses=last.losses), calibration


def _configure(
    devices: Sequence[Device], layout: Layout, hardware: Hardware, values: dict[int, Settings]
) -> None:
    """Leaves the nodes idle, with their settings, on links that are all up."""
    network = layout.network
    slew, readings = 0.0, read_together(devices)
    require_marks(network, readings)
    for device, before in readings.items():
        device.set_mode(Mode.IDLE)
        for node in device.nodes:
            device.configure(node, values[node])
            # A synthesiser may lag its `steer`, by as much again.
            steps = 2 * abs(before.nodes[node].steer) + abs(values[node].trim)
            slew = max(slew, slew_time(network, steps))
    # The frames in flight must all have been sent at the oscillators' own frequencies.
    period = max(scale.sample_period for device in devices for scale in device.scales.values())
    devices[0].wait(slew + network.latency.max(initial=0) + 3 * period)
    CableCheck(devices, layout, hardware).once_configured()
