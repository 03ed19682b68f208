from dataclasses import replace

import pytest

from bittide.network.layout import Layout
from bittide_platforms.room import has_room_to_forward
from helpers import example


@pytest.mark.parametrize(
    ("name", "changes", "forwards"),
    [
        ("three-boards", {}, True),
        ("three-boards", {"logical_latency": "fixed"}, True),
        ("three-boards", {"oscillator": "si5351", "controller": "pi"}, False),
        ("three-boards", {"depth": 4096}, False),
        ("ethernet-ring", {}, True),
        ("ethernet-ring", {"width": 256, "frequency": 3e6}, True),
    ],
)
def test_forwarding_is_left_out_where_cells_or_block_ram_run_short(name, changes, forwards):
    assert has_room_to_forward(Layout(replace(example(name), **changes)), 0) == forwards
