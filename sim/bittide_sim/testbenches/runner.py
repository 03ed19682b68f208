"""Runs a testbench: cocotb on Verilator, or a short one in Amaranth's own simulator."""

import contextlib
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Coroutine, Mapping
from importlib.metadata import version
from pathlib import Path
from types import ModuleType
from typing import Any
from xml.etree import ElementTree

from amaranth import Elaboratable
from amaranth.back import verilog
from amaranth.sim import Simulator
from cocotb_tools import config
from find_libpython import find_libpython

from bittide.errors import ToolError
from bittide_platforms.tools import writing_verilog

from ..compiler import _cached, _compile, _run, find_verilator

_TIMEOUT = 900
_OLDEST_VERILATOR = (5, 36)
_VERILATE = (
    *("--cc", "--vpi", "--prefix", "Vtop", "--top-module", "top", "-Mdir", ".", "--no-timing"),
    *("--timescale", "1ps/1ps", "-Wno-fatal", "-Wno-lint", "--output-split", "0"),
)
# cocotb keeps the time itself, and its library looks the VPI up in the program.
_FLAGS = ("-UVL_TIME_CONTEXT", "-fvisibility=default")
_PORTS_ONLY = '`verilator_config\npublic_flat_rw -module "top" -var "*"\n'


def _waveform(fallback: str) -> Path | None:
    """The file for this test's waveform, if BITTIDE_WAVES asks for one."""
    if not (folder := os.environ.get("BITTIDE_WAVES")):
        return None
    Path(folder).mkdir(parents=True, exist_ok=True)
    test = os.environ.get("PYTEST_CURRENT_TEST", fallback).removesuffix(" (call)")
    name = re.sub(r"[^\w-]+", "_", test.replace(".py::", "-").split("/")[-1]).strip("_")
    return Path(folder, f"{name}.vcd").resolve()


def _object(*names: str) -> Path:
    """Parts of Verilator's runtime, compiled once for all designs."""
    sources = [Path(f"{name}.cpp") for name in names]
    return _cached(
        "vpi.o",
        " ".join([*names, *_FLAGS]),
        lambda folder: _compile(folder, sources, *_FLAGS, "-O0", "-c", "-o", "vpi.o"),
    )


def _program(text: str, *, traced: bool) -> Path:
    """The simulator of a design in Verilog."""
    verilator = find_verilator()
    if verilator.version < _OLDEST_VERILATOR:
        raise ToolError(
            f"{verilator.program} is too old for cocotb, which needs Verilator 5.036 or newer.\n"
            "Install a newer one, and put it first on the path."
        )
    options = [*_VERILATE, *["--trace-vcd"] * traced]
    main = config.share_dir / "lib" / "verilator"
    link = [f"-L{config.libs_dir}", f"-Wl,-rpath,{config.libs_dir}", "-lcocotbvpi_verilator"]

    def make(folder: Path) -> None:
        (folder / "top.v").write_text(text, encoding="utf-8")
        (folder / "top.vlt").write_text(_PORTS_ONLY, encoding="utf-8")
        _run([verilator.program, *options, "top.vlt", "top.v"], folder)
        objects = [_object("verilated", "verilated_threads", "verilated_dpi", "verilated_vpi")]
        if traced:
            objects.append(_object("verilated_vcd_c"))
        sources = [main / "verilator.cpp", *sorted(folder.glob("Vtop*.cpp"))]
        flags = [*_FLAGS, "-O0", f"-I{main}", f"-DVM_TRACE={traced:d}"]
        _compile(folder, sources, *flags, *objects, *link, "-rdynamic", "-pthread", "-o", "bench")

    return _cached("bench", "\0".join([text, version("cocotb"), *options, *link, *_FLAGS]), make)


def run_bench(
    bench: ModuleType,
    *,
    tests: str = "",
    platform: object = None,
    environment: Mapping[str, str] | None = None,
) -> None:
    """Runs those tests of a bench whose names match `tests`, on `bench.design()`.

    A bench is a module of cocotb tests, which may be the running script. `design()` gives a
    component, and its members are the ports of `dut`, with `__` between the parts of a name.

    Prints the log, and raises AssertionError unless there is such a test and all of them pass.
    """
    find_verilator()  # On Windows, this says why nothing else would help.
    name, search, file = bench.__name__, sys.path, Path(bench.__file__ or "").resolve()
    if name == "__main__":  # The simulator imports the script afresh, by its file's name.
        name, search = file.stem, [str(file.parent), *search]
    waveform, python = _waveform(name), find_libpython()
    if python is None:
        raise ToolError("cocotb finds no libpython.\nUse a Python built with `--enable-shared`.")
    design = bench.design()
    if more := getattr(design, "verilog", ""):  # An ideal network's, which asks for a platform.
        platform = platform or object()
    with writing_verilog():
        text = verilog.convert(design, platform=platform, emit_src=False) + more
    command = [_program(text, traced=waveform is not None)]
    with tempfile.TemporaryDirectory() as folder:
        results = Path(folder, "results.xml")
        settings = {
            "GPI_USERS": f"{python};{config.pygpi_entry_point()}",
            "PYGPI_PYTHON_BIN": sys.executable,
            "PYTHONPATH": os.pathsep.join(search),
            "COCOTB_TOPLEVEL": "top",
            "COCOTB_TEST_MODULES": name,
            "COCOTB_TEST_FILTER": tests,
            "COCOTB_RESULTS_FILE": str(results),
            "COCOTB_RANDOM_SEED": "1",
            "COCOTB_TRUST_INERTIAL_WRITES": "1",
            "COCOTB_REWRITE_ASSERTION_FILES": f"*_bench.py {file.name}",
        }
        done = subprocess.run(
            command if waveform is None else [*command, "--trace", "--trace-file", waveform],
            cwd=folder,
            env={**os.environ, **settings, **(environment or {})},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            timeout=_TIMEOUT,
        )
        cases = list(ElementTree.parse(results).iter("testcase")) if results.exists() else []
    print(done.stdout)
    bad = ("failure", "error", "skipped")
    failed = [case.attrib["name"] for case in cases if any(part.tag in bad for part in case)]
    if failed or done.returncode or not cases:
        cause = ", ".join(failed) or f"exit status {done.returncode} after {len(cases)} tests"
        raise AssertionError(f"{name} failed: {cause}")


def simulate(
    design: Elaboratable,
    *benches: Callable[[Any], Coroutine[Any, Any, None]],
    periods: Mapping[str, float] | None = None,
) -> None:
    """Runs a design in Amaranth's simulator until the first bench ends. Periods are in seconds."""
    simulator = Simulator(design)
    for domain, period in ({"sync": 1e-6} if periods is None else periods).items():
        simulator.add_clock(period, domain=domain)
    for index, bench in enumerate(benches):
        simulator.add_testbench(bench, background=index > 0)
    waveform = _waveform(type(design).__name__)
    with contextlib.nullcontext() if waveform is None else simulator.write_vcd(str(waveform)):
        simulator.run()
