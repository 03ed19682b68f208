"""The registers by which a board says what it is, for a host that may have no network file."""

from copy import copy

from amaranth import Module

from bittide.network.layout import CableEnd, Layout
from bittide.registers import (
    CARRIERS,
    MAGIC,
    MAX_CABLES,
    REVISION,
    BoardRegisters,
    Register,
    float_to_word,
    name_to_word,
)

from ..clocks import Clocks
from .register_file import RegisterFile

CableRegisters = dict[CableEnd, tuple[Register, Register]]
"""Each cable's `cable` and `cable_link`. The first cable's are those of `BoardRegisters`."""


def cable_registers(layout: Layout, board: int) -> CableRegisters:
    def moved(register: Register, columns: int) -> Register:
        if columns:
            register = copy(register)
            register.index, register.name = register.index + columns, f"{register.name}{columns}"
        return register

    return {
        end: (moved(BoardRegisters.CABLE, place), moved(BoardRegisters.CABLE_LINK, place))
        for place, end in enumerate(layout.ends(board)[:MAX_CABLES])
    }


def describe_board(
    m: Module,
    registers: RegisterFile,
    cables: CableRegisters,
    layout: Layout,
    board: int,
    clocks: Clocks,
) -> None:
    """Drives the fields that never change."""
    network, nodes = layout.network, layout.nodes[board]
    kind = name_to_word(network.boards[board].type)
    m.d.comb += [
        registers.assign(BoardRegisters.MAGIC, value=MAGIC),
        registers.assign(BoardRegisters.REVISION, value=REVISION),
        registers.assign(BoardRegisters.FINGERPRINT, value=layout.fingerprint),
        registers.assign(BoardRegisters.INDEX, value=board),
        registers.assign(BoardRegisters.CLOCK, value=round(clocks.system_hz)),
        registers.assign(BoardRegisters.FREQUENCY, value=float_to_word(network.frequency)),
        registers.assign(BoardRegisters.GAIN, value=float_to_word(network.gain)),
        registers.assign(BoardRegisters.DESIGN, width=network.width, type=kind),
        registers.assign(BoardRegisters.CONTENTS, nodes=len(nodes), cables=len(cables)),
    ]
    for end, (cable, link) in cables.items():
        m.d.comb += registers.assign(link, value=end.sends or 0)
        m.d.comb += registers.assign(
            cable,
            sends=end.sends is not None,
            receives=end.receives is not None,
            transport=[*CARRIERS, end.transport].index(end.transport),
            socket=end.socket.port,
            node=nodes.index(end.node),
            column=0 if end.receives is None else layout.incoming[end.node].index(end.receives),
        )
