"""The beginning of a watch, whose links nothing has checked beforehand."""

from collections.abc import Sequence

from ..boards.registers import LinkRegisters
from ..errors import DeviceError
from ..network import Network
from ..recording.telemetry import LinkState
from .device import Device


def clear_losses(devices: Sequence[Device], network: Network) -> list[str]:
    """Has the boards forget their losses. A sentence for each link that then counts none.

    Raises DeviceError if a board's bitstream ignores the request.
    """
    faults = []
    for device in devices:
        before = device.read(LinkRegisters.LOSS_TICK)
        device.clear()
        after = device.read(LinkRegisters.LOSS_TICK)
        # A link that is running gets a new stamp with any new loss.
        if before.words == after.words and any(
            each.lost and each.state == LinkState.RUNNING for each in after.links.values()
        ):
            raise DeviceError(
                f'the bitstream of board "{device.name}" is too old to forget its losses.\n'
                "Build and load it again, or restart the network: leave out `--attach`."
            )
        faults += [
            f"{network.link_name(link)} was not running when it was cleared, so its losses are "
            "not counted"
            for link, each in after.links.items()
            if each.state != LinkState.RUNNING and link not in network.disabled
        ]
    return faults
