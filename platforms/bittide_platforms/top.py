"""All that goes into a bitstream: the portable core, its clocks and resets, and the pins."""

from functools import partial

from amaranth.build import Platform
from amaranth.hdl import ClockDomain, DomainRenamer, Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from bittide.network.layout import Layout, Socket
from bittide.network.transports import Ethernet
from bittide.rings import USUAL_WORDS, streaming_node
from bittide_hdl.board import Application, BoardCore

from .boards import BoardType
from .cells import Cells, VendorCells
from .clocking import plan_clocks
from .families import Pad
from .lending import Lender
from .oscillators import oscillator_clocking
from .pins import PinGroup
from .pulse import pulse_connector
from .reset import PowerOnReset
from .transports import transport_pins
from .transports.base import TopLevel
from .user_logic import UserLogic

_SMALL, _FEW_WORDS = 10_000, 1024
"""An FPGA with fewer logic cells has only the memory to keep so many words for `capture`."""


class BoardTop(wiring.Component):
    """The top level of one board. Every bit of every member is a pin, as is each open-drain line.

    `application` and `forwarding` go to `BoardCore`. `cells` stands in for the vendor's.

    Members
    -------
    crystal : In(1)
    uart_rx : In(1)
    uart_tx : Out(1)
    led_running, led_settled, led_fault : Out(1)
        Those that the board has, in the polarity of its LEDs.
    pulse : Out(1)
        With fixed latencies, if the board has a pin to spare.
    pulled_up : In
        Those of the board's pins that are there only for their pull-ups, if it has any.
    …
        What the transport of each cable and the oscillator add, such as `port0_in` and `port0_out`.

    Attributes
    ----------
    plan : ClockPlan
    required_hz : dict
        Per clock domain, the frequency that its logic has to reach.
    domains : dict
        Those of the system and the nodes, by name.
    sockets : dict
        Those in use, by their transport. `uplink` is the one for a PC, or None.
    core : BoardCore
    logic : UserLogic
    clocks : BoardClocks
    pads : list of Pad
        Where each bit of each member sits on the board, and each pin of the user's logic.
    """

    def __init__(
        self,
        layout: Layout,
        board: int,
        *,
        application: Application | None = None,
        cells: Cells | None = None,
        forwarding: bool = True,
    ) -> None:
        self.plan = plan = plan_clocks(layout, board)
        self._cells = cells or VendorCells(plan.board)
        self.sockets, self.uplink = layout.sockets(board), uplink_socket(layout, board, plan.board)
        if self.uplink:
            self.sockets.setdefault(Ethernet.name, []).append(self.uplink)
        self._transports = [(transport_pins(kind), each) for kind, each in self.sockets.items()]
        oscillator = oscillator_clocking(layout.network.oscillator)

        groups = _own_pins(plan.board)
        if pulse := pulse_connector(layout, board, plan.board):
            sites = (pulse.outputs[0].site,)
            groups.append(PinGroup("pulse", "output", sites, plan.board.io_standard))
        self.required_hz = plan.required_hz
        for transport, sockets in self._transports:
            groups += transport.pins(plan.board, sockets)
            self.required_hz |= transport.clocks(sockets)
        groups += oscillator.clock_pins(plan.board)
        self.pads: list[Pad] = [pad for group in groups for pad in group.pads]
        entry, hertz, own = layout.network.boards[board], plan.clocks.of_nodes, self.pads
        lender = partial(Lender, entry, clock=hertz, taken=own, buffers=self._cells.buffers)
        self.logic = UserLogic(application, lender)
        self.core = BoardCore(
            layout,
            board,
            plan.clocks,
            application=self.logic,
            baud=plan.board.baud,
            forwarding=forwarding,
            capture_words=_FEW_WORDS if plan.board.logic_cells < _SMALL else USUAL_WORDS,
            spare_socket=self.uplink,
        )
        self.pads = own + self.logic.pads
        groups = [group for group in groups if group.kind != "open drain"]
        super().__init__({group.name: _member(group) for group in groups})

        self._pins = {group.name: getattr(self, group.name) for group in groups}
        self.domains = {name: ClockDomain(name) for name in plan.required_hz}
        self._clocking = Module()
        self.clocks = oscillator.make_clocks(
            self._clocking, plan, self._cells, self._pins, self.core.steer
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.core = core = self.core
        m.submodules.clocking = self._clocking
        clocks = [self.clocks.system, *(node.clock for node in self.clocks.nodes)]
        good = dict.fromkeys(self.plan.required_hz, self.clocks.locked)
        if "clock_good" in core.signature.members:
            good["node0"] = core.clock_good
            m.d.comb += core.sense.eq(self.clocks.nodes[0].sense)
        for (name, hz), clock in zip(self.plan.required_hz.items(), clocks, strict=True):
            m.domains += (domain := self.domains[name])
            m.submodules[f"{name}_reset"] = reset = DomainRenamer(name)(PowerOnReset(hz))
            m.d.comb += [
                domain.clk.eq(clock),
                reset.locked.eq(good[name]),
                domain.rst.eq(reset.reset),
            ]

        m.d.comb += [core.uart_rx.eq(self.uart_rx), self.uart_tx.eq(core.uart_tx)]
        for led in self.plan.board.leds:
            lit = getattr(core, led.role)
            m.d.comb += self._pins[f"led_{led.role}"].eq(~lit if led.active_low else lit)
        if "pulse" in self._pins:
            m.d.comb += self.pulse.eq(core.pulse)
        top = TopLevel(
            m=m,
            board=self.plan.board,
            pins=self._pins,
            cells=self._cells,
            system_hz=self.plan.clocks.system_hz,
        )
        for transport, sockets in self._transports:
            transport.connect(top, {socket: getattr(core, socket.name) for socket in sockets})
        return m


def uplink_socket(layout: Layout, board: int, model: BoardType) -> Socket | None:
    """The first Ethernet socket that has no cable, if there are channels to send by it."""
    if model.ethernet is None or streaming_node(layout.network, layout.nodes[board]) is None:
        return None
    sockets = (Socket(board, at, Ethernet.connector) for at in range(len(model.ethernet.sockets)))
    return min(set(sockets) - {end.socket for end in layout.ends(board)}, default=None)


def _own_pins(board: BoardType) -> list[PinGroup]:
    """Those that every design has."""
    standard = board.io_standard
    groups = [
        PinGroup("crystal", "clock", (board.crystal,), board.crystal_standard or standard),
        PinGroup("uart_rx", "input", (board.uart_rx,), board.uart_rx_standard or standard),
        PinGroup("uart_tx", "output", (board.uart_tx,), board.uart_tx_standard or standard),
        *(
            PinGroup(f"led_{led.role}", "output", (led.site,), led.io_standard)
            for led in board.leds
        ),
        PinGroup("pulled_up", "input", board.pulled_up, standard),
    ]
    return [group for group in groups if group.sites]


def _member(group: PinGroup) -> wiring.Member:
    width = len(group.sites)
    if group.kind in ("output", "fast output"):
        return Out(width)
    return In(width, init=(1 << width) - 1 if group.kind == "input" else 0)  # It is pulled up.
