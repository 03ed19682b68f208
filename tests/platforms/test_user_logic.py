"""The user's logic on a board's own platform: its pins, and when its bitstream is out of date."""

import json
import os
import sys

import pytest
from amaranth import ClockDomain, Instance, Module, Signal
from amaranth.build import Attrs, Pins, Resource, Subsignal
from amaranth.lib import io, stream, wiring
from amaranth.lib.wiring import In

from bittide import InputError, load_network, parse_network
from bittide.network.layout import Layout
from bittide_cli import main
from bittide_platforms import build as building
from bittide_platforms.flow import Implementation
from bittide_platforms.top import BoardTop
from helpers import EXAMPLES, ring

LAB = """frequency = 1e6\ngain = 100\nlatency = 1e-8
board = [{ name = "b0", type = "ulx3s-12f" }, { name = "b1", type = "ulx3s-12f" }]
node = [{ name = "n0", board = "b0" }, { name = "n1", board = "b1" }]
link = [{ from = "n0", to = "n1" }]
"""
LAMP = """
from amaranth import Module
from amaranth.lib import io, wiring
from choice import BIT

class Lamp(wiring.Component):
    def __init__(self, name, node):
        super().__init__({"node": wiring.In(node)})

    def elaborate(self, platform):
        m = Module()
        m.submodules.led = led = io.Buffer("o", platform.request("led", 5, dir="-"))
        m.d.comb += led.o.eq(self.node.receive[0].data[BIT])
        return m

def first(name, node):
    return Lamp(name, node) if name == "n0" else None
"""


def doing(what):
    """An application whose `elaborate` calls `what(m, platform, node)`."""

    class Logic(wiring.Component):
        def __init__(self, name, node):
            super().__init__({"node": In(node)})

        def elaborate(self, platform):
            what(m := Module(), platform, self.node)
            return m

    return Logic


def top_with(what, board="ulx3s-12f"):
    return BoardTop(Layout(ring([board] * 2)), 0, application=doing(what))


def adding(site, direction="o", **attrs):
    def add(m, platform, node):
        platform.add_resources([Resource("mine", 0, Pins(site, dir=direction), Attrs(**attrs))])
        m.submodules += io.Buffer(direction, platform.request("mine", dir="-"))

    return add


@pytest.mark.parametrize(
    ("resource", "number", "use"),
    [("led", 1, "led_settled"), ("uart", 0, "uart_rx"), ("clk25", 0, "crystal")],
)
def test_a_pin_that_bittide_uses_is_refused_by_name(resource, number, use):
    with pytest.raises(InputError, match=f'node "n0": {resource}_{number}.* uses for {use}'):
        top_with(lambda m, platform, node: platform.request(resource, number, dir="-"))


def test_a_link_port_is_the_users_unless_it_has_a_cable():
    used, free = (port.inputs[0].site for port in top_with(adding("B17")).plan.board.ports[:2])
    assert top_with(adding(free)).pads[-1].site == free
    with pytest.raises(InputError, match="uses for port0_in"):
        top_with(adding(used))


@pytest.mark.parametrize(
    ("board", "site", "direction", "standard", "fault"),
    [
        ("ecp5-evn", "D15", "o", "LVCMOS33", "runs on 2.5 V"),
        ("ecp5-evn", "D15", "i", None, "runs on 2.5 V"),
        ("ecp5-evn", "D15", "o", "LVCMOS25", None),
        ("ecp5-evn", "D15", "i", "LVCMOS12", None),
        ("ulx3s-12f", "H3", "o", "LVCMOS18", "runs on 3.3 V"),
        ("ulx3s-12f", "B15", "o", "LVCMOS18", "runs on 3.3 V"),
        ("ulx3s-12f", "Z99", "o", "LVCMOS33", "no such I/O pin"),
    ],
)
def test_the_banks_are_checked(board, site, direction, standard, fault):
    what = adding(site, direction, **({"IO_TYPE": standard} if standard else {}))
    if fault:
        with pytest.raises(InputError, match=f"mine_0 cannot have pin {site}.*{fault}"):
            top_with(what, board)
    else:
        assert top_with(what, board).pads[-1].io_standard == standard


