"""Results as plain dictionaries, with the figures that Python gets from a call."""

from typing import Any

from sionna_harq.link.timing import Timing
from sionna_harq.measure.figures import DELAY, POWER, Figure, declared_in, keys_of
from sionna_harq.measure.measurement import Measurement
from sionna_harq.theory import Schedule, savings_db

Record = dict[str, Any]
SAVINGS = {
    "saved_vs_open_loop_db": Figure(POWER, "ideal code:\nsaved against\nopen loop (dB)", "z.2f"),
    "saved_vs_equal_power_db": Figure(
        POWER, "ideal code:\nsaved against\nequal power (dB)", "z.2f"
    ),
}
DELAY_KEYS = "delay_mean_ms", "delay_mean_ci_ms", "delay_percentiles_ms", "delay_percentiles_ci_ms"


def figures_of(kind: type[Measurement]) -> dict[str, Figure]:
    """The one list: what this kind of result declares, and what `Schedule` and records add."""
    declared = declared_in(kind)
    return {
        "target": Figure(POWER, "target", ".3g"),
        "average_power_db": declared["average_power_db"],
        "energy_per_bit_db": Figure(POWER, "energy per\nbit (dB)", plot="energy"),
        **SAVINGS,
        **declared,
        "delay_mean_ms": Figure(DELAY, "mean", ".4g", "delay_mean_ci_ms", "mean delay (ms)"),
    }


def fields_of(result: Schedule, timing: Timing | None = None) -> Record:
    """A result's fields, with its delay if `timing` gives milliseconds."""
    record = {name: getattr(result, name) for name in keys_of(result)}
    if timing and isinstance(result, Measurement):
        delay = result.delay(**vars(timing))
        tables = delay.percentiles, delay.percentiles_ci
        named = ({f"{p:g}": value for p, value in table.items()} for table in tables)
        record.update(zip(DELAY_KEYS, (delay.mean, delay.mean_ci, *named), strict=True))
    return record


def record_of(result: Schedule, timing: Timing | None = None) -> Record:
    """`fields_of`, with the power that an ideal code's schedule saves against the baselines."""
    record = fields_of(result, timing)
    if result.target is not None and type(result) in (Schedule, Measurement):
        record.update(zip(SAVINGS, savings_db(result), strict=True))
    return record
