"""The way from a virtual board's free Ethernet socket to a program on this machine."""

import socket
import struct
import weakref
import zlib
from contextlib import suppress
from functools import cached_property
from ipaddress import IPv4Address

_HEADERS = struct.Struct("!30x4s2xHH2x")
"""Of Ethernet, IPv4 and UDP: the destination's address and port, and UDP's length."""
_UDP_HEADER, _RESIDUE = 8, 0x2144DF1C


class Loopback:
    """Takes whole packets, with their checksums. Nothing ever leaves this machine."""

    @cached_property
    def _socket(self) -> socket.socket:
        made = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        weakref.finalize(self, made.close)
        return made

    def __call__(self, packet: bytes) -> None:
        if len(packet) < _HEADERS.size or zlib.crc32(packet) != _RESIDUE:
            return
        packed, port, length = _HEADERS.unpack_from(packet)
        if (address := IPv4Address(packed)).is_loopback:
            with suppress(OSError):
                payload = packet[_HEADERS.size :][: length - _UDP_HEADER]
                self._socket.sendto(payload, (str(address), port))
