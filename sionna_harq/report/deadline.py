"""The figure of a design: energy against delay, and the winner along the time axis."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sionna_harq.design.deadline import Deadline, in_words
from sionna_harq.measure.records import Record
from sionna_harq.nr.timing import SLOT
from sionna_harq.report.drawing import save


def save_design(rows: Sequence[Record], path: str | Path, deadline: Deadline) -> None:
    figure = Figure(figsize=(11, 4.6), layout="constrained")
    choices, timeline = figure.subplots(1, 2, sharex=True, width_ratios=[2, 3])
    _choices(choices, rows)
    _rounds(timeline, rows[0], deadline.symbol_time)
    _gaps(timeline, rows[0], deadline)
    if deadline.timeline:
        _slots(timeline, deadline)
    timeline.axvline(deadline.limit, color="black", linestyle=":", label="deadline")
    choices.axvline(deadline.limit, color="black", linestyle=":")
    choices.set(xlim=(0, 1.05 * deadline.limit), axisbelow=True)
    choices.grid(alpha=0.3)
    style: dict[str, Any] = {"ncols": 3, "fontsize": "small", "frameon": False}
    figure.legend(handles=_one_of_each(choices), loc="outside lower left", **style | {"ncols": 2})
    figure.legend(handles=_one_of_each(timeline), loc="outside lower right", **style)
    save(figure, path)


def _one_of_each(ax: Axes) -> list[Any]:
    handles, labels = ax.get_legend_handles_labels()
    return list(dict(zip(labels, handles, strict=True)).values())


def _choices(ax: Axes, rows: Sequence[Record]) -> None:
    for i, row in enumerate(rows):
        label = f"{in_words(row['symbols_per_round'])} symbols, {row['modulation']}"
        delays = row["delay_mean_ms"], row["delay_max_ms"]
        ax.plot(delays, [row["energy_per_bit_db"]] * 2, "o-", color=f"C{i}", label=label)
    ax.set(xlabel="delay, from the mean to the worst (ms)", ylabel="energy per bit (dB)")
    ax.set_title("The best for each number of rounds")


def _rounds(ax: Axes, row: Record, symbol_ms: float) -> None:
    """Each round is a bar as high as its power. Lines within it mark any lower levels."""
    powers, unit = (row["powers_dbm"], "dBm") if row["powers_dbm"] else (row["powers_db"], "dB")
    lifts = np.subtract(powers, row["powers_db"])
    every = row["powers_db"][:1], *row["levels_db"]
    each = [np.add(own, lift) for own, lift in zip(every, lifts, strict=True)]
    floor = min(0, np.concatenate(each).min() - 3)
    starts, lengths = (symbol_ms * np.array(row[key]) for key in ("starts", "symbols_per_round"))
    heights = np.subtract(powers, floor)
    bars = ax.bar(
        starts, heights, lengths, floor, align="edge", ec="white", label="round", zorder=2
    )
    ax.bar_label(bars, [f"{power:.1f} {unit}" for power in powers], fontsize="small")
    for start, length, levels in zip(starts, lengths, each, strict=True):
        if len(levels) > 1:
            ax.hlines(levels, start, start + length, color="gold", label="level", zorder=3)
    ax.margins(y=0.12)
    ax.set(xlabel="time (ms)", ylabel="power (dBm)" if unit == "dBm" else "power over noise (dB)")
    ax.set_title("The best so far" if row["stopped_by"] == "interrupt" else "The winner")


def _gaps(ax: Axes, row: Record, deadline: Deadline) -> None:
    """In NR, the phone's time ends where the next round may start. Any rest waits for a slot."""
    ends, timeline = np.add(row["starts"], row["symbols_per_round"]), deadline.timeline
    for end, start in zip(ends, row["starts"][1:], strict=False):
        parts = [("feedback", "grey", end, start)]
        if timeline:
            grant, ready = end + timeline.base_station, end + timeline.gap
            parts = [
                ("base station decodes", "C1", end, grant),
                ("grant", "C3", grant, grant + 1),
                ("phone prepares", "C2", grant + 1, ready),
            ]
            if start > ready:
                parts.append(("wait for a slot", "grey", ready, start))
        for label, colour, *times in parts:
            first, last = np.multiply(times, deadline.symbol_time)
            ax.axvspan(first, last, color=colour, alpha=0.25, lw=0, label=label)


def _slots(ax: Axes, deadline: Deadline) -> None:
    symbols = np.arange(int(1.05 * deadline.limit / deadline.symbol_time) + 1)
    times, whole = symbols * deadline.symbol_time, ax.get_xaxis_transform()
    if len(symbols) <= 10 * SLOT:
        ax.vlines(times, 0, 1, "grey", lw=0.3, transform=whole, zorder=2.5)
    ax.vlines(times[::SLOT], 0, 1, "black", lw=0.8, transform=whole, label="slot boundary")
