"""Results as plain dictionaries, for JSON and for tables."""

from dataclasses import asdict
from typing import Any

from sionna_harq.theory import Schedule, savings_db

Record = dict[str, Any]


def record_of(result: Schedule) -> Record:
    """A result's fields, with the power that a designed schedule saves against the baselines."""
    record = asdict(result)
    if result.target is not None:
        record["saved_vs_open_loop_db"], record["saved_vs_equal_power_db"] = savings_db(result)
    return record
