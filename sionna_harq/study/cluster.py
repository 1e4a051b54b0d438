"""Tasks on a Dask cluster. They carry all that they need, so no file system is shared."""

import threading
import time
import warnings
from collections.abc import Hashable, Sequence
from concurrent.futures import Future
from functools import partial
from typing import Any

from sionna_harq import installed
from sionna_harq.measure.records import Record
from sionna_harq.measure.tasks import Task
from sionna_harq.study import work
from sionna_harq.study.workers import Workers

_CONNECT_SECONDS, _REFRESH_SECONDS = 5, 2
_ONE_AT_A_TIME = threading.Lock()  # a Dask worker may have several threads
_ANYONE = "any worker"
_MUST_MATCH = ("sionna-harq", "sionna")


class Cluster(Workers):
    """The workers of a running scheduler. Dask itself runs a dead worker's tasks again."""

    depth = 2

    def __init__(self, address: str, decoder: str | None) -> None:
        """`decoder` is that of any of the study's points, for the versions that it needs."""
        try:
            from distributed import Client
        except ImportError:
            raise ImportError("a scheduler needs Dask: pip install distributed") from None
        self._address, self._decoder = address, decoder
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            raise OSError(f"cannot reach a Dask scheduler at {address!r}: {error}") from None
        self._names: list[str] = []
        self._held: set[Any] = set()  # Dask cancels a task whose future is dropped
        self._asked, self._waited = -float("inf"), False

    def names(self) -> Sequence[Hashable]:
        if time.monotonic() - self._asked > _REFRESH_SECONDS:
            try:
                present = list(self._client.nthreads())
                new = [name for name in present if name not in self._names]
                found = new and self._client.run(
                    installed.versions, self._decoder, workers=new, on_error="return"
                )
            except Exception as error:
                raise self._failure(error) from None
            for name, versions in (found or {}).items():
                if isinstance(versions, OSError):  # it has just left
                    present.remove(name)
                else:
                    _check(f"the worker {name}", versions, installed.versions(self._decoder))
            self._names, self._asked = present, time.monotonic()
            if not present and not self._waited:
                self._waited = True
                warnings.warn(f"the scheduler at {self._address} has no workers yet", stacklevel=2)
        # An adaptive cluster starts a worker only once a task waits for one.
        return self._names or [_ANYONE]

    def submit(self, name: Hashable, task: Task) -> "Future[Record]":
        future: Future[Record] = Future()

        def deliver(remote: Any) -> None:
            try:
                result = remote.result()
                _check("a worker", result["versions"], work.versions(task))
                future.set_result(result)
            except BaseException as error:  # Dask's cancellation is no Exception
                future.set_exception(self._failure(error))
            self._held.discard(remote)

        place = {} if name == _ANYONE else {"workers": [name], "allow_other_workers": True}
        try:  # Dask takes a dataclass argument apart, but leaves a partial's alone
            remote = self._client.submit(partial(_alone, task), pure=False, **place)
        except Exception as error:
            raise self._failure(error) from None
        self._held.add(remote)
        remote.add_done_callback(deliver)
        return future

    def close(self) -> None:
        self._client.close(timeout=_CONNECT_SECONDS)

    def _failure(self, error: BaseException) -> OSError:
        cause = f"{type(error).__name__}: {error}"
        return OSError(f"the cluster at {self._address} failed ({cause}); finished work is kept")


def _alone(task: Task) -> Record:
    with _ONE_AT_A_TIME:
        return work.run_to_store(task)


def _check(worker: str, theirs: Any, ours: dict[str, str]) -> None:
    if not isinstance(theirs, dict):
        raise ValueError(f"{worker} must have sionna-harq {ours['sionna-harq']}, got {theirs!r}")
    for name in _MUST_MATCH:
        if theirs.get(name) != ours.get(name):
            raise ValueError(f"{worker} must have {name} {ours.get(name)}, got {theirs.get(name)}")
