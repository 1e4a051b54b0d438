"""The units of the runner's work. What a task gives depends on the task alone."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

from sionna_harq.link.sending import Link
from sionna_harq.measure.measurement import rebuilt
from sionna_harq.measure.question import Question, Started
from sionna_harq.measure.records import Record
from sionna_harq.progress import Report, stopwatch
from sionna_harq.sampling import samplers
from sionna_harq.sampling.back_to_back import throughput_share
from sionna_harq.sampling.contract import Sampler, WarmUp
from sionna_harq.sampling.losses import Estimate, Totals
from sionna_harq.sampling.run import Chunk
from sionna_harq.theory import InfeasibleError, Schedule
from sionna_harq.theory.policy import Policy


@dataclass(frozen=True)
class Task(ABC):
    name: str  # among those of its question, in a store
    link: Link | None
    seed: int

    @abstractmethod
    def run(self, report: Report | None = None) -> Any: ...

    @abstractmethod
    def run_to_store(self, report: Report | None = None) -> Record:
        """`run`, as plain JSON data."""

    @abstractmethod
    def restored(self, stored: Record) -> Any:
        """What `run` gave. It fails on a damaged record."""


@dataclass(frozen=True)
class Start(Task):
    question: Question

    def run(self, report: Report | None = None) -> Started:
        return self.question.start(self.seed, report)

    def run_to_store(self, report: Report | None = None) -> Record:
        try:
            result, warm_up, seconds, _ = self.run(report)
        except ValueError as error:
            status = "infeasible" if isinstance(error, InfeasibleError) else "failed"
            return {"status": status, "reason": str(error)}
        assert result
        stored: Record = {"record": self.question.record(result)}
        if warm_up:
            stored |= {"seconds": seconds, "packets": warm_up.packets}
            stored |= {"proposal": warm_up.sampler.stored()}
            stored |= {"rough": warm_up.rough and warm_up.rough.as_json()}
        return stored

    def restored(self, stored: Record) -> Started:
        if "status" in stored:
            return Started(None, stored=stored)
        if "proposal" not in stored:
            return Started(rebuilt(self.question.result_type, stored["record"]), stored=stored)
        assert self.link
        sampler = samplers.restored(stored.pop("proposal"))
        rough = stored["rough"] and sampler.tally_from_json(stored["rough"], self.link.spec)
        warm_up, seconds = WarmUp(sampler, int(stored["packets"]), rough), stored.get("seconds", 0)
        return Started(rebuilt(Schedule, stored["record"]), warm_up, seconds, stored)


class Sent(NamedTuple):
    tally: Totals
    seconds: float
    link: str


@dataclass(frozen=True)
class Send(Task):
    """One chunk of packets."""

    link: Link
    policy: Policy
    sampler: Sampler
    chunk: Chunk

    def run(self, report: Report | None = None) -> Sent:
        elapsed = stopwatch()
        tally = self.chunk.send(self.link, self.sampler, self.seed).tally(self.policy)
        return Sent(tally, elapsed(), self.link.name)

    def run_to_store(self, report: Report | None = None) -> Record:
        sent = self.run()
        return sent._asdict() | {"tally": sent.tally.as_json()}

    def restored(self, stored: Record) -> Sent:
        tally = self.sampler.tally_from_json(stored["tally"], self.link.spec)
        return Sent(tally, stored.get("seconds", 0), stored["link"])


class Share(NamedTuple):
    found: Estimate | None


@dataclass(frozen=True)
class BackToBack(Task):
    """The `throughput_share` of processes."""

    link: Link
    policy: Policy
    half_width: float
    max_packets: int

    def run(self, report: Report | None = None) -> Share:
        limits = self.half_width, self.max_packets
        return Share(throughput_share(self.link, self.policy, *limits, self.seed))

    def run_to_store(self, report: Report | None = None) -> Record:
        found = self.run().found
        return {"share": found and [found.value, found.low, found.high]}

    def restored(self, stored: Record) -> Share:
        return Share(stored["share"] and Estimate(*stored["share"]))
