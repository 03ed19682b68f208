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

        def request(platform: Platform, name: str, number: int = 0, **options: Any) -> Any:
            given = real.request(platform, name, number, **options)
            for port in _ports(platform, f"{name}_{number}", given):
                self._check(port)
                self.ports.append(port)
            return given

        members = {"request": request, "default_clk_constraint": Clock(clock)}
        if buffers:
            members["get_io_buffer"] = staticmethod(buffers)
        self.platform: Platform = type(real.__name__, (real,), members)()

    def _check(self, asked: UserPort) -> None:
        driven = asked.port.direction is not io.Direction.Input
        for pad in asked.pads:
            if own := self._taken.get(pad.site):
                raise InputError(
                    f"{asked.name} needs pin {pad.site}, which bittide uses for {own.port}.\n"
                    "Choose another pin, or name others for bittide in the file's [[board]]."
                )
            if fault := self._headers.fault(pad.site, pad.io_standard, self._standards, driven):
                raise InputError(
                    f"{asked.name} cannot have pin {pad.site}: {fault}.\n"
                    "Choose another pin, or correct its I/O standard."
                )

    @property
    def _standards(self) -> Mapping[str, str]:
        return {site: pad.io_standard for site, pad in self._taken.items() if "output" in pad.kind}


def _ports(platform: Platform, name: str, given: Any) -> Iterator[UserPort]:
    """Without `dir="-"` a request gives pins, and the platform keeps their ports."""
    port = next((port for pin, port, _ in platform.iter_pins() if pin is given), given)
    if isinstance(port, io.PortLike):
        yield UserPort(name, port)
    else:
        for part, each in vars(port).items():
            yield from _ports(platform, f"{name}.{part}", each)
