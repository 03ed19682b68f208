"""Tells at a glance what a board has room for, which synthesis may take hours to."""

import math
from typing import NamedTuple

from bittide.errors import InputError
from bittide.network.layout import CableEnd, Layout
from bittide.protocol import QUEUE_BYTES

from .boards import board_type_of

CELLS_PER_NODE = 300
CELLS_PER_LINK = 300
"""Well under what the smallest takes on any family. For a closer case, the tools decide."""

_FULL = 0.92
"""The share of its cells beyond which a chip may fail to be placed, or miss its clock."""
_OTHER_FAMILIES = 1.4
"""Their cells for each of an iCE40's, which has a carry and a flip-flop in every one."""


class _Ram(NamedTuple):
    """A block's size and greatest width. A memory no deeper than `shallow` is made of cells."""

    bits: int
    width: int
    shallow: int

    def blocks(self, width: int, depth: float) -> int:
        return math.ceil(width * max(depth / self.bits, 1 / self.width)) * (depth > self.shallow)


_ICE40_RAM, _OTHER_RAM = _Ram(4096, 16, 1), _Ram(16384, 32, 16)


def check_room(layout: Layout, board: int) -> None:
    """Raises InputError if a board's nodes and links plainly cannot fit its FPGA."""
    entry, nodes = layout.network.boards[board], layout.nodes[board]
    model, links = board_type_of(entry), sum(len(layout.incoming[node]) for node in nodes)
    least = CELLS_PER_NODE * len(nodes) + CELLS_PER_LINK * links
    if least > (cells := model.logic_cells):
        raise InputError(
            f'board "{entry.name}" ({model.name}) is too small: its {len(nodes):,} nodes and '
            f"{links:,} links need over {least:,} logic cells, and it has {cells:,}.\n"
            "Spread the nodes over more boards, or simulate them with `--engine frame`."
        )


def has_room_to_forward(layout: Layout, board: int) -> bool:
    """Whether a board is likely to hold its courier too. The user's own logic is not counted."""
    model = board_type_of(layout.network.boards[board])
    cells = _node_cells(layout, board) + _courier_cells(layout, board)
    if model.family == "ice40":
        ram, spare = _ICE40_RAM, min(30, model.logic_cells // 80)
    else:
        ram, spare, cells = _OTHER_RAM, model.logic_cells // 450, cells * _OTHER_FAMILIES
    queues = (1 + _directions(layout, board)) * ram.blocks(9, QUEUE_BYTES)
    rams = _node_rams(layout, board, ram) + queues + 1
    return cells <= _FULL * model.logic_cells and rams <= spare


def _node_cells(layout: Layout, board: int) -> float:
    """On an iCE40: all of a board but its courier."""
    network, nodes = layout.network, layout.nodes[board]
    traits, links = network.oscillator.traits, sum(len(layout.incoming[node]) for node in nodes)
    per_node = 1200 + 200 * traits.true_clock + 350 * bool(traits.faults)
    per_node += 300 * network.controller.law.integrates + 100 * network.controller.law.reframes
    per_link = 800 + 6 * network.width + 200 * network.has_fixed_latencies
    return 600 + per_node * len(nodes) + per_link * links + 1500 * _packet_ports(layout, board)


def _courier_cells(layout: Layout, board: int) -> float:
    each = 115 + 30 * layout.network.oscillator.traits.true_clock
    return 280 + each * _directions(layout, board)


def _directions(layout: Layout, board: int) -> int:
    return sum((end.sends is not None) + (end.receives is not None) for end in layout.ends(board))


def _node_rams(layout: Layout, board: int, ram: _Ram) -> int:
    """Blocks, for all of a board but its courier."""
    network, nodes = layout.network, layout.nodes[board]
    word, links = network.width + 2, [link for node in nodes for link in layout.incoming[node]]
    clock = board_type_of(network.boards[board]).max_clock_hz
    sequencer = ram.blocks(28, 256) + ram.blocks(17, 2048)
    depths = [network.depth or 256] * len(links)
    depths += [network.latency[link] * clock for link in links if link not in layout.sender]
    depths += [256] * 2 * _packet_ports(layout, board)
    return sum(ram.blocks(word, depth) for depth in depths) + sequencer * len(nodes)


def _packet_ports(layout: Layout, board: int) -> int:
    return sum(layout.transport(_a_link(end)).batch > 1 for end in layout.ends(board))


def _a_link(end: CableEnd) -> int:
    return next(link for link in (end.sends, end.receives) if link is not None)
