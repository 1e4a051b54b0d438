"""The figure of a design: its rows against their delay, and the winner along the time axis."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sionna_harq import repeating
from sionna_harq.design.brief import Brief
from sionna_harq.design.deadline import Deadline
from sionna_harq.design.shape import in_words
from sionna_harq.measure.records import Record
from sionna_harq.nr.tdd import SLOT
from sionna_harq.report.drawing import save

_SYMBOLS = {"D": ("downlink", "0.8"), "G": ("guard", "0.5"), "U": ("uplink", "#fff6d5")}
_MOST_LINES = 6 * SLOT


def save_design(rows: Sequence[Record], path: str | Path, brief: Brief) -> None:
    figure, deadline = Figure(figsize=(11, 5.4), layout="constrained"), brief.deadline
    layout: Any = [["rows", "band"], ["rows", "powers"]]
    axes = figure.subplot_mosaic(layout, width_ratios=[1, 2])
    choices, band, powers = axes["rows"], axes["band"], axes["powers"]
    band.sharex(powers)
    _choices(choices, rows, brief.options.seeks_coverage)
    packet = _Packet(rows[0], deadline)
    packet.draw_band(band)
    packet.draw_powers(powers)
    for ax in axes.values():
        ax.axvline(deadline.limit, color="black", linestyle=":", label="deadline" * (ax is powers))
        ax.set(xlim=(0 if ax is choices else -0.04 * deadline.limit, 1.04 * deadline.limit))
    style: dict[str, Any] = {"fontsize": "small", "frameon": False}
    figure.legend(handles=_one_of_each(choices), loc="outside lower left", **style)
    figure.legend(handles=_one_of_each(band, powers), loc="outside lower right", ncols=4, **style)
    save(figure, path)


def _one_of_each(*axes: Axes) -> list[Any]:
    pairs = (zip(*reversed(ax.get_legend_handles_labels()), strict=True) for ax in axes)
    return list({label: handle for own in pairs for label, handle in own}.values())


def _choices(ax: Axes, rows: Sequence[Record], by_loss: bool) -> None:
    key = "max_path_loss_db" if by_loss else "energy_per_bit_db"
    for i, row in enumerate(rows):
        label = f"{in_words(row['symbols_per_round'])} symbols, {row['modulation']}"
        if max(counts := row["repetitions_per_round"]) > 1:
            label += f", sent {' + '.join(map(str, counts))} times"
        delays = row["delay_mean_ms"], row["delay_max_ms"]
        ax.plot(delays, [row[key]] * 2, "o-", color=f"C{i}", label=label)
    ax.set(xlabel="delay, from the mean to the worst (ms)", axisbelow=True)
    ax.set_ylabel("greatest path loss (dB)" if by_loss else "energy per bit (dB)")
    ax.set_title("The best for each number of rounds")
    ax.grid(alpha=0.3)


class _Packet:
    """A row's packet that needs all its rounds. Its times are in ms from its arrival."""

    def __init__(self, row: Record, deadline: Deadline) -> None:
        self._row, self._deadline, self._counts = row, deadline, row["repetitions_per_round"]
        self._lengths = np.array(repeating.unrolled(row["symbols_per_round"], self._counts))
        self._starts, self._widths = self._ms(row["starts"]), self._lengths * deadline.symbol_time

    def _ms(self, symbols: Any) -> Any:
        return np.subtract(symbols, self._row["arrival"] or 0) * self._deadline.symbol_time

    def draw_band(self, ax: Axes) -> None:
        """Each transmission's resource blocks, on the pattern's symbols."""
        channel = self._row["channel"]
        lowest = np.arange(len(self._starts)) % 2 * channel["hop_prbs"]
        style: dict[str, Any] = {"align": "edge", "ec": "white", "lw": 0.5, "zorder": 3}
        height = channel["subcarriers"] / 12
        ax.bar(self._starts, height, self._widths, lowest, label="transmission", **style)
        ax.axvline(0, color="C4", lw=2, label="arrival", zorder=4)
        if self._deadline.timeline:
            self._draw_pattern(ax)
        ax.set(ylabel="resource block", ylim=(0, 1.15 * (lowest.max() + height)))
        ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        ax.tick_params(labelbottom=False)
        is_cut_short = self._row["stopped_by"] == "interrupt"
        ax.set_title("The best so far" if is_cut_short else "The winner, if it needs every round")

    def _draw_pattern(self, ax: Axes) -> None:
        deadline, whole = self._deadline, ax.get_xaxis_transform()
        assert deadline.timeline
        count, letters = deadline.limit / deadline.symbol_time, deadline.timeline.pattern.symbols
        symbols = self._row["arrival"] + np.arange(-int(0.05 * count) - 1, int(1.05 * count) + 2)
        kinds, times = np.array(list(letters))[symbols % len(letters)], self._ms(symbols)
        for letter, (label, colour) in _SYMBOLS.items():
            if spans := [(time, deadline.symbol_time) for time in times[kinds == letter]]:
                ax.broken_barh(spans, (0, 1), transform=whole, fc=colour, aa=False, label=label)
        if len(symbols) <= 2.5 * _MOST_LINES:
            ax.vlines(times, 0, 1, "grey", lw=0.2, transform=whole)
        slots = times[symbols % SLOT == 0]
        ax.vlines(slots, 0, 1, "black", lw=0.6, transform=whole, label="slot boundary")

    def draw_powers(self, ax: Axes) -> None:
        """Each transmission is a bar as high as its power. Lines in it mark any lower levels."""
        row = self._row
        powers, unit = (row["powers_dbm"], "dBm") if row["powers_dbm"] else (row["powers_db"], "dB")
        every = zip(
            (row["powers_db"][:1], *row["levels_db"]),
            np.subtract(powers, row["powers_db"]),
            strict=True,
        )
        each = [np.add(own, lift) for own, lift in every]
        floor = min(0, np.concatenate(each).min() - 3)
        heights = np.subtract(repeating.unrolled(powers, self._counts), floor)
        ax.bar(
            self._starts, heights, self._widths, floor, align="edge", ec="white", lw=0.5, zorder=2
        )
        rounds = repeating.grouped(range(len(heights)), self._counts)
        for sent, power, levels in zip(rounds, powers, each, strict=True):
            start, end = self._starts[sent[0]], (self._starts + self._widths)[sent[-1]]
            ax.text(
                (start + end) / 2,
                power,
                f"{power:.1f} {unit}",
                ha="center",
                va="bottom",
                size="small",
            )
            if len(levels) > 1:
                ax.hlines(levels, start, end, color="gold", label="level", zorder=3)
        for label, colour, first, last in self._gaps():
            if last > first:
                alpha = 0.8 if label == "grant" else 0.25
                ax.axvspan(*self._ms([first, last]), color=colour, alpha=alpha, lw=0, label=label)
        ax.set(xlabel="time from the arrival (ms)", ylim=(floor, max(powers) + 0.2 * heights.max()))
        ax.set_ylabel("power (dBm)" if unit == "dBm" else "power over noise (dB)")

    def _gaps(self) -> Iterator[tuple[str, str, float, float]]:
        """What happens between the rounds, in symbols. What is left blank waits for a slot."""
        starts, timeline = np.array(self._row["starts"]), self._deadline.timeline
        for first in np.cumsum(self._counts)[:-1]:
            end = starts[first - 1] + self._lengths[first - 1]
            if not timeline:
                yield "feedback", "grey", end, starts[first]
                continue
            grant = int(timeline.grant(end))
            yield "base station decodes", "C1", end, end + timeline.base_station
            yield "grant", "C3", grant, grant + 1
            yield "phone prepares", "C2", grant + 1, grant + 1 + timeline.phone
