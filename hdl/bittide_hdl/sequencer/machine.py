"""The gateware that runs a program."""

from amaranth import Cat, Elaboratable, Module, Mux, Signal, Value, signed
from amaranth.build import Platform
from amaranth.lib import data
from amaranth.lib.memory import Memory

from ..arithmetic import choose
from .instructions import WORD_BITS, Drive, Image, Operation, Port, Space

CYCLES = 3
"""For each instruction: to address its operand, to fetch it, and to execute."""

_BLOCK = {"ram_style": "block"}


class Machine(Elaboratable):
    """Runs `image` in domain `sync`, on the signals that its ports name.

    A reset starts the program again and clears the outputs, but leaves the memory as it is.

    Attributes
    ----------
    in_hand : Signal(links)
        One bit for each link: the one that the program is working on.
    """

    def __init__(self, image: Image) -> None:
        self._image = image
        highest = max(len(image.memory), len(image.inputs), len(image.outputs) + 1, len(image.code))
        self._layout = data.StructLayout({"address": range(highest), "space": 2, "operation": 4})
        self._now = Signal(self._layout, name="instruction")
        self._accumulator = Signal(signed(WORD_BITS), name="accumulator", reset_less=True)
        self._link = Signal(range(max(image.links, 2)), name="link")
        self.in_hand = Signal(image.links)

    def elaborate(self, platform: Platform | None) -> Module:
        m, now, accumulator = Module(), self._now, self._accumulator
        phase = Signal(CYCLES, init=0b010)
        addressing, fetching, executing = phase
        m.d.sync += phase.eq(phase.rotate_left(1))
        self._step(m, addressing, executing)

        storing = addressing & (now.operation == Operation.STORE)
        # Block RAM is slow to answer, so its word goes straight into a register.
        stored = Signal(WORD_BITS, reset_less=True)
        m.d.sync += stored.eq(self._add_memory(m, storing))
        self._drive_outputs(m, storing & now.space[1])
        fetched = Mux(now.space[1], self._read_inputs(m), stored)

        # Loading is adding to zero, and subtracting is adding the inverse and one.
        inverse, logical, idle = now.operation[1], now.operation[2], now.operation[3]
        operand = fetched ^ inverse.replicate(WORD_BITS)
        total = (Cat(1, accumulator) + Cat(inverse, operand))[1:]
        with m.If(fetching & (now.operation == Operation.LOAD)):
            m.d.sync += accumulator.eq(0)
        with m.Elif(executing & ~idle & ~(logical & inverse)):
            other = Mux(now.operation[0], accumulator.shift_right(1), accumulator & operand)
            m.d.sync += accumulator.eq(Mux(logical, other, total))
        return m

    def _step(self, m: Module, addressing: Value, executing: Value) -> None:
        """The next instruction is read while this one fetches its operand."""
        now, accumulator = self._now, self._accumulator
        words = [
            self._layout.const({"operation": operation, "space": space, "address": address})
            for operation, space, address in self._image.code
        ]
        m.submodules.code = code = Memory(
            shape=self._layout.size,
            depth=len(words),
            init=[word.as_bits() for word in words],
            attrs=_BLOCK,
        )
        port = code.read_port()
        counter = Signal(range(len(words)))
        m.d.comb += port.addr.eq(counter)
        inverted, on_zero, on_sign, jump = now.operation
        taken = jump & (inverted ^ (on_zero & ~accumulator.any() | on_sign & accumulator[-1]))
        with m.If(addressing):
            m.d.sync += counter.eq(Mux(taken, now.address, counter + 1))
        with m.If(executing):
            m.d.sync += now.eq(port.data)

    def _add_memory(self, m: Module, storing: Value) -> Value:
        image, now = self._image, self._now
        m.submodules.memory = memory = Memory(
            shape=signed(WORD_BITS),
            depth=len(image.memory),
            init=image.memory,
            attrs={**_BLOCK, "no_rw_check": 1},
        )
        # A word that is being written is not used. See `ElasticBuffer` for how Yosys learns that.
        write, read = memory.write_port(), memory.read_port(domain="comb")
        word = Signal(WORD_BITS, reset_less=True)
        m.d.sync += word.eq(read.data)
        of_link = Cat(now.address[: image.link_bits], self._link)
        m.d.comb += [
            read.addr.eq(Mux(now.space[0], of_link, now.address)),
            write.addr.eq(read.addr),
            write.data.eq(self._accumulator),
            write.en.eq(storing & (now.space != Space.PORT)),
        ]
        return word

    def _read_inputs(self, m: Module) -> Signal:
        """A link's input is a cycle older than the others."""

        def value(port: Port) -> Value:
            if not port.each_link:
                return port.ends[0]
            of_link = Signal(port.ends[0].shape(), reset_less=True)
            m.d.sync += of_link.eq(choose(self.in_hand, port.ends))
            return of_link

        values = [value(port) for port in self._image.inputs]
        word = Signal(WORD_BITS, reset_less=True)
        address = self._now.address[: (len(values) - 1).bit_length()]
        with m.Switch(address):
            for place, each in enumerate(values):
                with m.Case(place):
                    m.d.sync += word.eq(each)
            with m.Default():
                m.d.sync += word.eq(0)
        return word

    def _drive_outputs(self, m: Module, writing: Value) -> None:
        """A write takes effect a cycle later, while the accumulator still holds its value."""
        outputs, value = self._image.outputs, self._accumulator
        address = self._now.address[: len(outputs).bit_length()]
        written = Signal()
        m.d.sync += written.eq(writing)
        for place, port in enumerate(outputs):
            chosen = written & (address == place)
            for link, end in enumerate(port.ends):
                strobe = chosen & self.in_hand[link] if port.each_link else chosen
                if port.drive is Drive.PULSE:
                    m.d.sync += end.eq(strobe)
                elif port.drive is Drive.SEND:
                    m.d.sync += end.valid.eq(strobe)
                    m.d.comb += end.payload.eq(value)
                else:
                    with m.If(strobe):
                        m.d.sync += end.eq(value)
        with m.If(written & (address == len(outputs))):
            number = value[: len(self._link)]
            m.d.sync += [self._link.eq(number), self.in_hand.eq(1 << number)]
