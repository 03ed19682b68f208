"""A board's real top level, with models for its vendor cells, behind the pins of the rig."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from amaranth import ClockDomain, DomainRenamer, Elaboratable, Module, Mux, Signal, Value
from amaranth.back import verilog
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from bittide.errors import InputError
from bittide.network.layout import Layout, Socket
from bittide_hdl.board import Application
from bittide_platforms.boards.catalogue import ROLES
from bittide_platforms.cells import Cells, PllOutputs
from bittide_platforms.garbage import no_collection
from bittide_platforms.pll import PllSetting
from bittide_platforms.tools import writing_verilog
from bittide_platforms.top import BoardTop

from .. import ddr
from ..compiler import model_library
from ..surroundings import Pads, Peripherals, Surroundings
from .probes import Probes
from .rig import CLOCKS, PHYS, SOCKETS, STEERING, WIRES
from .transports import transport_model
from .transports.base import RigSocket

PINS = wiring.Signature(
    {
        **{f"clock{index}": In(1) for index in range(CLOCKS)},
        "uart_rx": In(1, init=1),
        "uart_tx": Out(1, init=1),
        "leds": Out(len(ROLES)),
        "cable_in": In(SOCKETS * WIRES),
        "cable_out": Out(SOCKETS * WIRES),
        "steer": Out((CLOCKS - 1) * STEERING),
        "pulled": In((CLOCKS - 1) * STEERING),
        **{f"phy{index}_clock": In(1) for index in range(PHYS)},
        **{f"phy{index}_rx": In(5) for index in range(PHYS)},
        **{f"phy{index}_tx": Out(6) for index in range(PHYS)},
        "management": Out(3),
        "pulse": Out(1),
    }
)
"""The ports that native/model.cpp expects. Clock 0 is the system's, and the rest the nodes'."""


class _RigCells(Cells):
    """Leaves the PLLs' outputs to the harness, which drives them from the rig's clocks."""

    def __init__(self, pads: Pads) -> None:
        self.buffers = pads.buffer

    def pll(
        self,
        m: Module,
        setting: PllSetting,
        crystal: Value,
        *,
        steer: Value | None = None,
        fixed: bool = True,
    ) -> PllOutputs:
        outputs = PllOutputs()
        m.d.comb += outputs.locked.eq(1)
        return outputs

    def ddr_input(self, m: Module, pins: Value, domain: str, delay: float) -> Value:
        return ddr.ddr_input(m, pins, domain)

    def ddr_output(self, m: Module, halves: Value, domain: str, delay: float) -> Value:
        return ddr.ddr_output(m, halves, domain)


class Harness(wiring.Component):
    """One board behind `PINS`. With user logic it also has the ports `stimulus` and `probe`."""

    def __init__(
        self,
        layout: Layout,
        board: int,
        application: Application | None = None,
        peripherals: Peripherals | None = None,
        *,
        waves: bool = False,
    ) -> None:
        pads = Pads()
        self.top = top = BoardTop(layout, board, application=application, cells=_RigCells(pads))
        self._surroundings = {
            node: Surroundings(node, top.logic, pads, peripherals) for node in top.logic.parts
        }
        self._names = [layout.network.names[node] for node in layout.nodes[board]]
        self.probes = probes = Probes(self._surroundings, waves=waves)
        # Verilator leaves out a port that has no bits.
        ports = {
            "stimulus": In(len(probes.driven.value) or 1),
            "probe": Out(len(probes.watched.value)),
        }
        super().__init__({**PINS.members, **(ports if probes.watched.places else {})})
        self._joints = Module()
        self.sockets: dict[Socket, RigSocket] = {}
        for kind, socket in ((kind, each) for kind, used in top.sockets.items() for each in used):
            place = sum(each.connector == socket.connector for each in self.sockets)
            self.sockets[socket] = transport_model(kind).join(
                self._joints, self, top, socket, place
            )
        wires = [socket.wires for socket in self.sockets.values() if socket.wires]
        for what, counts, limit in (
            ("cables", [len(wires)], SOCKETS),
            ("wires each way in a cable", wires, WIRES),
            ("pins to steer a clock", [len(node.steering) for node in top.clocks.nodes], STEERING),
        ):
            if max(counts, default=0) > limit:
                raise InputError(
                    f'board "{layout.network.boards[board].name}" has {max(counts)} {what}, and a '
                    f"virtual board takes {limit}.\nUse fewer, or `--engine frame`."
                )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.board = top = self.top
        m.submodules.joints = self._joints
        m.d.comb += top.clocks.system.eq(self.clock0)
        for index, node in enumerate(top.clocks.nodes):
            m.d.comb += node.source.eq(getattr(self, f"clock{1 + index}"))
            m.d.comb += self.steer.word_select(index, STEERING).eq(node.steering)
            m.d.comb += node.sense.eq(~(node.steering | self.pulled.word_select(index, STEERING)))
        for place, name in enumerate(self._names):
            if around := self._surroundings.get(name):
                domain = top.domains[f"node{place}" if top.clocks.nodes else "sync"]
                m.submodules[f"around{place}"] = _in_domain(domain, around)
        if self.probes.watched.places:
            m.d.comb += self.probes.driven.value.eq(self.stimulus)
            m.d.comb += self.probe.eq(self.probes.watched.value)
        m.d.comb += [top.uart_rx.eq(self.uart_rx), self.uart_tx.eq(top.uart_tx)]
        m.d.comb += self.pulse.eq(getattr(top, "pulse", 0))
        for led in top.plan.board.leds:
            m.d.comb += self.leds[ROLES.index(led.role)].eq(
                getattr(top, f"led_{led.role}") ^ led.active_low
            )
        return m


def _in_domain(domain: ClockDomain, part: Elaboratable) -> Module:
    m = Module()
    m.domains.outside = outside = ClockDomain(local=True)
    m.d.comb += [outside.clk.eq(domain.clk), outside.rst.eq(domain.rst)]
    m.submodules.part = DomainRenamer("outside")(part)
    return m


class LateSynchronisers:
    """A platform on which every synchroniser, at random, takes a change a cycle late.

    That is all that metastability does to a design whose synchronisers are long enough.
    """

    def __init__(self) -> None:
        self._count = 0

    def get_ff_sync(self, synchroniser: FFSynchronizer) -> Module:
        m = Module()
        # Amaranth's platforms are meant to read these attributes.
        domain, init = m.d[synchroniser._o_domain], synchroniser._init
        self._count += 1
        dice = Signal(16, init=self._count * 0x9E37 % 0xFFFF + 1, reset_less=True)
        domain += dice.eq(dice[1:] ^ Mux(dice[0], 0xB400, 0))
        earlier, *stages = (
            Signal(synchroniser.i.shape(), init=init, reset_less=True)
            for _ in range(synchroniser._stages + 1)
        )
        domain += earlier.eq(synchroniser.i)
        value = Mux(dice[0], earlier, synchroniser.i)
        for stage in stages:
            domain += stage.eq(value)
            value = stage
        m.d.comb += synchroniser.o.eq(value)
        return m


def prepare_design(
    design: wiring.Component,
    *,
    platform: object = None,
    more: str = "",
    announce: Callable[[], None] = lambda: None,
) -> Callable[[], Path]:
    """Elaborates a component with the signature `PINS`, and gives the job that compiles it.

    The job runs other programs, so several gain from running side by side. `more` is Verilog.
    """
    with no_collection(), writing_verilog():
        text = verilog.convert(design, platform=platform, emit_src=False)
    return partial(model_library, text + more, announce)
