"""A time that agrees between boards to a small part of a localtick.

Clocks that agree in rate still sit apart in phase. Each end of a cable measures how the other's
count arrives against its own (meter.py). Half the difference of the two is their offset, whatever
the cable's length. A node's program turns that into a correction (supervisor/alignment.py), which
is added to its own phase (clock.py).
"""
