"""The times that turn a packet's rounds into its delay."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sionna_harq import checks


@dataclass(frozen=True)
class Timing:
    """The times that turn rounds into a delay, in any one unit.

    Parameters
    ----------
    round_time : float or tuple of float
        Round 1's time, or each round's.
    feedback_time : float or tuple of float, default 0
        The wait between two rounds, for all gaps or for each.

    Examples
    --------
    >>> Timing(round_time=0.5, feedback_time=2).ends([14, 7]).tolist()
    [0.5, 2.75]
    """

    round_time: float | tuple[float, ...]
    feedback_time: float | tuple[float, ...] = 0.0

    def __post_init__(self) -> None:
        for time in (
            np.ravel(self.round_time) if checks.is_list(self.round_time) else [self.round_time]
        ):
            checks.number("round_time", time, 0, 1e15, closed=False)
        is_list = checks.is_list(self.feedback_time)
        for wait in np.ravel(self.feedback_time) if is_list else [self.feedback_time]:
            checks.number("feedback_time", wait, 0, 1e15)

    def steps(self, lengths: Sequence[float]) -> np.ndarray:
        """From the end of each round, or from 0, to the next one's, for rounds of these lengths."""
        if np.size(self.feedback_time) not in (1, gaps := len(lengths) - 1):
            expected = f"one value, or one for each of {gaps} gaps between the rounds"
            raise checks.refuse("feedback_time", expected, self.feedback_time)
        waits = np.r_[0, np.resize(self.feedback_time, gaps)]
        if np.size(self.round_time) == 1:
            return np.divide(lengths, lengths[0]) * self.round_time + waits
        if np.size(self.round_time) != len(lengths):
            expected = f"one value, or one for each of {len(lengths)} rounds"
            raise checks.refuse("round_time", expected, self.round_time)
        return waits + self.round_time

    def ends(self, lengths: Sequence[float]) -> np.ndarray:
        """From the start of round 1 to the end of each round."""
        return self.steps(lengths).cumsum()
