"""Curves against one swept setting, with a panel for each scheme and the legend below.

Each record's `point` has the swept settings. The first of the others picks a curve's colour, and
the rest its marker. The line's style tells a measurement from theory.
"""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sionna_harq import theory
from sionna_harq.measure.measurement import rebuilt
from sionna_harq.measure.records import Record
from sionna_harq.report.drawing import MARKERS, band_of, literal, plot_band, positive
from sionna_harq.report.labels import SCHEME_NAMES, rounds_text
from sionna_harq.theory.schedule import scenario_of

_AXIS_LABELS = {
    "target": "target outage",
    "max_power_db": "peak power (dB)",
    "powers_db": "power of round 1 (dB)",
    "snr_db": "SNR of round 1 (dB)",
    "mcs": "MCS",
    "deadline_ms": "deadline (ms)",
    "rate_nats": "rate (nats/channel use)",
    "rate_bits": "rate (bit/channel use)",
    "doppler_hz": "Doppler (Hz)",
    "delay_spread_ns": "delay spread (ns)",
    "k_factor_db": "Rician K (dB)",
    "round_interval_ms": "time between rounds (ms)",
    "hop_prbs": "hop (resource blocks)",
    "rx_antennas": "receive antennas",
    "rx_correlation": "correlation of the receive antennas",
    "tx_correlation": "correlation of the transmit antennas",
    "nack_to_ack": "chance of NACK to ACK",
    "ack_to_nack": "chance of ACK to NACK",
}
_THEORY = {"ideal code": (0, (7, 3)), "finite block length": (0, (1, 1.5))}  # and their lines
_UNITS = {unit.lower(): unit for unit in ("dB", "dBm", "Hz", "kHz", "ms", "ns")}
_MOST_LABELS = 96
_evaluate = lru_cache(maxsize=4096)(theory.evaluate)


def numbers_of(name: str, records: Sequence[Record]) -> list[float] | None:
    """Each record's place on a number line, if a setting has them. A schedule's is its first."""
    values = [record["point"][name] for record in records]
    numbers = [own[0] if name == "powers_db" and own else own for own in values]
    is_numeric = all(type(number) in (int, float) for number in numbers)
    return numbers if is_numeric and len(set(numbers)) == len(set(map(str, values))) else None


def drawn(
    records: Sequence[Record], x: str, quantities: Sequence[str], by_round: bool = False
) -> Figure:
    """A row of panels for each quantity. `by_round` adds the earlier rounds of a lone curve."""
    numbers = numbers_of(x, records)
    names = list(dict.fromkeys(_text(x, record["point"][x]) for record in records))
    panels: dict[str, dict[tuple[str, ...], list[Record]]] = defaultdict(lambda: defaultdict(list))
    for i, record in enumerate(records):
        others = (pair for pair in record["point"].items() if pair[0] not in (x, "scheme"))
        place = numbers[i] if numbers else names.index(_text(x, record["point"][x]))
        title = "" if x == "scheme" else SCHEME_NAMES[record["scheme"]]
        panels[title][tuple(_label(*pair) for pair in others)].append(record | {"x": place})
    figure = Figure(
        (max(6.4, 3.7 * len(panels)), 0.5 + 3.1 * len(quantities)), layout="constrained"
    )
    grid = figure.subplots(len(quantities), len(panels), sharex=True, sharey="row", squeeze=False)
    keys = list(dict.fromkeys(key for panel in panels.values() for key in panel))
    for row, quantity in zip(grid, quantities, strict=True):
        for ax, (title, panel) in zip(row, panels.items(), strict=True):
            for key, curve in panel.items():
                curve.sort(key=lambda record: record["x"])
                style = _style(key, keys) | ({} if numbers else {"linestyle": "None"})
                _draw(ax, quantity, curve, key, style)
                if numbers and x != "target":
                    _draw_theory(ax, quantity, curve, key, style)
                if by_round and quantity == "bler" and len(keys) == 1:
                    _draw_rounds(ax, curve)
            ax.set_title(title if quantity == quantities[0] else "")
            _label_x(ax, x, numbers or names, quantity)
            ax.label_outer()
        if quantity == "bler":
            _keep_to_the_measured(row[0], records)
    _legend_below(figure)
    return figure


def _text(name: str, value: Any) -> str:
    if name == "scheme":
        return SCHEME_NAMES.get(value, "default")
    each = (f"{own:g}" if isinstance(own, float) else str(own) for own in np.ravel(value).tolist())
    return "none" if value is None else " ".join(each)


def _label(name: str, value: Any) -> str:
    if name == "rounds" and value:
        return rounds_text(value)
    *words, last = name.split("_")
    if last in _UNITS and value is not None:
        return " ".join([*words, _text(name, value), _UNITS[last]])
    return " ".join([*words, last, _text(name, value)])


def _style(key: tuple[str, ...], keys: list[tuple[str, ...]]) -> dict[str, Any]:
    firsts, rests = (list(dict.fromkeys(own[part] for own in keys)) for part in np.s_[:1, 1:])
    colour = firsts.index(key[:1])
    marker = rests.index(key[1:]) if len(rests) > 1 else colour
    return {"color": f"C{colour}", "marker": MARKERS[marker % len(MARKERS)], "markersize": 4}


