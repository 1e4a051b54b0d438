"""Results as tables with units."""

import re
import textwrap
from collections.abc import Sequence

from sionna_harq.design.brief import Brief
from sionna_harq.design.shape import in_words
from sionna_harq.measure import figures
from sionna_harq.measure.calibrated import Calibration
from sionna_harq.measure.delay import Timing
from sionna_harq.measure.measurement import Measurement, rebuilt
from sionna_harq.measure.records import Record, record_of
from sionna_harq.report.columns import (
    DELAY,
    DESIGNED,
    ENERGY,
    MEASURED,
    SUMMARY,
    Column,
    bler_text,
    by_round,
    column,
    interval,
    interval_of,
    plain,
    seen,
    table,
)
from sionna_harq.report.labels import SCHEME_NAMES, labels_for
from sionna_harq.report.terminal import WIDTH, print_table
from sionna_harq.theory import Schedule

_MOST_STUDY_ROWS = 60
_GRANTED: list[Column] = [
    plain("resource\nblocks", "prbs", "d"),
    plain("MCS\ntable", "mcs_table", "d"),
    plain("MCS", "mcs", "d"),
    plain("block\n(bits)", "tb_size", ","),
    plain("transmissions\nof each round", "repetitions_per_round", "d"),
    plain("repetition\ntype", "repetition_type", "s"),
    ("versions", "rv", lambda r: " ".join(map(str, r["rv"][:4])) + " ..." * (len(r["rv"]) > 4)),
]


def print_results(
    results: Sequence[Schedule],
    labels: Sequence[str] | None = None,
    timing: Timing | None = None,
    details: bool = False,
) -> None:
    """Print a table of schedules, with what was measured of them.

    Parameters
    ----------
    results : list of Schedule or Measurement
        What to show.
    labels : list of str, optional
        One name for each result. By default they are the schemes' names.
    timing : Timing, optional
        Round 1's time and the wait for feedback in ms, which add the delay.
    details : bool, default False
        Whether to print every table.

    Examples
    --------
    >>> schedule = theory.design(theory.Scenario("ir", rate_nats=1), rounds=2, target=1e-5)
    >>> print_results([schedule])  # doctest: +ELLIPSIS
    rayleigh fading, target 1e-05, asymptotic model
    ...
    """
    names, records = labels_for(results, labels), [record_of(result, timing) for result in results]
    for record in records:
        record["ratio"] = record["target"] and record.get("bler")
        record["untargeted"] = None if record["target"] else record["outage_per_round"]
    if not details:
        measured = any("bler" in record for record in records)
        columns = SUMMARY + (MEASURED if measured else DESIGNED)
        _print_known(_title(records), columns, names, records)
        _print_known(figures.BUDGET, table(figures.BUDGET), names, records)
        return _print_levels(names, records)
    _print_rounds(names, records)
    _print_levels(names, records)
    for title in figures.TABLES:
        if title != figures.UNDETECTED or any(record.get("crc") for record in records):
            _print_known(title, table(title), names, records)
    for name, record in zip(names, records, strict=True):
        for note in record["notes"]:
            print(textwrap.fill(f"Note on {name}: {note}.", WIDTH, subsequent_indent="  "))


def _title(records: Sequence[Record]) -> str:
    """What all rows have in common."""
    parts = {
        "bits": "{:,} bits",
        "channel_uses": "{} channel uses",
        "modulation": "{}",
        "fading": "{} fading",
    }
    parts |= (
        {"target": "target {:g}", "seed": "seed {}"}
        if "bler" in records[0]
        else {"target": "target {:g}", "model": "{} model"}
    )
    common = {key: {by_round(record, key) for record in records} for key in parts}
    shown = (
        parts[key].format(*values)
        for key, values in common.items()
        if len(values) == 1 and None not in values
    )
    unknown = all(record["target"] and record["outage_per_round"] is None for record in records)
    title = ", ".join(shown).replace("awgn fading", "AWGN")
    return f"{title} (no formula)" if unknown else title


