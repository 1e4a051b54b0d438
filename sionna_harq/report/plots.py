"""Plots. Each `plot_` function draws on the axes that it is given."""

import io
from collections.abc import Callable, Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from sionna_harq import checks, files
from sionna_harq.measure.delay import Timing
from sionna_harq.measure.measurement import Measurement
from sionna_harq.report.labels import SCHEME_NAMES, labels_for
from sionna_harq.theory import Schedule

MARKERS = "os^Dv<>ph"
IDEAL: dict[str, Any] = {"linestyle": (0, (7, 3)), "linewidth": 1, "marker": "+"}  # an outage
_BOUND = "no errors: upper bound"
_ARROW: dict[str, Any] = {"marker": "$\\downarrow$", "markersize": 10, "linestyle": ""}
# What a curve can show: each quantity's axis label, and the key of its interval.
QUANTITIES = {
    "bler": ("block error rate", "bler_ci"),
    "average_power_db": ("average power (dB)", "average_power_ci_db"),
    "throughput_bits": ("throughput (bit/channel use)", "throughput_ci"),
    "throughput_share": ("throughput (share of the most)", "throughput_share_ci"),
    "energy_per_bit_db": ("energy per bit (dB)", "average_power_ci_db"),
    "mean_rounds": ("mean rounds", "mean_rounds_ci"),
}


def literal(text: str) -> str:
    """`text`, safe from being read as mathematics."""
    return text.replace("$", r"\$")


def save(figure: Figure, path: str | Path, dpi: int = 150) -> None:
    """A file that is at `path` already is kept beside it."""
    if not isinstance(path, str | PathLike):  # an open file
        return figure.savefig(path, dpi=dpi)
    kind, data = Path(path).suffix.lower().lstrip(".") or "png", io.BytesIO()
    undated: dict[str, Any] = {"metadata": {"CreationDate": None}} if kind == "pdf" else {}
    figure.savefig(data, format=kind, dpi=dpi, **undated)
    files.write(Path(path), data.getvalue())


def save_results(
    results: Sequence[Schedule],
    path: str | Path,
    labels: Sequence[str] | None = None,
    timing: Timing | None = None,
) -> None:
    """Write one figure with each round's power, its error rate, and how often it is used.

    Parameters
    ----------
    results : list of Schedule or Measurement
        What to show.
    path : path
        The file, whose ending gives its format. One that is there already is renamed.
    labels : list of str, optional
        One name for each result. By default they are the schemes' names.
    timing : Timing, optional
        Round 1's time and the wait for feedback in ms, which add the delay.

    Examples
    --------
    >>> schedule = theory.design(theory.Scenario("ir", rate_nats=1), rounds=2, target=1e-5)
    >>> save_results([schedule], "schedule.png")
    """
    panels: list[Callable[..., None]] = [plot_powers, plot_outage]
    if all(isinstance(result, Measurement) for result in results):
        panels.append(partial(plot_rounds, timing=timing))
    figure = Figure(figsize=(4.6 * len(panels), 3.8), layout="constrained")
    for panel, ax in zip(panels, figure.subplots(1, len(panels)), strict=True):
        panel(results, ax, labels)
    save(figure, path)


def save_sweep(results: Sequence[Measurement], path: str | Path) -> None:
    """Write one figure with the BLER after each round, and the throughput, against the SNR.

    Parameters
    ----------
    results : list of Measurement
        What to show.
    path : path
        The file, whose ending gives its format. One that is there already is renamed.

    Examples
    --------
    >>> allocator = PowerAllocator("ir", num_rounds=2, target_outage=1e-5, rate_bits=288 / 200)
    >>> harq = HARQController(HARQEncoder(288, 400), allocator, decoder="fast")
    >>> save_sweep(measure_curve(harq, snr_db=[0, 5], seed=1).points, "sweep.png")
    """
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    errors, throughput = figure.subplots(1, 2)
    for i, scheme in enumerate(dict.fromkeys(result.scheme for result in results)):
        points = sorted((r for r in results if r.scheme == scheme), key=lambda r: r.snr_db)
        x, rounds = [point.snr_db for point in points], points[0].rounds
        name, style = SCHEME_NAMES[scheme], {"color": f"C{i}", "marker": MARKERS[i], "ms": 4}
        for m in range(rounds - 1):
            rates = _positive([point.bler_per_round[m] for point in points])
            label = f"{name}, round {m + 1}" if m < 4 else None
            look = {"ls": [":", "--", "-."][m % 3], "lw": 1, "marker": ".", "ms": 3}
            errors.plot(x, rates, color=f"C{i}", label=label, **look)
        if all(point.outage_per_round for point in points):
            outage = _positive([(point.outage_per_round or [0])[-1] for point in points])
            label = f"{name}, round {rounds}: {points[0].model} outage"
            errors.plot(x, outage, color=f"C{i}", label=label, **IDEAL)
        plot_curve(points, errors, "bler", x, label=f"{name}, round {rounds}", **style)
        plot_curve(points, throughput, "throughput_share", x, label=name, **style)
    least = min(result.bler_ci[0] or result.bler_ci[1] for result in results)
    errors.set_ylim(max(errors.get_ylim()[0], least / 100), 1.5)  # an ideal code falls far faster
    errors.set(xlabel="SNR of round 1 (dB)", ylabel="block error rate after the round")
    throughput.set(xlabel="SNR of round 1 (dB)", ylim=(-0.02, 1.02))
    save(figure, path)


