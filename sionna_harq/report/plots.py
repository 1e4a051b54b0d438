"""Plots. Each `plot_` function draws on the axes that it is given."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from sionna_harq import checks
from sionna_harq.measure.delay import Timing
from sionna_harq.measure.measurement import Measurement
from sionna_harq.measure.records import fields_of
from sionna_harq.report import curves
from sionna_harq.report.drawing import (
    ARROW,
    BOUND,
    MARKERS,
    band_of,
    literal,
    mark_unresolved,
    plot_band,
    positive,
    save,
)
from sionna_harq.report.labels import labels_for
from sionna_harq.study.table import FIGURES
from sionna_harq.theory import Schedule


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
    """Write one figure with the BLER and the throughput against the SNR, a panel to a scheme.

    Where a formula holds, it adds an ideal code, and one of the link's finite block length.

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
    axes = ["scheme", "snr_db"] + ["rounds"] * (len({result.rounds for result in results}) > 1)
    records = [
        fields_of(own) | {"point": {name: getattr(own, name) for name in axes}} for own in results
    ]
    save(curves.drawn(records, "snr_db", ["bler", "throughput_share"], by_round=True), path)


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
            ax.plot(rounds, positive(result.outage_per_round), ".-", color=colour, linewidth=1)
        if isinstance(result, Measurement):
            places = rounds + 0.03 * (i - (len(results) - 1) / 2)  # so that no mark hides another
            marker = MARKERS[i % len(MARKERS)]
            ax.plot(places, positive(result.bler_per_round), marker, color=colour, mfc="none")
            if result.bler:
                ax.vlines(places[-1], *result.bler_ci, color=colour)
                if not result.resolved:
                    mark = mark_unresolved(ax, places[-1], result.bler)
                    if mark.get_label() == "not resolved":
                        key.append(mark)
            else:
                ax.plot(places[-1], result.bler_ci[1], color=colour, **ARROW)
    measured = [result for result in results if isinstance(result, Measurement)]
    if measured:
        text = "measured BLER, 95% interval"
        key.append(Line2D([], [], color="grey", marker="o", mfc="none", ls="", label=text))
    if any(result.bler == 0 for result in measured):
        key.append(Line2D([], [], color="grey", label=BOUND, **ARROW))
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
        Or another number of a result, such as "average_power_db" or "throughput_bits".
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
    checks.choice(
        "quantity", quantity, (name for name, own in FIGURES.items() if own.format != "s")
    )
    if x is None:
        x = [checks.fraction("each point's target", point.target) for point in points]
        ax.set(xscale="log", xlabel="target outage")
    values = [getattr(point, quantity) for point in points]
    bands = [band_of(vars(point), quantity) for point in points]
    plot_band(ax, quantity, x, values, bands, [point.resolved for point in points], **style)
    if ax.get_legend_handles_labels()[1]:
        ax.legend(fontsize="small", handlelength=4)