def _print_known(
    title: str, columns: list[Column], names: list[str], records: list[Record]
) -> None:
    """A table of those columns that some record has."""
    known = [c for c in columns if any(record.get(c[1]) is not None for record in records)]
    if any(key != "target" for _, key, _ in known):
        rows = [
            [name, *("-" if record.get(key) is None else text(record) for _, key, text in known)]
            for name, record in zip(names, records, strict=True)
        ]
        print_table(title, ["scheme", *(text for text, _, _ in known)], rows)


def print_sweep(
    results: Sequence[Measurement], timing: Timing | None = None, details: bool = False
) -> None:
    """Print one row for each scheme and SNR.

    Parameters
    ----------
    results : list of Measurement
        What to show.
    timing : Timing, optional
        Round 1's time and the wait for feedback in ms, which add the delay.
    details : bool, default False
        Whether to print every table.

    Examples
    --------
    >>> allocator = PowerAllocator("ir", num_rounds=2, target_outage=1e-5, rate_bits=288 / 200)
    >>> harq = HARQController(HARQEncoder(288, 400), allocator, decoder="fast")
    >>> print_sweep(measure_curve(harq, snr_db=[0, 5], seed=1).points)  # doctest: +ELLIPSIS
    288 bits, 200 channel uses, qpsk, rayleigh fading, seed 1
    ...
    """
    if details:
        pairs = zip(labels_for(results, None), results, strict=True)
        labels = [f"{name}, {result.snr_db:g} dB" for name, result in pairs]
        return print_results(results, labels, timing, details)
    records = [record_of(result, timing) for result in results]
    columns: list[Column] = [
        plain("SNR\n(dB)", "snr_db", "g"),
        ("BLER of\nround 1", "bler", lambda r: seen(r["bler_per_round"][0])),
        ("final\nBLER", *MEASURED[0][1:]),
        interval_of("bler_ci"),
        column("throughput_bits"),
        column("throughput_share"),
        ENERGY,
        DELAY,
    ]
    names = labels_for(results, None)
    _print_known(_title(records), columns, names, records)
    if records[0]["max_path_loss_db"]:
        _print_known(figures.BUDGET, [columns[0], *table(figures.BUDGET)], names, records)


def print_design(rows: Sequence[Record], brief: Brief, details: bool = False) -> None:
    """Print the best candidate for each number of rounds, and how to measure the first again."""
    columns: list[Column] = [
        ("rounds x\nsymbols", "rounds", lambda r: in_words(r["symbols_per_round"])),
        plain("modu-\nlation", "modulation", "s"),
        plain("powers\n(dB)", "powers_db", ".1f"),
        ("BLER", "bler", bler_text),
        interval_of("bler_ci"),
        ENERGY,
        plain("mean\ndelay\n(ms)", "delay_mean_ms", ".3f"),
        plain("worst\ndelay\n(ms)", "delay_max_ms", ".3f"),
    ]
    best, names = rows[0], [SCHEME_NAMES[row["scheme"]] for row in rows]
    order = "greatest path loss" if brief.options.seeks_coverage else "best"
    title = f"Target {best['target']:g} within {brief.deadline.limit:g} ms, {order} first"
    _print_known(f"{title}, seed {best['seed']}", columns, names, list(rows))
    if brief.options.max_prbs or best["mcs"] is not None or max(brief.link.counts) > 1:
        _print_known("What to grant", _GRANTED, names, list(rows))
    _print_known(figures.BUDGET, table(figures.BUDGET), names, list(rows))
    if not details:
        _print_levels([SCHEME_NAMES[best["scheme"]]], [best])
    else:
        print_results([rebuilt(Calibration, best)], details=True)
        print("Dropped:", *best["dropped"] or ["none"], sep="\n  ")
    lines = [""]
    for flag in re.split(r"(?= --)", best["command"]):
        lines[-1:] = (
            [lines[-1] + flag] if len(lines[-1] + flag) <= WIDTH - 4 else [lines[-1], flag.lstrip()]
        )
    print("To measure the first row again:", " \\\n  ".join(lines), sep="\n")


