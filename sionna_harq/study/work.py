"""A point's work: its runner, and the row that it gives so far."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from sionna_harq import installed
from sionna_harq.measure.question import Question
from sionna_harq.measure.records import Record, fields_of
from sionna_harq.measure.runner import Runner, as_curve
from sionna_harq.measure.tasks import Task
from sionna_harq.progress import Report
from sionna_harq.study.points import Point
from sionna_harq.study.store import Store

_OF_ROUND_1 = "channel_uses", "symbols", "modulation"  # results list these under other names


def versions(task: Task | Question) -> dict[str, str]:
    """Of the packages that the numbers on a task's or a question's link depend on."""
    return installed.versions(task.link.spec.receiver.decoder if task.link else None)


def run_to_store(task: Task, report: Report | None = None) -> Record:
    return task.run_to_store(report) | {"versions": versions(task)}


class Work(Runner):
    def __init__(self, point: Point, seed: int) -> None:
        super().__init__(point.question, seed)
        self.point = point
        self.versions: dict[str, set[str]] = defaultdict(set)

    def record(self, swept: Iterable[str]) -> Record:
        """The settings, the status and the result. The `swept` ones tell it from other points."""
        point, link, result = self.point, self.point.link, self.result()
        stored, stopping = (self.started and self.started.stored) or {}, self.question.stopping
        record = vars(link) | vars(point.options) | vars(stopping)
        record |= {name: link.first(name) for name in _OF_ROUND_1}
        record |= {"job": point.job, "model": point.problem.scenario.model, "notes": ()}
        if result and self.started and self.started.result:
            record |= stored.get("record") or self.question.record(self.started.result)
            record |= fields_of(result, getattr(link, "timing", None))
        status = stored.get("status", "done" if self.done else "unfinished")
        used = self.versions or {name: {own} for name, own in versions(self.question).items()}
        given = point.given | {"job": point.job}
        return record | {
            **({} if self.done else {"stopped_by": ""}),
            "status": "skipped" if self.skipped else status,
            "reason": "a lower snr_db is under min_bler" if self.skipped else stored.get("reason"),
            "target": link.target,  # beside snr_db, it gives only the powers' ratios
            "seed": point.options.seed,
            "point": json.dumps({name: given.get(name) for name in swept}),
            "point_seed": self.seed,
            "versions": "; ".join(
                f"{name} {'/'.join(sorted(own))}" for name, own in used.items() if self.started
            ),
        }


class StoredWork(Work):
    """Its tasks run elsewhere, and it reads them from a store. Its seed follows from its key."""

    def __init__(self, point: Point, store: Store, key: str) -> None:
        digest = hashlib.sha256(key.encode()).digest()[:6]  # few digits, for a spreadsheet
        super().__init__(point, int.from_bytes(digest, "big"))
        self.key, self._store = key, store
        self.running: set[str] = set()
        self.read()

    def read(self) -> None:
        """Take in the tasks that have finished."""

        def restored(task: Task, stored: Record) -> Any:
            found, used = task.restored(stored), dict(stored["versions"])
            for package, version in used.items():
                self.versions[package].add(version)
            return found

        self.advance(
            lambda task: self._store.get(self.key, task.name, lambda own: restored(task, own))
        )

    def next_task(self) -> Task | None:
        """Work that is not yet running."""
        for place, task in enumerate(self.pending()):
            # Only a result of its own advances it, even if a twin has stored the next chunk.
            if task.name not in self.running and not (
                place and self._store.peek(self.key, task.name)
            ):
                return task
        return None


def in_curves(works: Iterable[Work]) -> None:
    """Points that differ only in their SNR make a curve."""
    curves = defaultdict(list)
    for work in works:
        if work.point.options.min_bler and work.point.link.snr_db is not None:
            curves[replace(work.point.link, snr_db=None), work.point.options].append(work)
    for curve in curves.values():
        as_curve(sorted(curve, key=lambda work: work.point.link.snr_db or 0))
