"""The dividers that the vendor cells really get, worked through each data sheet's formula."""

from types import SimpleNamespace

import pytest
from amaranth.hdl import Fragment, Module, Signal
from amaranth.sim import Simulator

from bittide.network.layout import Layout
from bittide_platforms.cells import VendorCells
from bittide_platforms.clocking import plan_clocks
from bittide_platforms.oscillators import oscillator_clocking
from helpers import ring


def cells(name, **options):
    network, m = ring([name], placement=(0, 0), **options), Module()
    plan, steer = plan_clocks(Layout(network), 0), [Signal(2), Signal(2)]
    made = oscillator_clocking(network.oscillator).make_clocks(
        m, plan, VendorCells(plan.board), {"crystal": Signal()}, steer
    )
    nodes = [node.clock for node in made.nodes]
    clocking = SimpleNamespace(plan=plan, system=made.system, nodes=nodes, steer=steer)
    return clocking, [cell for cell, *_ in Fragment.get(m, None).subfragments]


@pytest.mark.parametrize("frequency", [10e6, 31e6])
@pytest.mark.parametrize(("name", "crystal"), [("ulx3s-85f", 25e6), ("ecpix5-85f", 100e6)])
def test_ecp5(name, crystal, frequency):
    clocking, (pll,) = cells(name, frequency=frequency)
    p = pll.parameters
    detector = crystal / p["CLKI_DIV"]
    vco = detector * p["CLKFB_DIV"] * p["CLKOP_DIV"]
    assert detector >= 10e6
    assert 400e6 <= vco <= 800e6
    assert vco / p["CLKOS2_DIV"] == pytest.approx(clocking.plan.clocks.system_hz, rel=1e-12)
    assert pll.ports["CLKOS2"][0] is clocking.system


@pytest.mark.parametrize("frequency", [10e6, 31e6])
def test_ice40(frequency):
    clocking, (pll,) = cells("icebreaker", frequency=frequency)
    divr, divf, divq = (pll.parameters[name].value for name in ("DIVR", "DIVF", "DIVQ"))
    vco = 12e6 * (divf + 1) / (divr + 1)
    assert 533e6 <= vco <= 1066e6
    assert vco / 2**divq == clocking.plan.clocks.system_hz
    assert pll.parameters["FILTER_RANGE"].value == 1


def test_an_ecp5_takes_an_8_mhz_crystal_undivided():
    clocking, (pll,) = cells("amaranth_boards.supercon19badge:Supercon19BadgePlatform")
    p = pll.parameters
    assert p["CLKI_DIV"] == 1
    assert 400e6 <= (vco := 8e6 * p["CLKOP_DIV"]) <= 800e6
    assert vco / p["CLKOS2_DIV"] == pytest.approx(clocking.plan.clocks.system_hz, rel=1e-12)


@pytest.mark.parametrize(
    ("name", "cell", "source"),
    [
        ("icebreaker", "SB_PLL40_PAD", "PACKAGEPIN"),
        ("amaranth_boards.blackice:BlackIcePlatform", "SB_PLL40_PAD", "PACKAGEPIN"),
        ("ice40-hx8k-evn", "SB_PLL40_CORE", "REFERENCECLK"),
    ],
)
def test_the_crystals_pin_decides_an_ice40s_cell(name, cell, source):
    _, (pll,) = cells(name)
    assert (pll.type, {"PACKAGEPIN", "REFERENCECLK"} & pll.ports.keys()) == (cell, {source})


@pytest.mark.parametrize("frequency", [1e6, 10e6, 31e6])
@pytest.mark.parametrize(
    ("name", "slowest", "fastest"),
    [("tang-nano-9k", 400e6, 1200e6), ("tang-nano-20k", 500e6, 1250e6)],
)
def test_gowin(name, slowest, fastest, frequency):
    clocking, (pll,) = cells(name, frequency=frequency)
    p = pll.parameters
    hz = 27e6 * (p["FBDIV_SEL"] + 1) / (p["IDIV_SEL"] + 1)
    assert hz == pytest.approx(clocking.plan.clocks.system_hz, rel=1e-12)
    assert slowest < hz * p["ODIV_SEL"] < fastest


def test_each_node_steps_its_own_output_and_never_the_feedback():
    clocking, plls = cells("ulx3s-85f", frequency=10e6, oscillator="pll")
    clocks = clocking.plan.clocks
    for pll, clock in zip(plls, clocking.nodes, strict=True):
        p = pll.parameters
        vco = 25e6 / p["CLKI_DIV"] * p["CLKFB_DIV"] * p["CLKOP_DIV"]
        assert (vco / p["CLKOS_DIV"], 1 / (8 * vco)) == (clocks.node_hz, clocks.phase_step)
        assert (p["DPHASE_SOURCE"], p["FEEDBK_PATH"]) == ("ENABLED", "CLKOP")
        assert pll.ports["CLKOS"][0] is clock
        assert pll.ports["CLKFB"][0] is pll.ports["CLKOP"][0]

    async def testbench(ctx):
        def pins(pll):
            names = "PHASESTEP", "PHASEDIR", "PHASESEL0", "PHASESEL1", "PHASELOADREG"
            return [ctx.get(pll.ports[name][0]) for name in names]

        ctx.set(clocking.steer[0], 0b10)  # about to advance
        ctx.set(clocking.steer[1], 0b01)  # delaying, mid-pulse
        assert [pins(pll) for pll in plls] == [[0, 1, 0, 0, 0], [1, 0, 0, 0, 0]]

    simulator = Simulator(Fragment())
    simulator.add_testbench(testbench)
    simulator.run()
