"""What differs between the open tools of the FPGA families: names, arguments and file formats."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from .tiles import use_idle_luts

PadKind = Literal[
    "clock",
    "input",
    "output",
    "open drain",
    "fast input",
    "fast input, pulled up",
    "fast output",
    "user's",
]


@dataclass(frozen=True)
class Pad:
    """One bit of a top-level port on one package pin.

    An input is pulled up, so that a loose wire reads as idle, and has all the hysteresis that the
    chip offers, so that a slow or ringing edge counts once. An output is as slow and weak as the
    chip allows, which tames ringing on jumper wires and limits the current of a wiring mistake.
    An open-drain line is both. It needs a resistor as well: the chip's own pull-up is too weak.
    A fast pad, which only an ECP5 has, leads to a PHY and keeps the tools' own settings.
    A user's pad has the `settings` of its resource, and no others.
    """

    port: str
    site: str
    kind: PadKind
    io_standard: str
    settings: str = ""


@dataclass(frozen=True, kw_only=True)
class Family:
    """The flow of one family. Files are named relative to the build folder.

    Attributes:
        synthesis: The Yosys command.
        rework: Changes the top module of the netlist that it makes.
        placing: Arguments for nextpnr's placer.
        large: The further ones that it needs to finish in good time, above each number of cells.
        routed: The arguments with which nextpnr writes its result.
        pins: The arguments with which nextpnr reads `pin_file`.
        no_pins: Those with which it places the pins itself; none if it cannot.
        constrain: The lines of `pin_file` for one pad.
        pack: The packer's arguments, from nextpnr's result to `bitstream`.
        luts, ffs, rams: How the names of those cells begin in the synthesised netlist.
        logic_cell: nextpnr's name for the unit that the chip's size is counted in.
    """

    synthesis: str
    rework: Callable[[dict[str, Any]], None] | None = None
    nextpnr: str
    placing: tuple[str, ...] = ()
    large: tuple[tuple[int, tuple[str, ...]], ...] = ()
    routed: tuple[str, ...]
    pin_file: str
    pins: tuple[str, ...]
    no_pins: tuple[str, ...]
    constrain: Callable[[Pad], str]
    packer: str
    pack: tuple[str, ...]
    bitstream: str
    luts: tuple[str, ...]
    ffs: tuple[str, ...]
    rams: tuple[str, ...]
    logic_cell: str


def _lpf(pad: Pad) -> str:
    settings = {
        "clock": "PULLMODE=NONE",
        "input": "PULLMODE=UP HYSTERESIS=ON",
        "output": "PULLMODE=NONE DRIVE=4 SLEWRATE=SLOW",
        "open drain": "PULLMODE=UP HYSTERESIS=ON DRIVE=4 SLEWRATE=SLOW",
        "fast input": "",
        "fast input, pulled up": "PULLMODE=UP",
        "fast output": "",
        "user's": pad.settings,
    }[pad.kind]
    return (
        f'LOCATE COMP "{pad.port}" SITE "{pad.site}";\n'
        f'IOBUF PORT "{pad.port}" IO_TYPE={pad.io_standard} {settings};\n'
    )


def _pcf(pad: Pad) -> str:
    # An iCE40 has no setting for drive, slew or hysteresis, and its standard is the bank's supply.
    pull = "-pullup yes " if pad.kind in ("input", "open drain") else ""
    return f"set_io {pull}{pad.port} {pad.site}\n"


def _cst(pad: Pad) -> str:
    settings = {
        "clock": "PULL_MODE=NONE",
        "input": "PULL_MODE=UP HYSTERESIS=HIGH",
        "output": "PULL_MODE=NONE DRIVE=4 SLEW_RATE=SLOW",
        "open drain": "PULL_MODE=UP HYSTERESIS=HIGH DRIVE=4 SLEW_RATE=SLOW",
        "user's": pad.settings,
    }[pad.kind]
    return (
        f'IO_LOC "{pad.port}" {pad.site};\n'
        f'IO_PORT "{pad.port}" IO_TYPE={pad.io_standard} {settings};\n'
    )


FAMILIES = {
    "ecp5": Family(
        synthesis="synth_ecp5 -nowidelut",
        nextpnr="nextpnr-ecp5",
        # The default placer packs a large design so tightly that the router may never finish.
        large=((10_000, ("--placer", "static")), (20_000, ("--router", "router2"))),
        routed=("--textcfg", "routed.config"),
        pin_file="pins.lpf",
        pins=("--lpf", "pins.lpf"),
        no_pins=("--lpf-allow-unconstrained",),
        constrain=_lpf,
        packer="ecppack",
        pack=("--compress", "routed.config", "bittide.bit"),
        bitstream="bittide.bit",
        luts=("LUT4",),
        ffs=("TRELLIS_FF",),
        rams=("DP16KD", "PDPW16KD"),
        logic_cell="TRELLIS_COMB",
    ),
    "ice40": Family(
        # The longer script saves about 1 % of the logic cells, which are scarce here.
        # A user's Yosys may be 0.71, which reorders a RAM's contents by XOR, and so spreads any x.
        # Rare enables and resets go into the LUTs, for the reason that tiles.py gives.
        synthesis=(
            "scratchpad -copy abc9.script.flow3mfs abc9.script; "
            "synth_ice40 -top top -run :map_ram; "
            "memory_libmap -lib +/ice40/brams.txt -lib +/ice40/spram.txt -no-auto-huge; "
            "setundef -params -zero t:$__ICE40_RAM4K_; "
            "synth_ice40 -top top -run map_ram:map_ffs; "
            "dfflegalize -mince 8 -minsrst 8 -cell $_DFF_?_ 0 -cell $_DFFE_?P_ 0 "
            "-cell $_DFF_?P?_ 0 -cell $_DFFE_?P?P_ 0 -cell $_SDFF_?P?_ 0 -cell $_SDFFCE_?P?P_ 0 "
            "-cell $_DLATCH_?_ x; "
            "synth_ice40 -run map_ffs:"
        ),
        rework=use_idle_luts,
        nextpnr="nextpnr-ice40",
        # A cell that finds no tile at once never does, and the search would take many minutes.
        placing=("--placer-heap-cell-placement-timeout", "200"),
        routed=("--asc", "routed.asc"),
        pin_file="pins.pcf",
        pins=("--pcf", "pins.pcf"),
        no_pins=("--pcf-allow-unconstrained",),
        constrain=_pcf,
        packer="icepack",
        pack=("routed.asc", "bittide.bin"),
        bitstream="bittide.bin",
        luts=("SB_LUT4",),
        ffs=("SB_DFF",),
        rams=("SB_RAM40", "SB_SPRAM"),
        logic_cell="ICESTORM_LC",
    ),
    "gowin": Family(
        synthesis="synth_gowin -nowidelut",  # wide LUTs only slow the placer down
        nextpnr="nextpnr-himbaechel-gowin",
        routed=("--write", "routed.json"),
        pin_file="pins.cst",
        pins=("--vopt", "cst=pins.cst"),
        no_pins=(),
        constrain=_cst,
        packer="gowin_pack",
        pack=("--output", "bittide.fs", "routed.json"),
        bitstream="bittide.fs",
        luts=("LUT",),
        ffs=("DFF",),
        rams=("SP", "DP", "SDP", "pROM"),
        logic_cell="LUT4",
    ),
}
