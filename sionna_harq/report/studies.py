"""Figures of a study's folder."""

import warnings
from collections import defaultdict
from os import PathLike
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sionna_harq import checks
from sionna_harq.jobs.flags import FLAGS
from sionna_harq.report import rows as reading
from sionna_harq.report.labels import SCHEME_NAMES
from sionna_harq.report.plots import IDEAL, MARKERS, QUANTITIES, literal, plot_band, save
from sionna_harq.report.rows import Row
from sionna_harq.study import folder
from sionna_harq.study.reading import key_name

_FIGURES = {"bler": "bler", "power": "average_power_db", "throughput": "throughput_bits"}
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
    "rx_antennas": "receive antennas",
    "rx_correlation": "correlation of the receive antennas",
    "tx_correlation": "correlation of the transmit antennas",
    "nack_to_ack": "chance of NACK to ACK",
    "ack_to_nack": "chance of ACK to NACK",
}
_MOST_LABELS = 96

Key = tuple[tuple[str, str], ...]  # the swept settings that tell a curve from the others
Curves = dict[Key, list[Row]]


def plot_study(out: str | PathLike[str], x: str | None = None) -> list[Path]:
    """Draw a study's BLER, power and throughput, as PNG and PDF. The study may still be running.

    Parameters
    ----------
    out : path
        A study's folder, which gets the files; or the CSV of a sweep, which gets them beside it.
    x : str, optional
        The setting on the x axis. By default it is the swept number with the most values. The other
        swept settings tell the curves apart.

    Returns
    -------
    list of Path
        The files that were written.

    Examples
    --------
    >>> study = {"job": "allocate", "rounds": 2, "target": [1e-3, 1e-5], "rate_nats": 1}
    >>> rows = run_study(study, "results")
    >>> "power.png" in [path.name for path in plot_study("results")]
    True
    """
    path = Path(out)
    if path.is_file():
        source, place, start, named = path, path.parent, f"{path.stem}-", None
    else:
        source, place, start, about = path / folder.RESULTS, path, "", folder.about(path)
        if not about or not source.exists():
            expected = f"a sweep's CSV, or a study with its whole {folder.ABOUT} and results.csv"
            raise checks.refuse("what to plot", expected, str(path))
        named = about["swept"]
    rows = [_with_lists(row) for row in reading.read(source) if row["status"] != "skipped"]
    if not any(row["average_power_db"] for row in rows):
        raise ValueError(f"no point of the study in {str(path)!r} has a result to plot yet")
    swept = reading.swept(rows) if named is None else [name for name in named if name in rows[0]]
    if x is None:
        ranked = sorted(swept, key=lambda n: (_numeric(n, rows), len({r[n] for r in rows}), n))
        x = ranked[-1] if ranked else "scheme"
    elif (x := key_name(x)) not in swept:
        raise checks.refuse("x", f"a swept setting ({', '.join(swept) or 'there is none'})", x)
    curves: Curves = defaultdict(list)
    for row in rows:
        curves[tuple((name, row[name]) for name in swept if name != x)].append(row)
    if len(curves) > _MOST_LABELS:
        warnings.warn(f"{len(curves):,} curves are too many for a legend", stacklevel=2)
    written, figures = [], _FIGURES | ({"share": "throughput_share"} if x == "snr_db" else {})
    figures |= {"energy": "energy_per_bit_db"} if "delay_max_ms" in rows[0] else {}
    for name, quantity in figures.items():
        if quantity in rows[0] or quantity == "bler":
            figure = Figure(figsize=(6.4, 3.8), layout="constrained")
            _Plot(figure.subplots(), quantity, x, curves).draw()
            if labels := figure.axes[0].get_legend_handles_labels()[1]:
                _legend_below(figure, labels)
            with matplotlib.rc_context({"pdf.fonttype": 42}):  # publishers refuse Type 3 fonts
                for suffix in ("png", "pdf"):
                    written.append(place / f"{start}{name}.{suffix}")
                    save(figure, written[-1], dpi=300)
    return written


def _with_lists(row: Row) -> Row:
    """A setting that differs by round stands for all its values, and not for round 1's."""
    lists = {name: row.get(f"{name}_per_round", "") for name in FLAGS}
    differ = {name for name, text in lists.items() if len(set(text.strip("[]").split(", "))) > 1}
    return row | {name: lists[name].replace('"', "") for name in differ}


