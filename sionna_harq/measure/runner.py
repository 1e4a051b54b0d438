"""The one runner: the tasks that a question still needs, and what its finished ones add up to.

Python and the commands run the tasks in turn. A study hands them to workers, and stores them.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from sionna_harq.measure import throughput
from sionna_harq.measure.measurement import Measurement
from sionna_harq.measure.question import Question, Started
from sionna_harq.measure.summary import summarise
from sionna_harq.measure.tasks import BackToBack, Send, Start, Task
from sionna_harq.progress import Report
from sionna_harq.sampling.losses import Estimate, Totals
from sionna_harq.sampling.run import Chunk, Interrupt, Run
from sionna_harq.theory import Schedule

Fetch = Callable[[Task], Any]  # gives what the task's `run` gives, or None if that is not there yet
Watch = Callable[[Run], None]


class Runner:
    """A question's tasks are its start, then any chunks of packets, and then any processes."""

    def __init__(self, question: Question, seed: int) -> None:
        self.question, self.seed = question, seed
        self.started: Started | None = None
        self.run: Run | None = None
        self.before: Runner | None = None  # on a curve that may end at `min_bler`
        self.after: Runner | None = None
        self.skipped = self._is_whole = False
        self._next: Task = Start("start", question.link, seed, question)  # unless it is a chunk
        self._prefix = ""  # tells a second start, and its chunks, from the first
        self._share: Estimate | None = None
        self._seconds = 0.0
        self._links: set[str] = set()  # that its chunks ran on

    @property
    def done(self) -> bool:
        return self.skipped or self._is_whole

    def pending(self) -> Iterator[Task]:
        """The next task, and any after it that look needed. A point waits for those before it."""
        before = self.before
        while before and before.done:
            before = before.before
        if self.done or before:
            return iter(())
        if self.run and not self.run.stopped_by:
            return map(self._send, self.run.pending())
        return iter([self._next])

    def advance(self, fetch: Fetch, watch: Watch | None = None) -> None:
        """Take in tasks until it is done, or `fetch` lacks the next one."""

        def tallies(chunk: Chunk) -> list[Totals] | None:
            if not (sent := fetch(self._send(chunk))):
                return None
            self._seconds += sent.seconds
            self._links.add(sent.link)
            return [sent.tally]

        while not self.started and (started := fetch(self._next)):
            self._take(started)
        if self.run:
            self.run.advance(tallies, watch)
        if self.started and (not self.run or self.run.stopped_by) and not self._is_whole:
            self._is_whole = self._has_share(fetch)

    def finish(self, report: Report | None = None, watch: Watch | None = None) -> Any:
        """The result, from tasks in this process. Ctrl-C ends it with what it has, if anything."""
        try:
            self.advance(lambda task: task.run(report), watch)
        except KeyboardInterrupt as interrupt:
            if isinstance(interrupt, Interrupt) and isinstance(interrupt.args[0], Started):
                self._take(interrupt.args[0])
            if not isinstance(result := self.result(), Measurement):
                raise KeyboardInterrupt from None
            if self.run:
                self.run.stopped_by = "interrupt"
            return replace(self.result() or result, stopped_by="interrupt")  # type: ignore[call-arg]
        return self.result()

    def result(self) -> Schedule | None:
        """As much of it as there is. An ideal code's power must not pass for a measured one."""
        result = self.started and self.started.result
        if not result or self.skipped or (self.run and not self.run.tallies):
            return None
        if self.run:
            result = summarise(result, self.run, self.run.tallies[0], self._seconds, self.seed)
            result = replace(result, link=" and ".join(sorted(self._links)) or result.link)
        if isinstance(result, Measurement) and result.throughput_share is None:
            link, half_width = self.question.link_of(result), self.question.half_width
            assert link
            result = throughput.with_share(result, link.spec, half_width, self._share)
        return self.question.finished(result)

    def skip_the_rest(self) -> list["Runner"]:
        """If its BLER is under `min_bler`, skip the later points, and give those that were due."""
        stopping, due = self.question.stopping, []
        result = self.result() if self.after and self.done else None
        if isinstance(result, Measurement) and stopping.is_under(result.bler_ci[1]):
            point = self.after
            while point:
                due += [] if point.done else [point]
                point.skipped, point = True, point.after
        return due

    def _take(self, started: Started) -> None:
        question, stored = self.question, started.stored or {}
        self.seed = stored.get("seed", self.seed)  # of a point from an earlier release
        self._seconds += started.seconds
        if started.warm_up and not question.stopping.affords(started.warm_up.sampler):
            # Plain packets looked cheaper, but would run out too soon.
            self._prefix, insisting = "importance ", replace(question, estimator="importance")  # type: ignore[call-arg]
            self._next = Start(f"{self._prefix}start", question.link, self.seed, insisting)
            return
        self.started = started
        if started.warm_up and question.link:
            spec = question.link.spec
            spec = replace(spec, batch_size=stored.get("batch_size") or spec.batch_size)
            self.run = Run(spec, started.warm_up, question.stopping)

    def _send(self, chunk: Chunk) -> Send:
        assert self.started and self.started.result and self.run and self.question.link
        name = f"{self._prefix}chunk {chunk.number} of {chunk.size} packets"
        policy = self.started.result.policy
        return Send(name, self.question.link, self.seed, policy, self.run.sampler, chunk)

    def _has_share(self, fetch: Fetch) -> bool:
        """False while `throughput_share` waits for its processes."""
        question, result = self.question, self.started and self.started.result
        link = result and question.runs_processes and question.link_of(result)
        if not (link and link.spec.has_lasting_fades and link.spec.is_sampled):
            return True
        if not isinstance(result := self.result(), Measurement):
            return True
        if result.throughput_share is not None or result.stopped_by == "interrupt":
            return True
        limits = question.half_width, question.stopping.max_packets
        name = "process to {:g} in {} packets".format(*limits)
        self._next = BackToBack(name, link, self.seed, result.policy, *limits)
        if share := fetch(self._next):
            self._share = share.found
        return bool(share)


def as_curve(points: Sequence[Runner]) -> None:
    """Let points that come in the order of a falling BLER end at `min_bler`."""
    if points and points[0].question.stopping.min_bler:
        for first, second in itertools.pairwise(points):
            first.after, second.before = second, first
        for point in points:
            point.skip_the_rest()


def watcher(report: Report | None, stage: str) -> Watch | None:
    return (lambda run: report(f"{stage}: {run.so_far}", run.progress)) if report else None
