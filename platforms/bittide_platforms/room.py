"""Tells at a glance what a board has room for, which synthesis may take hours to."""

import math

from bittide.errors import InputError
from bittide.network.layout import CableEnd, Layout

from .boards import board_type_of

CELLS_PER_NODE = 300
CELLS_PER_LINK = 300
"""Well under what the smallest takes on any family. For a closer case, the tools decide."""

_FULL = 0.92
"""The share of its cells beyond which a chip may fail to be placed, or miss its clock."""
_OTHER_FAMILIES = 1.4
"""Their cells for each of an iCE40's, which has a carry and a flip-flop in every one."""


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
    queues = 1 + sum((e.sends is not None) + (e.receives is not None) for e in layout.ends(board))
    if model.family == "ice40":
        rams, spare = (
            _node_rams(layout, board, 4096, 16) + 2 * queues + 1,
            min(30, model.logic_cells // 80),
        )
    else:
        cells *= _OTHER_FAMILIES
        rams, spare = _node_rams(layout, board, 16384, 32) + queues + 1, model.logic_cells // 450
    return cells <= _FULL * model.logic_cells and rams <= spare


def _node_cells(layout: Layout, board: int) -> float:
    """On an iCE40: all of a board but its courier."""
    network, nodes = layout.network, layout.nodes[board]
    traits, links = network.oscillator.traits, sum(len(layout.incoming[node]) for node in nodes)
    per_node = 1200 + 200 * traits.true_clock + 350 * bool(traits.faults)
    per_link = 800 + 6 * network.width + 200 * network.has_fixed_latencies
    sockets = sum(layout.transport(_a_link(end)).batch > 1 for end in layout.ends(board))
    return 600 + per_node * len(nodes) + per_link * links + 1500 * sockets


def _courier_cells(layout: Layout, board: int) -> float:
    ways = sum((end.sends is not None) + (end.receives is not None) for end in layout.ends(board))
    return 200 + ways * (110 + 30 * layout.network.oscillator.traits.true_clock)


def _node_rams(layout: Layout, board: int, bits: int, width: int) -> int:
    """Block RAMs of so many `bits`, and of at most this `width`, but for the courier's."""
    network, nodes = layout.network, layout.nodes[board]
    word, links = network.width + 2, [link for node in nodes for link in layout.incoming[node]]

    def blocks(depth: float) -> int:
        return math.ceil(word * max(depth / bits, 1 / width))

    clock = board_type_of(network.boards[board]).max_clock_hz
    delays = [network.latency[link] * clock for link in links if link not in layout.sender]
    packets = sum(layout.transport(_a_link(end)).batch > 1 for end in layout.ends(board))
    buffers = (len(links) + 2 * packets) * blocks(network.depth or 256)
    return buffers + sum(blocks(cycles) for cycles in delays if cycles > 1) + 3 * len(nodes)


def _a_link(end: CableEnd) -> int:
    return next(link for link in (end.sends, end.receives) if link is not None)
