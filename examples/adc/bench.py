"""cocotb tests of the rig, on the ideal network. Run it with `python bench.py`."""

import sys
from itertools import count
from pathlib import Path
from typing import Any

import cocotb
from cocotb.triggers import FallingEdge, RisingEdge, gather
from model import Adc
from sampler import Sampler

from bittide import load_network
from bittide_sim.ideal import IdealNetwork
from bittide_sim.testbenches import run_bench, start_clock

NETWORK = load_network(Path(__file__).with_name("rig.toml"))
CYCLES = 8
TOP = 3000


def design() -> IdealNetwork:
    return IdealNetwork(NETWORK, Sampler, peripherals=Adc, cycles=CYCLES)


async def ramp(dut: Any) -> None:
    """One voltage that rises in every cycle, with an offset of 100 from each board to the next."""
    for cycle in count():
        for place, name in enumerate(NETWORK.names):
            dut[f"{name}__voltage"].value = cycle % TOP + 100 * place
        await FallingEdge(dut.clk)


async def start(dut: Any) -> None:
    dut.cut.value = dut.corrupt.value = 0
    await start_clock(dut, CYCLES * NETWORK.frequency)
    cocotb.start_soon(ramp(dut))
    for _ in range(2):
        await next_row(dut)


async def next_word(dut: Any, name: str) -> int | None:
    due, data, valid = (dut[f"channels__{name}__{each}"] for each in ("due", "data", "valid"))
    while True:
        await RisingEdge(due)
        await FallingEdge(dut.clk)
        if due.value:
            return int(data.value) if valid.value else None


async def next_row(dut: Any) -> tuple[int | None, ...]:
    return await gather(*(next_word(dut, name) for name in NETWORK.names))


@cocotb.test()
async def all_boards_sample_in_the_same_cycle(dut: Any) -> None:
    await start(dut)
    first, second = await next_row(dut), await next_row(dut)
    assert first[0] is not None
    for row, voltage in (first, first[0]), (second, (first[0] + 256 * CYCLES) % TOP):
        assert row == tuple(voltage + 100 * place for place in range(4))


@cocotb.test()
@cocotb.parametrize(fault=["cut", "corrupt"])
async def a_sample_that_is_lost_is_marked(dut: Any, fault: str) -> None:
    await start(dut)
    dut[fault].value = 1 << 1  # Link 1 is north → hub.
    assert [each is None for each in await next_row(dut)] == [False, True, False, False]
    dut[fault].value = 0
    assert None not in await next_row(dut)


if __name__ == "__main__":
    run_bench(sys.modules[__name__])
