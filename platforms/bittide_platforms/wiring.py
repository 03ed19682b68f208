"""The wires to plug in for a network, pin by pin."""

from bittide.network import Network
from bittide.network.layout import Layout
from bittide_hdl.fixed.design import pulse_bits

from .clocking import plan_clocks
from .oscillators import oscillator_clocking
from .pins import Terminal, Wire, terminal
from .pulse import pulse_connector
from .top import uplink_socket
from .transports import transport_pins
from .transports.base import Jack

__all__ = ["Terminal", "Wire", "wiring"]

_PC = Terminal("PC", "gigabit Ethernet")


def wiring(network: Network) -> list[Wire]:
    """Every wire between boards, then those to clock chips, a PC and an oscilloscope.

    Each cable starts with its ground. It has wires both ways even for a one-way link.
    """
    layout = Layout(network)
    plans = [plan_clocks(layout, board) for board in range(len(network.boards))]
    wires = []
    for cable in layout.cables:
        a, b = (
            Jack(network.boards[socket.board].name, plans[socket.board].board, socket)
            for socket in (cable.a, cable.b)
        )
        wires += transport_pins(cable.transport).wires(a, b)
    for board, plan in zip(network.boards, plans, strict=True):
        wires += oscillator_clocking(network.oscillator).chip_wires(board.name, plan)
    for place, (board, plan) in enumerate(zip(network.boards, plans, strict=True)):
        if (socket := uplink_socket(layout, place, plan.board)) and plan.board.ethernet:
            ends = Terminal(board.name, plan.board.ethernet.sockets[socket.port].label), _PC
            wires.append(Wire("to a PC, for `capture --udp`", "patch cable", *ends))
        if pulse := pulse_connector(layout, place, plan.board):
            signal = f"pulse, every {1 << pulse_bits(network):,} localticks"
            pin = terminal(board.name, pulse, pulse.outputs[0].label)
            probe = Terminal("oscilloscope", f"probe {place + 1}")
            wires.append(Wire("to an oscilloscope, if you like", signal, pin, probe))
    return wires
