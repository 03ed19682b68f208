"""The real tools on small designs."""

import json
import re
from importlib.resources import files

import pytest
from amaranth.hdl import ClockDomain, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out
from apycula import attrids, chipdb
from apycula.bslib import read_bitstream
from apycula.gowin_unpack import parse_attrvals

from bittide.errors import InputError, ToolError
from bittide_platforms import flow
from bittide_platforms.boards import board_type
from bittide_platforms.families import Pad
from bittide_platforms.flow import NETLIST, implement, pack, place_and_route, synthesise
from bittide_platforms.tools import silent

pytestmark = pytest.mark.silicon


class Scribbler(wiring.Component):
    """A counter that writes all over a memory, and another in a second domain."""

    data: Out(8)
    blink: Out(1)

    def __init__(self, depth):
        self.depth = depth
        super().__init__()

    def elaborate(self, platform):
        m = Module()
        m.submodules.memory = memory = Memory(shape=8, depth=self.depth, init=[])
        write, read = memory.write_port(), memory.read_port()
        count, other = Signal(24), Signal(8)
        m.d.sync += count.eq(count + 1)
        m.d.other += other.eq(other + 1)
        m.d.comb += [write.addr.eq(count), write.data.eq(count[16:]), write.en.eq(count[15])]
        m.d.comb += [read.addr.eq(count[1:]), self.data.eq(read.data), self.blink.eq(other[-1])]
        return m


@pytest.mark.parametrize("name", ["icebreaker", "ulx3s-12f"])
def test_each_clock_is_judged_against_its_own_frequency(name, tmp_path):
    clocks = {"sync": 20e6, "other": 900e6}
    design = implement(Scribbler(512), board_type(name), tmp_path / "a b", clocks=clocks, seed=2)
    verdicts = [(clock.name, clock.required_mhz, clock.met) for clock in design.clocks]
    assert verdicts == [("sync", 20, True), ("other", 900, False)]
    assert "other" in design.clocks[1].critical_path
    assert not design.timing_met
    assert design.rams == 1
    assert design.ffs >= 32
    assert 0 < design.luts <= design.logic_cells < 200


def test_a_clock_without_a_frequency_is_refused(tmp_path):
    with pytest.raises(ToolError, match=r"other_clk.*not constrained"):
        implement(Scribbler(512), board_type("icebreaker"), tmp_path, clocks={"sync": 20e6})


def test_a_design_too_large_names_the_resource(tmp_path):
    clocks = {"sync": 20e6, "other": 20e6}
    with pytest.raises(ToolError, match="needs 32 ICESTORM_RAM, and there are 30"):
        implement(Scribbler(16384), board_type("icebreaker"), tmp_path, clocks=clocks)


def test_gowin_cannot_be_measured_without_pins(tmp_path):
    with pytest.raises(InputError, match="cannot choose the pins"):
        implement(None, board_type("tang-nano-9k"), tmp_path, clocks={"sync": 20e6})


class Parity(wiring.Component):
    """Reads every pin of a link port."""

    crystal: In(1)
    wires: In(4)
    parity: Out(1)

    def elaborate(self, platform):
        m = Module()
        m.domains.sync = domain = ClockDomain(reset_less=True)
        m.d.comb += domain.clk.eq(self.crystal)
        m.d.sync += self.parity.eq(self.parity ^ self.wires.xor())
        return m


def route_a_port(board, folder):
    """Routes `Parity` on the inputs of the board's first port, and gives their pins."""
    sites = [pin.site for pin in board.ports[0].inputs]
    pads = [Pad(f"wires[{n}]", site, "input", board.io_standard) for n, site in enumerate(sites)]
    pads.append(Pad("crystal", board.crystal, "clock", board.io_standard))
    pads.append(Pad("parity", board.uart_tx, "output", board.io_standard))
    clocks = {"sync": board.crystal_hz}
    synthesise(Parity(), board, folder, clocks, silent)
    place_and_route(board, folder, clocks, pads, 1, silent)
    return sites


def test_a_gowin_bitstream_has_hysteresis_on_its_inputs(tmp_path):
    board = board_type("tang-nano-9k")
    sites = route_a_port(board, tmp_path)
    chip = chipdb.load_chipdb(str(files("apycula") / "GW1N-9C.msgpack.xz"))
    tiles = chipdb.tile_bitmap(chip, read_bitstream(str(pack(board, tmp_path, silent)))[0], True)

    def hysteresis(site):
        cell = chip.pinout["GW1NR-9C"]["QFN88P"][site][0]
        side, number, half = re.fullmatch(r"IO([TBLR])(\d+)([AB])", cell).groups()
        n = int(number) - 1
        place = {"T": (0, n), "B": (chip.rows - 1, n), "L": (n, 0), "R": (n, chip.cols - 1)}[side]
        fuses = chip.longval[chip[place].ttyp][f"IOB{half}"]
        names = chip.rev_logicinfo("IOB"), fuses, attrids.iob_attrids, "IOB"
        return parse_attrvals(tiles[place], *names).get("HYSTERESIS")

    high = attrids.iob_attrvals["HIGH"]
    assert [hysteresis(site) for site in sites] == [high] * 4
    assert hysteresis(board.crystal) != high


def test_an_ecp5_is_configured_with_hysteresis_on_its_inputs(tmp_path):
    sites = route_a_port(board_type("ulx3s-12f"), tmp_path)
    settings = re.findall(r"PIO.\.HYSTERESIS (\w+)", (tmp_path / "routed.config").read_text())
    assert settings == ["ON"] * (len(sites) + 1)  # nextpnr gives it to the crystal too


class Table(wiring.Component):
    """Neither its width nor its depth fills a block RAM."""

    address: wiring.In(8)
    word: wiring.Out(12)

    def elaborate(self, platform):
        m = Module()
        words = [0xFFF] * 136 + [0]
        m.submodules.table = table = Memory(
            shape=12, depth=len(words), init=words, attrs={"ram_style": "block"}
        )
        port = table.read_port()
        m.d.comb += [port.addr.eq(self.address), self.word.eq(port.data)]
        return m


def test_an_ice40s_block_ram_has_all_of_its_contents(tmp_path):
    synthesise(Table(), board_type("icebreaker"), tmp_path, (), print)
    cells = json.loads((tmp_path / NETLIST).read_text())["modules"]["top"]["cells"].values()
    (settings,) = (cell["parameters"] for cell in cells if cell["type"] == "SB_RAM40_4K")
    assert sum(settings[f"INIT_{part:X}"].count("1") for part in range(16)) == 12 * 136


@pytest.mark.parametrize(
    ("slacks", "violated"),
    [([], False), (["0.73", "1.54"], False), (["-0.02", "0.73"], True), (["0.00"], True)],
)
def test_a_hold_time_is_judged_by_the_slack_that_is_listed(slacks, violated):
    heading = "Warning: Hold/min time violation for clock 'posedge clk':\n"
    path = "Info:   clk-to-q  0.20  0.20 Source a.Q\nInfo:       hold -0.12 {:>5} Source b.ADB7\n"
    output = "".join(heading + path.format(slack) for slack in slacks)
    assert flow._violates_hold(output) == violated
    assert flow._violates_hold(f"{output}{heading}Info: in words that are new")
