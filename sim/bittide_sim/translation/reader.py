"""Reads Amaranth's netlist, which is not a public interface. No other module touches it."""

from collections.abc import Iterable
from functools import cache
from graphlib import CycleError, TopologicalSorter
from typing import Any, TypeAlias

from amaranth.hdl import Fragment, Value, _ir, _nir
from amaranth.lib import wiring

from .circuit import (
    INPUTS,
    PLACE,
    WIDEST,
    Assignment,
    Bits,
    Branch,
    Case,
    Choice,
    Circuit,
    Edge,
    Memory,
    Operation,
    Pattern,
    Register,
    UntranslatableError,
    WritePort,
    bits_of,
    cells_of,
)

_FOREIGN = (_nir.Instance, _nir.IOBuffer, _nir.SyncPrint, _nir.AsyncPrint)


Design: TypeAlias = _ir.Design
"""An elaborated design with its ports, which Amaranth's `convert_fragment` takes too."""


def elaborate(component: wiring.Component, platform: object = None) -> Design:
    directions = {wiring.In: _ir.PortDirection.Input, wiring.Out: _ir.PortDirection.Output}
    ports = {
        "__".join(map(str, path)): (Value.cast(value), directions[member.flow])
        for path, member, value in component.signature.flatten(component)
    }
    return Fragment.get(component, platform).prepare(ports=ports, hierarchy=("top",))


def read_circuit(design: Design) -> Circuit:
    netlist = _nir.Netlist()
    # The rest of `build_netlist` takes as long again, and serves only the hierarchy of modules.
    _ir._emit_netlist(netlist, design)
    if any(isinstance(cell, _FOREIGN) for cell in netlist.cells):
        raise UntranslatableError("it has an instance, a pad or a Print")
    return _Reader(netlist).read()