def print_study(rows: Sequence[Record], swept: Sequence[str]) -> None:
    """Print a small study's rows. A large one is better read from its file."""
    if len(rows) > _MOST_STUDY_ROWS:
        return
    shown, by_snr = list(swept), "snr_db" in swept
    if any(row.get("job") == "design" for row in rows):
        shown += ["rounds", "symbols", "modulation", "energy_per_bit_db"]
    keys = [key for key in dict.fromkeys(shown) if key != "scheme" and key in rows[0]]
    measured = ["BLER", "95% interval"] if "bler" in rows[0] else []
    if by_snr:
        measured.append("through-\nput")
    lines = []
    for row in rows:
        cells = [
            format(row[key], ".2f" if "energy" in key else "g")
            if isinstance(row[key], float)
            else str(by_round(row, key))
            for key in keys
        ]
        cells = ["-" if cell == "None" else cell for cell in cells]
        power = "-" if row["average_power_db"] is None else f"{row['average_power_db']:.2f}"
        cells.append(power if row["status"] == "done" else row["status"])
        if row.get("bler") is not None:
            ends = row["bler_low"], row["bler_high"]
            cells += [bler_text({**row, "bler_ci": ends}), interval(ends)]
            share = row.get("throughput_share")
            cells += ["-" if share is None else f"{share:.1%}"] if by_snr else []
        else:
            cells += ["-"] * len(measured)
        lines.append([SCHEME_NAMES[row["scheme"]], *cells])
    heads = [key.replace("_", "\n") for key in keys]
    print_table(
        "Study", ["scheme", *heads, "average\npower\n(dB)", *measured], lines, numbered=True
    )


def _print_levels(names: list[str], records: list[Record]) -> None:
    """Under graded NACKs, each level with the gains that pick it, and how often it is used."""
    rows = []
    for name, record in zip(names, records, strict=True):
        later = zip(record["levels_db"], record["thresholds_db"], strict=True)
        for m, (levels, thresholds) in enumerate(later if record["feedback_bits"] > 1 else ()):
            ends = ["-", *(f"{own:.2f}" for own in thresholds), "-"]
            shares = record["level_shares"]
            for k, level in enumerate(levels):
                used = seen(shares[m][k]) if shares else "no formula"
                first = [name if m == k == 0 else "", str(m + 2) if k == 0 else ""]
                rows.append([*first, ends[k], ends[k + 1], f"{level:.2f}", used])
    heads = ["scheme", "round", "reported gain\nfrom (dB)", "reported gain\nunder (dB)"]
    if rows:
        print_table("Levels", [*heads, "power\n(dB)", "share of\npackets"], rows)


def _print_rounds(names: list[str], records: list[Record]) -> None:
    measured = all("bler" in record for record in records)
    models = ",\n".join(dict.fromkeys(record["model"] for record in records))
    heads = ["scheme", "round", "power\n(dB)", f"outage\n({models})"]
    keys = []
    if measured:
        heads += ["measured\nBLER", "packets that\nend here"]
        keys = ["bler_per_round", "rounds_distribution"]
    rows = []
    for name, record in zip(names, records, strict=True):
        for m, power in enumerate(record["powers_db"]):
            outage = record["outage_per_round"]
            cells = [str(m + 1), f"{power:.2f}", f"{outage[m]:.2e}" if outage else "no formula"]
            rows.append([name if m == 0 else "", *cells, *(seen(record[key][m]) for key in keys)])
    channels = ", ".join(dict.fromkeys(record["fading"] for record in records))
    print_table("Schedule" if channels == "rayleigh" else f"Schedule, on {channels}", heads, rows)
