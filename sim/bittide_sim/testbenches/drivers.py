"""What the benches share: several parts in one build, their ports, and their clocks."""

import random
from collections.abc import Mapping
from typing import Any

from amaranth import Module
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import Out
from cocotb.clock import Clock
from cocotb.triggers import Timer


class Bundle(wiring.Component):
    """Unconnected parts side by side, so that one compilation serves them all."""

    def __init__(self, parts: Mapping[str, wiring.Component]) -> None:
        self._parts = parts
        super().__init__({name: Out(part.signature) for name, part in parts.items()})

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        for name, part in self._parts.items():
            m.submodules[name] = part
            wiring.connect(m, wiring.flipped(getattr(self, name)), part)
        return m


class Ports:
    """The ports of one part of a `Bundle`, read as attributes that are unsigned integers."""

    def __init__(self, dut: Any, name: str) -> None:
        self._dut, self._name = dut, name

    def handle(self, port: str) -> Any:
        return self._dut[f"{self._name}__{port}"]

    def __getattr__(self, port: str) -> int:
        return int(self.handle(port).value)

    def set(self, **values: int) -> None:
        for port, value in values.items():
            self.handle(port).value = int(value)


async def start_clock(dut: Any, hertz: float) -> int:
    """Starts and resets `sync`, and returns its period in picoseconds, at a falling edge."""
    period = 2 * round(5e11 / hertz)
    dut.rst.value = 1
    Clock(dut.clk, period, impl="gpi").start(start_high=False)
    await Timer(4 * period)
    dut.rst.value = 0
    return period


class TwoClocks:
    """The clocks of `write` and `sync`, an edge at a time. Periods are in picoseconds.

    Each period is drawn evenly from within `jitter` of its nominal value, as a fraction. A domain
    in `stopped` has no edges.
    """

    def __init__(self, dut: Any, write: int, sync: int, jitter: float = 0.0) -> None:
        self.stopped: set[str] = set()
        self._periods, self._jitter = {"write": write, "sync": sync}, jitter
        self._pins = {"write": dut.write_clk, "sync": dut.clk}
        self._due, self._now = dict(self._periods), 0
        self._random = random.Random(write * sync)

    async def edge(self) -> str:
        """Runs to just after the next rising edge, and names its domain."""
        while True:
            domain = min(self._due, key=self._due.__getitem__)
            time, spread = self._due[domain], self._random.uniform(-1, 1) * self._jitter
            self._due[domain] += round(self._periods[domain] * (1 + spread))
            if domain not in self.stopped:
                break
        await Timer(max(1, time - self._now - 1))
        self._pins[domain].value = 1
        await Timer(1)
        self._pins[domain].value = 0
        self._now = time
        return domain

    async def cycles(self, domain: str, count: int = 1) -> None:
        while count:
            count -= await self.edge() == domain
