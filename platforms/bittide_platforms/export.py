"""One node as Verilog, with its register map as JSON and as a C header."""

import json
import re
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from amaranth.back import verilog
from jinja2 import Environment, PackageLoader, StrictUndefined

from bittide.channels import routes
from bittide.errors import InputError
from bittide.files import own_output
from bittide.network import Network
from bittide.network.layout import Layout
from bittide.precise import time_unit
from bittide.registers import LinkRegisters, NodeRegisters, Register, address, registers_of
from bittide_hdl.clocks import Clocks
from bittide_hdl.design import node_index
from bittide_hdl.oscillators.base import is_whole_multiple
from bittide_hdl.standalone import StandaloneNode
from bittide_hdl.timing import minimum_clock

from .clocking import plan_clocks
from .oscillators import oscillator_clocking
from .tools import writing_verilog

__all__ = ["export_node"]

FORMAT_VERSION = 1

_TRIGGER = re.compile(r"^( *)reg (\\\$auto\$verilog_backend\S+) += 0;$", re.MULTILINE)


def export_node(
    network: Network,
    name: str,
    directory: Path | str,
    *,
    clock: float | None = None,
    chip_clock: float | None = None,
    overwrite: bool = False,
) -> list[Path]:
    """Writes bittide_node_N.v, .json and .h, where N is the node's place in the file, from 0.

    `clock` is the frequency of the module's `clk`, in hertz. The default is the one that the
    node would have on its board. `chip_clock` is that of `chip_clk`, the fixed clock from which an
    Si5351 is worked. The default is `clock`, or else the board's system clock.

    Without `overwrite`, a file is replaced only if it is an earlier export, unchanged.
    """
    layout, index = Layout(network), node_index(network, name)
    clocks = _clocks(layout, network.board_of(index), clock)
    if chip_clock is not None:
        if not network.oscillator.traits.start_seconds:
            raise InputError(
                f"the {network.oscillator.kind} oscillator needs no second clock.\n"
                "Leave `--chip-clock` out."
            )
        clocks = replace(clocks, system_hz=chip_clock)
    top = StandaloneNode(layout, index, clocks)
    module = f"bittide_node_{index}"
    description = {
        "version": FORMAT_VERSION,
        "module": module,
        "node": name,
        "frequency": network.frequency,
        "clock": top.node.design.scale.clock,
        **({} if top.driver is None else {"chip_clock": clocks.system_hz}),
        "width": network.width,
        "incoming": [network.names[network.source[link]] for link in layout.incoming[index]],
        "outgoing": [network.names[network.destination[link]] for link in layout.outgoing[index]],
        **({"time_unit": time_unit(network)} if network.precise_time else {}),
        "channels": [
            {"name": each.channel.name, "slot": each.slot, "latency": each.latency}
            for each in routes(network)
        ],
        "node_registers": [
            _describe(register, address(0, 0, register.index))
            for register in registers_of(NodeRegisters)
        ],
        "link_registers": [
            _describe(register, address(0, register.index, 0))
            for register in registers_of(LinkRegisters)
        ],
    }
    templates = Environment(
        loader=PackageLoader("bittide_platforms"),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    with writing_verilog():
        body = verilog.convert(top, name=module, emit_src=False, strip_internal_attrs=True)
    body = _wake_at_start(body)
    texts = {
        "v": templates.get_template("node.v").render(description, body=body),
        "json": json.dumps(description, indent=2) + "\n",
        "h": templates.get_template("registers.h").render(description),
    }
    names = [f"{module}.{suffix}" for suffix in texts]
    with own_output(Path(directory), names, overwrite=overwrite) as staged:
        for path, text in zip(staged, texts.values(), strict=True):
            path.write_text(text, encoding="utf-8")
    return [Path(directory, name) for name in names]


def _wake_at_start(body: str) -> str:
    """Makes every `always @*` run once at time 0, in Verilog and in SystemVerilog.

    Such a block runs only when something that it reads changes. Yosys has each read a register
    that is declared with the value 0, and counts on that as a change. But SystemVerilog gives
    declared values before any block waits, so a block whose inputs keep theirs stays X. A
    non-blocking assignment takes effect after every block has begun to wait.
    """
    return _TRIGGER.sub(r"\1reg \2 ;\n\1initial \2 <= 0;", body)


def _clocks(layout: Layout, board: int, clock: float | None) -> Clocks:
    network = layout.network
    oscillator = oscillator_clocking(network.oscillator)
    if clock is None:
        try:
            return plan_clocks(layout, board).clocks
        except InputError as error:
            if not oscillator.takes_any_clock:
                raise
            raise InputError(f"{error} Or give your own design's clock with `--clock`.") from None
    if not oscillator.takes_any_clock:
        raise InputError(
            f"the {network.oscillator.kind} oscillator makes its own clock.\nLeave `--clock` out."
        )
    if clock < (needed := minimum_clock(layout, board, serial_port=False)):
        raise InputError(
            f"a clock of {clock / 1e6:g} MHz is too slow for this node.\n"
            f"Give it {needed / 1e6:g} MHz or more, or lower `frequency`."
        )
    if not network.oscillator.traits.true_clock:
        return Clocks(clock)
    if not is_whole_multiple(clock, network.frequency):
        raise InputError(
            f"a true clock of {clock / 1e6:g} MHz is not a whole multiple of the frame rate.\n"
            "Change `--clock` or `frequency`."
        )
    return Clocks(clock, clock)


def _describe(register: Register, word_address: int) -> dict[str, Any]:
    return {
        "name": register.name,
        "address": word_address,
        "access": register.access,
        "description": register.description,
        "fields": [asdict(field) | {"shift": register.shift(field)} for field in register.fields],
    }
