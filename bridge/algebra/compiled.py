"""numba's decorator, with types that mypy can follow and a cache wherever one can be written."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# numba compiles a function again for each literal that is passed to it, unless that is widened first.
widened = cast(Callable[[int], int], np.int64)
# An index of this type is not tested for a negative value.
unsigned = cast(Callable[[Any], int], np.uint64)


def _cached(function: Function, **options: Any) -> Function:
    try:
        return cast(Function, numba.njit(cache=True, error_model="numpy", **options)(function))
    except RuntimeError:  # no writable cache folder: compile in every process
        return cast(Function, numba.njit(error_model="numpy", **options)(function))


def compiled(function: Function) -> Function:
    """Compiles the function when it is first called."""
    return _cached(function)


def in_place(function: Function) -> Function:
    """As `compiled`, for one that makes no array. It counts no references, which for tuples of arrays take
    five times as long as a factorisation itself. numba gives the option in the manual of `register_jitable`.
    """
    return _cached(function, _nrt=False)


def rounded_alike(function: Function) -> Function:
    """As `inlined`, for floating point that decides something: no host may fuse its operations."""
    return cast(Function, register_jitable(error_model="numpy", fastmath=False)(function))


def inlined(function: Function) -> Function:
    """For the helpers of compiled functions. From Python it stays the plain function."""
    return cast(Function, register_jitable(error_model="numpy", fastmath={"contract"})(function))
