"""Two bittide nodes inside an ordinary Amaranth design, for a ULX3S.

Each node sends the state of a button, and lights an LED with what it receives.

    python own_design.py
    openFPGALoader -b ulx3s build/own_design/top.bit
    bittide monitor pair.toml --port /dev/ttyUSB0 --attach

docs/own-design.md walks through it.
"""

import os
import sysconfig
from pathlib import Path

from amaranth import Elaboratable, Module, Signal
from amaranth.build import Platform
from amaranth.lib import io, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In
from amaranth_boards.ulx3s import ULX3S_85F_Platform

from bittide import load_network
from bittide_hdl import Clocks, PayloadSignature, make_board

NETWORK = load_network(Path(__file__).with_name("pair.toml"))


class Doorbell(wiring.Component):
    """The user's logic at one node, whose place in the network picks its button and its LED."""

    def __init__(self, name: str, node: PayloadSignature) -> None:
        self._place = NETWORK.names.index(name)
        super().__init__({"node": In(node)})

    def elaborate(self, platform: Platform) -> Module:
        m = Module()
        m.submodules.button = button = io.Buffer(
            "i", platform.request("button_fire", self._place, dir="-")
        )
        m.submodules.led = led = io.Buffer("o", platform.request("led", 4 + self._place, dir="-"))

        pressed = Signal()
        m.submodules += FFSynchronizer(button.i, pressed)
        m.d.comb += self.node.send[0].eq(pressed)

        received = self.node.receive[0]
        with m.If(self.node.tick & received.valid):
            m.d.sync += led.o.eq(received.data[0])
        return m


class Top(Elaboratable):
    def elaborate(self, platform: Platform) -> Module:
        m = Module()
        clocks = Clocks(platform.default_clk_frequency)
        m.submodules.board = board = make_board(NETWORK, clocks, application=Doorbell)

        uart = platform.request("uart", 0, dir="-")
        m.submodules.rx = rx = io.Buffer("i", uart.rx)
        m.submodules.tx = tx = io.Buffer("o", uart.tx)
        m.submodules.led = led = io.Buffer("o", platform.request("led", 2, dir="-"))
        m.d.comb += [board.uart_rx.eq(rx.i), tx.o.eq(board.uart_tx), led.o.eq(board.settled)]
        return m


if __name__ == "__main__":
    # Amaranth finds each tool by a variable. These name the ones that pip put beside Python.
    scripts = Path(sysconfig.get_path("scripts"))
    for tool in ("yosys", "nextpnr-ecp5", "ecppack"):
        os.environ.setdefault(tool.upper().replace("-", "_"), str(scripts / f"yowasp-{tool}"))
    # In two steps, since in one this platform would insist on openFPGALoader.
    plan = ULX3S_85F_Platform().build(Top(), do_build=False)
    plan.execute_local("build/own_design")
    print("build/own_design/top.bit")
