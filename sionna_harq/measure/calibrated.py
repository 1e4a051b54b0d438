"""What a calibration gives."""

from dataclasses import dataclass
from typing import Any

from sionna_harq.measure.figures import POWER, SEARCH, figure, only_in_python
from sionna_harq.measure.measurement import Measurement, rebuilt


@dataclass(frozen=True, repr=False, kw_only=True)
class Calibration(Measurement):
    """A calibrated schedule's check on fresh packets. It has the fields of `Measurement` too.

    Attributes
    ----------
    cost_over_paper_db, cost_over_exact_db : float or None
        The measured average power, less that of an ideal code under the paper's model and under the
        exact one, at the same peak power. Each is None where its model has no formula, or cannot
        meet the target.
    margin : float
        The search aimed at the target divided by this factor.
    attempts : int
        The checks that were run, including this one.
    total_packets, total_seconds : int, float
        Of the search and all checks.
    allocator : PowerAllocator
        For a controller, it holds the powers. Only Python has it.
    config : LinkConfig
        For a `LinkConfig`, it is that link with the powers. Only Python has it.
    """

    cost_over_paper_db: float | None = figure(
        POWER, "real code:\ncost over the\npaper's (dB)", "z.2f"
    )
    cost_over_exact_db: float | None = figure(
        POWER, "real code:\ncost over exact\noptimum (dB)", "z.2f"
    )
    margin: float = figure(SEARCH, "margin\n(factor)", ".3f")
    attempts: int = figure(SEARCH, "checks", "d")
    total_packets: int = figure(SEARCH, "packets", ",")
    total_seconds: float = figure(SEARCH, "time\n(s)", ".1f")
    allocator: Any = only_in_python()
    config: Any = only_in_python()

    @property
    def measurement(self) -> Measurement:
        """The same result without the fields of a calibration."""
        return rebuilt(Measurement, vars(self))
