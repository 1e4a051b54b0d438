"""The plot of a system-level run."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sionna_harq.report.drawing import plot_band, save


def draw_system(
    in_all: Mapping[str, Any], by_user: Mapping[str, Any], path: str | Path | None
) -> Figure:
    figure = Figure(figsize=(9, 6), layout="constrained")
    figure.suptitle(
        f"{in_all['blocks_sent']:,} blocks in {in_all['slots']:,} slots, with 95% intervals"
    )
    (rounds, delays), (throughput, energy) = figure.subplots(2, 2)

    blers = np.nan_to_num(in_all["bler_per_round"]).tolist()
    plot_band(rounds, "bler", range(1, len(blers) + 1), blers, in_all["bler_per_round_ci"])
    rounds.set(xlabel="round", ylabel="BLER after the round", xlim=(0.5, len(blers) + 0.5))
    if rounds.get_legend_handles_labels()[1]:
        rounds.legend(fontsize="small")

    shares, seen = in_all["delay_distribution"], np.flatnonzero(in_all["delay_distribution"] > 0)
    delays.bar(seen, shares[seen], log=len(seen) > 0)
    delays.vlines(seen, *in_all["delay_distribution_ci"][seen].T, color="black", linewidth=0.8)
    delays.set(
        xlabel="delay (slots)", ylabel="share of the delivered blocks", xlim=(0, len(shares))
    )
    for ax in rounds, delays:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))

    _of_users(throughput, by_user, "throughput", "a user's delivered bits a slot")
    _of_users(energy, by_user, "energy", "a user's energy a block, over round 1's")
    if path is not None:
        save(figure, path)
    return figure


def _of_users(ax: Axes, by_user: Mapping[str, Any], name: str, label: str) -> None:
    """Their distribution, with each user's interval at its own height."""
    values, ends = by_user[name].ravel(), by_user[f"{name}_ci"].reshape(-1, 2)
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    heights = np.arange(1, len(order) + 1) / max(len(order), 1)
    ax.plot(values[order], heights, marker=".", markersize=4, drawstyle="steps-post")
    ax.set_xlim(ax.get_xlim() if len(order) > 20 else None, auto=len(order) <= 20)
    ax.hlines(heights, *ends[order].T, alpha=0.25)
    ax.set(xlabel=label, ylabel="share of the users at or below", ylim=(0, 1.03))
    ax.grid(alpha=0.3)
