"""Compiling the models' inner loops, once for each installation."""

from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, cast

import numba
import platformdirs

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")


def compiled(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Numba's `njit`, cached in the user's cache folder unless NUMBA_CACHE_DIR names another."""
    # Numba reads the setting when it decorates, so other users of Numba never see this one.
    config: Any = numba.config
    chosen = config.CACHE_DIR
    config.CACHE_DIR = chosen or str(platformdirs.user_cache_path("amaranth-bittide") / "jit")
    try:
        return cast(
            Callable[Parameters, Result], numba.njit(cache=True, error_model="numpy")(function)
        )
    finally:
        config.CACHE_DIR = chosen