def plot_powers(results: Sequence[Schedule], ax: Axes, labels: Sequence[str] | None = None) -> None:
    """Draw each round's power as a bar.

    Parameters
    ----------
    results : list of Schedule or Measurement
        What to show.
    ax : matplotlib Axes
        Where to draw.
    labels : list of str, optional
        One name for each result. By default they are the schemes' names.

    Examples
    --------
    >>> schedule = theory.design(theory.Scenario("ir", rate_nats=1), rounds=2, target=1e-5)
    >>> ax = Figure().subplots()
    >>> plot_powers([schedule], ax)
    """
    width = 0.8 / len(results)
    for i, (result, label) in enumerate(zip(results, labels_for(results, labels), strict=True)):
        places = np.arange(1, result.rounds + 1) + (i + 0.5) * width - 0.4
        ax.bar(places, result.powers_db, width, color=f"C{i}", label=literal(label))
    _by_round(ax, "power over noise (dB)")
    ax.axhline(0, color="black", linewidth=0.6)
    ax.legend(fontsize="small")


def plot_outage(results: Sequence[Schedule], ax: Axes, labels: Sequence[str] | None = None) -> None:
    """Draw an ideal code's outage after each round, with the target and any measured BLER.

    Parameters
    ----------
    results : list of Schedule or Measurement
        What to show.
    ax : matplotlib Axes
        Where to draw.
    labels : list of str, optional
        One name for each result. By default they are the schemes' names.

    Examples
    --------
    >>> schedule = theory.design(theory.Scenario("ir", rate_nats=1), rounds=2, target=1e-5)
    >>> ax = Figure().subplots()
    >>> plot_outage([schedule], ax)
    """
    key = [Line2D([], [], color="grey", marker=".", label=f"outage ({results[0].model} model)")]
    key *= any(result.outage_per_round for result in results)
    for i, (result, label) in enumerate(zip(results, labels_for(results, labels), strict=True)):
        rounds, colour = np.arange(1, result.rounds + 1), f"C{i}"
        key.insert(i, Line2D([], [], color=colour, label=literal(label)))
        if result.outage_per_round:
            ax.plot(rounds, _positive(result.outage_per_round), ".-", color=colour, linewidth=1)
        if isinstance(result, Measurement):
            places = rounds + 0.03 * (i - (len(results) - 1) / 2)  # so that no mark hides another
            marker = MARKERS[i % len(MARKERS)]
            ax.plot(places, _positive(result.bler_per_round), marker, color=colour, mfc="none")
            if result.bler:
                ax.vlines(places[-1], *result.bler_ci, color=colour)
                if not result.resolved:
                    mark = _mark_unresolved(ax, places[-1], result.bler)
                    if mark.get_label() == "not resolved":
                        key.append(mark)
            else:
                ax.plot(places[-1], result.bler_ci[1], color=colour, **_ARROW)
    measured = [result for result in results if isinstance(result, Measurement)]
    if measured:
        text = "measured BLER, 95% interval"
        key.append(Line2D([], [], color="grey", marker="o", mfc="none", ls="", label=text))
    if any(result.bler == 0 for result in measured):
        key.append(Line2D([], [], color="grey", label=_BOUND, **_ARROW))
    for target in {result.target for result in results if result.target}:
        key.append(ax.axhline(target, color="black", linestyle=":", label=f"target {target:g}"))
    ax.set_yscale("log")
    _by_round(ax, "still undelivered after the round")
    ax.legend(handles=key, fontsize="small")


