"""Where tasks run: in this process, or in local ones."""

import os
import signal
import threading
import time
from collections.abc import Hashable, Sequence
from concurrent.futures import BrokenExecutor, Future

from loky import ProcessPoolExecutor

from sionna_harq import threads
from sionna_harq.measure.records import Record
from sionna_harq.measure.tasks import Task
from sionna_harq.progress import Report
from sionna_harq.study import work

_THREAD_LIMITS = (
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"),
    *("TF_NUM_INTRAOP_THREADS", "TF_NUM_INTEROP_THREADS"),
)


class Workers:
    """One worker, which is this process. Subclasses run tasks elsewhere."""

    depth = 1  # tasks that a worker holds at once
    report: Report | None = None  # of a task in this process

    def names(self) -> Sequence[Hashable]:
        return [0]

    def submit(self, name: Hashable, task: Task) -> "Future[Record]":
        future: Future[Record] = Future()
        future.set_result(work.run_to_store(task, self.report))
        return future

    def close(self) -> None:
        """Stop, without waiting for tasks that still run."""


class LocalWorkers(Workers):
    """Processes that share the cores evenly. A dead one's tasks raise `BrokenExecutor`."""

    depth = 2  # so that none waits while its last result is stored

    def __init__(self, count: int) -> None:
        share, self._limits = max(threads.cores() // count, 1), {}
        for name in _THREAD_LIMITS:
            chosen = os.environ.get(name, "")
            self._limits[name] = str(
                min(int(chosen) or share, share) if chosen.isdigit() else share
            )
        self._count = count
        self._pools: dict[Hashable, ProcessPoolExecutor] = {}

    def names(self) -> Sequence[Hashable]:
        return range(self._count)

    def submit(self, name: Hashable, task: Task) -> "Future[Record]":
        try:
            return self._pools[name].submit(work.run_to_store, task)
        except (KeyError, BrokenExecutor):
            start = {"initializer": _follow_parent, "initargs": (os.getpid(),), "env": self._limits}
            self._pools[name] = ProcessPoolExecutor(max_workers=1, **start)
            return self._pools[name].submit(work.run_to_store, task)

    def close(self) -> None:
        for pool in self._pools.values():
            pool.shutdown(kill_workers=True)


def _follow_parent(parent: int) -> None:
    """In a worker: Ctrl-C is the parent's, and once that has gone, stop in mid-task."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
