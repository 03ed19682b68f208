"""The controller against its model, under each law."""

import random
from collections.abc import Sequence
from typing import Any

import cocotb
from cocotb.triggers import Timer

from bittide.network.laws import Proportional, ProportionalIntegral, Reframing
from bittide.registers import Stage, signed
from bittide_hdl.control.controller import LATENCY, ClockController
from bittide_hdl.control.laws import BUILT_IN

from .controller_model import ControllerModel
from .drivers import Bundle, Ports, start_clock

WIDTH, STEER, FRACTION, DEADBAND = 24, 20, 14, 128
LIMIT, ONE = 2 ** (STEER - 1), 2**FRACTION
_CYCLES = 30
"""From `start` to `done`, and one more for each link."""
LINKS = {Proportional.name: 4, ProportionalIntegral.name: 3, Reframing.name: 1}
PARAMETERS: dict[str, Any] = {
    "steer_width": STEER,
    "gain_fraction": FRACTION,
    "integral_fraction": 18,
    "deadband": DEADBAND,
}


def design() -> Bundle:
    return Bundle(
        {
            kind: ClockController(
                law=BUILT_IN[kind], links=links, occupancy_width=WIDTH, **PARAMETERS
            )
            for kind, links in LINKS.items()
        }
    )


class Pair:
    """A controller and its model, given the same inputs and required to agree."""

    def __init__(self, dut: Any, kind: str, period: int) -> None:
        self._part, self._period, self._links = Ports(dut, kind), period, LINKS[kind]
        self.model = ControllerModel(kind=kind, **PARAMETERS)

    async def update(
        self,
        occupancy: Sequence[int],
        gain: int,
        *,
        integral: int = 0,
        trim: int = 0,
        closed: bool = True,
    ) -> tuple[int, bool]:
        part, model = self._part, self.model
        occupancy = [*occupancy, *[0] * self._links][: self._links]
        part.set(**{f"occupancy__{link}": value for link, value in enumerate(occupancy)})
        part.set(gain=gain, integral=integral, trim=trim, closed=closed, start=1)
        await Timer(self._period)
        part.set(start=0)
        await Timer((self._links + _CYCLES - 2) * self._period)
        assert (part.done, signed(part.steer, STEER)) == (0, model.steer)
        await Timer(self._period)
        model.update(occupancy, gain=gain, integral=integral, trim=trim, closed=closed)
        assert (part.done, part.saturated) == (1, model.saturated)
        assert signed(part.steer, STEER) == model.steer
        assert signed(part.total, len(part.handle("total"))) == model.total
        await Timer(self._period)
        assert (part.done, part.saturated) == (0, 0)
        return model.steer, model.saturated

    async def reframe(self, trim: int) -> None:
        self._part.set(progress__advanced=1, progress__stage=Stage.REFRAMED, trim=trim)
        await Timer(self._period)
        self._part.set(progress__advanced=0)
        self.model.reframe(trim)

    async def shift(self, steps: int) -> None:
        self._part.set(progress__shift__valid=1, progress__shift__payload=steps)
        await Timer(self._period)
        self._part.set(progress__shift__valid=0)
        await Timer(3 * self._period)
        self.model.law.shift(steps)


async def _start(dut: Any, kind: str) -> Pair:
    return Pair(dut, kind, await start_clock(dut, 1e8))


@cocotb.test()
@cocotb.parametrize(kind=list(LINKS))
async def follows_the_model(dut: Any, kind: str) -> None:
    pair, dice, ends = await _start(dut, kind), random.Random(1), set()

    def number(bits: int) -> int:
        return signed(dice.getrandbits(bits), bits) >> dice.randrange(bits)

    for _ in range(400):
        trim, closed = number(STEER), dice.random() < 0.95
        gain, integral = (number(25) % 2**24 >> dice.randrange(12) for _ in range(2))
        occupancy = [number(WIDTH) for _ in range(LINKS[kind])]
        steer, clipped = await pair.update(
            occupancy, gain, integral=integral, trim=trim, closed=closed
        )
        ends.add((steer < 0, clipped))
        if closed and dice.random() < 0.1:
            await pair.reframe(trim)
        elif closed and dice.random() < 0.1:
            await pair.shift(number(STEER - 6))
    assert len(ends) == 4
    assert _CYCLES <= LATENCY


@cocotb.test()
@cocotb.parametrize(kind=list(LINKS))
async def saturates_exactly_at_its_limits(dut: Any, kind: str) -> None:
    pair = await _start(dut, kind)
    assert await pair.update([LIMIT - 8], ONE, trim=7) == (LIMIT - 1, False)
    assert await pair.update([LIMIT - 7], ONE, trim=7) == (LIMIT - 1, True)
    assert await pair.update([-LIMIT - 7], ONE, trim=7) == (-LIMIT, False)
    assert await pair.update([-LIMIT - 8], ONE, trim=7) == (-LIMIT, True)
    most = 2 ** (WIDTH - 1)
    assert await pair.update([most - 1] * 4, 2**24 - 1, trim=LIMIT - 1) == (LIMIT - 1, True)
    assert await pair.update([-most] * 4, 2**24 - 1, trim=-LIMIT) == (-LIMIT, True)
    assert await pair.update([most - 1], ONE, trim=-5, closed=False) == (-5, False)


@cocotb.test()
async def odd_gains_round_down(dut: Any) -> None:
    pair = await _start(dut, Proportional.name)
    assert await pair.update([1000, 20, 3, 1], 12345) == (771, False)
    assert await pair.update([-1000, -20, -3, -1], 12345) == (-772, False)


@cocotb.test()
async def integrator_rests_in_its_deadband_and_never_wraps(dut: Any) -> None:
    pair = await _start(dut, ProportionalIntegral.name)
    totals = [DEADBAND - 1, -DEADBAND, DEADBAND, 0, -DEADBAND - 1, 0]
    steers = [(await pair.update([total], 0, integral=2**18))[0] for total in totals]
    assert steers == [0, 0, 0, DEADBAND, DEADBAND, -1]
    for sign, end in ((1, LIMIT - 1), (-1, -LIMIT)):
        results = [await pair.update([sign * LIMIT], 0, integral=2**18) for _ in range(10)]
        assert results[4:] == [(end, True)] * 6


@cocotb.test()
async def reframing_keeps_the_correction_without_the_trim(dut: Any) -> None:
    pair = await _start(dut, Reframing.name)
    assert await pair.update([300], ONE, trim=50) == (350, False)
    await pair.reframe(50)
    assert await pair.update([7], ONE, trim=60) == (367, False)
    assert await pair.update([7], ONE, trim=60, closed=False) == (60, False)
    assert await pair.update([7], ONE, trim=60) == (67, False)
