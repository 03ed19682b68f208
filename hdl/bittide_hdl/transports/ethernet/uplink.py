"""An Ethernet socket that only sends, for a PC at the far end. Every packet is equally long."""

from amaranth import Cat, ClockDomain, DomainRenamer, Module, Mux, Signal, Value
from amaranth.build import Platform
from amaranth.lib import stream, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from bittide.network.packets import CHECKSUM, GAP, PREAMBLE
from bittide.network.transports import Speed

from ...interfaces import WORD_BYTES
from ...link.buffer import ElasticBuffer
from .line import GATHERED, OPENING, RgmiiSignature, bytes_at, each_word, with_checksum
from .speed import SpeedMeter

_DEPTH = 1024


class UplinkSignature(wiring.Signature):
    """The way into an `Uplink`.

    Members
    -------
    words : Out(stream)
        Whole packets, low byte first, without preamble or checksum.
    enable : Out(1)
        From a register. While it is low, what has not begun to leave is thrown away.
    usable : In(1)
        The PHY is set up, and runs at 1000 Mb/s.
    room : In(1)
        A packet may begin.
    """

    def __init__(self) -> None:
        words = stream.Signature(8 * WORD_BYTES, always_ready=True)
        super().__init__({"words": Out(words), "enable": Out(1), "usable": In(1), "room": In(1)})


class Uplink(wiring.Component):
    """Sends each packet of so many `words` once it is whole. Domain `sync`, but for `pins`."""

    def __init__(self, *, words: int, clock: float) -> None:
        if not 16 <= words < _DEPTH // 3:
            raise ValueError(f"A packet must have 16 to {_DEPTH // 3 - 1} words, not {words}")
        self._words, self._clock = words, clock
        super().__init__({"source": In(UplinkSignature()), "pins": Out(RgmiiSignature())})

    def elaborate(self, platform: Platform | None) -> Module:
        m, source = Module(), self.source
        m.domains.phy = phy = ClockDomain(local=True, reset_less=True)
        m.d.comb += phy.clk.eq(self.pins.clock)
        m.submodules.meter = meter = SpeedMeter(self._clock)
        ready = Signal()
        m.submodules.ready = FFSynchronizer(self.pins.ready, ready)
        m.d.sync += source.usable.eq(ready & (meter.speed == Speed.GIGABIT))

        queue = ElasticBuffer(width=len(source.words.payload), depth=_DEPTH)
        m.d.comb += [queue.w_en.eq(source.words.valid), queue.w_data.eq(source.words.payload)]
        line, enabled, roomy = Module(), Signal(), Signal()
        line.submodules.queue = queue
        line.d.sync += roomy.eq(~queue.r_fill[-2:].any())
        self._send(line, queue, enabled)
        m.submodules.line = DomainRenamer({"sync": "phy", "write": "sync"})(line)
        m.submodules.enabled = FFSynchronizer(source.enable, enabled, o_domain="phy")
        m.submodules.room = FFSynchronizer(roomy, room := Signal())
        m.d.comb += source.room.eq(room & ~queue.w_flush)
        return m

    def _send(self, m: Module, queue: ElasticBuffer, enabled: Value) -> None:
        size = self._words * WORD_BYTES
        length = PREAMBLE + size + CHECKSUM + GAP
        position = Signal(range(length + 1))
        sending = Signal()
        last = Signal()
        whole = Signal()
        empty = Signal()
        m.d.sync += [
            whole.eq((queue.r_fill >= self._words) & ~queue.r_flush),
            empty.eq(queue.r_fill == 0),
            last.eq(position == length - 2),
            position.eq(Mux(sending & ~last, position + 1, 0)),
            sending.eq(Mux(sending, ~last, whole & enabled & ~queue.r_flush)),
            queue.r_flush.eq(~sending & ~enabled | queue.r_flush & ~empty),
        ]

        first = PREAMBLE + GATHERED
        m.d.sync += queue.r_en.eq(each_word(m, position, first - 4, self._words, WORD_BYTES))
        fetched = Signal(len(queue.r_data), reset_less=True)
        taken = Signal()
        word = Signal(len(fetched))
        byte = Signal(8)
        m.d.sync += [
            fetched.eq(queue.r_data),
            taken.eq(queue.r_valid),
            word.eq(Mux(taken, fetched, word >> 8)),
            byte.eq(bytes_at(m, position, GATHERED, OPENING) | word[:8]),
        ]
        line = with_checksum(m, position, sending, byte, size)
        m.d.sync += Cat(self.pins.tx_data, self.pins.tx_enable).eq(line)
