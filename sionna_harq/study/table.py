"""A study's results, as CSV."""

import csv
import io
import json
from collections.abc import Iterable, Sequence
from dataclasses import fields
from typing import Any

from sionna_harq.jobs.flags import FLAGS
from sionna_harq.jobs.kinds import JOBS
from sionna_harq.jobs.records import DELAY_KEYS, OBJECTS, SAVING_KEYS, Record
from sionna_harq.jobs.settings import Settings
from sionna_harq.measure.calibration import Calibration
from sionna_harq.measure.measurement import Measurement

# Intervals of one number, which take two columns each.
_INTERVALS = {
    name: (name.replace("_ci", "_low"), name.replace("_ci", "_high"))
    for name in (
        *("bler_ci", "average_power_ci_db", "mean_rounds_ci"),
        *("undetected_ci", "throughput_ci", "throughput_share_ci", "delay_mean_ci_ms"),
    )
}


def columns_for(points: Sequence[Settings]) -> list[str]:
    """They follow from the settings alone, so an unfinished study has them all."""
    kinds = [kind for kind in JOBS.values() if any(point.job == kind.job for point in points)]
    results = [kind.result_type for kind in kinds]
    linked = any(issubclass(result, Measurement) for result in results)
    names = ["job", *FLAGS, "status", "reason"]
    names += [own.name for result in results for own in fields(result)]
    if any(not issubclass(result, Calibration) for result in results):
        names += SAVING_KEYS
    if linked and any(own.round_time or own.deadline_ms for own in points):
        names += DELAY_KEYS
    names += ["point_seed", "versions"] if linked else ["versions"]
    kept = (name for name in dict.fromkeys(names) if name not in OBJECTS)
    return [column for name in kept for column in _INTERVALS.get(name, [name])]


def row_of(record: Record, columns: Sequence[str]) -> Record:
    """Ten digits are kept, so that the last bits of a sum do not tell two machines apart."""
    flat = {**record, "notes": "; ".join(record["notes"])}
    for name, ends in _INTERVALS.items():
        flat.update(zip(ends, record.get(name, ()), strict=False))
    return {column: _rounded(flat.get(column)) for column in columns}


def csv_row(row: Record) -> str:
    """Where no error was seen, the BLER has only its interval, and a 0 would read as a figure."""
    return csv_line(None if name == "bler" and not own else own for name, own in row.items())


def csv_line(values: Iterable[Any]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(map(_cell, values))
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, list | dict):
        return json.dumps(value)
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + value  # or a spreadsheet would run it as a formula
    return value


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_rounded(item) for item in value]
    return float(f"{value:.10g}") if isinstance(value, float) else value
