"""numba's decorator, with types that mypy can follow and a cache wherever one can be written."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compiles the function when it is first called."""
    try:
        return cast(Function, numba.njit(cache=True)(function))
    except RuntimeError:  # no writable cache folder: compile in every process
        return cast(Function, numba.njit(function))
