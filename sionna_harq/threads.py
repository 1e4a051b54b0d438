"""Work that releases the interpreter's lock, spread over the cores."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")


def cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def count() -> int:
    """`NUMBA_NUM_THREADS`, or else every core."""
    chosen = os.environ.get("NUMBA_NUM_THREADS", "")
    return int(chosen) if chosen.isdigit() and int(chosen) else cores()


def spread(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`work` on each item, in order. Ctrl-C waits only for the items that have begun."""
    items, threads = list(items), count()
    if min(len(items), threads) < 2:
        return [work(item) for item in items]
    futures = [_pool(threads).submit(work, item) for item in items]
    try:
        return [future.result() for future in futures]
    finally:
        wait([future for future in futures if not future.cancel()])


def serial_blas() -> AbstractContextManager[Any]:
    """For work that multiplies matrices, whose threads would otherwise queue for those of BLAS."""
    return _libraries().limit(limits=1, user_api="blas")


_libraries = cache(ThreadpoolController)
_pool = cache(ThreadPoolExecutor)

if hasattr(os, "register_at_fork"):  # a child has the pool, but none of its threads
    os.register_at_fork(after_in_child=_pool.cache_clear)
