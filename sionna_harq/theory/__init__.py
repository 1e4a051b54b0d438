"""Outage models and schedules, in NumPy and SciPy alone."""

from sionna_harq.theory.baselines import (
    equal_power_db,
    open_loop_outage,
    open_loop_power_db,
    savings_db,
)
from sionna_harq.theory.scenario import Scenario
from sionna_harq.theory.schedule import Schedule, design, evaluate

__all__ = [
    "Scenario",
    "Schedule",
    "design",
    "equal_power_db",
    "evaluate",
    "open_loop_outage",
    "open_loop_power_db",
    "savings_db",
]
