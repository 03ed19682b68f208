"""How slowly the states of a user's law move, from its slopes at rest.

Around a network that is quicker than they are, they move in two ways. If all nodes move alike, no
occupancy does, and the states follow their own dynamics: the law's poles. Otherwise the occupancies
move so as to hold each correction: its zeros.
"""

from collections.abc import Callable

import numpy as np

from .columns import Floats

_STEP = 1e-3
_STILL = 1e-6
"""Per second. A slower mode is an integrator's, and is no transient."""


def slowest(respond: Callable[[Floats], Floats], states: int) -> float:
    """Seconds. `respond` takes an occupancy and the states to a correction and their rates."""
    steps = _STEP * np.eye(1 + states)
    slopes = np.column_stack([respond(step) - respond(-step) for step in steps]) / (2 * _STEP)
    if not np.isfinite(slopes).all():
        return 0.0
    gain, poles = slopes[0, 0], slopes[1:, 1:]
    zeros = poles - np.outer(slopes[1:, 0], slopes[0, 1:]) / gain if gain else poles
    decays = -np.linalg.eigvals([poles, zeros]).real
    return float((1 / decays[decays > _STILL]).max(initial=0))
