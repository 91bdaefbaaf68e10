"""Lazy, cached compilation."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    """Compile on the first call. The result releases the GIL and starts no threads.

    Numba's cache notices edits to the function's own file only, so compiled functions
    that call each other share a file.
    """
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # nowhere to write a cache: a read-only install and home
        return cast(F, numba.njit(**options)(function))
