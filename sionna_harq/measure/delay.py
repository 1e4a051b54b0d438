"""How long packets take, from the distribution of their rounds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sionna_harq import checks

Interval = tuple[float, float]

PERCENTILES = (50, 90, 99, 99.9, 99.999)


@dataclass(frozen=True)
class Timing:
    """The time that a round takes, and the wait for its feedback, in any one unit."""

    round_time: float
    feedback_time: float = 0.0

    def __post_init__(self) -> None:
        checks.number("round_time", self.round_time, 0, 1e15, closed=False)
        checks.number("feedback_time", self.feedback_time, 0, 1e15)

    def of(self, rounds: float) -> float:
        """From the start of round 1 to the end of so many rounds."""
        return float(rounds * self.round_time + (rounds - 1) * self.feedback_time)


@dataclass(frozen=True)
class Delay:
    """The time to the end of a packet's last round, whether or not it was delivered."""

    mean: float
    mean_ci: Interval
    percentiles: dict[float, float]
    percentiles_ci: dict[float, Interval]


def rounds_at(percentile: float, shares: Sequence[float]) -> int:
    """The fewest rounds within which `percentile` per cent of the packets end."""
    beyond = np.cumsum(shares[:0:-1])  # summed from the rare end, where the precision matters
    allowed = 1 - checks.number("each of percentiles", percentile, 0, 100, closed=False) / 100
    return 1 + int(np.count_nonzero(beyond > allowed * (1 + 1e-12)))
