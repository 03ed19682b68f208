"""One capture, from opening the port to the last word."""

import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

import numpy as np

from ..connection import Connection
from ..display import duration as show_time
from ..errors import DeviceError, InputError, InputWarning
from ..monitor.device import Device
from ..network import Network
from ..network.layout import Layout
from ..network.values import positive
from ..rings import Ring
from .limits import check_serial, check_udp
from .node import Node
from .track import Track, Words, row_type
from .udp import Listener

_FOR_EVER = 1 << 60
_IDLE = 1e-3
"""Seconds for which the host sleeps when nothing has come."""
_NEGOTIATION = 6.0
"""Seconds that it waits for links to run, and for the PHY's link."""


class Capture:
    """Iterate over it for the `Words` of all channels as they come. That drives it.

    Attributes:
        types: By each channel's name, the type of its rows.
        rows, invalid, missed: By name, how many rows there have been; how many of those words the
            network marked invalid; and how many the PC did not get.
    """

    def __init__(
        self, serial: dict[Node, list[Track]], listener: Listener | None, tracks: list[Track]
    ) -> None:
        self._serial, self._listener, self._tracks = serial, listener, tracks
        self.types = {track.ring.name: row_type(track.ring) for track in tracks}
        self.rows, self.invalid, self.missed = Counter[str](), Counter[str](), Counter[str]()

    @property
    def seconds(self) -> float:
        """Of the network's time, that every channel has come to."""
        return min(each.seconds for each in self._tracks)

    def __iter__(self) -> Iterator[Words]:
        while any(track.next < track.end for track in self._tracks):
            before = self.rows.total()
            for words in self._read():
                self.rows[words.name] += len(words.rows)
                counter = self.missed if words.missed else self.invalid
                counter[words.name] += int(np.count_nonzero(~words.rows["valid"]))
                yield words
            if self.rows.total() == before:
                time.sleep(_IDLE)

    def _read(self) -> Iterator[Words]:
        for node, tracks in self._serial.items():
            yield from node.read(tracks)
        yield from self._listener.read(self._tracks) if self._listener else ()


@contextmanager
def capture(
    network: Network,
    port: str,
    *,
    duration: float | None = None,
    channels: Sequence[str] = (),
    udp: str | None = None,
    progress: Callable[[str], None] = lambda text: None,
) -> Iterator[Capture]:
    """Takes the channels that end at the board on `port`, or only those that are named.

    It takes the words that are sent in `duration` seconds of the network's time, or goes on for as
    long as it is read. With `udp`, an IPv4 address of this PC, the quick ones come over the
    board's free Ethernet socket.

    Raises:
        InputError: Before anything is taken, if the port or UDP cannot carry the channels.
        DeviceError: The network does not run, or later stops.
    """
    if not network.channels:
        raise InputError("the network has no channels.\nAdd a [[channel]], and build it again.")
    ticks = (
        _FOR_EVER if duration is None else round(positive("duration", duration) * network.frequency)
    )
    with ExitStack() as stack:
        bauds = [board.baud for board in network.boards if board.baud]
        connection = stack.enter_context(Connection(port, bauds=bauds))
        device = Device(connection, Layout(network))
        ends = {channel.destination for channel in network.channels}
        nodes = {
            index: Node(connection, network, index, 1 + place)
            for place, index in enumerate(device.nodes)
            if index in ends
        }
        wanted = _chosen(network, device.name, list(nodes.values()), channels)
        streamed = [ring for ring in wanted if udp and ring.streamed]
        sender = next((index for index, node in nodes.items() if node.means("udp")), None)
        if udp and sender is None:
            raise InputError(
                f'board "{device.name}" has no free Ethernet socket, or no channel that is quick '
                "enough for one.\nLeave out `--udp`."
            )
        check_serial(
            [ring for ring in wanted if ring not in streamed],
            baud=connection.baud,
            round_trip=device.time_a_round_trip(),
            hint=", or give `--udp`" * (sender is not None and not udp),
        )
        listener = None
        _wait(device, list(nodes.values()), "running", "no link runs", progress)
        if udp and streamed and sender is not None:
            check_udp(streamed, clock=device.scales[sender].clock)
            listener = stack.enter_context(
                Listener(nodes[sender], streamed, udp, network.frequency)
            )
            trouble = f"ethernet {nodes[sender].means('socket')} has no link at 1000 Mb/s"
            _wait(device, [nodes[sender]], "gigabit", trouble, progress)
            if warning := listener.warning():
                warnings.warn(warning, InputWarning, stacklevel=1)
            listener.start()

        for node in nodes.values():
            node.begin()
        start = max(node.now for node in nodes.values())
        tracks = {ring: Track(ring, start, start + ticks) for ring in wanted}
        serial = {
            node: [tracks[ring] for ring in node.rings if ring in tracks and ring not in streamed]
            for node in nodes.values()
        }
        yield Capture(serial, listener, list(tracks.values()))


def _chosen(network: Network, board: str, nodes: list[Node], names: Sequence[str]) -> list[Ring]:
    found = {ring.name: ring for node in nodes for ring in node.rings}
    if not found:
        others = {
            network.boards[network.board_of(each.destination)].name for each in network.channels
        }
        listed = " or ".join(f'"{name}"' for name in sorted(others))
        raise InputError(f'no channel ends at board "{board}".\nGive the port of {listed}.')
    for name in names:
        if name not in found:
            listed = ", ".join(f'"{each}"' for each in found)
            raise InputError(f'no channel "{name}" ends at board "{board}".\nThere are {listed}.')
    return [ring for name, ring in found.items() if name in names or not names]


def _wait(
    device: Device, nodes: list[Node], means: str, trouble: str, progress: Callable[[str], None]
) -> None:
    deadline, told = device.now() + _NEGOTIATION, False
    while True:
        for node in nodes:
            node.begin()
        if all(node.means(means) for node in nodes):
            return
        if device.now() > deadline:
            raise DeviceError(
                f'on board "{device.name}", {trouble}.\nCheck the cables and what they lead to.'
            )
        if not told:
            progress(f"Waiting for up to {show_time(_NEGOTIATION)}, since {trouble}")
        told = True
        time.sleep(_IDLE)
