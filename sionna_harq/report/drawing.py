"""What all plots share: their marks, a line in its band, and saving."""

import io
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sionna_harq import files
from sionna_harq.measure.records import Record
from sionna_harq.study.table import FIGURES

MARKERS = "os^Dv<>ph"
BOUND = "no errors: upper bound"
ARROW: dict[str, Any] = {"marker": "$\\downarrow$", "markersize": 10, "linestyle": ""}


def literal(text: str) -> str:
    """`text`, safe from being read as mathematics."""
    return text.replace("$", r"\$")


def save(figure: Figure, path: str | Path, dpi: int = 150) -> None:
    """A file that is at `path` already is kept beside it."""
    if not isinstance(path, str | PathLike):  # an open file
        return figure.savefig(path, dpi=dpi)
    kind, data = Path(path).suffix.lower().lstrip(".") or "png", io.BytesIO()
    undated: dict[str, Any] = {"metadata": {"CreationDate": None}} if kind == "pdf" else {}
    with matplotlib.rc_context({"pdf.fonttype": 42}):  # publishers refuse Type 3 fonts
        figure.savefig(data, format=kind, dpi=dpi, **undated)
    files.write(Path(path), data.getvalue())


def mark_unresolved(ax: Axes, x: Any, y: Any) -> Line2D:
    return ax.plot(x, y, "kx", markersize=9, label=_once(ax, "not resolved"))[0]


def _once(ax: Axes, label: str) -> str | None:
    return None if label in ax.get_legend_handles_labels()[1] else label


def positive(values: Sequence[float]) -> np.ndarray:
    """Zeros have no place on a log axis."""
    return np.where(np.array(values) > 0, values, np.nan)


def band_of(record: Record, quantity: str) -> list[float]:
    """A figure's interval, or else the figure itself. The energy is the power on another scale."""
    value = record.get(quantity)
    if quantity == "energy_per_bit_db" and value is not None:
        return [
            end + value - record["average_power_db"] for end in band_of(record, "average_power_db")
        ]
    return np.array(record.get(FIGURES[quantity].interval or "") or [value] * 2, float).tolist()


def plot_band(
    ax: Axes,
    quantity: str,
    x: Sequence[Any],
    values: Sequence[float],
    bands: Sequence[Sequence[float]] | None,
    resolved: Sequence[bool] | None = None,
    **style: Any,
) -> None:
    """A line in its band. A BLER of 0 is an arrow at its bound, and an unresolved one is marked."""
    places, y = np.asarray(x), np.asarray(values, float)
    if quantity == "bler":
        ax.set_yscale("log")
        y = positive(values)
    (line,) = ax.plot(places, y, **{"marker": ".", "linewidth": 1.2, **style})
    if bands is not None:
        (low, high), seen, colour = np.transpose(bands), ~np.isnan(y), line.get_color()
        if line.get_linestyle() != "None":
            ax.fill_between(places, low, high, seen.tolist(), color=colour, alpha=0.25, lw=0)
        ax.vlines(places[seen], low[seen], high[seen], color=colour, linewidth=0.8)
        if (unseen := ~seen & (high > 0) & (quantity == "bler")).any():
            ax.plot(places[unseen], high[unseen], color=colour, label=_once(ax, BOUND), **ARROW)
    if quantity == "bler" and resolved is not None:
        doubtful = ~np.array(resolved) & ~np.isnan(y)
        if doubtful.any():
            mark_unresolved(ax, places[doubtful], y[doubtful])
    ax.set_ylabel(FIGURES[quantity].axis or FIGURES[quantity].head.replace("\n", " "))
    ax.grid(alpha=0.3)
