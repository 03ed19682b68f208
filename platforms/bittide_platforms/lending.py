"""A board's Amaranth platform as the user's logic gets it: with bittide's pins already gone."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from amaranth import Elaboratable
from amaranth.build import Clock, Platform
from amaranth.hdl import IOPort
from amaranth.lib import io

from bittide.errors import InputError
from bittide.network import Board

from .boards import platform_of
from .boards.derive import headers_of
from .families import Pad

Buffers = Callable[[Elaboratable], Elaboratable]
"""Stands in for a platform's `get_io_buffer`."""


@dataclass(frozen=True)
class UserPort:
    """A resource that was requested, or one of its subsignals. `name` is like "adc_0.cs"."""

    name: str
    port: io.SingleEndedPort | io.DifferentialPort

    @property
    def wires(self) -> list[IOPort]:
        """The port of the top level, and for a differential pair the negative one after it."""
        port = self.port
        return [port.p, port.n] if isinstance(port, io.DifferentialPort) else [port.io]

    @property
    def is_driven(self) -> bool:
        return self.port.direction is not io.Direction.Input

    @property
    def pads(self) -> list[Pad]:
        return [
            Pad(
                f"{wire.name}[{bit}]" if len(wire) > 1 else wire.name,
                pin.name,
                "user's",
                str(pin.attrs.get("IO_TYPE") or pin.attrs.get("IO_STANDARD") or "LVCMOS33"),
                " ".join(f"{key}={value}" for key, value in pin.attrs.items() if key != "IO_TYPE"),
            )
            for wire in self.wires
            for bit, pin in enumerate(wire.metadata)
        ]


class Lender:
    """Holds the platform of one board, and keeps account of what is requested from it.

    Args:
        clock: Hertz of the logic's `sync`, which the platform gives as its default clock's.
        taken: bittide's own pads.
        buffers: For a simulation.

    Attributes:
        ports: In the order of the requests.
    """

    def __init__(
        self, board: Board, *, clock: float, taken: list[Pad], buffers: Buffers | None = None
    ) -> None:
        real: Any = platform_of(board)
        self._taken = {pad.site: pad for pad in taken}
        self._headers = headers_of(real, board)
        self.ports: list[UserPort] = []
        boards_own = {(resource.name, resource.number) for resource in real.resources}

        def request(platform: Platform, name: str, number: int = 0, **options: Any) -> Any:
            given = real.request(platform, name, number, **options)
            for port in _ports(platform, f"{name}_{number}", given):
                if (name, number) in boards_own:
                    self._correct(port)
                self._check(port)
                self.ports.append(port)
            return given

        members = {"request": request, "default_clk_constraint": Clock(clock)}
        if buffers:
            members["get_io_buffer"] = staticmethod(buffers)
        self.platform: Platform = type(real.__name__, (real,), members)()

    def _correct(self, asked: UserPort) -> None:
        """Some platforms give 3.3 V to a pin whose bank they, or our constraints, have lower."""
        for pin in (pin for wire in asked.wires for pin in wire.metadata):
            volts = self._headers.low_voltage(pin.name)
            if volts and pin.attrs.get("IO_TYPE", "LVCMOS33") == "LVCMOS33":
                pin.attrs["IO_TYPE"] = f"LVCMOS{volts.replace('.', '')}"

    def _check(self, asked: UserPort) -> None:
        for pad in asked.pads:
            if own := self._taken.get(pad.site):
                raise InputError(
                    f"{asked.name} needs pin {pad.site}, which bittide uses for {own.port}.\n"
                    "Choose another pin, or name others for bittide in the file's [[board]]."
                )
            if fault := self._headers.fault(
                pad.site, pad.io_standard, self._standards, asked.is_driven
            ):
                raise InputError(
                    f"{asked.name} cannot have pin {pad.site}: {fault}.\n"
                    "Choose another pin, or correct its I/O standard."
                )

    @property
    def _standards(self) -> Mapping[str, str]:
        """Of the outputs so far, by their sites."""
        pads = [pad for pad in self._taken.values() if "output" in pad.kind]
        pads += [pad for port in self.ports if port.is_driven for pad in port.pads]
        return {pad.site: pad.io_standard for pad in pads}


def _ports(platform: Platform, name: str, given: Any) -> Iterator[UserPort]:
    """Without `dir="-"` a request gives pins, and the platform keeps their ports."""
    port = next((port for pin, port, _ in platform.iter_pins() if pin is given), given)
    if isinstance(port, io.PortLike):
        yield UserPort(name, port)
    else:
        for part, each in vars(port).items():
            yield from _ports(platform, f"{name}.{part}", each)
