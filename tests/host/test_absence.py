"""The prediction for a network that an absent board leaves in parts."""

from dataclasses import replace

import numpy as np
import pytest

from bittide import predict
from bittide.network import Controller
from bittide.telemetry import without
from bittide.theory.schedule import forecast
from bittide.topology import generate


@pytest.mark.parametrize("law", ["proportional", "reframing"])
def test_each_part_settles_as_it_would_alone(law):
    def line(ppm):
        network = generate(f"line:{len(ppm)}", frequency=1e6, gain=30, latency=1e-4)
        return replace(network, ppm=ppm, initial_offset=1.0, controller=Controller(law))

    epoch = forecast(without(line([90, -70, 0, 30, 150]), np.arange(5) == 2))[-1]
    first, second = predict(line([90, -70])), predict(line([30, 150]))
    assert epoch.occupancy == pytest.approx([*first.occupancy, 0, 0, 0, 0, *second.occupancy])
    assert epoch.ppm[[0, 4]] == pytest.approx([first.ppm, second.ppm])
