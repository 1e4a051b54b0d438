"""Compilation with a cache on the disk, where there is a place for one."""

import warnings
from collections.abc import Callable
from typing import Any

from numba import njit


def kernel(function: Callable[..., Any]) -> Any:
    try:
        return njit(nogil=True, cache=True)(function)
    except RuntimeError:  # Numba found no folder that it can write to
        warnings.warn(
            "Numba cannot write its cache, so each process compiles anew; set NUMBA_CACHE_DIR to "
            "a folder of yours",
            stacklevel=1,
        )
        return njit(nogil=True)(function)
