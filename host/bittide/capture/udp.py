"""Words that a board sends as UDP, to an ordinary socket.

The board has no receiver and knows no protocol. The host writes the headers of its packets over the
serial port, and then a lease, which it renews only while packets arrive.
"""

import secrets
import socket
import struct
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from ipaddress import IPv4Address, IPv4Interface
from typing import Self

import numpy as np
import psutil

from ..errors import DeviceError, InputError
from ..registers import CaptureRegisters
from ..rings import BLOCK_WORDS, HEADER_WORDS, LEASE_SECONDS, SLOWEST_BLOCK, Ring
from .node import Node
from .track import Track, Words

_IP, _UDP = 20, 8
_BUFFER_BYTES = 1 << 20, 1 << 22, 1 << 26
_CHARGED, _HELD = 2304, 0.02
"""Bytes of its buffer that Linux counts for a packet, and the seconds that this should hold."""
_MOST_WAITING = 200_000
"""Packets. Beyond so many, a reader that is too slow misses the oldest."""
_SILENCE = 2 * SLOWEST_BLOCK


class Listener:
    """Takes some `rings` of a node. Enter it as a context."""

    def __init__(self, node: Node, rings: Sequence[Ring], address: str, frequency: float) -> None:
        self._node, self._frequency = node, frequency
        self._places = {ring: node.rings.index(ring) for ring in rings}
        self._interface, self._mac = _interface_with(address)
        self._token = secrets.token_bytes(2)
        ring = node.rings[0]
        lanes, flags = ("u1", 4 * BLOCK_WORDS), ("u1", ring.block // 8)
        self._type = np.dtype(
            [
                ("token", "V2"),
                ("ring", "<u4"),
                ("first", "<u4"),
                ("lanes", *lanes),
                ("flags", *flags),
            ]
        )
        self._waiting: deque[bytes] = deque(maxlen=_MOST_WAITING)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._receive, name="capture", daemon=True)
        self._heard = self._renewed = node.now

    def __enter__(self) -> Self:
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        for size in _BUFFER_BYTES:
            with suppress(OSError):  # Linux gives what it may, and others refuse.
                self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, size)
        self._socket.settimeout(0.05)
        self._socket.bind((str(self._interface.ip), 0))
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._thread.join()
        self._socket.close()
        with suppress(DeviceError):  # Then the lease runs out.
            self._node.write(CaptureRegisters.LEASE, 0)

    def warning(self) -> str | None:
        packets = sum(ring.rate / ring.block for ring in self._places)
        held = self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) / _CHARGED / packets
        if held >= _HELD:
            return None
        return (
            f"this PC's socket holds only {held * 1e3:.1f} ms of packets, so some may be missed.\n"
            f"On Linux, run `sysctl net.core.rmem_max={_BUFFER_BYTES[-1]}` as root."
        )

    def start(self) -> None:
        self._node.write(CaptureRegisters.LEASE, 0)
        self._node.write(
            CaptureRegisters.HEADER, *struct.unpack(f"<{HEADER_WORDS}I", self._header())
        )
        self._renew()
        self._heard = self._node.now

    def _renew(self) -> None:
        self._node.write(CaptureRegisters.LEASE, sum(1 << place for place in self._places.values()))
        self._renewed = self._node.now

    def _header(self) -> bytes:
        """The board borrows an address beside the PC's. It never answers to it."""
        here, size = self._interface.ip, self._type.itemsize
        near = (IPv4Address(int(here) ^ bits) for bits in (1, 2, 3))
        edges = self._interface.network.network_address, self._interface.network.broadcast_address
        board = next(each for each in near if each not in edges)
        ip = struct.pack(
            "!BxHHHBB2x4s4s", 0x45, _IP + _UDP + size, 0, 0x4000, 1, 17, board.packed, here.packed
        )
        total = sum(struct.unpack("!10H", ip)) % 0xFFFF
        port = self._socket.getsockname()[1]
        ethernet = self._mac + b"\x02\x62" + board.packed + b"\x08\x00"
        udp = struct.pack("!4H", port, port, _UDP + size, 0)
        return ethernet + ip[:10] + (0xFFFF - total).to_bytes(2) + ip[12:] + udp + self._token

    def _receive(self) -> None:
        size = self._type.itemsize
        while not self._closing.is_set():
            with suppress(OSError):
                packet = self._socket.recv(size + 1)
                if len(packet) == size and packet.startswith(self._token):
                    self._waiting.append(packet)

    def read(self, tracks: Sequence[Track]) -> Iterator[Words]:
        """What has come. Call it after each reading of the node's time."""
        now = self._node.now
        waiting = [self._waiting.popleft() for _ in range(len(self._waiting))]
        packets = np.frombuffer(b"".join(waiting), self._type)
        self._heard = now if waiting else self._heard
        if now - self._heard > _SILENCE * self._frequency:
            raise DeviceError(
                f"no packets come to {self._interface.ip}.\nJoin the board's ethernet "
                f"{self._node.means('socket')} to that interface, and let UDP through its firewall."
            )
        if now - self._renewed > LEASE_SECONDS / 4 * self._frequency:
            self._renew()
        for track in (each for each in tracks if each.ring in self._places):
            own = packets[packets["ring"] == self._places[track.ring]]
            began = now + (own["first"].astype(np.int64) - now).astype(np.int32).astype(np.int64)
            entries, order = np.unique(began // track.ring.every, return_index=True)
            breaks = np.flatnonzero(np.diff(entries) != track.ring.block) + 1
            for run in np.split(np.arange(len(entries)), breaks) if len(entries) else ():
                lanes, flags = (own[field][order[run]].tobytes() for field in ("lanes", "flags"))
                yield from track.take(int(entries[run[0]]), lanes, flags)
            yield from track.miss(track.written(now - round(_SILENCE * self._frequency)))


def _interface_with(address: str) -> tuple[IPv4Interface, bytes]:
    """The network that one of this PC's addresses is in, and the MAC address there."""
    known = {}
    for entries in psutil.net_if_addrs().values():
        mac = next((each.address for each in entries if each.family == psutil.AF_LINK), None)
        for each in entries:
            if each.family == socket.AF_INET:
                digits = (mac or "00" * 6).replace(":", "").replace("-", "")
                known[each.address] = (
                    IPv4Interface(f"{each.address}/{each.netmask or 24}"),
                    bytes.fromhex(digits),
                )
    if address not in known:
        raise InputError(
            f'"{address}" is not an IPv4 address of this PC.\nGive that of the interface with the '
            f"board's cable. There are {', '.join(known)}."
        )
    if known[address][0].network.num_addresses < 4:
        raise InputError(
            f"{known[address][0]} leaves no address for the board.\nGive the interface a subnet "
            "of its own, such as 10.77.0.1/24."
        )
    return known[address]
