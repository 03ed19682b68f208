"""From a unit's Wishbone port to its blocks of registers."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..interfaces import BusSignature
from .register_file import INDEX_BITS, AccessSignature


class Decoder(wiring.Component):
    """Sends row 0 to `own`, and the other rows to the link in each column. Domain `sync`.

    Every access is acknowledged in its fourth cycle. Where there is no register, a read gives 0
    and a write does nothing. Two cycles after an access, `dat_r` is back at 0.
    """

    def __init__(self, links: int = 0) -> None:
        super().__init__(
            {
                "bus": In(BusSignature()),
                "own": Out(AccessSignature()),
                "links": Out(AccessSignature()).array(links),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        bus, blocks = self.bus, [self.own, *self.links]
        column, row = bus.adr[:8], bus.adr[8:]
        index = Signal(INDEX_BITS, reset_less=True)
        selected = Signal(len(blocks), reset_less=True)
        in_link_row = row.any() & ~row[INDEX_BITS:].any()
        m.d.sync += [
            index.eq(Mux(row.any(), row, column)),
            selected.eq(
                Cat(
                    ~bus.adr[INDEX_BITS:].any(),
                    *(in_link_row & (column == link) for link in range(len(self.links))),
                )
            ),
        ]

        decoded = Signal()
        fetched = Signal()
        writing = Signal()
        requested = bus.cyc & bus.stb
        begin = requested & ~decoded & ~fetched & ~bus.ack
        m.d.sync += [
            decoded.eq(begin),
            writing.eq(begin & bus.we),
            fetched.eq(decoded & requested),
            bus.ack.eq(fetched & requested),
        ]
        with m.If(~requested | bus.ack):
            m.d.sync += selected.eq(0)
        word = 0
        for block, chosen in zip(blocks, selected, strict=True):
            m.d.comb += [
                block.index.eq(index),
                block.select.eq(chosen),
                block.write.eq(writing),
                block.w_data.eq(bus.dat_w),
            ]
            word |= block.r_data
        m.d["sync" if self.links else "comb"] += bus.dat_r.eq(word)
        return m
