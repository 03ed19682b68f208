import pytest

from bittide_sim.testbenches import serial_bench
from bittide_sim.testbenches.runner import run_bench


@pytest.mark.slow
def test_protocol():
    run_bench(serial_bench)
