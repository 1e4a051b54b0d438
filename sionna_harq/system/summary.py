"""What a run of slots came to, in all and by user."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sionna_harq.report.system import draw_system
from sionna_harq.system import batches
from sionna_harq.system.batches import Counts, Formula
from sionna_harq.theory.units import Floats

# Each mean, as one sum over another.
_MEANS = {
    "mean_rounds": ("rounds", "blocks_sent"),
    "mean_delay": ("delay", "blocks_delivered"),
    "energy": ("energy", "blocks_sent"),
    "energy_per_bit": ("element_energy", "bits_delivered"),
    "throughput": ("bits_delivered", "slots"),
}
_COUNTED = (
    *(f"{unit}_{fate}" for unit in ("blocks", "bits") for fate in ("sent", "delivered", "lost")),
    *("undetected_errors", "small_grants", "stalls"),
)
_SHOWN = {
    "mean_rounds": "rounds a block",
    "mean_delay": "delay in slots",
    "energy": "energy a block, over round 1's",
    "throughput": "delivered bits a slot",
}


@dataclass(frozen=True, eq=False, repr=False)
class SystemSummary:
    """What `SystemHARQ.summary` returns. Print it, or draw it with `plot`.

    Each name that ends in `_ci` is a 95% interval, with its two ends on a last axis. It allows for
    dependence between slots, and holds for these users, where they stand. A figure of which there
    is nothing yet to take the mean is NaN, with an interval that excludes nothing.

    Attributes
    ----------
    slots : int
        The slots that it covers.
    bler_per_round, bler_per_round_ci : [rounds]
        The share of the blocks that is undelivered after each round. A block that waits for a round
        counts as those that have had it.
    bler, bler_ci : float
        That after the last round.
    delay_distribution, delay_distribution_ci : [longest delay + 1]
        The share of the delivered blocks that took each number of slots, from the start of round 1
        to the end of the round that was decoded. Entry 256 also has all longer delays.
    mean_delay, mean_delay_ci : float
        In slots.
    mean_rounds, mean_rounds_ci : float
        The rounds that were sent for each block.
    energy, energy_ci : float
        A block's mean energy, over that of its round 1.
    energy_per_bit, energy_per_bit_ci : float
        All energy over the delivered bits. Its unit is one element of a first round.
    throughput, throughput_ci : float
        The delivered payload bits a slot.
    blocks_sent, blocks_delivered, blocks_lost, blocks_waiting : int
        Each block that was sent is one of the other three.
    bits_sent, bits_delivered, bits_lost, bits_waiting : int
        The same for their payload bits.
    undetected_errors : int
        The lost blocks that passed their CRC with wrong bits.
    small_grants : int
        The grants that had room for no block, and sent nothing.
    stalls : int
        The grants that went unused, as their user had no free process.
    by_user : SystemSummary
        The same figures for each user, with the users' axes in front.
    """

    slots: int
    bler_per_round: Any
    bler_per_round_ci: Any
    bler: Any
    bler_ci: Any
    delay_distribution: Any
    delay_distribution_ci: Any
    mean_delay: Any
    mean_delay_ci: Any
    mean_rounds: Any
    mean_rounds_ci: Any
    energy: Any
    energy_ci: Any
    energy_per_bit: Any
    energy_per_bit_ci: Any
    throughput: Any
    throughput_ci: Any
    blocks_sent: Any
    blocks_delivered: Any
    blocks_lost: Any
    blocks_waiting: Any
    bits_sent: Any
    bits_delivered: Any
    bits_lost: Any
    bits_waiting: Any
    undetected_errors: Any
    small_grants: Any
    stalls: Any
    by_user: "SystemSummary | None" = None

    def __repr__(self) -> str:
        if self.by_user is None:
            return f"SystemSummary(slots={self.slots}, users={list(np.shape(self.bler))})"
        return "\n".join(self._lines())

    def _lines(self) -> Iterator[str]:
        def line(name: str, value: float, ends: Any) -> str:
            shown = [f"{own:,.0f}" if own >= 1000 else f"{own:.3g}" for own in (value, *ends)]
            return "{:<32}{:>10}  ({} to {})".format(name, *shown)

        yield (
            f"{self.blocks_sent:,} blocks in {self.slots:,} slots: {self.blocks_delivered:,} "
            f"delivered, {self.blocks_lost:,} lost, {self.blocks_waiting:,} waiting"
        )
        for index, value in enumerate(self.bler_per_round):
            yield line(f"BLER after round {index + 1}", value, self.bler_per_round_ci[index])
        for name, label in _SHOWN.items():
            yield line(label, getattr(self, name), getattr(self, f"{name}_ci"))
        if self.small_grants or self.stalls:
            yield f"unused grants: {self.small_grants:,} too small, {self.stalls:,} stalled"

    def plot(self, path: str | Path | None = None) -> Figure:
        """Draw the BLER, the delay's distribution, and the users' throughput and energy.

        Parameters
        ----------
        path : str or Path, optional
            Where to save the figure. A file that is there already is kept beside it.

        Examples
        --------
        >>> harq = SystemHARQ(PowerAllocator.from_powers_db("ir", [0, 0]))
        >>> for slot in range(40):
        ...     _ = harq(4, sinr=np.full((12, 24, 2, 1), 0.7))
        >>> len(harq.summary().plot("system.png").axes)
        4
        """
        if self.by_user is None:
            raise ValueError("plot draws a whole summary, got its by_user")
        return draw_system(vars(self), vars(self.by_user), path)


def summarised(
    counts: Counts, waiting: Counts, before: Counts, users: tuple[int, ...]
) -> SystemSummary:
    """From `[batches, users, ...]`, and from the blocks that wait now and that did at the start."""
    slots = counts["slots"][:, 0]
    each = {name: own.reshape(len(own), *users, *own.shape[2:]) for name, own in counts.items()}
    together = {name: own.sum(axis=1) for name, own in counts.items()} | {"slots": slots}
    totals = {name: counts[name].sum(axis=0) for name in _COUNTED}
    for unit, own in waiting.items():
        totals |= {f"{unit}_waiting": own, f"{unit}_sent": totals[f"{unit}_sent"] + before[unit]}
    of_each = {name: own.astype(int).reshape(users) for name, own in totals.items()}
    of_all = {name: int(own.sum()) for name, own in totals.items()}
    by_user = SystemSummary(int(slots.sum()), **_figures(each), **of_each)
    return SystemSummary(by_user.slots, **_figures(together), **of_all, by_user=by_user)


def _figures(counts: Counts) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, sums in _MEANS.items():
        value, variance = batches.estimated(_ratio(*sums), {own: counts[own] for own in sums})
        found |= {name: value, f"{name}_ci": batches.of_mean(value, variance)}

    of_delays = {name: counts[name] for name in ("delays", "blocks_delivered")}
    shares, variances = batches.estimated(_delays, of_delays)
    delay_ends = batches.of_shares(shares, variances, counts["blocks_delivered"].sum(axis=0))
    delay_ends[..., 0, :] = 0  # no block is delivered in no time

    of_rounds = {name: counts[name] for name in ("tried", "failed")}
    (blers, variances), tried = batches.estimated(_blers, of_rounds), counts["tried"].sum(axis=0)
    ends = batches.of_shares(blers, variances, tried[..., 0])
    ends[..., 0] *= tried > 0
    return found | {
        "delay_distribution": shares,
        "delay_distribution_ci": delay_ends,
        "bler_per_round": blers,
        "bler_per_round_ci": ends,
        "bler": blers[..., -1][()],
        "bler_ci": ends[..., -1, :],
    }


def _ratio(above: str, below: str) -> Formula:
    return lambda sums: sums[above] / np.where(sums[below], sums[below], np.nan)


def _delays(sums: Counts) -> Floats:
    return sums["delays"] / sums["blocks_delivered"][..., None]


def _blers(sums: Counts) -> Floats:
    """After Kaplan and Meier. Counting only the blocks that have ended would favour quick ones.

    A round that no block has had yet has delivered none.
    """
    failing = sums["failed"] / sums["tried"]
    failing[..., 1:] = np.nan_to_num(failing[..., 1:], nan=1)
    return failing.cumprod(axis=-1)
