"""A small machine for work that is slow and has much state, and the means to write its program.

One adder and two block RAMs do what would take a thousand LUTs as plain logic.
"""
