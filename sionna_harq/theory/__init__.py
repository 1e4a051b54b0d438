"""Outage models and schedules, in NumPy and SciPy alone."""

from sionna_harq.theory.baselines import (
    equal_power_db,
    open_loop_outage,
    open_loop_power_db,
    savings_db,
)
from sionna_harq.theory.optimiser import InfeasibleError
from sionna_harq.theory.optimum import design
from sionna_harq.theory.scenario import Scenario
from sionna_harq.theory.schedule import Schedule, evaluate

__all__ = [
    "InfeasibleError",
    "Scenario",
    "Schedule",
    "design",
    "equal_power_db",
    "evaluate",
    "open_loop_outage",
    "open_loop_power_db",
    "savings_db",
]
