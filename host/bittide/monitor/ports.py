"""From the ports that a user names to the boards of the network file."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

from ..connection import Connection
from ..errors import DeviceError, InputError
from ..forwarding.atlas import Atlas
from ..network.layout import Layout
from ..port import AbsentError, canonical, in_use
from .cables import what_to_move
from .device import Device

_monitored: set[str] = set()
"""The ports that runs in this process are using."""


class Reached(NamedTuple):
    """The boards in file order, why any port or board failed, and how to reach those left out."""

    devices: list[Device]
    failures: list[AbsentError]
    remedy: str


@contextmanager
def reaching(layout: Layout, ports: Sequence[str], *, patient: bool) -> Iterator[Reached]:
    """The boards, whichever port each is on.

    Boards that have no port are reached over the cables. One is enough, and a port may be silent
    for each board that has none. If `patient`, Ethernet gets its time to come up, and boards that
    are not cabled as the file says are refused.
    """
    bauds = [board.baud for board in layout.network.boards if board.baud]
    with ExitStack() as stack:
        stack.enter_context(_using(ports))
        found, failures = [], []
        for port in ports:
            try:
                connection = stack.enter_context(Connection(port, bauds=bauds))
                found.append(Device(connection, layout))
            except AbsentError as error:
                failures.append(error)
        gateways = {device.board: device.gateway for device in in_file_order(found)}
        others = [board for board in range(len(layout.nodes)) if board not in gateways]
        if failures and (not found or len(failures) > len(others)):
            raise failures[0]
        atlas = Atlas(layout, gateways)
        remotes = atlas.reach(others, patient=patient)
        found += [Device(remote, layout) for remote in remotes.values()]
        if missing := [board for board in others if board not in remotes]:
            advice = what_to_move(layout, found) if atlas.may_be_miswired else ""
            name = layout.network.boards[missing[0]].name
            cause = f'none of the ports leads to board "{name}"'
            if advice and patient:
                raise DeviceError(f"{cause}, since the boards are not as the file says.\n{advice}")
            if not found:
                raise InputError(f"{cause}.\n{atlas.remedy}")
            if advice:
                failures.append(AbsentError(f"{cause}. {advice[:-1]}.\n{atlas.remedy}"))
        yield Reached(in_file_order(found), failures, atlas.remedy)


def in_file_order(devices: Sequence[Device]) -> list[Device]:
    found: dict[int, Device] = {}
    for device in devices:
        if other := found.get(device.board):
            raise DeviceError(
                f'{other.port} and {device.port} both answer as board "{device.name}".\n'
                "Load each board with its own bitstream."
            )
        found[device.board] = device
    return [found[index] for index in sorted(found)]


@contextmanager
def _using(ports: Sequence[str]) -> Iterator[None]:
    names = [canonical(port) for port in ports]
    for port, name in zip(ports, names, strict=True):
        if names.count(name) > 1:
            raise InputError(f"{port} is given twice.\nGive each board's port once.")
        if name in _monitored:
            raise in_use(port)
    _monitored.update(names)
    try:
        yield
    finally:
        _monitored.difference_update(names)