def test_the_platforms_default_clock_is_the_one_that_the_logic_has():
    seen = []
    top = top_with(lambda m, platform, node: seen.append(platform.default_clk_frequency))
    assert seen == [top.plan.clocks.of_nodes] != [top.plan.board.crystal_hz]


@pytest.mark.parametrize(
    ("application", "cause"),
    [
        (doing(lambda m, platform, node: platform.request("lamp")), "lamp#0 does not exist"),
        (doing(lambda m, platform, node: node.receive[1]), "IndexError"),
        (lambda name, node: Module(), "not a component"),
        (lambda name: None, "TypeError"),
    ],
)
def test_logic_that_fails_is_named(application, cause):
    with pytest.raises(InputError, match=f'node "n0".*{cause}'):
        BoardTop(Layout(parse_network(LAB)), 0, application=application)


def in_every_way(resource):
    """A pin by the old interface, one in Verilog, a resource that is half used, and both ways."""

    def use(m, platform, node):
        parts = Subsignal("line", Pins(resource[0])), Subsignal("spare", Pins(resource[1], dir="i"))
        platform.add_resources([Resource("bus", 0, *parts), Resource("old", 0, Pins(resource[2]))])
        platform.add_file("not.v", "module invert(input a, output y); assign y = ~a; endmodule")
        m.submodules.line = line = io.FFBuffer("io", platform.request("bus", dir="-").line)
        m.submodules += Instance("invert", i_a=line.i, o_y=(inverted := Signal()))
        m.d.comb += [line.oe.eq(node.receive[0].data[0]), node.send[0].eq(inverted)]
        with pytest.warns(DeprecationWarning):
            m.d.comb += platform.request("old", dir="o").o.eq(inverted)

    return doing(use)


@pytest.mark.soak
@pytest.mark.parametrize("board", ["ulx3s-12f", "icebreaker", "tang-nano-9k"])
def test_pins_build_on_each_family(board, tmp_path):
    network = ring([board] * 2)
    sites = [pin.site for pin in BoardTop(Layout(network), 0).plan.board.ports[1].outputs]
    (result,) = building.build(network, tmp_path, application=in_every_way(sites), name="b0")
    assert result.implementation.timing_met
    netlist = json.loads(result.bitstream.with_name("netlist.json").read_bytes())
    assert {"bus_0__line__io", "old_0__io"} <= netlist["modules"]["top"]["ports"].keys()


