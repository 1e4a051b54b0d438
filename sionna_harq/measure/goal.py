"""What a calibration is to meet, and what it may spend."""

from dataclasses import dataclass

from sionna_harq import checks
from sionna_harq.measure.limits import Limits
from sionna_harq.measure.options import RunOptions
from sionna_harq.sampling.run import Stopping

REL_ERROR = 0.03  # the finest that a check gets unasked


@dataclass(frozen=True)
class Goal:
    target: float
    cap_db: float | tuple[float, ...]  # the peak power of all rounds, or of each
    stopping: Stopping
    equal_power: bool = False
    may_overrun: bool = False  # a stage may go past the packets of `stopping`
    may_relax: bool = False  # the check may be less precise, where a wider margin costs little
    steps_db: tuple[float, ...] = ()  # as in `Limits`
    floor_db: float = checks.MIN_POWER_DB

    @classmethod
    def of(
        cls,
        target: float,
        cap_db: float | tuple[float, ...],
        stopping: Stopping,
        options: RunOptions,
    ) -> "Goal":
        """What the user's `options` leave out is the search's to choose."""
        left_out = options.max_packets is None, options.rel_error is None
        return cls(target, cap_db, stopping, options.equal_power, *left_out)

    def limits(self, rounds: int) -> Limits:
        return Limits.of(rounds, self.cap_db, self.equal_power, self.steps_db, self.floor_db)
