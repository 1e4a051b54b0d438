"""One point of a study: what it still needs, and what its finished tasks add up to."""

import hashlib
import json
from dataclasses import fields
from typing import Any

import numpy as np

from sionna_harq.measure.calibration import Calibration
from sionna_harq.measure.measurement import summarise
from sionna_harq.measure.pilot import pilot_budget
from sionna_harq.measure.proposal import Proposal
from sionna_harq.measure.records import Record, fields_of
from sionna_harq.measure.settings import FLAGS, Settings
from sionna_harq.measure.study.folder import Store
from sionna_harq.measure.study.tasks import Result, Task
from sionna_harq.measure.tally import Sums, Tally
from sionna_harq.theory import Schedule


def identity(settings: Settings) -> str:
    """All that a point's tasks depend on, as its key in the store.

    Defaults are left out, so that a new setting leaves old keys as they are.
    """
    ignored = {"round_time", "feedback_time"}
    if settings.job == "allocate":
        ignored = {name for name, spec in FLAGS.items() if spec.metadata.get("link")}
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


class Point:
    """Chunks count in their own order, up to the first that meets the stopping rule.

    So the result is that of one worker, whichever chunks were run ahead or came late.
    """

    def __init__(self, settings: Settings, store: Store) -> None:
        self.settings, self.key, self._store = settings, identity(settings), store
        digest = hashlib.sha256(self.key.encode()).digest()
        self.seed = int.from_bytes(digest[:6], "big")  # few enough digits for a spreadsheet
        self.done, self.progress = False, 0.0
        self.running: set[str] = set()
        self._start: Result | None = None
        self._proposal: Proposal | None = None
        self._tally: Tally | None = None
        self._chunks = self._packets = self._expected = 0
        self._seconds, self._stopped_by = 0.0, ""
        self._versions: dict[str, set[str]] = {}
        self.advance()

    def advance(self) -> None:
        """Take in the tasks that the store now has."""
        if self._start is None and (start := self._store.get(self.key, "start")):
            self._start = start
            self._count(start, start.get("packets", 0))
            self.done = "proposal" not in start
            if not self.done:
                stored, settings = start.pop("proposal"), self.settings
                arrays = {name: np.array(stored[name]) for name in ("means", "shares", "prior")}
                self._proposal = Proposal(**arrays, antennas=stored["antennas"])
                self._shape = settings.shape()
        while self._proposal:
            task = self._chunk(self._chunks, self._packets)
            if not (chunk := self._store.get(self.key, task.name)):
                return
            sums = {name: Sums(**value) for name, value in chunk["tally"]["sums"].items()}
            tally = Tally(**{**chunk["tally"], "sums": sums})
            self._tally = self._tally + tally if self._tally else tally
            self._count(chunk, task.size)
            self._chunks += 1
            stopping, error = self.settings.stopping, self._tally.bler().rel_error
            growth = min((error / stopping.rel_error) ** 2, 100)
            self._expected = min(int(self._tally.packets * growth), stopping.max_packets)
            self.progress = min(max(1 / growth, self._packets / stopping.max_packets), 1)
            if reason := stopping.reason(error, self._packets):
                self.done, self._stopped_by, self._proposal = True, reason, None

    def next_task(self) -> Task | None:
        """Work that is not yet running. It runs ahead only while the chunks look needed."""
        if self._start is None:
            return None if self.running else Task(self.settings, self.seed)
        number, packets = self._chunks, self._packets
        while not self.done and (number == self._chunks or packets < self._expected):
            task = self._chunk(number, packets)
            # Only a result of its own advances a point, even if a twin point has stored the chunk.
            waiting = number > self._chunks and self._store.get(self.key, task.name)
            if task.name not in self.running and not waiting:
                return task
            number, packets = number + 1, packets + task.size
        return None

    def record(self) -> Record:
        """The settings, the status, and as much of the result as there is."""
        start, settings = self._start or {}, self.settings
        result = start.get("record", {})
        if settings.job == "calibrate" and result:
            result = fields_of(Calibration(**result), settings.timing())
        elif self._tally:
            schedule = Schedule(**{spec.name: result[spec.name] for spec in fields(Schedule)})
            measured = summarise(
                schedule,
                self._shape,
                self._tally,
                packets=self._packets,
                seconds=self._seconds,
                seed=self.seed,
                stopped_by=self._stopped_by,
                estimator=settings.estimator,
            )
            result = {**result, **fields_of(measured, settings.timing())}
        elif settings.job == "simulate":
            result = {}  # its analytical power must not pass for a measured one
        made_by = (f"{name} {'/'.join(sorted(seen))}" for name, seen in self._versions.items())
        return {
            **vars(settings),
            **result,
            "notes": [*result.get("notes", ()), *start.get("notes", ())],
            "status": start.get("status", "done" if self.done else "unfinished"),
            "reason": start.get("reason"),
            "seed": settings.seed,
            "point_seed": self.seed,
            "versions": "; ".join(made_by),
        }

    def _chunk(self, number: int, packets: int) -> Task:
        size = self.settings.stopping.chunk_size(self._shape, packets)
        return Task(self.settings, self.seed, number, size, self._proposal)

    def _count(self, result: dict[str, Any], packets: int) -> None:
        self._packets += packets
        self._seconds += result.get("seconds", 0.0)
        for name, version in result["versions"].items():
            self._versions.setdefault(name, set()).add(version)
