"""What the runner is asked: the part that measuring, calibrating and designing have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple

from sionna_harq.link.budget import Budget
from sionna_harq.link.sending import Link
from sionna_harq.measure import throughput
from sionna_harq.measure.measurement import Measurement, with_budget
from sionna_harq.measure.records import Record, record_of
from sionna_harq.progress import Report
from sionna_harq.sampling.contract import WarmUp
from sionna_harq.sampling.run import Stopping
from sionna_harq.theory import Schedule


class Started(NamedTuple):
    """What a question's first task gives. With a `warm_up`, chunks of packets complete it."""

    result: Schedule | None  # None for a stored refusal, whose `stored` has its status and reason
    warm_up: WarmUp | None = None
    seconds: float = 0.0
    stored: Record | None = None  # what a store holds of it


@dataclass(frozen=True, kw_only=True)
class Question(ABC):
    link: Link | None = None
    stopping: Stopping = field(default_factory=Stopping)
    budget: Budget | None = None
    cautions: tuple[str, ...] = ()  # of its settings, which its result repeats
    is_search: bool = False  # so that `stopping` is for its margin, and not for its throughput
    runs_processes: bool = True  # where `throughput_share` needs them

    result_type: ClassVar[type[Schedule]] = Measurement

    @abstractmethod
    def start(self, seed: int, report: Report | None) -> Started:
        """Ctrl-C may raise an `Interrupt` that holds as much of this as there is."""

    def link_of(self, result: Schedule) -> Link | None:
        """The link that a result was measured on."""
        return self.link

    def finished(self, result: Schedule) -> Schedule:
        """A result, with the figures and the notes that follow from the question's settings."""
        result = replace(result, notes=tuple(dict.fromkeys((*result.notes, *self.cautions))))
        return with_budget(result, self.budget) if isinstance(result, Measurement) else result

    def record(self, result: Schedule) -> Record:
        return record_of(result)

    @property
    def half_width(self) -> float:
        """Half of the interval that `throughput_share` is to have."""
        return throughput.precision(self.stopping, self.is_search)


@dataclass(frozen=True, kw_only=True)
class Known(Question):
    """A result whose BLER is measured already."""

    result: Measurement

    def start(self, seed: int, report: Report | None) -> Started:
        assert self.link
        return Started(throughput.with_share(self.result, self.link.spec, self.half_width))
