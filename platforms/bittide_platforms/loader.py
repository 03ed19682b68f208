"""Running openFPGALoader, and reading from its words whether a load worked.

Its exit status does not tell. It is 0 after an iCE40 has failed to start, after a flash has refused
the write and the old design has started again, and after any failure to load a Gowin chip. Some of
those print no complaint either, so a load counts only if each step is confirmed.
"""

import re
from pathlib import Path

from bittide.errors import DeviceError, ToolError

from .boards import BoardType, Revision
from .families import FAMILIES
from .tools import LOADER, run_tool

_PROGRESS_BAR = re.compile(r"^[^\n\[]*: \[[= ]*\] [\d.]+%", re.MULTILINE)
_VERIFIED = r"Verifying write \(May take time\) Done"
_FAILED = re.compile(r"\b(FAIL|Fail)\b")
_COMPLAINT = re.compile(r"fail|error|unable|timeout|mismatch|overflow", re.IGNORECASE)


def loader_version() -> tuple[int, ...]:
    finished = run_tool(LOADER, ["-V"], Path())  # the long option's spelling varies
    found = re.search(rf"{LOADER} v?(\d+)\.(\d+)\.(\d+)", finished.output)
    if found is None:
        raise ToolError(
            f"{LOADER} does not tell its version: {finished.complaint}\n"
            "Install it again, or set OPENFPGALOADER to one that works."
        )
    return tuple(map(int, found.groups()))


def check_version(version: tuple[int, ...], least: tuple[int, ...], place: str) -> None:
    if version < least:
        have, need = (".".join(map(str, each)) for each in (version, least))
        raise ToolError(
            f"{place} needs {LOADER} {need} or later, and this is {have}.\n"
            "Install a newer one, or set OPENFPGALOADER to its path."
        )


def scan_usb() -> list[str]:
    """The USB id of each device that the loader sees, even if it may not open it."""
    finished = run_tool(LOADER, ["--scan-usb"], Path())
    if finished.status:
        raise ToolError(
            f"{LOADER} cannot list the USB devices: {finished.complaint}\n"
            "Install it again, or set OPENFPGALOADER to one that works."
        )
    found = re.findall(r"0x([0-9a-f]{4}):0x([0-9a-f]{4})", finished.output.lower())
    return [f"{vendor}:{product}" for vendor, product in found]


def load(
    place: str,
    model: BoardType,
    revision: Revision,
    address: tuple[int, int] | None,
    bitstream: Path,
) -> None:
    """Load the board at this USB address, or with none the first that has the revision's chip."""
    arguments = ["--board", revision.loader]
    if address:
        # `--device` is ignored for an iCE40. Version 0.10 takes a leading zero here for octal.
        arguments += ["--busdev-num", "{}:{}".format(*address)]
    arguments += ["--write-flash", "--verify"] if model.flash else ["--write-sram"]
    finished = run_tool(LOADER, [*arguments, bitstream.name], bitstream.parent)

    output = _PROGRESS_BAR.sub("", finished.output)
    words = " ".join(output.split())
    if finished.status or _FAILED.search(words):
        cause = f"it ended with status {finished.status}"
    elif model.flash and not re.search(_VERIFIED, words):
        cause = "it did not confirm that the flash holds the bitstream"
    elif not re.search(FAMILIES[model.family].started, words):
        cause = "it did not confirm that the FPGA started"
    else:
        return
    raise DeviceError(
        f"{LOADER} could not load {place}: {_complaints(output) or cause}.\n"
        "Check that it is a board of that type, its USB cable, that no program has its serial port "
        f"open, and that you may use USB devices ({LOADER} comes with udev rules)."
    )


def _complaints(output: str) -> str:
    """The first few lines that speak of a failure. A bare "Fail" is of the step above it."""
    joined = re.sub(r"\s+(FAIL|Fail)\b", r" \1", output)
    lines = [line.strip() for line in joined.splitlines() if _COMPLAINT.search(line)]
    return "; ".join(lines[:3])
