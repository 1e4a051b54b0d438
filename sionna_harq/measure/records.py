"""Results as plain dictionaries, for JSON and for tables."""

from typing import Any

from sionna_harq.measure.calibration import Calibration
from sionna_harq.measure.delay import Timing
from sionna_harq.measure.measurement import Measurement
from sionna_harq.theory import Schedule, savings_db

Record = dict[str, Any]


def record_of(result: Schedule, timing: Timing | None = None) -> Record:
    """A result's fields, with its savings against the baselines, and its delay in milliseconds."""
    record = {name: value for name, value in vars(result).items() if name != "allocator"}
    # A calibrated schedule pays for a real code, which the ideal baselines do not.
    if result.target is not None and not isinstance(result, Calibration):
        record["saved_vs_open_loop_db"], record["saved_vs_equal_power_db"] = savings_db(result)
    if timing and isinstance(result, Measurement):
        delay = result.delay(**vars(timing))
        record["delay_mean_ms"], record["delay_mean_ci_ms"] = delay.mean, delay.mean_ci
        record["delay_percentiles_ms"] = {f"{p:g}": v for p, v in delay.percentiles.items()}
        record["delay_percentiles_ci_ms"] = {f"{p:g}": v for p, v in delay.percentiles_ci.items()}
    return record
