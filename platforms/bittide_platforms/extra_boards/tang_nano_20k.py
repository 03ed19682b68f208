"""The Sipeed Tang Nano 20K. docs/boards.md names the source of its pins."""

from typing import Any

from amaranth.build import Attrs, Clock, Connector, Pins, PinsN, Resource, Subsignal
from amaranth.build.run import BuildPlan
from amaranth.hdl import Fragment
from amaranth.vendor import GowinPlatform

_AT_3V3 = Attrs(IO_TYPE="LVCMOS33")

_HEADER_PINS = (
    *(15, 16, 17, 18, 19, 20, 25, 26, 27, 28, 29, 30, 31, 41, 42, 48, 49),
    *(51, 52, 53, 54, 55, 56, 71, 72, 73, 74, 75, 76, 77, 79, 80, 85, 86),
)


class TangNano20kPlatform(GowinPlatform):
    """The crystal, the serial port, the LEDs and both headers, which go by the FPGA's numbers."""

    part = "GW2AR-LV18QN88C8/I7"
    family = "GW2AR-18C"
    default_clk = "clk27"
    resources = (
        Resource("clk27", 0, Pins("4", dir="i"), Clock(27e6), _AT_3V3),
        Resource(
            "uart",
            0,
            Subsignal("rx", Pins("70", dir="i")),
            Subsignal("tx", Pins("69", dir="o")),
            _AT_3V3,
        ),
        *(Resource("led", n, PinsN(str(15 + n), dir="o"), _AT_3V3) for n in range(6)),
    )
    connectors = (Connector("header", 0, {str(pin): str(pin) for pin in _HEADER_PINS}),)

    def toolchain_prepare(self, fragment: Fragment, name: str, **overrides: Any) -> BuildPlan:
        # Header pins 52 to 56 are also the chip's slave SPI port.
        overrides.setdefault("gowin_pack_opts", "--sspi_as_gpio")
        return super().toolchain_prepare(fragment, name, **overrides)
