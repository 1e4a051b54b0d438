"""Hands tasks to workers, keeping each worker on the code that it has compiled."""

from collections import Counter, defaultdict, deque
from collections.abc import Hashable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future
from queue import Empty, SimpleQueue
from typing import Any

from sionna_harq.measure.records import Record
from sionna_harq.measure.tasks import Task
from sionna_harq.study.store import Store
from sionna_harq.study.work import StoredWork
from sionna_harq.study.workers import Workers

_MOST_DEATHS = 5


def _code(point: StoredWork) -> Hashable:
    """Points with equal codes run the same compiled stages."""
    if not point.question.link:
        return None
    spec = point.question.link.spec
    rounds = spec.rounds if spec.keeps == "llrs" else frozenset(spec.rounds)
    return spec.scheme, spec.frame, rounds, spec.receiver, spec.slot and spec.law


class Dispatcher:
    def __init__(self, points: Sequence[StoredWork], store: Store, workers: Workers) -> None:
        self._store, self._workers = store, workers
        groups: dict[Hashable, deque[StoredWork]] = defaultdict(deque)
        for point in points:
            groups[_code(point)].append(point)
        self._untouched = deque(groups.items())
        self._begun: dict[Hashable, deque[StoredWork]] = {}
        self._compiled: dict[Hashable, set[Hashable]] = defaultdict(set)
        self._load: Counter[Hashable] = Counter()
        self._deaths: Counter[Hashable] = Counter()
        self._finished: SimpleQueue[tuple[Hashable, StoredWork, Task, Future[Record]]] = (
            SimpleQueue()
        )

    def run(self) -> Iterator[StoredWork | None]:
        """Finish every point. It yields each as it advances, and None while it waits."""
        while self._untouched or self._begun:
            for name in self._workers.names():
                while self._load[name] < self._workers.depth and (work := self._pick(name)):
                    self._submit(name, *work)
            try:
                name, point, task, future = self._finished.get(timeout=0.5)
            except Empty:
                yield None
                continue
            self._load[name] -= 1
            point.running.remove(task.name)
            if isinstance(future.exception(), BrokenExecutor):
                self._count_death(point, task)
                continue
            self._store.put(point.key, task.name, future.result())
            if not point.done:
                yield from self._advanced(point)

    def _count_death(self, point: StoredWork, task: Task) -> None:
        """The task is due again, unless it keeps killing its worker."""
        self._deaths[point, task.name] += 1
        if self._deaths[point, task.name] == _MOST_DEATHS:
            raise OSError(
                f"a worker died {_MOST_DEATHS} times on one task, perhaps for lack of memory; "
                "finished work is kept, so run again with fewer workers"
            )

    def _advanced(self, point: StoredWork) -> list[Any]:
        """The point, after any that its result has skipped."""
        point.read()
        if not point.done:
            return [point]
        code, ended = _code(point), [*point.skip_the_rest(), point]
        self._begun[code] = deque(own for own in self._begun[code] if own not in ended)
        if not self._begun[code]:
            del self._begun[code]
        return ended

    def _pick(self, name: Hashable) -> tuple[StoredWork, Task] | None:
        for code in self._codes_for(name):
            for point in self._begun[code]:
                if task := point.next_task():
                    self._compiled[name].add(code)
                    return point, task
        return None

    def _codes_for(self, name: Hashable) -> Iterator[Hashable]:
        """A worker's own codes. An idle one then takes a new code, or else helps with another's."""
        yield from [code for code in self._begun if code in self._compiled[name]]
        if not self._load[name]:
            if self._untouched:
                code, self._begun[code] = self._untouched.popleft()
                yield code
            yield from self._begun

    def _submit(self, name: Hashable, point: StoredWork, task: Task) -> None:
        point.running.add(task.name)
        self._load[name] += 1
        future = self._workers.submit(name, task)
        future.add_done_callback(lambda done: self._finished.put((name, point, task, done)))
