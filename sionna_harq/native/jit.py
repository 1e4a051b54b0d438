"""Compilation with a cache on the disk, where there is a place for one."""

import warnings
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import njit
from numba.core import event

from sionna_harq.progress import say_once

# NumPy's error model leaves out the test before each division, which would stop the vectoriser.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_SOURCES = zlib.crc32(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py")))))

part = njit(**_OPTIONS)  # of a kernel, which is cached with it


def kernel(function: Callable[..., Any]) -> Any:
    # Numba's cache watches only a kernel's own file, so its name there stands for the others.
    function.__qualname__ += f"_{_SOURCES:08x}"
    try:
        return njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # Numba found no folder that it can write to
        warnings.warn(
            "Numba cannot write its cache, so each process compiles anew; set NUMBA_CACHE_DIR to "
            "a folder of yours",
            stacklevel=1,
        )
        return njit(**_OPTIONS)(function)


class _Announcer(event.Listener):
    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith(__package__):
            say_once("compiling the fast kernels, once for this installation (some seconds)")

    def on_end(self, _: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
