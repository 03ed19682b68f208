"""cocotb testbenches for the gateware, and the models that they hold it against.

Each `*_bench` module has a `design()` and the tests that drive it; `run_bench` compiles the one and
runs the other, for a module of yours too. They need the `testbenches` extra. Set BITTIDE_WAVES to a
folder to have waveforms written there.
"""

from importlib.util import find_spec

from bittide.errors import ToolError

if find_spec("cocotb") is None:
    raise ToolError(
        "the testbenches need cocotb, which is not installed.\n"
        "In the checkout, run `make cocotb` or `pip install '.[testbenches]'`."
    )

from .drivers import start_clock
from .runner import run_bench

__all__ = ["run_bench", "start_clock"]
