"""The serial ports that boards are likely to be on."""

from dataclasses import dataclass

from serial.tools import list_ports

_FTDI = 0x0403
"""The USB vendor of the serial chips on FPGA boards, and of those that imitate them."""


@dataclass(frozen=True)
class Port:
    device: str
    description: str


def likely_ports() -> list[Port]:
    """The ports on USB, the likeliest first. None is opened."""
    found = [port for port in list_ports.comports() if port.vid is not None]
    found.sort(key=lambda port: (port.vid != _FTDI, port.device))
    return [Port(port.device, port.description) for port in found]


def describe_ports() -> str:
    lines = [f"  {port.device}  {port.description}" for port in likely_ports()]
    if not lines:
        return "No USB serial port was found. Plug a board in, or run `bittide virtual`."
    return "\n".join(["The likely serial ports are:", *lines])
