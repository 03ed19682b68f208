"""Tells at a glance that a network is far too large for a board, which synthesis takes hours to."""

from bittide.errors import InputError
from bittide.network.layout import Layout

from .boards import board_type_of

CELLS_PER_NODE = 300
CELLS_PER_LINK = 300
"""Well under what the smallest takes on any family. For a closer case, the tools decide."""
_PRECISE_NODE, _PRECISE_LINK, _TRUE_CLOCK = 2300, 1250, 600
"""Just under what they take on an iCE40 with the precise time, and without forwarding."""


def check_room(layout: Layout, board: int) -> None:
    """Raises InputError if a board's nodes and links plainly cannot fit its FPGA."""
    entry, nodes = layout.network.boards[board], layout.nodes[board]
    model, links = board_type_of(entry), sum(len(layout.incoming[node]) for node in nodes)
    cells, network = model.logic_cells, layout.network

    def least(per_node: int, per_link: int) -> int:
        return per_node * len(nodes) + per_link * links

    if (needed := least(CELLS_PER_NODE, CELLS_PER_LINK)) > cells:
        raise InputError(
            f'board "{entry.name}" ({model.name}) is too small: its {len(nodes):,} nodes and '
            f"{links:,} links need over {needed:,} logic cells, and it has {cells:,}.\n"
            "Spread the nodes over more boards, or simulate them with `--engine frame`."
        )
    if network.precise_time and model.family == "ice40":
        per_node = _PRECISE_NODE + _TRUE_CLOCK * network.oscillator.traits.true_clock
        if (needed := least(per_node, _PRECISE_LINK)) > cells:
            raise InputError(
                f'board "{entry.name}" ({model.name}) has no room for the precise time: it needs '
                f"over {needed:,} logic cells, and has {cells:,}.\n"
                "Choose a larger board, give it fewer links, or remove `precise_time`."
            )
