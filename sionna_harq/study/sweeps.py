"""The SNRs of a sweep."""

from collections.abc import Sequence
from typing import Any

from sionna_harq import checks
from sionna_harq.link.declaring import parse_number
from sionna_harq.measure.curves import MAX_POINTS


def snrs(values: Sequence[Any], step: Any) -> list[float]:
    """The listed SNRs, or with a step the range from the first to the second, ends included."""
    listed = [checks.power_db("snr_db", parse_number("snr_db", float, v)) for v in values]
    count = len(listed)
    if step is not None:
        step = parse_number("step_db", float, step)
        if not step > 0:
            raise checks.refuse("step_db", "positive", step)
        if count != 2 or listed[0] > listed[1]:
            raise checks.refuse("snr_db", "a start and then an end, beside step_db", listed)
        count = int(min((listed[1] - listed[0]) / step, 1e15) + 1e-9) + 1
    if count > MAX_POINTS:
        by = "" if step is None else f" with step_db {step:g}"
        raise ValueError(f"snr_db{by} must give at most {MAX_POINTS:,} points, got {count:,}")
    points = listed if step is None else [round(listed[0] + i * step, 10) for i in range(count)]
    return list(dict.fromkeys(point + 0.0 for point in points))