class _Reader:
    """Follows the wires back from the outputs, so that it finds only what matters."""

    def __init__(self, netlist: _nir.Netlist) -> None:
        self._netlist, self._circuit = netlist, Circuit()
        self._count = len(netlist.cells)
        self._found: set[int] = {INPUTS}
        self._waiting: list[int] = []
        self._orders: dict[tuple[int, tuple[Case, ...]], int] = {}
        self._path, self._switch = cache(self._find_path), cache(self._read_switch)

    def read(self) -> Circuit:
        circuit, top = self._circuit, self._netlist.top
        circuit.inputs = {name: range(at, at + n) for name, (at, n) in top.ports_i.items()}
        circuit.outputs = {name: self._bits(value) for name, value in top.ports_o.items()}
        if any(len(places) > WIDEST for places in circuit.inputs.values()):
            raise UntranslatableError(f"it has a port of over {WIDEST} bits")
        while self._waiting:
            self._read_cell(self._waiting.pop())
        sources = {number: sorted(cells_of(cell.reads())) for number, cell in circuit.logic.items()}
        try:
            order = list(TopologicalSorter(sources).static_order())
        except CycleError as error:
            raise UntranslatableError("a word depends on itself") from error
        circuit.logic = {number: circuit.logic[number] for number in order if number in sources}
        circuit.registers = dict(sorted(circuit.registers.items()))
        return circuit

    def _resolve(self, net: int) -> int:
        connections = self._netlist.connections
        for _ in range(len(connections) + 1):
            if net >= 0:
                return int(net)
            net = connections[net]
        raise UntranslatableError("a wire drives itself")

    def _bits(self, nets: Iterable[int]) -> Bits:
        bits = tuple(map(self._resolve, nets))
        if len(bits) > WIDEST:
            raise UntranslatableError(f"it has a value of over {WIDEST} bits")
        for cell in sorted(cells_of([bits])):
            self._need(cell)
        return bits

    def _need(self, number: int) -> None:
        if number not in self._found:
            self._found.add(number)
            self._waiting.append(number)

    def _new_number(self) -> int:
        self._count += 1
        self._found.add(self._count)
        return self._count

    def _read_cell(self, number: int) -> None:
        cell, circuit = self._netlist.cells[number], self._circuit
        match cell:
            case _nir.Operator(operator="m"):
                select, chosen, other = map(self._bits, cell.inputs)
                cases = (Pattern(select, 1),), (Pattern((), 0),)
                assignments = [
                    Assignment((Branch(number, cases, taken),), 0, value)
                    for taken, value in enumerate((chosen, other))
                ]
                circuit.logic[number] = Choice(cell.width, tuple(assignments))
            case _nir.Operator():
                inputs = tuple(map(self._bits, cell.inputs))
                circuit.logic[number] = Operation(cell.width, cell.operator, inputs)
            case _nir.Part() if cell.width <= WIDEST and len(cell.offset) <= 32:
                # As in a bitstream. Amaranth's simulator extends a sign without end.
                value = self._bits(cell.value)
                value += value[-1:] * (cell.width - len(value)) * cell.value_signed
                inputs = value, self._bits(cell.offset)
                circuit.logic[number] = Operation(cell.width, "part", inputs, stride=cell.stride)
            case _nir.AssignmentList():
                circuit.logic[number] = Choice(len(cell.default), self._assignments(cell))
            case _nir.FlipFlop() if self._resolve(cell.arst) == 0:
                circuit.registers[number] = self._flip_flop(number, cell)
            case _nir.AsyncReadPort():
                circuit.logic[number] = self._read_port(cell)
            case _nir.SyncReadPort() if not cell.transparent_for:
                circuit.logic[word := self._new_number()] = self._read_port(cell)
                enabled = Branch(number, ((Pattern(self._bits([cell.en]), 1),),), 0)
                assignment = Assignment((enabled,), 0, bits_of(word, cell.width))
                circuit.registers[number] = self._register(cell, cell.width, [assignment])
            case _nir.Memory() if cell.width <= WIDEST and cell.depth:
                ports = [
                    self._write_port(port)
                    for port in self._netlist.cells
                    if isinstance(port, _nir.SyncWritePort) and port.memory == number
                ]
                init = tuple(word % (1 << cell.width) for word in cell.init)
                circuit.memories[number] = Memory(cell.width, init, tuple(ports))
            case _:
                raise UntranslatableError(f"it has an unusual {type(cell).__name__}")

    def _edge(self, cell: Any) -> Edge:
        clock = self._resolve(cell.clk)
        for name, places in self._circuit.inputs.items():
            if places == range(clock, clock + 1):
                return Edge(name, cell.clk_edge == "pos")
        raise UntranslatableError("a clock is not an input")

    def _register(
        self, cell: Any, width: int, assignments: Iterable[Assignment], init: int = 0
    ) -> Register:
        return Register(width, tuple(assignments), self._edge(cell), init, cell.module_idx)

    def _flip_flop(self, number: int, cell: _nir.FlipFlop) -> Register:
        width, data = len(cell.data), tuple(map(self._resolve, cell.data))
        driver = self._netlist.cells[data[0] >> PLACE]
        if isinstance(driver, _nir.AssignmentList) and data == bits_of(
            data[0] >> PLACE, len(driver.default)
        ):
            assignments = self._assignments(driver)
        else:
            assignments = (Assignment((), 0, self._bits(data)),)
        if assignments[0].value == bits_of(number, width):
            assignments = assignments[1:]
        return self._register(cell, width, assignments, cell.init)

    def _read_port(self, cell: _nir.AsyncReadPort | _nir.SyncReadPort) -> Operation:
        self._need(cell.memory)
        return Operation(cell.width, "read", (self._bits(cell.addr),), memory=cell.memory)

    def _write_port(self, cell: _nir.SyncWritePort) -> WritePort:
        numbers = []
        for value in cell.en, cell.addr, cell.data:
            numbers.append(self._new_number())
            assignments = (Assignment((), 0, self._bits(value)),)
            self._circuit.registers[numbers[-1]] = self._register(cell, len(value), assignments)
        return WritePort(self._edge(cell), *numbers)

    def _assignments(self, cell: _nir.AssignmentList) -> tuple[Assignment, ...]:
        """The first is the default."""
        width = len(cell.default)
        return Assignment((), 0, self._bits(cell.default)), *(
            Assignment(self._path(each.cond), each.start, value)
            for each in cell.assignments
            if (value := self._bits(each.value[: max(0, width - each.start)]))
        )

    def _find_path(self, condition: _nir.Net) -> tuple[Branch, ...]:
        if condition == 1:
            return ()
        path, order, cases = self._switch(condition.cell)
        return *path, Branch(order, cases, condition.bit)

    def _read_switch(self, number: int) -> tuple[tuple[Branch, ...], int, tuple[Case, ...]]:
        switch = self._netlist.cells[number]
        if not isinstance(switch, _nir.PriorityMatch):
            raise UntranslatableError("it has an unusual condition")
        cases = tuple(map(self._case, switch.inputs))
        order = self._orders.setdefault((switch.module_idx, cases), number)
        return self._path(switch.en), order, cases

    def _case(self, net: _nir.Net) -> Case:
        if net.is_const:
            return (Pattern((), 0),) * net.const
        cell = self._netlist.cells[net.cell]
        if not isinstance(cell, _nir.Matches):
            raise UntranslatableError("it has an unusual case")
        patterns = []
        for text in cell.patterns:
            cared = [bit for bit, digit in zip(cell.value, text[::-1], strict=True) if digit != "-"]
            patterns.append(Pattern(self._bits(cared), int("0" + text.replace("-", ""), 2)))
        return tuple(patterns)
