"""The records of a CSV that we wrote, also after a spreadsheet has saved it again."""

import csv
import json
import re
from pathlib import Path
from typing import Any

from sionna_harq import checks, files
from sionna_harq.measure.records import Record
from sionna_harq.study.reading import key_name
from sionna_harq.study.table import FIGURES, INTERVALS

_NEEDED = "scheme", "status", "average_power_db"
_DECIMAL_COMMA = re.compile(r"[-+]?\d*,\d+(e[-+]?\d+)?", re.IGNORECASE)
_WORDS = {"true": True, "false": False} | dict.fromkeys(("", "nan", "n/a", "null", "na"))


def read(path: Path) -> list[Record]:
    try:
        lines = files.lines_of(path.read_bytes())
    except OSError as error:
        raise OSError(f"cannot read {str(path)!r}: {error.strerror}") from None
    heads = (i for i, line in enumerate(lines) if all(own in key_name(line) for own in _NEEDED))
    if (first := next(heads, None)) is None:
        expected = f"a CSV of a sweep or a study, with the columns {', '.join(_NEEDED)}"
        raise checks.refuse("what to plot", expected, str(path))
    try:
        separator = csv.Sniffer().sniff(lines[first], ",;\t|").delimiter
        names, *rows = csv.reader(lines[first:], delimiter=separator, skipinitialspace=True)
    except csv.Error as error:
        raise ValueError(f"{str(path)!r} cannot be read as a CSV: {error}") from None
    keys = list(map(key_name, names))
    records = (
        dict.fromkeys(keys) | dict(zip(keys, map(_value, row), strict=False)) for row in rows
    )
    return [
        _checked(own) for own in records if own["status"] not in (None, "status") and own["scheme"]
    ]


def _value(cell: str) -> Any:
    text = cell.strip()
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    try:
        return json.loads(text.replace(",", ".") if _DECIMAL_COMMA.fullmatch(text) else text)
    except ValueError:
        return text


def _checked(record: Record) -> Record:
    """With each interval as one value."""
    ends = [name for pair in INTERVALS.values() for name in pair]
    for name in (*ends, *(name for name, own in FIGURES.items() if own.plot)):
        if not isinstance(record.get(name), int | float | None):
            raise checks.refuse(f"each {name} of the CSV", "a number", record[name])
    known = ((key, [record.get(name) for name in pair]) for key, pair in INTERVALS.items())
    return record | {key: pair for key, pair in known if None not in pair}
