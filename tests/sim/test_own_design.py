"""`make_board` in a user's design: examples/own_design.py, and boards joined by their own pins."""

import json
import os
import re
import runpy
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from amaranth import Cat, ClockDomain, Module
from amaranth.lib import io, wiring
from amaranth_boards.ulx3s import ULX3S_85F_Platform

from bittide import InputError
from bittide.network import Oscillator
from bittide.network.layout import Socket
from bittide_hdl import Clocks, make_board
from bittide_platforms.tools import run_tool
from bittide_sim.virtual import VirtualNetwork, server
from bittide_sim.virtual.harness import PINS, prepare_design
from bittide_sim.virtual.rig import ClockSpec, Rig
from helpers import EXAMPLES, example
from virtual_boards import monitored

OWN = runpy.run_path(str(EXAMPLES / "own_design.py"))


class OnTheRig(wiring.Component):
    """A design with a clock and no reset, as Amaranth gives an ECP5. `join` wires up its pins."""

    def __init__(self, design, join):
        self._design, self._join = design, join
        super().__init__(PINS)

    def elaborate(self, platform):
        m = Module()
        m.domains.sync = sync = ClockDomain(reset_less=True)
        m.submodules.design = self._design
        m.d.comb += [sync.clk.eq(self.clock0), *self._join(self)]
        return m


class SimulatedUlx3s:
    """Hands out simulated pins. The buttons are two of the rig's inputs, which rest high."""

    default_clk_frequency = ULX3S_85F_Platform().default_clk_frequency

    def __init__(self):
        self._pins = {
            "uart": [SimpleNamespace(rx=io.SimulationPort("i", 1), tx=io.SimulationPort("o", 1))],
            "button_fire": [io.SimulationPort("i", 1) for _ in range(2)],
            "led": [io.SimulationPort("o", 1) for _ in range(6)],
        }

    def request(self, name, number, *, dir):
        return self._pins[name][number]

    def join(self, rig):
        (uart,) = self._pins["uart"]
        return [
            uart.rx.i.eq(rig.uart_rx),
            rig.uart_tx.eq(uart.tx.o),
            Cat(button.i for button in self._pins["button_fire"]).eq(~rig.cable_in[:2]),
            rig.leds.eq(Cat(self._pins["led"][number].o for number in (4, 5, 2))),
        ]


@pytest.fixture
def serve(monkeypatch):
    """Puts the boards of a rig behind serial ports, in place of those that a network would make."""

    def on_ports(network, rig):
        bench = SimpleNamespace(network=network, attach=rig.attach, run=rig.run)
        monkeypatch.setattr(server, "Bench", lambda network: bench)
        return VirtualNetwork(network)

    return on_ports


def test_the_monitor_reads_the_example_and_its_buttons_light_the_far_leds(serve):
    platform, rig = SimulatedUlx3s(), Rig()
    model = prepare_design(OnTheRig(OWN["Top"](), platform.join), platform=platform)()
    rig.add_board("own", model, [ClockSpec(platform.default_clk_frequency)])
    rig.power(0, True)
    with serve(OWN["NETWORK"], rig) as boards:
        line = ["monitor", EXAMPLES / "pair.toml", "--port", boards.ports[0], "--json", "--restart"]
        done = subprocess.run(
            [sys.executable, "-m", "bittide_cli", *line], capture_output=True, timeout=600
        )
    assert done.returncode == 0, done.stdout + done.stderr
    result = json.loads(done.stdout)
    assert result["agrees"]
    assert [link["measured"] for link in result["links"]] == pytest.approx([-10, 10], abs=0.25)

    for buttons, leds in ((0b00, 0b100), (0b01, 0b110), (0b10, 0b101), (0b00, 0b100)):
        rig.invert(Socket(0, 0), buttons)
        rig.run(1e-4)
        assert rig.leds(0) == leds


@pytest.mark.silicon
def test_the_example_builds_with_the_tools_from_pip_alone(tmp_path):
    for tool in ("yosys", "nextpnr-ecp5", "ecppack"):
        run_tool(tool, ["--version"], tmp_path)  # Fills YoWASP's cache, under its lock.
    tools = ("YOSYS", "NEXTPNR_ECP5", "ECPPACK")
    environment = {key: value for key, value in os.environ.items() if key not in tools}
    done = subprocess.run(
        [sys.executable, EXAMPLES / "own_design.py"],
        cwd=tmp_path,
        env=environment | {"PATH": os.defpath, "OPENFPGALOADER": "absent"},
        capture_output=True,
        text=True,
        timeout=1500,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    bitstream = tmp_path / done.stdout.splitlines()[-1]
    assert bitstream.stat().st_size > 100_000
    log = bitstream.with_suffix(".tim").read_text()
    assert "PASS at 25.00 MHz" in re.findall("Max frequency.*", log)[-1]
    assert int(re.search(r"TRELLIS_FF: +(\d+)", log)[1]) > 1000


def test_two_boards_on_unlike_clocks_agree_through_their_port0_pins(serve):
    network, rig = example("two-boards"), Rig()
    for index, (name, hertz) in enumerate((("b0", 16e6), ("b1", 20e6))):
        board = make_board(network, Clocks(hertz), name=name)
        assert "port1" not in board.signature.members

        def join(pins, board=board):
            return [
                board.uart_rx.eq(pins.uart_rx),
                pins.uart_tx.eq(board.uart_tx),
                board.port0.inputs.eq(pins.cable_in),
                pins.cable_out.eq(board.port0.outputs),
                pins.leds.eq(Cat(board.running, board.settled, board.fault)),
            ]

        rig.add_board(name, prepare_design(OnTheRig(board, join))(), [ClockSpec(hertz)])
        rig.retune(index, network.ppm[index])
        rig.power(index, True)
    for sender in (0, 1):
        rig.plug(Socket(sender, 0), Socket(1 - sender, 0), [1e-8] * 4, 0)
    with serve(network, rig) as boards:
        result = monitored(network, boards.ports)
    swing = 1200e-6 * 450e3 / (2 * 100)
    assert result.agrees, result.verdict
    assert result.measured == pytest.approx([swing, -swing], abs=0.2)
    assert [rig.leds(0), rig.leds(1)] == [0b011, 0b011]


PLL = example("pair", oscillator=Oscillator("pll"))
ONE_WAY = example("pair", source=np.array([0, 0]), destination=np.array([1, 1]))


@pytest.mark.parametrize(
    ("network", "clocks", "name", "message"),
    [
        (example("two-boards"), Clocks(25e6), None, 'has 2 boards.\nName one of "b0", "b1"'),
        (example("two-boards"), Clocks(25e6), "b2", 'has no board "b2"'),
        (example("pair"), Clocks(12e6), None, "12 MHz is too slow.*\nGive it 16 MHz or more"),
        (example("pair", frequency=50e6), Clocks(25e6), None, "25 MHz is too slow"),
        (example("two-boards", frequency=1e6), Clocks(25e6), "b0", "25 MHz is too slow"),
        (example("pair"), Clocks(25e6, 40e6), None, "accumulator oscillator and these clocks"),
        (PLL, Clocks(25e6), None, "pll oscillator and these clocks"),
        (ONE_WAY, Clocks(25e6), None, "no path leads"),
    ],
)
def test_refusals(network, clocks, name, message):
    with pytest.raises(InputError, match=message):
        make_board(network, clocks, name=name)
