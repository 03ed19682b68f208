"""Programs on the machine's gateware, against the same arithmetic in Python."""

import math
import random

import pytest
from amaranth import signed as signed_shape
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from bittide.registers import signed
from bittide_hdl.sequencer.instructions import WORD_BITS
from bittide_hdl.sequencer.machine import Machine
from bittide_hdl.sequencer.program import Flag, Number, Part, Program
from bittide_sim.testbenches.runner import simulate

WORD = signed_shape(WORD_BITS)
PINS = wiring.Signature(
    {"a": In(WORD), "b": In(WORD), "result": Out(stream.Signature(WORD, always_ready=True))}
)
LINK = wiring.Signature(
    {"on": In(1), "value": In(signed_shape(8)), "sum": Out(WORD), "seen": Out(1)}
)


def choose(p, a, b):
    result = p.keep(0)
    with p.If((a < 0) & (b < 0)):
        p.set(result, 1)
    with p.Elif(~((a >= 0) & (b != 5)) | (a == b)):
        with p.If(a > b):
            p.set(result, 2)
    with p.Else():
        p.set(result, a <= 7)
    return result


def chosen(a, b):
    if a < 0 and b < 0:
        return 1
    return 2 * (a > b) if a < 0 or b in (5, a) else int(a <= 7)


def count_down(p, a, b):
    left, steps = p.keep(a & 7), p.keep(0)
    with p.While(left != 0):
        p.set(left, left - 1)
        p.set(steps, steps + 3)
    return steps


CASES = {
    "sums": (lambda p, a, b: a - (b - (a + 3)) + -b, lambda a, b: 2 * a - 2 * b + 3),
    "bits": (lambda p, a, b: (a >> 3) & (b + 1), lambda a, b: a >> 3 & b + 1),
    "clip": (lambda p, a, b: p.clip(a, 9), lambda a, b: max(-9, min(a, 9))),
    "greater": (lambda p, a, b: p.greater(p.magnitude(a), b), lambda a, b: max(abs(a), b)),
    "scaled": (lambda p, a, b: p.scaled(a, 5.375), lambda a, b: math.floor(a * 5.375)),
    "branches": (choose, chosen),
    "loop": (count_down, lambda a, b: 3 * (a & 7)),
}


@pytest.mark.parametrize("name", CASES)
def test_arithmetic(name):
    (written, wanted), pins, p = CASES[name], PINS.create(), Program(1)
    ports, dice = p.ports(pins), random.Random(name)
    with p.Loop():
        ports.send("result", written(p, ports.a, ports.b))

    async def bench(ctx):
        for _ in range(40):
            a, b = (signed(dice.getrandbits(24), 24) >> dice.choice([0, 20, 21]) for _ in range(2))
            ctx.set(pins.a, a)
            ctx.set(pins.b, b)
            (result,) = await ctx.tick().sample(pins.result.payload).until(pins.result.valid)
            assert result == wanted(a, b)

    simulate(Machine(p.image()), bench)


def test_each_link_has_variables_and_ports_of_its_own():
    class Sums(Part):
        sum = Number(each_link=True)
        begun = Flag()

    links, pins, p = [LINK.create() for _ in range(3)], PINS.create(), Program(3)
    link, ports, part = p.ports(links), p.ports(pins), Sums(p)
    with p.Loop():
        with p.EachLink() as number, p.If(link.on & part.begun):
            part.sum += link.value + number
            link.sum = part.sum
            link.pulse("seen")
        part.begun = True
        ports.send("result", 0)

    async def bench(ctx):
        for each, on, value in zip(links, (1, 0, 1), (-5, 7, 100), strict=True):
            ctx.set(each.on, on)
            ctx.set(each.value, value)
        rounds, pulses = 0, [0, 0, 0]
        while rounds < 4:
            await ctx.tick()
            rounds += ctx.get(pins.result.valid)
            pulses = [count + ctx.get(each.seen) for count, each in zip(pulses, links, strict=True)]
        assert ([ctx.get(each.sum) for each in links], pulses) == ([-15, 0, 306], [3, 0, 3])

    simulate(Machine(p.image()), bench)


def test_python_cannot_branch_on_what_the_program_finds():
    with pytest.raises(TypeError, match="until the program runs"):
        bool(Program(1).keep(0) < 3)
