from collections import Counter

from bittide_platforms.wiring import wiring
from helpers import ring


def test_a_cable_is_crossed_and_has_a_ground():
    wires = list(map(str, wiring(ring(["icebreaker", "ulx3s-85f"]))))
    assert len(wires) == 9
    assert wires[0] == "b0 PMOD1A pin 5 (GND) → b1 J1 GND (ground)"
    assert wires[1] == "b0 PMOD1A pin 1 → b1 J1 GN2 (strobe)"
    assert wires[8] == "b1 J1 GP5 → b0 PMOD1A pin 10 (data 2)"


def test_no_signal_pin_takes_two_wires():
    network = ring(["icebreaker", "tang-nano-9k", "ecpix5-85f"], oscillator="synthesiser")
    wires = wiring(network)
    assert sorted(Counter(wire.cable for wire in wires).values()) == [4, 4, 4, 9, 9, 9]
    ends = [end for w in wires if w.signal != "ground" for end in (w.source, w.destination)]
    ends = [end for end in ends if end.board != "synthesiser"]
    assert len(set(ends)) == len(ends) == 3 * (16 + 3)


def test_the_synthesiser_is_told_its_frequency():
    wires = wiring(ring(["ulx3s-12f"] * 2, oscillator="synthesiser", frequency=1.25e6))
    assert "synthesiser output → b0 J1 GP0 (clock, 42.5 MHz at 3.3 V)" in map(str, wires)


def test_one_board_needs_no_wires():
    assert wiring(ring(["ulx3s-85f"], placement=(0, 0, 0))) == []
