import pytest

from bittide_hdl.transports.wires import _HOLD_OFF, CableTiming
from bittide_sim.testbenches import cable_bench
from bittide_sim.testbenches.cable_model import symbols
from bittide_sim.testbenches.runner import run_bench


def test_link():
    run_bench(cable_bench)


@pytest.mark.parametrize(
    ("width", "count", "cycles"), [(1, 4, 24.84), (8, 6, 33.12), (9, 7, 37.26), (64, 25, 111.78)]
)
def test_the_clock_that_a_frame_rate_needs(width, count, cycles):
    timing = CableTiming(width, 1e6, cycles * 1.0001e6)
    assert (timing.symbols, timing.cycles(1)) == (count, 4)
    assert timing.minimum_clock == pytest.approx(cycles * 1e6)
    with pytest.raises(ValueError, match="needs a clock of"):
        CableTiming(width, 1e6, cycles * 0.9999e6).cycles(1)


@pytest.mark.parametrize("width", [1, 8, 16, 32, 64])
def test_the_hold_off_fits_every_senders_symbol_and_bounds_the_edges_of_a_burst(width):
    slowest = CableTiming(width, 1e6, 0).minimum_clock
    ends = [CableTiming(width, 1e6, slowest * (1.0001 + n / 200)) for n in range(1000)]
    hold_offs = [end.cycles(_HOLD_OFF) for end in ends]
    shortest_symbol = min(end.cycles(1) / end.clock for end in ends) / 1.032
    for end, hold_off in zip(ends, hold_offs, strict=True):
        assert 3 <= hold_off < shortest_symbol * end.clock
        assert -(-end.cycles(end.symbols + 1) // hold_off) < 2 * (end.symbols + 1)


@pytest.mark.parametrize(("width", "sound"), [(8, True), (53, True), (54, False)])
def test_the_checksum_finds_any_three_wrong_bits_up_to_a_width_of_53(width, sound):
    """It does if the wrong bits' syndromes all differ, and each has an odd number of ones."""

    def word(body):
        return sum(s << 3 * n for n, s in enumerate(symbols(width, body & 3, body >> 2)))

    bits = 3 * len(symbols(width, 0, 0))
    syndromes = [1 << n for n in range(7)]
    syndromes += [(word(1 << n) ^ word(0)) & 0x7F for n in range(bits - 7)]
    assert all(syndrome.bit_count() % 2 for syndrome in syndromes)
    assert (len(set(syndromes)) == bits) == sound
