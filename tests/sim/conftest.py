"""Virtual boards of a test module's `NETWORK`."""

import pytest

from bittide_sim.virtual import Bench
from virtual_boards import reboot


@pytest.fixture(scope="module")
def compiled(request):
    return Bench(request.module.NETWORK)


@pytest.fixture
def bench(compiled):
    reboot(compiled)
    return compiled
