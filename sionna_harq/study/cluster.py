"""Tasks on a Dask cluster. They carry all that they need, so no file system is shared."""

import io
import pickle
import threading
import time
import warnings
from collections.abc import Hashable, Sequence
from concurrent.futures import Future
from typing import Any

from sionna_harq import installed
from sionna_harq.fading import Recorded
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
        self._sets: dict[Recorded, Any] = {}  # each is sent once, and tasks name it by its content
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
        try:
            (packer := _Packer(packed := io.BytesIO())).dump(task)
            sets = map(self._sent, packer.sets.values())
            remote = self._client.submit(_alone, packed.getvalue(), *sets, pure=False, **place)
        except Exception as error:
            raise self._failure(error) from None
        self._held.add(remote)
        remote.add_done_callback(deliver)
        return future

    def _sent(self, law: Recorded) -> Any:
        if law not in self._sets:  # as a task's result, which Dask makes again if a worker dies
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self._sets[law] = self._client.submit(pickle.loads, pickle.dumps(law), pure=False)
        return self._sets[law]

    def close(self) -> None:
        self._client.close(timeout=_CONNECT_SECONDS)

    def _failure(self, error: BaseException) -> OSError:
        cause = f"{type(error).__name__}: {error}"
        return OSError(f"the cluster at {self._address} failed ({cause}); finished work is kept")


class _Packer(pickle.Pickler):
    """It leaves out recorded `sets`."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.sets: dict[str, Recorded] = {}

    def persistent_id(self, value: Any) -> str | None:
        if not isinstance(value, Recorded):
            return None
        self.sets[value.digest] = value
        return value.digest


def _alone(packed: bytes, *sets: Recorded) -> Record:
    unpacker: Any = pickle.Unpickler(io.BytesIO(packed))
    unpacker.persistent_load = {own.digest: own for own in sets}.get
    with _ONE_AT_A_TIME:
        return work.run_to_store(unpacker.load())


def _check(worker: str, theirs: Any, ours: dict[str, str]) -> None:
    if not isinstance(theirs, dict):
        raise ValueError(f"{worker} must have sionna-harq {ours['sionna-harq']}, got {theirs!r}")
    for name in _MUST_MATCH:
        if theirs.get(name) != ours.get(name):
            raise ValueError(f"{worker} must have {name} {ours.get(name)}, got {theirs.get(name)}")
