"""The units of a job's work. A result depends on its task alone, and is plain JSON data."""

import threading
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np

import sionna_harq
from sionna_harq import installed
from sionna_harq.jobs.links import link_of
from sionna_harq.jobs.records import fields_of, record_of
from sionna_harq.jobs.settings import Settings
from sionna_harq.measure.calibration import calibrate_link
from sionna_harq.measure.search import Report
from sionna_harq.measure.setup import Setup, on_link
from sionna_harq.sampling import samplers
from sionna_harq.sampling.link import stopwatch
from sionna_harq.sampling.run import Chunk, Pilot, PilotInterrupt, Sampler
from sionna_harq.theory import InfeasibleError
from sionna_harq.theory.schedule import made_for

Result = dict[str, Any]

_ONE_AT_A_TIME = threading.Lock()  # a Dask worker may have several threads


@dataclass(frozen=True)
class Task:
    """A job's start, or else a `chunk` of packets at `powers_db` from the start's `sampler`."""

    settings: Settings
    seed: int
    chunk: Chunk | None = None
    sampler: Sampler | None = None
    powers_db: tuple[float, ...] = ()

    @property
    def name(self) -> str:
        return "chunk {} of {} packets".format(*self.chunk) if self.chunk else "start"


def run(task: Task, report: Report | None = None) -> Result:
    with _ONE_AT_A_TIME:
        result = _chunk(task) if task.chunk else _start(task.settings, task.seed, report)
    return {**result, "versions": versions(task.settings)}


def versions(settings: Settings) -> dict[str, str]:
    """The packages that the numbers of such a job depend on.

    It touches none of them, as a Dask worker may be asked while another thread imports them.
    """
    found = {"sionna-harq": sionna_harq.__version__}
    names = ["numpy", "scipy"]
    if settings.job != "allocate" and settings.decoder == "fast":
        names += ["numba"]
    elif settings.job != "allocate":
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
    """All of `allocate` or `calibrate`; or the design and the pilot of `simulate`."""
    try:
        if settings.job == "calibrate":
            link, notes = link_of(settings.spec())
            setup = Setup(link, settings.scenario, link.spec.notes)
            limits = settings.target or 0, settings.cap_db, settings.stopping
            calibration = calibrate_link(setup, *limits, seed, report, settings.equal_power)
            return {"record": fields_of(calibration), "notes": notes}
        schedule = settings.schedule()
    except ValueError as error:
        status = "infeasible" if isinstance(error, InfeasibleError) else "failed"
        return {"status": status, "reason": str(error)}
    if settings.job == "allocate":
        return {"record": record_of(schedule), "notes": []}
    link, notes = link_of(settings.spec())
    spec, elapsed = link.spec, stopwatch(link)
    estimator, why = (
        (settings.estimator, ()) if settings.estimator == "plain" else samplers.usual(spec)
    )
    if schedule.target and spec.needs_slot:  # the design knows no grid and no channel estimate
        scenario = settings.scenario
        why += (made_for((scenario if scenario.has_formula else scenario.papers).law),)
    schedule = on_link(schedule, spec, spec.notes + why)
    powers_db, most = np.array([schedule.powers_db]), settings.stopping.max_packets

    def result(pilot: Pilot) -> Result:
        made = {"seconds": elapsed(), "record": record_of(schedule), "notes": notes}
        made["rough"] = pilot.rough and pilot.rough.as_json()
        return {**made, "proposal": pilot.sampler.as_json(), "packets": pilot.packets}

    try:
        return result(samplers.fit(estimator, link, powers_db, seed, most))
    except PilotInterrupt as interrupt:
        raise PilotInterrupt(result(interrupt.args[0])) from None


def _chunk(task: Task) -> Result:
    assert task.chunk and task.sampler
    link, _ = link_of(task.settings.spec())
    elapsed = stopwatch(link)
    tally = task.chunk.send(link, task.sampler, task.seed).tally(np.array(task.powers_db))
    return {"seconds": elapsed(), "tally": tally.as_json(), "link": link.spec.link}
