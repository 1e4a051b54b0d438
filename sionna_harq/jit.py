"""Compilation with a cache on the disk, where there is a place for one."""

import threading
import time
import warnings
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numba import njit
from numba.core import event

from sionna_harq import progress

# NumPy's error model leaves out the test before each division, which would stop the vectoriser.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_COMPILED = (
    "native/**/*.py",
    "noise.py",
    "sampling/information.py",
    "sampling/subsets/bands.py",
    "sampling/subsets/kernels.py",
    "sampling/subsets/layered.py",
    "sampling/subsets/synthesis.py",
    "sampling/subsets/tables.py",
)
_FILES = sorted(path for pattern in _COMPILED for path in Path(__file__).parent.glob(pattern))
_SOURCES = zlib.crc32(b"".join(map(Path.read_bytes, _FILES)))

Array = np.ndarray

part = njit(**_OPTIONS)  # of a kernel, which is cached with it
summing = njit(nogil=True, fastmath={"contract", "reassoc"})  # a part that may reorder its sums
bare = njit(**_OPTIONS, inline="always")  # a part so short that a call would cost as much


def kernel(function: Callable[..., Any]) -> Any:
    """`function`, compiled for calls from Python."""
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
        """It hears of the user's compilations too, whose functions may have no module."""
        function = getattr(started.data.get("dispatcher"), "py_func", None)
        if (getattr(function, "__module__", None) or "").startswith(f"{__package__}."):
            progress.say_once(
                "compiling the fast kernels, once for this installation (some seconds)"
            )

    def on_end(self, _: Any) -> None:
        pass


class _Timer(event.Listener):
    """Numba holds its lock while it compiles a kernel, and while it loads one from the cache."""

    depth, began, lock = 0, 0.0, threading.Lock()

    def on_start(self, _: Any) -> None:
        with self.lock:
            if not self.depth:
                self.began = time.perf_counter()
            self.depth += 1

    def on_end(self, _: Any) -> None:
        with self.lock:
            self.depth -= 1
            progress.compile_seconds += (time.perf_counter() - self.began) * (not self.depth)


event.register("numba:compile", _Announcer())
event.register("numba:compiler_lock", _Timer())
