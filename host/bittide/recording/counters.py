"""How `Counters` and `Hardware` stand in a recording."""

from dataclasses import astuple

import numpy as np

from ..counters import Counters, Hardware
from ..network import Network
from ..network.layout import Socket
from ..network.values import whole
from .fields import BYTE, FLOAT, Schema, optional, pack, read, unpack, write
from .lines import Fields

_WORD, _SIGNED = "<u4", "<i4"
_COUNTERS: Schema = {"events": int, "paused": bool}
_ARRAYS = {
    "presence": ("board", BYTE, np.int64),
    "clock": ("board", FLOAT, float),
    "oscillator": ("board", _WORD, np.int64),
    "outages": ("board", _WORD, np.int64),
    "ticks": ("node", _WORD, np.int64),
    "jumped": ("node", _WORD, np.int64),
    "steer": ("node", _SIGNED, np.int64),
    "status": ("node", _WORD, np.int64),
    "precise": ("node", _WORD, np.int64),
    "halted": ("node", BYTE, bool),
    "losses": ("link", _WORD, np.int64),
    "extremes": ("link", _WORD, np.int64),
    "peer": ("link", _WORD, np.int64),
    "damaged": ("link", _WORD, np.int64),
}
"""What each has a value for, its type on disk, and its type in memory."""
_HARDWARE: Schema = {
    "rate": float,
    "own_crystal": bool,
    "marked": bool,
    "seconds_per_step": float,
    "update_seconds": float,
    "reading": float,
    "training": float,
    "negotiation": float,
    "cleared": bool,
    "levels": bool,
}
_PER_NODE = "step", "rate_error", "count_error"


def write_counters(counters: Counters) -> Fields:
    arrays = {
        name: pack(values, on_disk)
        for name, (_, on_disk, _) in _ARRAYS.items()
        if (values := getattr(counters, name)) is not None
    }
    return write(counters, _COUNTERS) | arrays


def read_counters(fields: Fields, network: Network) -> Counters:
    lengths = {"board": len(network.boards), "node": network.node_count, "link": network.link_count}
    whole("events", fields["events"], 0, len(network.timeline))
    arrays: Fields = {
        name: unpack(fields[name], on_disk, lengths[each]).astype(in_memory)
        for name, (each, on_disk, in_memory) in _ARRAYS.items()
        if name in fields
    }
    return Counters(**read(fields, _COUNTERS), **arrays)


def write_hardware(hardware: Hardware) -> Fields:
    return {
        **write(hardware, _HARDWARE),
        **{name: pack(getattr(hardware, name), FLOAT) for name in (*_PER_NODE, "in_flight")},
        "chip_faults": list(hardware.chip_faults.items()),
        "sockets": [[link, *map(astuple, ends)] for link, ends in hardware.sockets.items()],
        "open_loop": list(map(write_counters, hardware.open_loop)),
        "losses": optional(lambda words: pack(words, _WORD))(hardware.losses),
    }


def read_hardware(fields: Fields, network: Network) -> Hardware:
    links = network.link_count
    arrays: Fields = {name: unpack(fields[name], FLOAT, network.node_count) for name in _PER_NODE}
    return Hardware(
        **read({"levels": False} | fields, _HARDWARE),
        **arrays,
        in_flight=unpack(fields["in_flight"], FLOAT, links),
        chip_faults=dict(fields["chip_faults"]),
        sockets={link: (Socket(*a), Socket(*b)) for link, a, b in fields["sockets"]},
        open_loop=tuple(read_counters(each, network) for each in fields["open_loop"]),
        losses=optional(lambda text: unpack(text, _WORD, links).astype(np.int64))(fields["losses"]),
    )