@pytest.mark.silicon
def test_the_rig_builds_with_its_pins(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(EXAMPLES / "adc")
    line = ["build", "rig.toml", "--application", "sampler:Sampler", "--name", "b1", "--json"]
    assert main([*line, "-o", str(tmp_path)]) == 0
    (first,) = json.loads(capsys.readouterr().out)["boards"]
    assert first["timing_met"] and not first["up_to_date"]
    pins, log = ((tmp_path / "1-b1" / name).read_text() for name in ("pins.lpf", "nextpnr.log"))
    for name, site in ("cs", "B15"), ("clk", "C15"), ("data", "B17"):
        assert f'LOCATE COMP "probe_0__{name}__io" SITE "{site}"' in pins
        assert f"probe_0__{name}__io" in log
    assert main([*line, "-o", str(tmp_path)]) == 0
    assert json.loads(capsys.readouterr().out)["boards"] == [first | {"up_to_date": True}]


@pytest.fixture
def lab(tmp_path, monkeypatch, capsys):
    """Runs a command in a project's folder, with no FPGA tools. Gives its status and its words."""

    def pack(board, folder, progress):
        (folder / "bittide.bit").write_bytes(os.urandom(8))
        return folder / "bittide.bit"

    clock = building.ClockTiming("sync", 1, 2, "")
    counts = dict.fromkeys(("luts", "ffs", "rams", "logic_cells", "logic_cells_available"), 1)
    design = Implementation(clocks=(clock,), **counts)
    monkeypatch.setattr(building, "write_design", lambda *_: None)
    monkeypatch.setattr(building, "run_synthesis", lambda *_: None)
    monkeypatch.setattr(building, "place_and_route", lambda *_, **__: design)
    monkeypatch.setattr(building, "pack", pack)
    monkeypatch.setattr("bittide_platforms.program.loader_version", lambda: (1, 0))
    monkeypatch.setattr("bittide_platforms.program._Job.find", lambda *_: None)
    monkeypatch.setattr("bittide_platforms.program._Job.run", lambda *_: None)
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    (project := tmp_path / "project").mkdir()
    monkeypatch.chdir(project)
    for name, text in ("lab.toml", LAB), ("lamp.py", LAMP), ("choice.py", "BIT = 0"):
        (project / name).write_text(text)

    def run(line):
        try:
            status = main(line.split())
        finally:
            sys.modules.pop("choice", None)
        return status, "".join(capsys.readouterr())

    return run


def rebuilt(lab, options=""):
    status, said = lab(f"build lab.toml {options}")
    assert status == 0, said
    return [board for board in ("b0", "b1") if f"Synthesising {board}" in said]


def test_only_the_boards_that_have_changed_are_built(lab, tmp_path):
    logic = "--application lamp:first"
    assert rebuilt(lab, f"{logic} --name b1") == ["b1"]
    assert rebuilt(lab, logic) == ["b0"]
    (tmp_path / "project/choice.py").write_text("BIT = 0  # A comment changes nothing.")
    assert rebuilt(lab, logic) == []
    assert lab("program lab.toml --name b0")[0] == 0
    (tmp_path / "project/choice.py").write_text("BIT = 1")
    assert rebuilt(lab, logic) == ["b0"]
    assert rebuilt(lab) == ["b0"]
    (tmp_path / "project/lab.toml").write_text(LAB.replace("gain = 100", "gain = 90"))
    assert rebuilt(lab) == ["b0", "b1"]
    (tmp_path / "project/build/lab/1-b1/bittide.bit").write_text("damaged")
    assert rebuilt(lab) == ["b1"]


@pytest.mark.parametrize("options", ["", "--application lamp:Lamp"])
@pytest.mark.parametrize(("file", "old", "new"), [("choice.py", "0", "1"), ("lamp.py", "5", "6")])
def test_a_bitstream_that_is_older_than_the_logic_is_refused(
    lab, tmp_path, monkeypatch, options, file, old, new
):
    rebuilt(lab, "--application lamp:Lamp")
    monkeypatch.chdir(moved := (tmp_path / "project").rename(tmp_path / "moved"))
    assert lab(f"program lab.toml --name b0 {options}")[0] == 0
    (moved / file).write_text((moved / file).read_text().replace(old, new))
    status, said = lab(f"program lab.toml --name b0 {options}")
    assert status == 2 and ("as it now stands" if options else file) in said


def test_a_bitstream_without_the_logic_is_refused(lab):
    rebuilt(lab)
    assert lab("program lab.toml --name b0 --application lamp:Lamp")[0] == 2


@pytest.mark.parametrize("command", ["build", "simulate", "virtual", "program --name b0"])
@pytest.mark.parametrize(("value", "shown"), [("true", "module:name"), ('"trap:x"', "trap:x")])
def test_a_file_that_needs_an_application_imports_none(lab, tmp_path, command, value, shown):
    (tmp_path / "project/lab.toml").write_text(f"application = {value}\n{LAB}")
    (tmp_path / "project/trap.py").write_text("open('imported', 'w')")
    status, said = lab(f"{command} lab.toml")
    assert status == 2 and f"--application {shown}" in said
    assert not (tmp_path / "project/imported").exists()
    assert lab("size lab.toml --ppm 10")[0] == 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--application lamp:Lamb", "lamp:Lamp"),
        ("--application lamp:BIT", "not a function"),
        ("--application lamp", "module:name"),
        ("--waves w.vcd", "--application"),
        ("--peripherals lamp:Lamp", "--application"),
        ("--application lamp:Lamp --waves-start 0", "--waves"),
        ("--application lamp:Lamp --waves w.png", ".vcd or .fst"),
        ("--application lamp:Lamp --waves w.vcd --record w.vcd", "both"),
        ("--application lamp:Lamp --waves absent/w.vcd", "absent"),
        ("--application lamp:Lamp --engine frame", "models"),
    ],
)
def test_bad_options_are_refused_before_anything_is_compiled(lab, options, cause):
    status, said = lab(f"simulate lab.toml {options}")
    assert status == 2 and cause in said and "Compiling" not in said


