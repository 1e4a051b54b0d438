"""Results as plain dictionaries, for JSON and for tables."""

from typing import Any

from sionna_harq.measure.calibration import Calibration
from sionna_harq.theory import Schedule, savings_db

Record = dict[str, Any]


def record_of(result: Schedule) -> Record:
    """A result's fields, with the power that a designed schedule saves against the baselines."""
    record = {name: value for name, value in vars(result).items() if name != "allocator"}
    # A calibrated schedule pays for a real code, which the ideal baselines do not.
    if result.target is not None and not isinstance(result, Calibration):
        record["saved_vs_open_loop_db"], record["saved_vs_equal_power_db"] = savings_db(result)
    return record
