"""How a node learns that no node objects to something, with no leader.

A node that objects tells its neighbours a number as high as there are nodes. Any other passes on
the highest that it hears, less one. So a node's objection is zero only if no node has one of its
own.
"""

from ..sequencer.expressions import Operand
from ..sequencer.program import Number, Part, Program
from .news import Field


class Vote(Part):
    """One node's part in one vote, which travels in `field`."""

    objection = Number()
    _highest = Number()

    def __init__(self, p: Program, field: Field, nodes: int) -> None:
        super().__init__(p)
        self.field, self.top = field, min(nodes * field.unit, field.mask)

    def count(self, ballot: Operand) -> None:
        with self.p.If(self._highest < ballot):
            self._highest = ballot

    def close(self) -> None:
        """Ends the round's count."""
        with self.p.If(self._highest != 0):
            self._highest -= self.field.unit
        self.objection = self._highest
        self._highest = 0

    def object(self) -> None:
        """After `close`."""
        self.objection = self.top
