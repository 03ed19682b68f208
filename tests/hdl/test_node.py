"""A node in a user's design: what it takes from the file, and its link looped back to itself."""

import random

import numpy as np
import pytest
from amaranth import ClockDomain, ClockSignal, Fragment, Module
from amaranth.sim import Simulator

from bittide.network import Controller
from bittide.network.layout import Layout
from bittide.registers import LinkRegisters, NodeRegisters, address, signed
from bittide_hdl import Clocks, make_node
from bittide_hdl.board import BoardCore
from bittide_hdl.standalone import StandaloneNode
from helpers import access, bus_of, example, get, pulse


def looped(bench):
    network = example("pair", gain=20_000, depth=16, controller=Controller(sample_period=30))
    node = StandaloneNode(Layout(network), 0, Clocks(12.3e6))
    m = Module()
    m.domains.sync = domain = ClockDomain()
    m.submodules.node = node
    m.d.comb += [node.rx0_clk.eq(ClockSignal()), node.rx0_valid.eq(node.tx0_valid)]
    m.d.comb += node.rx0_frame.eq(node.tx0_frame)
    bus = bus_of(node)

    async def run(ctx):
        await bench(ctx, node, bus, domain.rst)

    simulator = Simulator(m)
    simulator.add_clock(1e-6)
    simulator.add_testbench(run)
    simulator.run()


def test_every_word_arrives_the_measured_number_of_ticks_later():
    async def bench(ctx, node, bus, reset):
        for _ in range(300):
            if not ctx.get(node.synchronised):
                await ctx.tick().repeat(100)
        assert get(ctx, node, "synchronised receive0_running receive0_starts fault") == (1, 1, 1, 0)
        latency, sent, checked = ctx.get(node.receive0_latency), {}, 0
        for _ in range(400):
            ctx.set(node.send0, word := random.randrange(256))
            if ctx.get(node.tick):
                sent[now := ctx.get(node.now)] = word
                if now - latency in sent:
                    assert get(ctx, node, "receive0_valid receive0_data") == (
                        1,
                        sent[now - latency],
                    )
                    checked += 1
            await ctx.tick()
        assert checked > 300

        async def read(row, column):
            return (await access(ctx, bus, address(0, row, column)))[0]

        assert await read(LinkRegisters.LATENCY.index, 0) == latency
        before = ctx.get(node.now)
        await access(ctx, bus, NodeRegisters.SNAPSHOT.index, 0)
        await ctx.tick().repeat(100)
        ticks = await read(0, NodeRegisters.TICKS.index)
        await ctx.tick().repeat(100)
        assert before < ticks <= before + 5
        assert abs(signed(await read(LinkRegisters.RECEIVED.index, 0) - ticks, 14)) <= 2

    looped(bench)


def test_the_shortest_reset_makes_a_silence_that_a_neighbour_notices():
    async def bench(ctx, node, bus, reset):
        await ctx.tick().repeat(100)
        await pulse(ctx, reset)
        while not ctx.get(node.tx0_valid):
            await ctx.tick()
        assert 16 < ctx.get(node.now) < 20

    looped(bench)


def used(component):
    Fragment.get(component, None)
    return component


def in_a_design(way, network):
    if way == "export":
        return used(StandaloneNode(Layout(network), 0, Clocks(24e6))).node.design
    return used(make_node(network, "n0", Clocks(24e6))).design


@pytest.mark.parametrize("way", ["export", "make_node"])
def test_only_a_board_emulates_the_files_errors_and_offsets(way):
    network = example("late-start")
    board = used(BoardCore(Layout(network), 0, Clocks(24e6)))._nodes[0].design
    assert board.settings.trim * board.scale.step == pytest.approx(600, abs=0.01)
    assert board.settings.occupancy == (5 * 1024, 0)
    values = in_a_design(way, network).settings
    assert (values.trim, values.occupancy) == (0, (0, 0))


@pytest.mark.parametrize("way", ["export", "make_node"])
def test_buffers_allow_for_real_crystals_though_the_file_has_perfect_ones(way):
    # Crystals 100 ppm off either way move a buffer by 10 frames either way.
    assert in_a_design(way, example("pair", ppm=np.zeros(2))).incoming[0].depth == 32
