"""Builds a block of the register map in gateware."""

from collections.abc import Mapping, Sequence

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from bittide.registers import INDEX_BITS, Register, registers_of

from ..interfaces import WORD_BYTES


class AccessSignature(wiring.Signature):
    """The way into one block.

    Members
    -------
    select : Out(1)
    index : Out(64)
        One bit for each register. Decoding it here would slow the way to `r_data`.
    write : Out(1)
        One cycle. `w_data` and `w_sel` are taken in the next.
    w_data : Out(32)
    w_sel : Out(4)
        The bytes to write. With none, the write does not take place.
    r_data : In(32)
        The register at `index`, a cycle late. Zero unless selected, so blocks combine by OR.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "select": Out(1),
                "index": Out(1 << INDEX_BITS),
                "write": Out(1),
                "w_data": Out(32),
                "w_sel": Out(WORD_BYTES),
                "r_data": In(32),
            }
        )


class RegisterFile(wiring.Component):
    """One block of `bittide.registers`, in domain `sync`.

    The registers in `stored` are kept here, with those values after reset. The owner drives every
    other readable one, through `assign`. `file[register]` is a register's fields. A signed
    register in `widths` keeps only that many bits, and reads back with its sign extended.
    `more` has registers beyond the block's own.
    """

    def __init__(
        self,
        block: type,
        *,
        stored: Mapping[Register, int],
        widths: Mapping[Register, int] | None = None,
        more: Sequence[Register] = (),
    ) -> None:
        self._stored, self._widths = stored, widths or {}
        self._fields: dict[Register, data.View] = {}
        self._written: dict[Register, Signal] = {}
        self._hidden: dict[Register, Signal] = {}
        for register in (*registers_of(block), *more):
            layout = data.StructLayout(
                {
                    field.name: signed(field.width) if field.kind == "signed" else field.width
                    for field in register.fields
                }
            )
            word = Signal(
                layout.size,
                name=register.name,
                init=stored.get(register, 0) % (1 << layout.size),
                reset_less=register not in stored,
            )
            self._fields[register] = data.View(layout, word)
            self._written[register] = Signal(name=f"{register.name}_written")
        super().__init__({"access": In(AccessSignature())})

    def __getitem__(self, register: Register) -> data.View:
        return self._fields[register]

    def assign(self, register: Register, **fields: Value | int) -> list:
        """Statements that give a register's fields their values."""
        return [self[register][name].eq(value) for name, value in fields.items()]

    def hide(self, register: Register) -> Signal:
        """While this is high, the register reads as 0."""
        return self._hidden.setdefault(register, Signal(name=f"{register.name}_hidden"))

    def written(self, register: Register) -> Signal:
        """High for one cycle when any byte of the register is written."""
        return self._written[register]

    def merge(self, old: Value) -> Value:
        """`old`, with the bytes that are being written replaced. Holds with `written`."""
        new, bits = self.access.w_data, Value.cast(old)
        return Cat(
            Mux(selected, new.word_select(byte, 8), bits[8 * byte : 8 * byte + 8])
            for byte, selected in enumerate(self.access.w_sel)
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        access = self.access
        for register, written in self._written.items():
            if "w" in register.access:
                addressed = Signal(name=f"{register.name}_addressed")
                m.d.sync += addressed.eq(
                    access.select & access.write & access.index[register.index]
                )
                m.d.comb += written.eq(addressed & access.w_sel.any())
            if register in self._stored:
                kept = self.merge(self[register])[: self._widths.get(register)]
                with m.If(written):
                    m.d.sync += self[register].eq(kept.as_signed())
        word = 0
        for register, fields in self._fields.items():
            if "r" not in register.access:
                continue
            shown = access.index[register.index]
            if register in self._hidden:
                shown &= ~self._hidden[register]
            word |= Mux(shown, fields, 0)
        r_data = Signal(32, reset_less=True)
        m.d.sync += r_data.eq(Mux(access.select, word, 0))
        m.d.comb += access.r_data.eq(r_data)
        return m
