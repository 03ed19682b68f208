"""C++ for values. Each is a `Word` or a `Wide` of native/words.h, and is 0 above its width."""

from collections.abc import Callable
from itertools import groupby

from .circuit import PLACE, Bits, Case, Circuit, Operation, Register

_EXACT = {
    "&": "{a} & {b}",
    "|": "{a} | {b}",
    "^": "{a} ^ {b}",
    "~": "{a} ^ {ones}",
    "b": "{a} != 0",
    "r|": "{a} != 0",
    "r&": "{a} == {ones}",
    "r^": "parity({a})",
    "==": "{a} == {b}",
    "!=": "{a} != {b}",
    **{f"u{sign}": f"{{a}} {sign} {{b}}" for sign in ("<", ">", "<=", ">=")},
    **{f"s{sign}": f"{{signed_a}} {sign} {{signed_b}}" for sign in ("<", ">", "<=", ">=")},
    "u//": "quotient({a}, {b})",
    "u%": "modulo({a}, {b})",
    "u>>": "shift_right({a}, {b})",
    "read": "read(m{memory}, {a})",
}
_MASKED = {
    "+": "{a} + {b}",
    "-": "{a} - {b}",
    "negative": "-{a}",
    "*": "{a} * {b}",
    "s//": "quotient({signed_a}, {signed_b})",
    "s%": "modulo({signed_a}, {signed_b})",
    "<<": "shift_left({a}, {b})",
    "s>>": "shift_right({signed_a}, {b})",
    "part": "{type}(shift_right({a}, {b} * {stride}))",
}


def word_type(width: int) -> str:
    return "Wide" if width > 64 else "Word"


def storage_bytes(width: int) -> int:
    return next(size for size in (1, 2, 4, 8, 16) if width <= 8 * size)


def storage_type(width: int) -> str:
    return "Wide" if width > 64 else f"uint{8 * storage_bytes(width)}_t"


def constant(value: int, width: int = 0) -> str:
    if max(width, value.bit_length()) > 64:
        return f"wide({value >> 64}ull, {value & (1 << 64) - 1}ull)"
    return f"Word({value}ull)"


def ones(width: int) -> str:
    return constant((1 << width) - 1)


def register_name(number: int, register: Register, copy: str = "now") -> str:
    return f"{register.edge}.{copy}.r{number}"


class Expressions:
    """Writes the values of one circuit.

    Args:
        name_of: Gives the name of a cell of the logic, or else an expression for it.
        reading: Is told the number of each register, memory or cell of inputs that is read.
    """

    def __init__(
        self, circuit: Circuit, name_of: Callable[[int], str], reading: Callable[[int], None]
    ) -> None:
        self._circuit, self._name_of, self._reading = circuit, name_of, reading

    def value(self, bits: Bits) -> str:
        kind, fixed, terms, at = word_type(len(bits)), 0, [], 0
        while at < len(bits):
            if bits[at] < 2:
                fixed |= bits[at] << at
                at += 1
                continue
            source, place, width = self._source(bits[at])
            run = self._run(bits, at, step=1, most=width - place)
            copies = self._run(bits, at, step=0, most=len(bits))
            term = f"{kind}({source} >> {place})" if place else f"{kind}({source})"
            if place + run < width:
                term = f"({term} & {ones(run)})"
            if copies > 1:
                term = f"(-{term} & {ones(copies)})"
            terms.append(f"({term} << {at})" if at else term)
            at += max(run, copies)
        if fixed or not terms:
            terms.append(constant(fixed, len(bits)))
        return f"({' | '.join(terms)})" if len(terms) > 1 else terms[0]

    def _source(self, bit: int) -> tuple[str, int, int]:
        """The word that a bit is in, its place there, and that word's width."""
        number, place = divmod(bit, 1 << PLACE)
        circuit = self._circuit
        if cell := circuit.logic.get(number):
            return self._name_of(number), place, cell.width
        self._reading(number)
        if register := circuit.registers.get(number):
            return register_name(number, register), place, register.width
        name, places = next(port for port in circuit.inputs.items() if place in port[1])
        return name, place - places.start, len(places)

    @staticmethod
    def _run(bits: Bits, at: int, *, step: int, most: int) -> int:
        """How many bits from `at` follow each other in their word, or with no `step` are one."""
        alike = (bit - step * count for count, bit in enumerate(bits[at : at + most]))
        return len(list(next(groupby(alike))[1]))

    def operation(self, cell: Operation) -> str:
        width, operator = len(cell.inputs[0]), cell.operator
        if operator == "-" and len(cell.inputs) == 1:
            operator = "negative"
        if operator == "read":
            self._reading(cell.memory)
        words: dict[str, object] = {"memory": cell.memory, "stride": cell.stride}
        words |= {"ones": ones(width), "type": word_type(cell.width)}
        for name, bits in zip("ab", cell.inputs, strict=False):
            words[name] = value = self.value(bits)
            words[f"signed_{name}"] = f"with_sign({value}, {len(bits)})"
        if operator in _EXACT:
            return f"{words['type']}({_EXACT[operator].format_map(words)})"
        return f"{words['type']}(({_MASKED[operator].format_map(words)}) & {ones(cell.width)})"

    def case(self, case: Case) -> str:
        tests = [f"{self.value(each.bits)} == {constant(each.value)}" for each in case]
        return " || ".join(tests) or "false"

    def assignment(self, target: str, width: int, start: int, bits: Bits) -> str:
        value = self.value(bits)
        if len(bits) < width:
            kept = constant((1 << width) - 1 ^ (1 << len(bits)) - 1 << start, width)
            value = f"({target} & {kept}) | ({word_type(width)}({value}) << {start})"
        return f"{target} = {value};"
