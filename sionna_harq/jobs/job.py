"""A job: the tasks that it still needs, and what its finished ones add up to.

A command runs a job's tasks in turn. A study hands them to workers, and keeps them on a disk.
"""

import hashlib
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

from sionna_harq.jobs import tasks
from sionna_harq.jobs.records import Record, fields_of
from sionna_harq.jobs.settings import Settings
from sionna_harq.jobs.tasks import Result, Task
from sionna_harq.jobs.typed import lists_as_typed
from sionna_harq.measure import throughput
from sionna_harq.measure.measurement import Measurement, rebuilt
from sionna_harq.measure.summary import summarise
from sionna_harq.progress import Report
from sionna_harq.sampling import samplers
from sionna_harq.sampling.contract import WarmUp
from sionna_harq.sampling.losses import Estimate, Totals
from sionna_harq.sampling.run import Chunk, Run, WarmUpInterrupt
from sionna_harq.theory import Schedule

# From a job's key and a task's name, to what the third argument makes of its result, or None.
Finished = Callable[[str, str, Callable[[Result], Any]], Any]

_OF_ROUND_1 = {"channel_uses", "symbols", "modulation"}  # results list these under other names


class Job:
    """Without a seed of its own, the seed follows the key."""

    def __init__(
        self, settings: Settings, finished: Finished, seed: int | None = None, key: str = ""
    ) -> None:
        self.settings, self.key, self._finished = settings, key, finished
        digest = hashlib.sha256(key.encode()).digest()[:6]  # few digits, for a spreadsheet
        self.seed = int.from_bytes(digest, "big") if seed is None else seed
        self.start: Result = {}
        self.run: Run | None = None
        self.running: set[str] = set()
        self.before: Job | None = None  # on a curve that may end at `min_bler`
        self.after: Job | None = None
        self.skipped = False
        self._first = Task(settings, self.seed)
        self._process: Task | None = None  # while the throughput waits for one
        self._share: Estimate | None = None
        self._seconds = 0.0
        self._links: set[str] = set()  # that its chunks ran on
        self._versions: dict[str, set[str]] = defaultdict(set)
        self.advance()

    @property
    def done(self) -> bool:
        return self.skipped or (self._has_its_bler and not self._process)

    @property
    def _has_its_bler(self) -> bool:
        return bool(self.run.stopped_by if self.run else self.start)

    @property
    def ends_curve(self) -> bool:
        run = self.run
        return bool(run and self.done and run.stopping.is_under(run.tallies[0].lost().high))

    @property
    def so_far(self) -> str:
        """Its best figure, for whoever is waiting."""
        if not (self.run and self.run.tallies):
            return ""
        bler = self.run.tallies[0].lost()
        seen = (
            f"BLER {bler.value:.2e} +-{min(bler.rel_error, 1):.0%}"
            if bler.value
            else "no errors yet"
        )
        return f"{seen}, {self.run.packets:,} packets"

    def skipped_after(self) -> Iterator["Job"]:
        """Mark and give the points that this one's result leaves out."""
        point = self.after if not self.skipped and self.ends_curve else None
        while point:
            was_done = point.done
            point.skipped = True
            if not was_done:
                yield point
            point = point.after

    def advance(self) -> None:
        """Take in the tasks that have finished."""
        if not self.start and (found := self._take(self._first.name, self._read_start)):
            start, run = found
            self.seed = start.get("seed", self.seed)  # of a point from an earlier release
            self._first = replace(self._first, seed=self.seed)
            if run and not run.stopping.affords(run.sampler):
                insisting = replace(self.settings, estimator="importance")
                self._first = Task(insisting, self.seed, prefix="importance ")
                return self.advance()
            self.start, self.run = start, run
        if self.run:
            self.run.advance(self._tallies)
        if self._has_its_bler and not self._share:
            self._advance_process()

    def _advance_process(self) -> None:
        is_measured = issubclass(self.settings.result_type, Measurement)
        if not (is_measured and "record" in self.start):
            return
        spec = self.settings.spec_of(self.start["record"])
        result = self.result() if spec and spec.has_lasting_fades else None
        if spec and isinstance(result, Measurement) and throughput.needs_process(result, spec):
            task = replace(self._first, process=spec, policy=result.policy)
            found = self._take(task.name, lambda result: [result["share"]])
            self._process = None if found else task
            self._share = Estimate(*found[0]) if found and found[0] else None

    def interrupt(self) -> None:
        """End with what it has."""
        self._process = None
        if self.run:
            self.run.stopped_by = "interrupt"
        else:
            self.start["record"]["stopped_by"] = "interrupt"

    def next_task(self) -> Task | None:
        """Work that is not yet running."""
        if self.done or not self._is_due():
            return None
        if self._process or not self.run:
            task = self._process or self._first
            return None if task.name in self.running else task
        for place, chunk in enumerate(self.run.pending()):
            task = self._task(chunk)
            # Only a result of its own advances a job, even if a twin has stored the chunk.
            stored = place and self._finished(self.key, task.name, bool)
            if task.name not in self.running and not stored:
                return task
        return None

    def result(self) -> Schedule | None:
        """As much of the result as there is."""
        if "record" not in self.start or self.skipped:
            return None
        result = self._schedule(self.start)
        if self.run and not self.run.tallies:
            return None  # its analytical power must not pass for a measured one
        if self.run:
            result = summarise(result, self.run, self.run.tallies[0], self._seconds, self.seed)
            link, notes = " and ".join(sorted(self._links)), tuple(dict.fromkeys(result.notes))
            result = replace(result, link=link or result.link, notes=notes)
        if isinstance(result, Measurement) and result.throughput_share is None:
            spec = self.settings.spec_of(self.start["record"])
            assert spec
            result = throughput.with_share(
                result, spec, self.settings.process_limits[0], self._share
            )
        return self.settings.finished(result)

    def record(self) -> Record:
        """The settings, the status and the result."""
        settings, start, result = self.settings, self.start, self.result()
        lists = lists_as_typed(settings)
        made_by = (f"{name} {'/'.join(sorted(seen))}" for name, seen in self._versions.items())
        status = start.get("status", "done" if self.done else "unfinished")
        return {
            **vars(settings),
            **{name: lists[name] for name in lists.keys() - _OF_ROUND_1},
            "job": settings.job,
            "model": settings.scenario.model,
            "max_packets": settings.stopping.max_packets,
            "notes": (),
            **({**start["record"], **fields_of(result, settings.timing())} if result else {}),
            **({} if self.done else {"stopped_by": ""}),
            "status": "skipped" if self.skipped else status,
            "reason": "a lower snr_db is under min_bler" if self.skipped else start.get("reason"),
            "target": settings.target,  # beside snr_db, it gives only the powers' ratios
            "seed": settings.seed,
            "point_seed": self.seed,
            "versions": "; ".join(made_by),
        }

    def _is_due(self) -> bool:
        point = self.before
        while point and point.done:
            point = point.before
        return point is None

    def _schedule(self, start: Result) -> Schedule:
        """The start's result. Where chunks follow, it has only what needs no packets."""
        result = rebuilt(
            Schedule if "proposal" in start else self.settings.result_type, start["record"]
        )
        return replace(result, notes=tuple(dict.fromkeys((*result.notes, *self.settings.cautions))))

    def _read_start(self, start: Result) -> tuple[Result, Run | None]:
        if "status" in start:
            return start, None
        self._schedule(start)  # which fails on a damaged record
        if "proposal" not in start:
            return start, None
        sampler, spec = samplers.restored(start["proposal"]), self.settings.spec()
        assert spec
        rough = start["rough"] and sampler.tally_from_json(start["rough"], spec)
        warm_up = WarmUp(sampler, int(start["packets"]), rough)
        spec = replace(spec, batch_size=start.get("batch_size", spec.batch_size))
        return start | {"proposal": None}, Run(spec, warm_up, self.settings.stopping)

    def _task(self, chunk: Chunk) -> Task:
        assert self.run
        policy = rebuilt(Schedule, self.start["record"]).policy
        return replace(self._first, chunk=chunk, sampler=self.run.sampler, policy=policy)

    def _tallies(self, chunk: Chunk) -> list[Totals] | None:
        def read(result: Result) -> list[Totals]:
            assert self.run
            tally = self.run.sampler.tally_from_json(result["tally"], self.run.spec)
            self._links.add(result["link"])
            return [tally]

        return self._take(self._task(chunk).name, read)

    def _take(self, name: str, read: Callable[[Result], Any]) -> Any:
        def whole(result: Result) -> Any:
            found, versions = read(result), dict(result["versions"])
            self._seconds += result.get("seconds", 0.0)
            for package, version in versions.items():
                self._versions[package].add(version)
            return found

        return self._finished(self.key, name, whole)


