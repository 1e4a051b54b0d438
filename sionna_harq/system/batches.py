"""Sums over batches of slots, and intervals from the scatter between the batches.

Neighbouring slots share their fades, their blocks and the state of link adaptation. Long batches
are nearly independent, so they double in length as the run goes on, and their number stays bounded.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import betaincinv, ndtri, stdtrit

from sionna_harq.sampling.losses import TAIL
from sionna_harq.theory.units import Floats

Counts = dict[str, np.ndarray]  # each begins with the same axes
Formula = Callable[[Counts], Floats]

_MOST, _LEAST = 32, 4
_MOST_CORRELATION = 0.9


class Batches:
    def __init__(self) -> None:
        self.slots, self._length = 0, 1
        self._sums: list[Counts] = []

    def add(self, counts: Counts) -> None:
        """One slot's."""
        if self.slots == _MOST * self._length:
            self._sums = list(map(_sum, self._sums[::2], self._sums[1::2]))
            self._length *= 2
        if self.slots % self._length:
            self._sums[-1] = _sum(self._sums[-1], counts)
        else:
            self._sums.append({name: own.astype(float) for name, own in counts.items()})
        self.slots += 1

    def stacked(self) -> Counts:
        """With a first axis for the batches. An unfinished one joins the one before it."""
        sums = self._sums
        if self.slots % self._length:
            sums = [*sums[:-2], _sum(*sums[-2:])]
        widths = {name: max(own[name].shape[-1] for own in sums) for name in sums[0]}
        return {
            name: np.stack([_padded(own[name], n) for own in sums]) for name, n in widths.items()
        }


def _sum(first: Counts, second: Counts) -> Counts:
    return {
        name: _padded(own, second[name].shape[-1]) + _padded(second[name], own.shape[-1])
        for name, own in first.items()
    }


def _padded(values: np.ndarray, width: int) -> np.ndarray:
    """A histogram grows with its largest value."""
    missing = width - values.shape[-1]
    return np.pad(values, [(0, 0), (0, missing)]) if missing > 0 else values


def estimated(formula: Formula, batches: Counts) -> tuple[Floats, Floats]:
    """A figure, and the variance that gives its 95% interval as if it were normal.

    That is the jackknife's, raised for the few batches and for the correlation of neighbours.
    """
    totals = {name: own.sum(axis=0) for name, own in batches.items()}
    with np.errstate(divide="ignore", invalid="ignore"):
        value, without = (
            formula(totals),
            formula({name: totals[name] - own for name, own in batches.items()}),
        )
        if (count := len(without)) < _LEAST:
            return value, np.full(np.shape(value), np.inf)
        residuals = without - without.mean(axis=0)
        squares = np.square(residuals).sum(axis=0)
        neighbours = np.nan_to_num((residuals[1:] * residuals[:-1]).sum(axis=0) / squares)
    correlation = (neighbours + (1 + 3 * neighbours) / count).clip(0, _MOST_CORRELATION)
    variance = squares * (count - 1) / count * (1 + correlation) / (1 - correlation)
    variance *= (stdtrit(count - 1, TAIL) / ndtri(TAIL)) ** 2
    return value, np.where(np.isnan(variance), np.inf, variance)


def of_mean(value: Floats, variance: Floats) -> Floats:
    """The interval `[..., 2]` of a figure that cannot be negative."""
    half, middle = -ndtri(TAIL) * np.sqrt(variance), np.nan_to_num(value)
    return np.stack([np.maximum(middle - half, 0), middle + half], axis=-1)


def of_shares(shares: Floats, variances: Floats, blocks: Floats) -> Floats:
    """The intervals `[..., shares, 2]` of some shares of `blocks`, after Korn and Graubard.

    Each is Clopper and Pearson's, for as many independent blocks as would scatter that much. A
    share of 0 or 1 shows no scatter, and is taken to cluster as much as any other one does.
    """
    shares, blocks = np.nan_to_num(shares), blocks[..., None]
    with np.errstate(divide="ignore", invalid="ignore"):
        is_inside = (shares > 0) & (shares < 1)
        clusters = np.where(is_inside, variances * blocks / (shares * (1 - shares)), 1).clip(1)
        clusters = np.where(is_inside, clusters, clusters.max(axis=-1, keepdims=True))
        trials = np.where(np.isfinite(variances), blocks / clusters, 0)
    events, others = shares * trials, (1 - shares) * trials
    low = np.where(events > 0, betaincinv(events, others + 1, TAIL), 0)
    return np.stack([low, np.where(others > 0, betaincinv(events + 1, others, 1 - TAIL), 1)], -1)
