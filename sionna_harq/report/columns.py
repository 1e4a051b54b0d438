"""The columns of the tables: their heads, and how each shows a record."""

from collections.abc import Callable, Sequence
from typing import Any

from sionna_harq.measure import figures
from sionna_harq.measure.delay import PERCENTILES
from sionna_harq.measure.records import Record
from sionna_harq.study.table import FIGURES

# A column: its head, the key that it needs, and its text for a record.
Column = tuple[str, str, Callable[[Record], str]]


def plain(head: str, key: str, spec: str = ".2f") -> Column:
    """A list takes one cell, and a value that differs by round shows every round's."""

    def text(record: Record) -> str:
        if key in ("channel_uses", "modulation"):
            return str(by_round(record, key))
        values = record[key] if isinstance(record[key], tuple | list) else [record[key]]
        return " ".join(format(value, spec) for value in values)

    return head, key, text


def column(key: str, head: str | None = None) -> Column:
    """Of a declared figure. A table with less room may give it another `head`."""
    return plain(head or FIGURES[key].head, key, FIGURES[key].format)


def bler_text(record: Record) -> str:
    """With no error seen, only the upper bound is known."""
    if not record["bler"]:
        return f"< {record['bler_ci'][1]:.2e} unresolved"
    return f"{record['bler']:.2e}" + " unresolved" * (record.get("resolved") is False)


def over_target(record: Record) -> str:
    """An unresolved BLER gives only a bound."""
    if record["bler"] and record.get("resolved") is not False:
        return f"{record['bler'] / record['target']:.3g}"
    return f"< {record['bler_ci'][1] / record['target']:.3g}"


def interval(ends: Sequence[float]) -> str:
    return "{:.2e} to {:.2e}".format(*ends)


def seen(rate: float) -> str:
    return f"{rate:.2e}" if rate else "none seen"


def _percentile(key: str) -> Column:
    """Where the packets leave it open, both ends of the interval show."""

    def text(record: Record) -> str:
        return " to ".join(f"{v:.4g}" for v in sorted({*record["delay_percentiles_ci_ms"][key]}))

    return f"{key}%", "delay_mean_ms", text


def table(title: str) -> list[Column]:
    """The columns of one table of `--details`. A rate has its interval beside it."""
    columns: list[Column] = []
    for key in (key for key, own in FIGURES.items() if own.table == title):
        columns.append((FIGURES[key].head, key, _TEXTS[key]) if key in _TEXTS else column(key))
        if FIGURES[key].format.endswith("e") and (ends := FIGURES[key].interval):
            columns.append(interval_of(ends))
    if title == figures.BLER:
        columns.append(("measured\n/ target", "ratio", over_target))
    if title == figures.DELAY:
        columns += [_percentile(f"{p:g}") for p in PERCENTILES]
    return columns


def interval_of(key: str) -> Column:
    return "95% interval", key, lambda record: interval(record[key])


_TEXTS = {"bler": bler_text, "undetected_rate": lambda record: seen(record["undetected_rate"])}
ENERGY, DELAY = (
    column("energy_per_bit_db", "energy\nper bit\n(dB)"),
    column("delay_mean_ms", "mean\ndelay\n(ms)"),
)
SUMMARY = [
    plain("powers\n(dB)", "powers_db"),
    column("average_power_db", "average\npower\n(dB)"),
    ENERGY,
]
DESIGNED: list[Column] = [
    ("outage", "outage_per_round", lambda r: f"{r['outage_per_round'][-1]:.2e}"),
    column("saved_vs_open_loop_db", "saved against\nopen loop (dB)"),
    column("saved_vs_equal_power_db", "saved against\nequal power (dB)"),
]
MEASURED: list[Column] = [
    ("BLER", "bler", lambda r: bler_text(r).replace(" unresolved", "\nunresolved")),
    interval_of("bler_ci"),
    ("BLER /\ntarget", "ratio", over_target),
    ("ideal\ncode's\noutage", "untargeted", lambda r: f"{r['untargeted'][-1]:.2e}"),
    DELAY,
]


def by_round(record: Record, key: str) -> Any:
    """A record's value; or as text, that of each round if they differ, or of round 1."""
    if record.get(key) is None or not (each := record.get(f"{key}_per_round")):
        return record.get(key)
    shown = each if len(set(each)) > 1 else each[:1]
    return " + ".join(f"{value:,}" if isinstance(value, int) else value for value in shown)