def in_curves(points: Iterable[Job]) -> None:
    """Let each point with a `min_bler` wait for those that differ only in a lower SNR."""
    curves = defaultdict(list)
    for point in points:
        if point.settings.min_bler and point.settings.snr_db is not None:
            curves[replace(point.settings, snr_db=None)].append(point)
    for curve in curves.values():
        curve.sort(key=lambda point: point.settings.snr_db or 0)
        for first, second in itertools.pairwise(curve):
            first.after, second.before = second, first
        for point in curve:
            list(point.skipped_after())


def run_here(settings: Settings, seed: int, report: Report) -> Job:
    """A whole job in this process. Ctrl-C ends a simulation with what it has."""
    results: dict[str, Result] = {}

    def finished(_: str, name: str, read: Callable[[Result], Any]) -> Any:
        return read(results.pop(name)) if name in results else None

    job = Job(settings, finished, seed)
    try:
        while task := job.next_task():
            results[task.name] = tasks.run(task, report)
            job.advance()
            if job.run and job.run.tallies:
                report(job.so_far, job.run.progress)
    except KeyboardInterrupt as interrupt:
        if isinstance(interrupt, WarmUpInterrupt) and isinstance(interrupt.args[0], dict) and task:
            results[task.name] = interrupt.args[0]
            job.advance()
        if job.result() is None:
            raise
        job.interrupt()
    return job