def _legend_below(figure: Figure, labels: list[str]) -> None:
    """The figure grows by its legend, so that the axes keep their size."""
    if len(labels) <= _MOST_LABELS + 2:
        longest = 0.065 * max(map(len, labels)) + 0.7  # inches
        columns = max(min(int(6.4 / longest), len(labels)), 1)
        figure.set_size_inches(max(6.4, longest), 3.9 + 0.18 * -(-len(labels) // columns))
        figure.legend(loc="outside lower center", ncols=columns, fontsize="small", frameon=False)


def _numeric(name: str, rows: list[Row]) -> bool:
    """Whether a setting has a place on a number line. A schedule's is its first power."""
    values = {row[name] for row in rows}
    if (
        name not in FLAGS
        or FLAGS[name].metadata["kind"] is str
        or name in ("rv", "pilot_symbols")
        or "" in values
    ):
        return False
    return len({_number(value) for value in values}) == len(values)


def _number(text: str | None, index: int = 0) -> float:
    try:
        return float((text or "nan").strip("[]").split(",")[index])
    except ValueError:
        raise checks.refuse("each figure of the CSV", "a number", text) from None


def _label(name: str, value: str) -> str:
    if name == "scheme":
        return SCHEME_NAMES.get(value, value)
    return f"{name.replace('_', ' ')} {value.removesuffix('.0') or 'none'}"


class _Plot:
    """One quantity of a study's `curves`, against the setting `x`."""

    def __init__(self, ax: Axes, quantity: str, x: str, curves: Curves) -> None:
        self.ax, self.quantity, self.x, self.curves = ax, quantity, x, curves
        self.rows = [row for rows in curves.values() for row in rows]
        self.names = list(dict.fromkeys(row[x] for row in self.rows))
        self.is_numeric, self.is_measured = _numeric(x, self.rows), "bler" in self.rows[0]

    def draw(self) -> None:
        # The first swept setting picks a curve's colour, and the others its line and marker.
        colours = list(dict.fromkeys(key[:1] for key in self.curves))
        styles = list(dict.fromkeys(key[1:] for key in self.curves))
        has_outage = False
        for key, unsorted in self.curves.items():
            rows, colour = sorted(unsorted, key=self._place), colours.index(key[:1])
            style = styles.index(key[1:])
            self._draw_curve(key, rows, colour, style, style if len(styles) > 1 else colour)
            has_outage |= self._draw_outage(rows, colour, is_first=not has_outage)
        if has_outage:  # which may fall far faster than the BLER
            ends = [_number(row["bler_low"]) or _number(row["bler_high"]) for row in self.rows]
            self.ax.set_ylim(bottom=max(self.ax.get_ylim()[0], np.nanmin(ends) / 100))
        self._mark_unfinished()
        self._label_axes()

    def _place(self, row: Row) -> float:
        return _number(row[self.x]) if self.is_numeric else self.names.index(row[self.x])

    def _value(self, row: Row) -> float:
        if self.quantity == "bler" and not self.is_measured:
            return _number(row["outage_per_round"], -1)
        is_unseen = self.quantity == "bler" and row["bler_high"] and not row["bler"]
        return 0.0 if is_unseen else _number(row.get(self.quantity))

    def _band(self, row: Row) -> list[float]:
        """The energy has the interval of the power, on its own scale."""
        centre = "average_power_db" if self.quantity == "energy_per_bit_db" else self.quantity
        shift, interval = self._value(row) - _number(row[centre]), QUANTITIES[self.quantity][1]
        return [_number(row[interval.replace("_ci", end)]) + shift for end in ("_low", "_high")]

    def _draw_curve(self, key: Key, rows: list[Row], colour: int, style: int, marker: int) -> None:
        label = ", ".join(_label(*pair) for pair in key or [("scheme", rows[0]["scheme"])])
        plot_band(
            self.ax,
            self.quantity,
            [self._place(row) for row in rows],
            [self._value(row) for row in rows],
            [self._band(row) for row in rows] if self.is_measured else None,
            resolved=[row.get("resolved") != "False" for row in rows],
            label=literal(label) if key or self.x != "scheme" else None,
            color=f"C{colour}",
            marker=MARKERS[marker % len(MARKERS)],
            markersize=4 if len(rows) < 40 else 0,
            linestyle=["-", "--", "-.", ":"][style % 4] if self.is_numeric else "None",
        )

    def _draw_outage(self, rows: list[Row], colour: int, is_first: bool) -> bool:
        """The analytical outage beside a measured BLER. It tells whether there is one."""
        beside_bler = self.quantity == "bler" and self.is_measured and self.is_numeric
        outage = np.array([_number(row.get("outage_per_round"), -1) for row in rows])
        if not beside_bler or self.x == "target" or not (outage > 0).any():
            return False
        places, shown = [self._place(row) for row in rows], np.where(outage > 0, outage, np.nan)
        label = "analytical outage" if is_first else None
        self.ax.plot(places, shown, color=f"C{colour}", label=label, **IDEAL)
        return True

    def _mark_unfinished(self) -> None:
        unfinished = (row for row in self.rows if row["status"] == "unfinished")
        if points := [(self._place(r), self._value(r)) for r in unfinished if self._value(r) > 0]:
            self.ax.plot(*np.transpose(points), "ko", mfc="none", ms=9, mew=0.6, label="unfinished")

    def _label_axes(self) -> None:
        ax, x, names = self.ax, self.x, self.names
        if self.quantity == "bler" and not self.is_measured:
            ax.set_ylabel("analytical outage")
        ax.set_xlabel(_AXIS_LABELS.get(x, x.replace("_", " ")))
        if not self.is_numeric:
            ax.set_xticks(range(len(names)), [literal(SCHEME_NAMES.get(n, n)) for n in names])
            ax.set_xlim(-0.5, len(names) - 0.5)
            return
        low, high = min(map(_number, names)), max(map(_number, names))
        if x == "target" or (low > 0 and high >= 100 * low and not x.endswith("_db")):
            ax.set_xscale("log")
        elif FLAGS[x].metadata["kind"] is int:
            ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        if x == "target" and self.quantity == "bler":
            ax.plot([low, high], [low, high], "k:", linewidth=1, label="target")
