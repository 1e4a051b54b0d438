"""A study's results, as CSV."""

import csv
import io
import json
from collections.abc import Iterable, Sequence
from typing import Any

from sionna_harq.design.results import Design
from sionna_harq.measure.figures import keys_of
from sionna_harq.measure.records import DELAY_KEYS, SAVINGS, Record, figures_of
from sionna_harq.study.points import FLAGS
from sionna_harq.study.work import Work

FIGURES = figures_of(Design)
# The key of each figure's interval, and the two columns that it takes.
INTERVALS = {
    own.interval: (own.interval.replace("_ci", "_low"), own.interval.replace("_ci", "_high"))
    for own in FIGURES.values()
    if own.interval
}


def columns_for(works: Sequence[Work]) -> list[str]:
    """They follow from the settings alone, so an unfinished study has them all."""
    jobs = {work.point.job: work.question.result_type for work in works}
    names = ["job", *FLAGS, "status", "reason"]
    names += [key for result in jobs.values() for key in keys_of(result)]
    if jobs.keys() & {"allocate", "simulate"}:
        names += SAVINGS
    if "design" in jobs or any(work.question.link and work.point.link.round_time for work in works):
        names += DELAY_KEYS
    names += (
        ["point", "versions"] if list(jobs) == ["allocate"] else ["point", "point_seed", "versions"]
    )
    return [column for name in dict.fromkeys(names) for column in INTERVALS.get(name, [name])]


def row_of(record: Record, columns: Sequence[str]) -> Record:
    """Ten digits are kept, so that the last bits of a sum do not tell two machines apart."""
    flat = {**record, "notes": "; ".join(record["notes"])}
    for name, ends in INTERVALS.items():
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