@pytest.mark.parametrize(
    ("text", "value"), [('"Yes"', True), ("false", False), ('" a.b:c "', "a.b:c")]
)
def test_the_key_as_it_may_be_typed(text, value):
    assert parse_network(f"application = {text}\n{LAB}").application == value


@pytest.mark.parametrize("text", ['"sampler.py"', "3", '["a:b"]', '"a:b; rm"'])
def test_a_key_that_names_nothing_is_refused(text):
    with pytest.raises(InputError, match="application"):
        parse_network(f"application = {text}\n{LAB}")


def test_the_rig_needs_its_logic_in_python_too(tmp_path):
    with pytest.raises(InputError, match="sampler:Sampler"):
        building.build(load_network(EXAMPLES / "adc/rig.toml"), tmp_path)


@pytest.mark.parametrize("resource", ["led", "button"])
def test_a_platforms_slip_in_a_standard_is_corrected(resource):
    number = {"led": 4, "button": 1}[resource]
    top = top_with(
        lambda m, platform, _: platform.request(resource, number, dir="-"), "tang-nano-9k"
    )
    assert top.pads[-1].io_standard == "LVCMOS18"


def test_two_of_the_users_outputs_in_one_bank_need_one_voltage():
    def both(m, platform, node):
        for number, (site, kind) in enumerate([("N16", "LVCMOS33"), ("M17", "LVCMOS18")]):
            platform.add_resources(
                [Resource("mine", number, Pins(site, dir="o"), Attrs(IO_TYPE=kind))]
            )
            platform.request("mine", number, dir="-")

    with pytest.raises(InputError, match="mine_1 cannot have pin M17"):
        top_with(both)


def bare(members):
    class Logic(wiring.Component):
        def __init__(self, name, node):
            super().__init__(members(node))

        def elaborate(self, platform):
            return Module()

    return Logic


def defines_sync(m, platform, node):
    m.domains.sync = ClockDomain()


@pytest.mark.parametrize(
    ("application", "words"),
    [
        (bare(lambda node: {"node": wiring.Out(node)}), "In.signature"),
        (bare(lambda node: {"node": In(node), "bus": In(8)}), "another name"),
        (doing(lambda m, _, node: m.d.comb.__iadd__(node.now.eq(1))), "now"),
        (doing(lambda m, _, node: m.d.snyc.__iadd__(node.send[0].eq(1))), "snyc"),
        (doing(defines_sync), "the node's"),
    ],
)
def test_a_slip_is_blamed_on_the_logic(application, words):
    with pytest.raises(InputError, match=f'(?s)node "n0".*{words}'):
        BoardTop(Layout(ring(["ulx3s-12f"] * 2)), 0, application=application)


def test_a_member_may_be_a_constant():
    always = wiring.Out(stream.Signature(8, always_ready=True, always_valid=True))
    application = bare(lambda node: {"node": In(node), "words": always})
    assert BoardTop(Layout(ring(["ulx3s-12f"] * 2)), 0, application=application).logic.parts


def test_an_application_that_forgets_to_return_is_refused(tmp_path):
    with pytest.raises(InputError, match="None for every node"):
        building.build(load_network(EXAMPLES / "pair.toml"), tmp_path, application=lambda *_: None)


def test_a_file_that_the_logic_reads_is_one_of_its_sources(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (table := tmp_path / "table.txt").write_text("3")
    (helper := tmp_path / "imported_late.py").write_text("")
    top = top_with(lambda m, platform, node: (table.read_text(), __import__("imported_late")))
    assert {table, helper} <= top.logic.sources.keys()
    del sys.modules["imported_late"]
