"""The units of a job's work. A result depends on its task alone, and is plain JSON data."""

import threading
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from typing import Any

import sionna_harq
from sionna_harq import installed
from sionna_harq.jobs.settings import Settings
from sionna_harq.link.description import Description
from sionna_harq.measure.setup import link_of
from sionna_harq.progress import Report, stopwatch
from sionna_harq.sampling.back_to_back import throughput_share
from sionna_harq.sampling.contract import Sampler
from sionna_harq.sampling.run import Chunk
from sionna_harq.theory import InfeasibleError
from sionna_harq.theory.policy import Policy

Result = dict[str, Any]

_ONE_AT_A_TIME = threading.Lock()  # a Dask worker may have several threads


@dataclass(frozen=True)
class Task:
    """A job's start; a `chunk` of packets under `policy` from the start's `sampler`; or the
    throughput of a `process` on this link."""

    settings: Settings
    seed: int
    chunk: Chunk | None = None
    sampler: Sampler | None = None
    policy: Policy | None = None
    process: Description | None = None
    prefix: str = ""  # tells a job's second start, and its chunks, from the first

    @property
    def name(self) -> str:
        if self.process:
            return "process to {:g} in {} packets".format(*self.settings.process_limits)
        return self.prefix + (
            "chunk {} of {} packets".format(*self.chunk) if self.chunk else "start"
        )


def run(task: Task, report: Report | None = None) -> Result:
    with _ONE_AT_A_TIME:
        if task.process:
            result = _process(task)
        else:
            result = _chunk(task) if task.chunk else _start(task.settings, task.seed, report)
    return {**result, "versions": versions(task.settings)}


def versions(settings: Settings) -> dict[str, str]:
    """The packages that the numbers of such a job depend on.

    It touches none of them, as a Dask worker may be asked while another thread imports them.
    """
    found = {"sionna-harq": sionna_harq.__version__}
    names = ["numpy", "scipy"]
    if "decoder" in settings.takes and settings.decoder == "fast":
        names += ["numba"]
    elif "decoder" in settings.takes:
        found["sionna"] = installed.sionna_version() or "none"
        names += ["keras", installed.sionnas_backend() or "backend"]
    return found | {name: _version(name) for name in names}


@cache
def _version(name: str) -> str:
    for distribution in (name, f"{name}-cpu"):
        with suppress(metadata.PackageNotFoundError):
            return metadata.version(distribution)
    return "unknown"


def _start(settings: Settings, seed: int, report: Report | None) -> Result:
    try:
        return settings.start(seed, report)
    except ValueError as error:
        status = "infeasible" if isinstance(error, InfeasibleError) else "failed"
        return {"status": status, "reason": str(error)}


def _process(task: Task) -> Result:
    assert task.process and task.policy
    limits = *task.settings.process_limits, task.seed
    found = throughput_share(link_of(task.process), task.policy, *limits)
    return {"share": found and [found.value, found.low, found.high]}


def _chunk(task: Task) -> Result:
    spec = task.settings.spec()
    assert task.chunk and task.sampler and task.policy and spec
    link = link_of(spec)
    elapsed = stopwatch()
    tally = task.chunk.send(link, task.sampler, task.seed).tally(task.policy)
    return {"seconds": elapsed(), "tally": tally.as_json(), "link": link.name}
