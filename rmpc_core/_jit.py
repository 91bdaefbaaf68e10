"""Lazy, cached compilation."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F, **options: Any) -> F:
    """Compile on the first call. The result starts no threads.

    Numba's cache notices edits to the function's own file only, so compiled functions
    that call each other share a file.
    """
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # nowhere to write a cache: a read-only install and home
        return cast(F, numba.njit(**options)(function))


def compiled_hot(function: F) -> F:
    """For the code that a study spends its time in.

    It may fuse products and reuse reciprocals, and it releases the GIL, which would slow
    shorter calls down.
    """
    return compiled(function, nogil=True, forceinline=True, fastmath={"arcp", "contract"})