def _draw(
    ax: Axes, quantity: str, curve: list[Record], key: tuple[str, ...], style: dict[str, Any]
) -> None:
    x, is_measured = np.array([own["x"] for own in curve]), any(own.get("bler_ci") for own in curve)
    values = np.array([own.get(quantity) for own in curve], float)
    if quantity == "bler" and not is_measured:
        values = np.array([(own.get("outage_per_round") or [None])[-1] for own in curve], float)
    bands = [band_of(own, quantity) for own in curve] if is_measured else None
    resolved = [own.get("resolved") is not False for own in curve]
    label = literal(", ".join(key) or ("measured" if is_measured else "ideal code"))
    plot_band(ax, quantity, x.tolist(), values.tolist(), bands, resolved, label=label, **style)
    if quantity == "bler" and "bler" not in curve[0]:
        ax.set_ylabel("analytical outage")
    if (
        left := np.array([own.get("status") == "unfinished" for own in curve]) & (values > 0)
    ).any():
        ax.plot(x[left], values[left], "ko", mfc="none", ms=9, mew=0.6, label="unfinished")


def _draw_theory(
    ax: Axes, quantity: str, curve: list[Record], key: tuple[str, ...], style: dict[str, Any]
) -> None:
    for name, line in _THEORY.items():
        values = positive([_in_theory(record, quantity, name == "ideal code") for record in curve])
        if not np.isnan(values).all():
            look: dict[str, Any] = style | {
                "linestyle": line,
                "linewidth": 1,
                "mfc": "none",
                "markersize": 3,
            }
            label = literal(f"{', '.join(key)}: {name}" if key else name)
            ax.plot([record["x"] for record in curve], values, label=label, **look)


def _in_theory(record: Record, quantity: str, is_ideal: bool) -> float:
    """What a formula gives for a measured record's schedule, or 0 where none does."""
    if not (record.get("outage_per_round") and record.get("bler_ci")):
        return 0.0
    if quantity not in ("bler", "throughput_bits", "throughput_share"):
        return 0.0
    model = (
        "finite" if not is_ideal else "exact" if record["model"] == "finite" else record["model"]
    )
    with suppress(ValueError, TypeError):  # the block is too short, or a CSV lacks a column
        schedule = rebuilt(theory.Schedule, record)
        scenario = scenario_of(schedule, model)
        found = _evaluate(scenario, schedule.policy)
        if found.outage_per_round and found.level_shares is not None:
            lost, sent = found.outage_per_round[-1], np.r_[1, list(map(sum, found.level_shares))]
            if quantity == "throughput_bits":
                return record["bits"] * (1 - lost) / (sent @ record["channel_uses_per_round"])
            has_fresh_fades = not scenario.law.round_correlation
            return lost if quantity == "bler" else has_fresh_fades * (1 - lost) / sent.sum()
    return 0.0


def _draw_rounds(ax: Axes, curve: list[Record]) -> None:
    for m in range(curve[0]["rounds"] - 1):
        rates = positive([record["bler_per_round"][m] for record in curve])
        label = f"measured after round {m + 1}" if m < 8 else None
        ax.plot([own["x"] for own in curve], rates, ".-", color=f"C{m + 1}", lw=0.8, label=label)


def _keep_to_the_measured(ax: Axes, records: Sequence[Record]) -> None:
    """An ideal code may fall far faster."""
    bottom, top = ax.get_ylim()
    ends = [own["bler_ci"][0] or own["bler_ci"][1] for own in records if own.get("bler_ci")]
    ax.set_ylim(max(bottom, min(ends, default=0) / 100), min(top, 1.5))


def _label_x(ax: Axes, x: str, places: list[Any], quantity: str) -> None:
    ax.set_xlabel(_AXIS_LABELS.get(x, x.replace("_", " ")))
    if isinstance(places[0], str):
        ax.set_xticks(range(len(places)), list(map(literal, places)))
        ax.set_xlim(-0.5, len(places) - 0.5)
        return
    low, high = min(places), max(places)
    if x == "target" or (low > 0 and high >= 100 * low and not x.endswith("_db")):
        ax.set_xscale("log")
    elif isinstance(low, int):
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    if x == "target" and quantity == "bler":
        ax.plot([low, high], [low, high], "k:", linewidth=1, label="target")


def _legend_below(figure: Figure) -> None:
    """The figure grows by its legend, so that the axes keep their size."""
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        entries = dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True)) | entries
    if len(entries) > _MOST_LABELS:
        return warnings.warn(f"{len(entries):,} lines are too many for a legend", stacklevel=4)
    (width, height), longest = figure.get_size_inches(), 0.058 * max(map(len, entries)) + 0.9
    columns = max(min(int(width / longest), len(entries)), 1)
    figure.set_size_inches(max(width, longest), height + 0.19 * -(-len(entries) // columns))
    style: dict[str, Any] = {"fontsize": "small", "frameon": False, "handlelength": 4}
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns, **style)
