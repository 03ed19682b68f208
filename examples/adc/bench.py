"""cocotb tests of the rig, on the ideal network. Run it with `python bench.py`."""

import sys
from pathlib import Path
from typing import Any

import cocotb
from cocotb.triggers import FallingEdge, ValueChange
from model import Adc
from sampler import Sampler

from bittide import load_network
from bittide_sim.ideal import IdealNetwork
from bittide_sim.testbenches import run_bench, start_clock

NETWORK = load_network(Path(__file__).with_name("rig.toml"))
CYCLES = 8


def design() -> IdealNetwork:
    return IdealNetwork(NETWORK, Sampler, peripherals=Adc, cycles=CYCLES)


async def ramp(dut: Any) -> None:
    """One voltage that rises in every cycle, with an offset of 100 from each board to the next."""
    for voltage in range(3500):
        for place, name in enumerate(NETWORK.names):
            dut[f"{name}__voltage"].value = voltage + 100 * place
        await FallingEdge(dut.clk)


async def start(dut: Any) -> None:
    dut.cut.value = dut.corrupt.value = 0
    await start_clock(dut, CYCLES * NETWORK.frequency)
    cocotb.start_soon(ramp(dut))
    await next_row(dut)


async def next_row(dut: Any) -> list[int] | None:
    await ValueChange(dut.hub__time)
    await FallingEdge(dut.clk)
    samples = [int(dut[f"hub__samples_{place}"].value) for place in range(4)]
    return samples if dut.hub__whole.value else None


@cocotb.test()
async def all_boards_sample_in_the_same_cycle(dut: Any) -> None:
    await start(dut)
    rows = [await next_row(dut) for _ in range(4)]
    assert rows[0] is not None
    first = rows[0][0]
    assert rows == [[first + 64 * CYCLES * row + 100 * at for at in range(4)] for row in range(4)]


@cocotb.test()
@cocotb.parametrize(fault=["cut", "corrupt"])
async def a_row_with_a_sample_missing_is_marked(dut: Any, fault: str) -> None:
    await start(dut)
    dut[fault].value = 1 << 1  # Link 1 is north → hub.
    assert await next_row(dut) is None
    dut[fault].value = 0
    await next_row(dut)
    assert await next_row(dut) is not None


if __name__ == "__main__":
    run_bench(sys.modules[__name__])
