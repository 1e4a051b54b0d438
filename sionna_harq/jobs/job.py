"""A job: the tasks that it still needs, and what its finished ones add up to.

A command runs a job's tasks in turn. A study hands them to workers, and keeps them on a disk.
"""

import hashlib
import json
import math
from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

from sionna_harq.jobs import tasks
from sionna_harq.jobs.records import Record, fields_of
from sionna_harq.jobs.settings import FLAGS, Settings
from sionna_harq.jobs.tasks import Result, Task
from sionna_harq.measure.calibration import Calibration
from sionna_harq.measure.measurement import link_fields, rebuilt, summarise
from sionna_harq.measure.search import Report
from sionna_harq.nr import base_graph
from sionna_harq.sampling import samplers
from sionna_harq.sampling.run import Chunk, Pilot, PilotInterrupt, Run
from sionna_harq.sampling.tally import Tally, Totals
from sionna_harq.sampling.tilting.pilot import pilot_budget
from sionna_harq.theory import Schedule


def identity(settings: Settings, revised: bool = True) -> str:
    """All that a job's tasks depend on, as its key in a store.

    Defaults are left out, so that a new setting leaves old keys as they are.
    """
    ignored = {"round_time", "feedback_time", "step_db"}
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
    if revised and correction(settings):
        given["revision"] = 2
    return json.dumps(given, sort_keys=True)


def correction(settings: Settings) -> str | None:
    """Why work that release 0.1 stored for such a job is wrong, and must not be mixed with new."""
    if settings.job == "allocate" or settings.fading != "rayleigh" or settings.symbols:
        return None
    plan = settings.plan()
    if plan.base_graph != base_graph.choose(plan.k, plan.k / plan.n):
        return "its base graph did not follow the payload"
    if settings.estimator == "plain":
        return None
    if settings.num_rounds * settings.rx_antennas > max(math.sqrt(plan.k) / 2, 1):
        return "its sampler could miss failures from noise"
    if settings.job == "calibrate" and plan.k > plan.n:
        return "its bits may not fit its rounds"
    if max(settings.powers_db or [0]) > 110 or (settings.target or 1) < 1e-11 ** min(
        settings.num_rounds * settings.rx_antennas, 1.5
    ):
        return "its sampler misread SNRs above 120 dB"
    return None


class Job:
    """`finished(key, name)` gives a task's result once there is one. The seed follows the key."""

    def __init__(
        self,
        settings: Settings,
        finished: Callable[[str, str], Any],
        seed: int | None = None,
        key: str = "",
    ) -> None:
        self.settings, self.key, self._finished = settings, key or identity(settings), finished
        digest = hashlib.sha256(self.key.encode()).digest()[:6]  # few digits, for a spreadsheet
        self.seed = int.from_bytes(digest, "big") if seed is None else seed
        self.start: Result = {}
        self.run: Run | None = None
        self.running: set[str] = set()
        self._seconds = 0.0
        self._links: set[str] = set()  # chunks that release 0.1 stored come from the layer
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
                rough = start.get("rough") and samplers.totals_from_json(
                    start["rough"], settings.spec()
                )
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
        result = rebuilt(kind, self.start["record"])
        result = replace(result, notes=(*result.notes, *self.start["notes"]))
        if bounds := result.outage_per_round:  # release 0.1 stored vacuous ones as they were
            result = replace(result, outage_per_round=tuple(min(e, 1.0) for e in bounds))
        if isinstance(result, Calibration):
            result = replace(result, **link_fields(self.settings.spec()))
        if self.run is None:
            return result
        if not self.run.tallies:
            return None  # its analytical power must not pass for a measured one
        plain = samplers.usual(self.run.spec)[0] == "plain"
        made = self._seconds, self.seed, "plain" if plain else self.settings.estimator
        measured = summarise(result, self.run, self.run.tallies[0], *made)
        usual = "native" if self.settings.decoder == "fast" else "layer"
        return replace(measured, link=" and ".join(sorted(self._links)) or usual)

    def record(self) -> Record:
        """The settings, the status and the result."""
        settings, start, result = self.settings, self.start, self.result()
        made_by = (f"{name} {'/'.join(sorted(seen))}" for name, seen in self._versions.items())
        return {
            **vars(settings),
            "notes": (),
            **({**start["record"], **fields_of(result, settings.timing())} if result else {}),
            **({} if self.done else {"stopped_by": ""}),
            "status": start.get("status", "done" if self.done else "unfinished"),
            "reason": start.get("reason"),
            "target": settings.target,  # beside snr_db, it gives only the powers' ratios
            "seed": settings.seed,
            "point_seed": self.seed,
            "versions": "; ".join(made_by),
        }

    def _task(self, chunk: Chunk) -> Task:
        assert self.run
        powers_db = tuple(self.start["record"]["powers_db"])
        return Task(self.settings, self.seed, chunk, self.run.pilot.sampler, powers_db)

    def _tallies(self, chunk: Chunk) -> list[Totals] | None:
        if not (self.run and (result := self._take(self._task(chunk).name))):
            return None
        self._links.add(result.get("link", "layer"))
        return [samplers.totals_from_json(result["tally"], self.run.spec)]

    def _take(self, name: str) -> Result | None:
        if result := self._finished(self.key, name):
            self._seconds += result.get("seconds", 0.0)
            for package, version in result.get("versions", {}).items():
                self._versions.setdefault(package, set()).add(version)
        return result


def is_whole(name: str, result: Any) -> bool:
    """Whether a stored result has all that a job reads of it."""
    try:
        dict(result["versions"])
        if name != "start":
            for tally in result["tally"].get("factors", [result["tally"]]):
                Tally.from_json(tally, 1).estimate("bler")
        elif "status" not in result:
            made = result["record"]
            Schedule(
                **{spec.name: made[spec.name] for spec in fields(Schedule) if not spec.kw_only}
            )
            list(result["notes"])
            if "packets" in result or "proposal" in result:
                samplers.from_json(result["proposal"]), int(result["packets"])
    except (LookupError, TypeError, ValueError, AttributeError):
        return False
    return True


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
