"""The columns of the tables: their heads, and how each shows a record."""

from collections.abc import Callable, Sequence
from typing import Any

from sionna_harq.jobs.records import Record
from sionna_harq.measure.delay import PERCENTILES

# A column: its head, the key that it needs, and its text for a record.
Column = tuple[str, str, Callable[[Record], str]]


def plain(head: str, key: str, spec: str = ".2f") -> Column:
    return head, key, lambda record: format(record[key], spec)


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


BUDGET_TITLE = "Link budget"
BUDGET: list[Column] = [
    ("powers\n(dBm)", "powers_dbm", lambda r: " ".join(f"{p:.1f}" for p in r["powers_dbm"])),
    plain("energy of a\npacket (uJ)", "energy_uj", ".3g"),
    plain("greatest path\nloss (dB)", "max_path_loss_db", ".1f"),
]
TABLES: dict[str, list[Column]] = {
    "Block error rate (BLER)": [
        plain("target", "target", ".3g"),
        ("measured", "bler", bler_text),
        ("95% interval", "bler_ci", lambda r: interval(r["bler_ci"])),
        ("measured\n/ target", "ratio", over_target),
    ],
    "Power": [
        plain("target", "target", ".3g"),
        plain("average\npower (dB)", "average_power_db"),
        plain("energy per\nbit (dB)", "energy_per_bit_db"),
        plain("ideal code:\nsaved against\nopen loop (dB)", "saved_vs_open_loop_db", "z.2f"),
        plain("ideal code:\nsaved against\nequal power (dB)", "saved_vs_equal_power_db", "z.2f"),
        plain("real code:\ncost over the\npaper's (dB)", "cost_over_paper_db", "z.2f"),
        plain("real code:\ncost over exact\noptimum (dB)", "cost_over_exact_db", "z.2f"),
    ],
    BUDGET_TITLE: BUDGET,
    "Undetected errors, as a share of packets": [
        plain("CRC", "crc", "s"),
        ("measured", "crc", lambda r: seen(r["undetected_rate"])),
        ("95% interval", "crc", lambda r: interval(r["undetected_ci"])),
        ("floor of\nthe CRC", "crc", lambda r: f"{r['undetected_floor']:.2e}"),
    ],
    "Delay (ms): the mean and percentiles": [
        plain("mean", "delay_mean_ms", ".4g"),
        *(_percentile(f"{p:g}") for p in PERCENTILES),
    ],
    "Throughput": [
        plain("bits", "bits", ","),
        ("channel\nuses", "channel_uses", lambda r: by_round(r, "channel_uses")),
        ("modulation", "modulation", lambda r: by_round(r, "modulation")),
        plain("code\nblocks", "code_blocks", "d"),
        plain("mean\nrounds", "mean_rounds", ".3f"),
        plain("throughput\n(bit/use)", "throughput_bits", ".3f"),
        plain("share of\nthe most", "throughput_share", ".1%"),
    ],
    "Run": [
        plain("packets", "packets", ","),
        plain("time\n(s)", "seconds", ".1f"),
        plain("stopped by", "stopped_by", "s"),
        plain("estimator", "estimator", "s"),
        plain("decoder", "decoder", "s"),
        plain("link", "link", "s"),
        plain("seed", "seed", "d"),
    ],
    "Search and check together": [
        plain("margin\n(factor)", "margin", ".3f"),
        plain("checks", "attempts", "d"),
        plain("packets", "total_packets", ","),
        plain("time\n(s)", "total_seconds", ".1f"),
    ],
}


SUMMARY: list[Column] = [
    ("powers\n(dB)", "powers_db", lambda r: " ".join(f"{power:.2f}" for power in r["powers_db"])),
    plain("average\npower\n(dB)", "average_power_db"),
    plain("energy\nper bit\n(dB)", "energy_per_bit_db"),
]
DESIGNED: list[Column] = [
    ("outage", "outage_per_round", lambda r: f"{r['outage_per_round'][-1]:.2e}"),
    plain("saved against\nopen loop (dB)", "saved_vs_open_loop_db", "z.2f"),
    plain("saved against\nequal power (dB)", "saved_vs_equal_power_db", "z.2f"),
]
MEASURED: list[Column] = [
    ("BLER", "bler", lambda r: bler_text(r).replace(" unresolved", "\nunresolved")),
    ("95% interval", "bler_ci", lambda r: interval(r["bler_ci"])),
    ("BLER /\ntarget", "ratio", over_target),
    ("ideal\ncode's\noutage", "untargeted", lambda r: f"{r['untargeted'][-1]:.2e}"),
    plain("mean\ndelay\n(ms)", "delay_mean_ms", ".4g"),
]


def by_round(record: Record, key: str) -> Any:
    """A record's value; or as text, that of each round if they differ, or of round 1."""
    if record.get(key) is None or not (each := record.get(f"{key}_per_round")):
        return record.get(key)
    shown = each if len(set(each)) > 1 else each[:1]
    return " + ".join(f"{value:,}" if isinstance(value, int) else value for value in shown)
