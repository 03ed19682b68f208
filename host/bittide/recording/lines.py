"""The container: a line that names the format, then one checksummed JSON object a line."""

import json
import re
import zlib
from typing import Any

Fields = dict[str, Any]

SIGNATURE_LIMIT = 256
"""Bytes. No release writes a longer first line."""

_SIGNATURE = re.compile(rb'(?:\xef\xbb\xbf)?\{"format":"bittide-recording","version":(\d+)[,}]')
_SEAL = b',"crc":"%08x"}'
_SEAL_LENGTH = len(_SEAL % 0)


def signature(version: int) -> bytes:
    """The first line of a recording."""
    return b'{"format":"bittide-recording","version":%d}\n' % version


def signed_version(line: bytes) -> int | None:
    """The version that a first line states, or None if it is not a recording's."""
    match = _SIGNATURE.match(line)
    return int(match[1]) if match else None


def seal(fields: Fields) -> bytes:
    """One line of ASCII, whose last field is the CRC-32 of the bytes before that field."""
    body = json.dumps(fields, separators=(",", ":")).encode()[:-1]
    return body + _SEAL % zlib.crc32(body) + b"\n"


def unseal(line: bytes) -> Fields | None:
    """The fields of a line, or None if it is cut short or damaged."""
    line = line.strip()
    if line[-_SEAL_LENGTH:] != _SEAL % zlib.crc32(line[:-_SEAL_LENGTH]):
        return None
    return json.loads(line)
