"""All that lets a PC take the words of the channels that end at one node."""

from amaranth import Cat, Module, Signal, Value
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from bittide.channels import checksum
from bittide.network import Network
from bittide.network.layout import Socket
from bittide.registers import CAPTURE_ROW, CaptureRegisters
from bittide.rings import HEADER_WORDS, LEASE_SECONDS, WORD_BITS, Ring, rings

from ..access.decoder import Decoder
from ..access.register_file import RegisterFile
from ..interfaces import BusSignature
from ..transports.ethernet.line import RgmiiSignature
from ..transports.ethernet.uplink import Uplink
from .store import Store
from .streamer import Streamer

_HEADER = CaptureRegisters.HEADER.repeated(HEADER_WORDS)


class Capture(wiring.Component):
    """Domain `sync`, at `clock` hertz.

    Parameters
    ----------
    payload : interface
        The node's, which this only reads.
    words : int
        Of memory to aim for, a power of two.
    socket : Socket or None
        A free one, for UDP.

    Members
    -------
    bus : In(BusSignature)
        Its `adr` is 0 at the start of `CAPTURE_ROW`. An access takes 75 cycles at most.
    running : In(1)
        One of the node's links is.
    pins : Out(RgmiiSignature)
        Only with a `socket`.
    """

    def __init__(
        self,
        network: Network,
        node: int,
        payload: wiring.PureInterface,
        *,
        clock: float,
        words: int,
        socket: Socket | None,
    ) -> None:
        self._rings = rings(network, node, words=words, udp=socket is not None)
        self._payload, self._clock, self._words, self._socket = payload, clock, words, socket
        self._routes = checksum(network)
        pins = {"pins": Out(RgmiiSignature())} if socket else {}
        super().__init__({"bus": In(BusSignature()), "running": In(1), **pins})

    def elaborate(self, platform: Platform | None) -> Module:
        m, node = Module(), self._payload
        m.submodules.store = store = Store(self._rings, node, clock=self._clock)
        m.submodules.registers = registers = RegisterFile(
            CaptureRegisters,
            stored=dict.fromkeys(_HEADER if self._socket else (), 0),
            more=_HEADER[1:],
        )
        expected = Signal.like(node.now)
        jumped = Signal()
        age = registers[CaptureRegisters.AGE].value
        count = Signal(len(age))
        m.d.sync += [expected.eq(node.now + node.tick), jumped.eq(expected != node.now)]
        with m.If(jumped):
            m.d.sync += count.eq(0)
        with m.Elif(node.tick & ~count[-1]):
            m.d.sync += count.eq(count + 1)
        m.d.comb += [
            age.eq(count),
            registers.assign(CaptureRegisters.ROUTES, value=self._routes),
            registers.assign(CaptureRegisters.NOW, value=node.now),
            registers.assign(CaptureRegisters.MEANS, words=exact_log2(self._words)),
            registers.assign(CaptureRegisters.MEANS, running=self.running),
        ]
        asking = Signal()
        if self._socket:
            self._stream(m, store, registers, jumped, yields=asking)
        self._serve(m, store, registers, asking)
        return m

    def _stream(
        self, m: Module, store: Store, registers: RegisterFile, jumped: Value, *, yields: Value
    ) -> None:
        assert self._socket
        lease = round(LEASE_SECONDS * self._clock)
        m.submodules.streamer = streamer = Streamer(self._rings, self._payload, lease=lease)
        m.submodules.uplink = uplink = Uplink(words=self._rings[0].packet_words, clock=self._clock)
        wiring.connect(m, streamer.uplink, uplink.source)
        wiring.connect(m, uplink.pins, wiring.flipped(self.pins))
        means = {"udp": 1, "socket": self._socket.port, "gigabit": uplink.source.usable}
        m.d.comb += [
            Cat(streamer.header).eq(Cat(registers[each] for each in _HEADER)),
            streamer.renew.valid.eq(registers.written(CaptureRegisters.LEASE)),
            streamer.renew.payload.eq(registers.access.w_data),
            streamer.revoke.eq(jumped),
            store.request.valid.eq(streamer.request.valid),
            store.request.payload.eq(streamer.request.payload),
            streamer.request.ready.eq(store.request.ready & ~yields),
            streamer.answer.valid.eq(store.answer.valid & ~store.answer.payload.tag),
            streamer.answer.payload.eq(store.answer.payload.word),
            registers.assign(CaptureRegisters.MEANS, **means),
        ]

    def _serve(self, m: Module, store: Store, registers: RegisterFile, asking: Signal) -> None:
        """A read of a ring goes before the streamer's. All else is for the registers."""
        m.submodules.decoder = decoder = Decoder()
        wiring.connect(m, decoder.own, registers.access)
        bus, wanted = self.bus, Signal.like(store.request.payload)
        of_ring = (bus.adr[8:] != 0) & ~bus.we
        m.d.comb += [
            decoder.bus.cyc.eq(bus.cyc),
            decoder.bus.stb.eq(bus.stb & ~of_ring),
            *(getattr(decoder.bus, name).eq(getattr(bus, name)) for name in ("we", "adr", "dat_w")),
            bus.ack.eq(decoder.bus.ack),
            bus.dat_r.eq(decoder.bus.dat_r),
        ]
        m.d.sync += [wanted.index.eq(bus.adr), wanted.tag.eq(1)]
        for place, ring in enumerate(self._rings):
            for flags, (first, size) in enumerate(_areas(ring)):
                with m.If(bus.adr[exact_log2(size) :] == (first - (CAPTURE_ROW << 8)) // size):
                    m.d.sync += [wanted.ring.eq(place), wanted.flags.eq(flags)]
        with m.FSM():
            with m.State("IDLE"), m.If(bus.cyc & bus.stb & of_ring):
                m.next = "ASK"
            with m.State("ASK"):
                m.d.comb += [asking.eq(1), store.request.valid.eq(1)]
                m.d.comb += store.request.payload.eq(wanted)
                with m.If(store.request.ready):
                    m.next = "WAIT"
            with m.State("WAIT"), m.If(store.answer.valid & store.answer.payload.tag):
                m.d.comb += [bus.ack.eq(1), bus.dat_r.eq(store.answer.payload.word)]
                m.next = "IDLE"


def _areas(ring: Ring) -> list[tuple[int, int]]:
    """The first address and the size of its lanes, and of its flags."""
    if ring.lanes_at is None or ring.flags_at is None:
        return []
    return [(ring.lanes_at, ring.words), (ring.flags_at, ring.depth // WORD_BITS)]
