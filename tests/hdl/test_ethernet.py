import pytest

from bittide_sim.testbenches import ethernet_bench
from bittide_sim.testbenches.runner import run_bench


@pytest.mark.slow
def test_port():
    run_bench(ethernet_bench)
