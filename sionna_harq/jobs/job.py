"""A job: the tasks that it still needs, and what its finished ones add up to.

A command runs a job's tasks in turn. A study hands them to workers, and keeps them on a disk.
"""

import hashlib
import json
from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

from sionna_harq.jobs import tasks
from sionna_harq.jobs.records import Record, fields_of
from sionna_harq.jobs.settings import FLAGS, Settings
from sionna_harq.jobs.tasks import Result, Task
from sionna_harq.measure.calibration import Calibration
from sionna_harq.measure.measurement import summarise
from sionna_harq.measure.search import Report
from sionna_harq.sampling import samplers
from sionna_harq.sampling.pilot import pilot_budget
from sionna_harq.sampling.run import Chunk, Pilot, PilotInterrupt, Run
from sionna_harq.sampling.tally import Tally
from sionna_harq.theory import Schedule


def identity(settings: Settings) -> str:
    """All that a job's tasks depend on, as its key in a store.

    Defaults are left out, so that a new setting leaves old keys as they are.
    """
    ignored = {"round_time", "feedback_time"}
    if settings.job == "allocate":
        ignored = {name for name, spec in FLAGS.items() if "allocate" not in spec.metadata["jobs"]}
    elif settings.job == "simulate":
        ignored |= {"rel_error", "max_packets"}
    given = {
        spec.name: getattr(settings, spec.name)
        for spec in fields(settings)
        if spec.name not in ignored and getattr(settings, spec.name) != spec.default
    }
    if settings.job == "simulate" and settings.estimator == "importance":
        given["pilot"] = pilot_budget(settings.stopping.max_packets)
    return json.dumps(given, sort_keys=True)


class Job:
    """`finished(key, name)` gives a task's result once there is one. The seed follows the key."""

    def __init__(
        self, settings: Settings, finished: Callable[[str, str], Any], seed: int | None = None
    ) -> None:
        self.settings, self.key, self._finished = settings, identity(settings), finished
        digest = hashlib.sha256(self.key.encode()).digest()[:6]  # few digits, for a spreadsheet
        self.seed = int.from_bytes(digest, "big") if seed is None else seed
        self.start: Result = {}
        self.run: Run | None = None
        self.running: set[str] = set()
        self._seconds = 0.0
        self._versions: dict[str, set[str]] = {}
        self.advance()

    @property
    def done(self) -> bool:
        return bool(self.run.stopped_by if self.run else self.start)

    def advance(self) -> None:
        """Take in the tasks that have finished."""
        if not self.start and (start := self._take("start")):
            self.start, settings = start, self.settings
            if "proposal" in start:
                rough = Tally.from_json(start["rough"]) if start.get("rough") else None
                pilot = Pilot(samplers.from_json(start.pop("proposal")), start["packets"], rough)
                self.run = Run(settings.spec(), pilot, settings.stopping, "bler")
        if self.run:
            self.run.advance(self._tallies)

    def next_task(self) -> Task | None:
        """Work that is not yet running."""
        if not self.start:
            return None if self.running else Task(self.settings, self.seed)
        for place, chunk in enumerate(self.run.pending() if self.run and not self.done else ()):
            task = self._task(chunk)
            # Only a result of its own advances a job, even if a twin has stored the chunk.
            if task.name not in self.running and not (
                place and self._finished(self.key, task.name)
            ):
                return task
        return None

    def result(self) -> Schedule | None:
        """As much of the result as there is."""
        if "record" not in self.start:
            return None
        kind = Calibration if self.settings.job == "calibrate" else Schedule
        stored = self.start["record"]
        result = kind(
            **{spec.name: stored[spec.name] for spec in fields(kind) if spec.name in stored}
        )
        result = replace(result, notes=(*result.notes, *self.start["notes"]))
        if self.run is None:
            return result
        if not self.run.tallies:
            return None  # its analytical power must not pass for a measured one
        made = self._seconds, self.seed, self.settings.estimator
        return summarise(result, self.run, self.run.tallies[0], *made)

    def record(self) -> Record:
        """The settings, the status and the result."""
        settings, start, result = self.settings, self.start, self.result()
        made_by = (f"{name} {'/'.join(sorted(seen))}" for name, seen in self._versions.items())
        return {
            **vars(settings),
            "notes": (),
            **({**start["record"], **fields_of(result, settings.timing())} if result else {}),
            "status": start.get("status", "done" if self.done else "unfinished"),
            "reason": start.get("reason"),
            "seed": settings.seed,
            "point_seed": self.seed,
            "versions": "; ".join(made_by),
        }

    def _task(self, chunk: Chunk) -> Task:
        assert self.run
        powers_db = tuple(self.start["record"]["powers_db"])
        return Task(self.settings, self.seed, chunk, self.run.pilot.sampler, powers_db)

    def _tallies(self, chunk: Chunk) -> list[Tally] | None:
        result = self._take(self._task(chunk).name)
        return [Tally.from_json(result["tally"])] if result else None

    def _take(self, name: str) -> Result | None:
        if result := self._finished(self.key, name):
            self._seconds += result.get("seconds", 0.0)
            for package, version in result.get("versions", {}).items():
                self._versions.setdefault(package, set()).add(version)
        return result


def run_here(settings: Settings, seed: int, report: Report) -> Job:
    """A whole job in this process. Ctrl-C ends a simulation with what it has."""
    results: dict[str, Result] = {}
    job = Job(settings, lambda _, name: results.pop(name, None), seed)
    try:
        while task := job.next_task():
            results[task.name] = tasks.run(task, report)
            job.advance()
            if job.run and job.run.tallies:
                bler = job.run.tallies[0].estimate("bler")
                seen = f"{bler.value:.2e} +-{min(bler.rel_error, 1):.0%}"
                seen = seen if bler.value else "no errors yet"
                report(f"{seen}, {job.run.packets:,} packets", job.run.progress)
    except KeyboardInterrupt as interrupt:
        if isinstance(interrupt, PilotInterrupt) and isinstance(interrupt.args[0], dict):
            results["start"] = interrupt.args[0]
            job.advance()
        if not (job.run and job.run.tallies):
            raise
        job.run.stopped_by = "interrupt"
    return job
