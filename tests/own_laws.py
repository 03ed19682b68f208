"""Control laws as a user would write them."""

import runpy

from bittide.network import Law
from helpers import EXAMPLES


def law_example(name):
    return runpy.run_path(str(EXAMPLES / "laws" / f"{name}.py"))["NETWORK"]


def law(control, **more):
    return type("Own", (Law,), {"name": "own", "control": staticmethod(control), **more})()


def proportional(time, occupancy, state, rate, parameters):
    return parameters[0] * occupancy.sum()


def cubic(time, occupancy, state, rate, parameters):
    total = occupancy.sum()
    return parameters[0] * (total + total**3)
