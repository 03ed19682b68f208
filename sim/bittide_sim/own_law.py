"""A user's control law, as a C function that the models' compiled loops can call.

So those loops are compiled once, whatever the law. A law that Numba cannot compile is called back
in Python.
"""

import ctypes
import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bittide.errors import InputError, InputWarning
from bittide.network import Floats, Law, Network
from bittide.network.columns import floats
from bittide.theory.structure import in_degrees

from .jit import compiled

_NUMBERS = ctypes.c_void_p, ctypes.c_int64
_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double, *_NUMBERS * 3)
"""The time; the occupancies; the state, with its rates after it; and the parameters."""

Control = Callable[[float, Floats, Floats, Floats, Floats], float]


class Memory(NamedTuple):
    """What the loops keep for a user's law.

    Attributes:
        state: Per node. `size` has the largest that each has been, at any node.
        parameters: Every node's, one after another. `first` has where each begins, and the end.
        started: Per node, seconds.
        occupancy, scratch: The arguments of the latest call: `scratch` has a state and its rates.
        latest: Its node and its time.
    """

    state: Floats
    size: Floats
    parameters: Floats
    first: np.ndarray
    started: Floats
    occupancy: Floats
    scratch: Floats
    latest: Floats


class OwnLaw:
    """One run's. `function` is None under a built-in law, which keeps nothing here."""

    def __init__(self, network: Network) -> None:
        self._network, self._law = network, (law := network.controller.law)
        self._degrees = in_degrees(network)
        nodes = range(0 if law.linear else network.node_count)
        parameters = [_parameters(law, network, node) for node in nodes]
        self.memory = Memory(
            state=np.zeros((len(nodes), law.states)),
            size=np.zeros(law.states),
            parameters=np.concatenate([np.zeros(0), *parameters]),
            first=np.cumsum([0, *map(len, parameters)]),
            started=np.zeros(network.node_count),
            occupancy=np.zeros(self._degrees.max(initial=0)),
            scratch=np.zeros(2 * law.states),
            latest=np.zeros(2),
        )
        self._raised: list[BaseException] = []
        self.function: Any = None
        if not law.linear:
            self.memory.latest[0] = first = int(self._degrees.argmax())
            self._ask(first, 0.0)
            self.function = _compiled(law.control) or _called_back(law.control, self._raised)

    def restart(self, nodes: np.ndarray, time: float) -> None:
        self.memory.started[nodes] = time
        if self.function:
            self.memory.state[nodes] = 0

    def explain(self) -> None:
        """After a loop gave up: raises what the law did, if it was the cause."""
        if self._raised:
            raise self._raised[0]
        node, time = int(self.memory.latest[0]), float(self.memory.latest[1])
        if self.function and not math.isfinite(self._ask(node, time)):
            raise InputError(
                f'the law "{self._law.name}" gives node "{self._network.names[node]}" a correction '
                f"that is not a number, at {time:.3g} s.\nHave `control` return hertz."
            )

    def _ask(self, node: int, time: float) -> float:
        """In Python, where a mistake in the law has its traceback."""
        memory = self.memory
        state, rate = np.split(memory.scratch.copy(), 2)
        occupancy = memory.occupancy[: self._degrees[node]].copy()
        parameters = memory.parameters[memory.first[node] : memory.first[node + 1]].copy()
        correction = self._law.control(time, occupancy, state, 0 * rate, parameters)
        if not isinstance(correction, int | float | np.number):
            raise InputError(
                f'the `control` of the law "{self._law.name}" gives {correction!r}.\n'
                "Have it return one number: the correction in hertz."
            )
        return float(correction)


def _parameters(law: Law, network: Network, node: int) -> Floats:
    if (given := law.parameters(network, node)) is None:
        raise InputError(f'`parameters` of the law "{law.name}" gives None.\nReturn its numbers.')
    values = np.atleast_1d(given)
    return floats("parameters", values, len(values), "parameter")


def _compiled(control: Control) -> Any:
    """None, with a warning, if Numba cannot. It freezes the globals, so each run compiles anew."""
    import numba

    pointer, count, vector = numba.types.voidptr, numba.int64, numba.float64[::1]
    try:
        plain = getattr(control, "py_func", control)
        signature = numba.float64(numba.float64, *[vector] * 4)
        law = numba.njit(signature, boundscheck=True, error_model="numpy")(plain)
    except (numba.core.errors.NumbaError, TypeError) as error:
        cause = next((line for line in str(error).splitlines()[1:] if line), str(error))
        warnings.warn(
            f"Numba cannot compile the law's `control`, so the model will be slow: {cause}\n"
            "Make it a static method that uses only numbers and NumPy arrays.",
            InputWarning,
            stacklevel=1,
        )
        return None

    @numba.cfunc(numba.float64(numba.float64, *[pointer, count] * 3))
    def function(time: float, a: Any, links: int, b: Any, states: int, c: Any, fixed: int) -> float:
        both = numba.carray(b, (2, states), np.float64)
        occupancy = numba.carray(a, links, np.float64)
        try:
            return law(time, occupancy, both[0], both[1], numba.carray(c, fixed, np.float64))
        except Exception:
            return math.nan

    pointed = _PROTOTYPE(function.address or 0)
    pointed.owner = function  # type: ignore[attr-defined]
    return pointed


def _called_back(control: Control, raised: list[BaseException]) -> Any:
    """An exception cannot pass through C. It goes into `raised`, and the loop stops at a NaN."""

    def array(address: int, count: int) -> Floats:
        return np.ctypeslib.as_array((ctypes.c_double * count).from_address(address))

    def function(time: float, a: int, links: int, b: int, states: int, c: int, fixed: int) -> float:
        try:
            state, rate = array(b, 2 * states).reshape(2, states)
            return float(control(time, array(a, links), state, rate, array(c, fixed)))
        except BaseException as error:
            raised.append(error)
            return math.nan

    return _PROTOTYPE(function)


@compiled
def ask(function: Any, memory: Memory, links: Any, node: Any, index: Any, time: float) -> float:
    """For the node of that `index`, whose state the caller has put into `memory.scratch`."""
    states, first, degree = memory.state.shape[1], memory.first[index], node["end"] - node["first"]
    for each in range(degree):
        link = links[node["first"] + each]
        memory.occupancy[each] = link["occupancy"] * link["steers"]
    for each in range(states):
        memory.scratch[states + each] = 0.0
    memory.latest[0], memory.latest[1] = index, time - memory.started[index]
    return function(
        memory.latest[1],
        memory.occupancy.ctypes,
        degree,
        memory.scratch.ctypes,
        states,
        memory.parameters[first:].ctypes,
        memory.first[index + 1] - first,
    )