def plot_rounds(
    results: Sequence[Measurement],
    ax: Axes,
    labels: Sequence[str] | None = None,
    timing: Timing | None = None,
) -> None:
    """Draw the share of packets that end at each round, with its interval.

    Parameters
    ----------
    results : list of Measurement
        What to show.
    ax : matplotlib Axes
        Where to draw.
    labels : list of str, optional
        One name for each result. By default they are the schemes' names.
    timing : Timing, optional
        Round 1's time and the wait for feedback in ms, which add the delay.

    Examples
    --------
    >>> allocator = PowerAllocator("ir", num_rounds=2, target_outage=1e-5, rate_bits=288 / 200)
    >>> harq = HARQController(HARQEncoder(288, 400), allocator, decoder="fast")
    >>> ax = Figure().subplots()
    >>> plot_rounds([measure_bler(harq, seed=1)], ax)
    """
    width = 0.8 / len(results)
    for i, (result, label) in enumerate(zip(results, labels_for(results, labels), strict=True)):
        places = np.arange(1, result.rounds + 1) + (i + 0.5) * width - 0.4
        text = literal(label)
        if timing:
            delay = result.delay(**vars(timing))
            text += f": mean {delay.mean:.3g} ms, 99.9% in {delay.percentiles[99.9]:.3g} ms"
        ax.bar(places, result.rounds_distribution, width, color=f"C{i}", label=text, log=True)
        ax.vlines(places, *np.transpose(result.rounds_distribution_ci), color="black", linewidth=1)
    least = min(share for result in results for share in result.rounds_distribution if share > 0)
    ax.set_ylim(least / 30, 2)  # so that the least bar has a height
    ax.legend(fontsize="small")
    _by_round(ax, "share of packets that end (95% interval)")
    if timing:
        ends = timing.ends(max(results, key=lambda result: result.rounds).durations)
        rounds = np.arange(1, len(ends) + 1)[:: 1 + len(ends) // 9]
        top = ax.secondary_xaxis("top", xlabel="delay (ms)")
        top.set_xticks(rounds, [f"{ends[m - 1]:.4g}" for m in rounds.tolist()])


def _mark_unresolved(ax: Axes, x: Any, y: Any) -> Line2D:
    return ax.plot(x, y, "kx", markersize=9, label=_once(ax, "not resolved"))[0]


def _once(ax: Axes, label: str) -> str | None:
    return None if label in ax.get_legend_handles_labels()[1] else label


def _positive(values: Sequence[float]) -> np.ndarray:
    """Zeros have no place on a log axis."""
    return np.where(np.array(values) > 0, values, np.nan)


def _by_round(ax: Axes, quantity: str) -> None:
    ax.set(xlabel="round", ylabel=quantity, axisbelow=True)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.grid(axis="y", alpha=0.3)


def plot_curve(
    points: Sequence[Measurement],
    ax: Axes,
    quantity: str = "bler",
    x: Sequence[float] | None = None,
    **style: Any,
) -> None:
    """Draw one figure of some measurements as a line, within its 95% band.

    Parameters
    ----------
    points : list of Measurement
        Such as a curve's `points`.
    ax : matplotlib Axes
        Where to draw.
    quantity : str, default "bler"
        Or "average_power_db", "energy_per_bit_db", "throughput_bits", "throughput_share" or
        "mean_rounds".
    x : list of float, optional
        Each point's place. By default it is its target.
    **style
        Matplotlib's options for the line.

    Examples
    --------
    >>> allocator = PowerAllocator("ir", num_rounds=2, target_outage=1e-5, rate_bits=288 / 200)
    >>> harq = HARQController(HARQEncoder(288, 400), allocator, decoder="fast")
    >>> ax = Figure().subplots()
    >>> curve = measure_curve(harq, snr_db=[0, 5], seed=1)
    >>> plot_curve(curve.points, ax, x=curve.x)
    """
    if quantity not in QUANTITIES:
        raise checks.refuse("quantity", "one of " + ", ".join(QUANTITIES), quantity)
    if x is None:
        x = [checks.fraction("each point's target", point.target) for point in points]
        ax.set(xscale="log", xlabel="target outage")
    values = [getattr(point, quantity) for point in points]
    bands = [getattr(point, QUANTITIES[quantity][1]) for point in points]
    if quantity == "energy_per_bit_db":  # which is the power, on another scale
        bands = [
            np.add(b, v - p.average_power_db) for b, v, p in zip(bands, values, points, strict=True)
        ]
    plot_band(ax, quantity, x, values, bands, [point.resolved for point in points], **style)
    if ax.get_legend_handles_labels()[1]:
        ax.legend(fontsize="small", handlelength=4)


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
        y = _positive(values)
    (line,) = ax.plot(places, y, **{"marker": ".", "linewidth": 1.2, **style})
    if bands is not None:
        (low, high), seen, colour = np.transpose(bands), ~np.isnan(y), line.get_color()
        if line.get_linestyle() != "None":
            ax.fill_between(places, low, high, seen.tolist(), color=colour, alpha=0.25, lw=0)
        ax.vlines(places[seen], low[seen], high[seen], color=colour, linewidth=0.8)
        if not seen.all():
            ax.plot(places[~seen], high[~seen], color=colour, label=_once(ax, _BOUND), **_ARROW)
    if quantity == "bler" and resolved is not None:
        doubtful = ~np.array(resolved) & ~np.isnan(y)
        if doubtful.any():
            _mark_unresolved(ax, places[doubtful], y[doubtful])
    ax.set_ylabel(QUANTITIES[quantity][0])
    ax.grid(alpha=0.3)
