"""Choosing between the two ways to compile a virtual board."""

from bittide_sim.translation.circuit import UntranslatableError
from bittide_sim.virtual import harness


def use_verilator(monkeypatch):
    """From now on, as for a design that cannot be translated."""

    def refuse(design, calm):
        raise UntranslatableError("the test says so")

    monkeypatch.setattr(harness, "translate", refuse)
