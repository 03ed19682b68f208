"""Going on without the boards that do not answer, and finding them when they come."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from ..counters import homes
from ..errors import DeviceError, InputError
from ..forwarding.atlas import Atlas
from ..network import Flags, Network
from ..network.layout import Layout
from ..registers import LinkRegisters
from ..settings import Settings
from ..telemetry import LinkState, without
from .device import Device, read_together


def absent_nodes(network: Network, devices: Sequence[Device]) -> Flags:
    return ~np.isin(homes(network), [device.board for device in devices])


def require_rest(network: Network, devices: Sequence[Device], remedy: str) -> None:
    """Raises InputError unless the boards that answer can run as if the others were not there."""
    absent = absent_nodes(network, devices)
    if not absent.any():
        return
    heard = [
        network.source[link]
        for reading in read_together(devices).values()
        for link, each in reading.links.items()
        if each.state != LinkState.DOWN and absent[network.source[link]]
    ]
    if heard or not without(network, absent).enabled.any():
        board = network.boards[network.board_of(int(heard[0] if heard else absent.argmax()))]
        cause = "though frames arrive on its cable" if heard else "and no link is left to run"
        raise InputError(f'none of the ports leads to board "{board.name}", {cause}.\n{remedy}')


@contextmanager
def switched_off(
    devices: Sequence[Device],
    rest: Layout,
    values: dict[int, Settings],
    progress: Callable[[str], None],
) -> Iterator[dict[int, Settings]]:
    """The settings with only the links of the `rest` on, so that no node waits for another.

    In the end the others are switched on again, and their boards can join when they come.
    """
    usable, changed = rest.network.enabled, dict(values)
    off: dict[Device, list[int]] = {}
    for device in devices:
        for node in device.nodes:
            links, each = rest.incoming[node], values[node]
            for link, on in zip(links, each.enable, strict=True):
                if on and not usable[link]:
                    off.setdefault(device, []).append(link)
            changed[node] = replace(
                each,
                enable=tuple(usable[links].tolist()),
                occupancy=tuple(np.where(usable[links], each.occupancy, 0).tolist()),
            )
    try:
        yield changed
    finally:
        for device, links in off.items():
            try:
                device.write_links(LinkRegisters.ENABLE, dict.fromkeys(links, 1))
            except DeviceError:
                with suppress(OSError):
                    progress(
                        f'Board "{device.name}" may be left with the links from absent boards '
                        "switched off. Run `monitor` again, or reset it."
                    )


def over_the_cables(layout: Layout, devices: Sequence[Device], board: int) -> Device | None:
    """The board, if the others lead to it. Its own port may have gone with its power."""
    gateways = {each.board: each.gateway for each in devices if each.port == each.gateway.port}
    with suppress(DeviceError, InputError):
        if remote := Atlas(layout, gateways).reach([board], patient=False).get(board):
            return Device(remote, layout)
    return None
