"""How long packets take, from the distribution of their rounds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sionna_harq import checks
from sionna_harq.link.timing import Timing as Timing  # the manual has it here

Interval = tuple[float, float]

PERCENTILES = (50, 90, 99, 99.9, 99.999)


@dataclass(frozen=True)
class Delay:
    """The time to the end of a packet's last round, whether or not it was delivered.

    Attributes
    ----------
    mean, mean_ci : float, interval
        The mean delay.
    percentiles, percentiles_ci : dict
        For each percentile, the delay and its interval.
    """

    mean: float
    mean_ci: Interval
    percentiles: dict[float, float]
    percentiles_ci: dict[float, Interval]


def rounds_at(percentile: float, shares: Sequence[float]) -> int:
    """The fewest rounds within which `percentile` per cent of the packets end."""
    beyond = np.cumsum(shares[:0:-1])  # summed from the rare end, where the precision matters
    allowed = 1 - checks.number("each of percentiles", percentile, 0, 100, closed=False) / 100
    return 1 + int(np.count_nonzero(beyond > allowed * (1 + 1e-12)))
