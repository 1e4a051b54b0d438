"""What the rows of a recorded set add to an estimate's error, and which of them carry it.

The rows are a sample of all that there might be, so more packets do not remove their scatter. They
are dealt into *lots*. The scatter between the lots' sums, less the part that the packets' own
chance explains, is then that between the rows.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np
from scipy.special import ndtri, stdtrit

from sionna_harq.fading import Recorded
from sionna_harq.sampling import intervals
from sionna_harq.sampling.losses import LEAST_EVENTS, Estimate
from sionna_harq.theory.units import Floats

_LOTS, _KEPT_ROWS = 128, 64
_NAMED_SHARE, _MOST_NAMED = 0.05, 10  # of the BLER, that a row carries if it is named
# One more row may add so many times what the heaviest has, and more by the heaviest's share. A
# heavy tail shows in that share, and most sets have not met its end.
_NEXT_ROW, _BY_SHARE = 1.5, 8.0
_FALSE_PASSES = "undetected", "floor", "stand_in"  # of which no row gives many


def joined_rows(parts: Sequence[np.ndarray | None]) -> np.ndarray | None:
    known = [own for own in parts if own is not None]
    return np.concatenate(known) if known else None


@dataclass(frozen=True)
class RowSums:
    """`lots` has each quantity's sum in each lot, and `chance` the scatter that packets give those.

    `heaviest` has the lost packets of the rows that lost the most.
    """

    lots: dict[str, Floats]
    chance: dict[str, float]
    heaviest: dict[int, float]

    @classmethod
    def of(
        cls,
        law: Recorded,
        rows: np.ndarray,
        values: Mapping[str, Floats],
        lost: Floats,
        group_starts: np.ndarray | None,
    ) -> Self:
        """From each packet's row and values. Packets are independent, or else their groups are."""
        lot_of, shares = _dealt(law.rows)
        lots, count, sums, chance = lot_of[rows], len(shares), {}, {}
        for name, own in values.items():
            sums[name] = np.bincount(lots, own, count).astype(float)
            if group_starts is None:
                chance[name] = float(own**2 @ (1 - 2 * shares[lots] + shares @ shares))
                continue
            group = np.searchsorted(group_starts, np.arange(len(rows)), "right") - 1
            cells = np.bincount(group * count + lots, own, len(group_starts) * count)
            chance[name] = _scatter(cells.reshape(-1, count).astype(float), shares)
        losing, place = np.unique(rows[lost > 0], return_inverse=True)
        by_row = np.bincount(place, lost[lost > 0])
        return cls(sums, chance, _most(dict(zip(losing.tolist(), by_row.tolist(), strict=True))))

    def __add__(self, other: "RowSums") -> "RowSums":
        return RowSums(
            {name: own + other.lots[name] for name, own in self.lots.items()},
            {name: own + other.chance[name] for name, own in self.chance.items()},
            _most(Counter(self.heaviest) + Counter(other.heaviest)),
        )

    def _of_rows(self, name: str, law: Recorded) -> float:
        """The share of the lots' scatter that is the rows', and not the packets' chance."""
        scatter = _scatter(self.lots[name][None], _dealt(law.rows)[1])
        return 1 - self.chance[name] / scatter if scatter > self.chance[name] else 0.0

    def worst(self, name: str, law: Recorded) -> tuple[int, ...]:
        """The rows that each carry a fair part of these lost packets, worst first.

        A row that stands out only by one packet of a large weight is not among them.
        """
        least, real = _NAMED_SHARE * self.lots[name].sum(), self._of_rows(name, law)
        rows = (row for row, own in self.heaviest.items() if own * real >= least)
        return tuple(rows)[:_MOST_NAMED]

    def widened(
        self, found: Estimate, law: Recorded, name: str, packets: int, limit: float, tail: float
    ) -> Estimate:
        """From the estimate on these very rows to that on all that they are a sample of.

        The upper end allows for one more row. Where a few rows carry the figure, or rows have no
        new phases to show what they might do, that row may be as bad as any can be.
        """
        lots, shares = self.lots[name] / packets, _dealt(law.rows)[1]
        mean, freedom = float(lots.sum()), len(lots) - 1
        real = self._of_rows(name, law)
        variance = real * _scatter(lots[None], shares) * len(lots) / freedom
        are_few = variance * LEAST_EVENTS > mean**2 or not mean
        unseen = math.sqrt(2 / freedom)  # a share that the packets' chance may hide
        heaviest = math.sqrt(max(real, unseen)) * float((lots - shares * mean).max())
        whole_row = (limit - mean) / law.rows
        next_row = min(heaviest * (_NEXT_ROW + _BY_SHARE * heaviest / (mean or 1)), whole_row)
        if are_few or found.doubt == "few" or law.phases == "recorded":
            next_row = next_row if name.startswith(_FALSE_PASSES) else whole_row
        variance *= (stdtrit(freedom, tail) / ndtri(tail)) ** 2
        low, high = intervals.weighted(mean, variance, max(next_row, 0), tail)
        above = math.hypot(found.high - found.value, max(high - mean, 0))
        below = (
            math.log(max(end / found.value, 1e-100)) for end in (found.low, low) if found.value
        )
        wider = replace(
            found,
            low=found.value * math.exp(-math.hypot(*below)),
            high=min(found.value + above, limit),
        )
        rests_on_its_number = law.phases == "recorded" and high > 3 * max(mean, found.high / 2)
        is_in_doubt = (
            rests_on_its_number or (are_few and found.doubt != "few") or high > 100 * found.high
        )
        return replace(wider, doubt="rows") if is_in_doubt else wider

    def as_json(self) -> dict[str, Any]:
        lots = {name: own.tolist() for name, own in self.lots.items()}
        return {"lots": lots, "chance": self.chance, "heaviest": list(self.heaviest.items())}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        lots = {name: np.array(own) for name, own in stored["lots"].items()}
        return cls(lots, stored["chance"], dict(stored["heaviest"]))


def _scatter(sums: Floats, shares: Floats) -> float:
    """Of the lots' sums `[groups, lots]`, about their shares of their group's."""
    return float(np.square(sums - shares * sums.sum(axis=1, keepdims=True)).sum())


def _most(by_row: Mapping[int, float]) -> dict[int, float]:
    return dict(Counter(by_row).most_common(_KEPT_ROWS))


@lru_cache(maxsize=8)
def _dealt(rows: int) -> tuple[np.ndarray, Floats]:
    """Each row's lot, and each lot's share. Neighbours may be alike, so the rows are shuffled."""
    lots = np.random.default_rng(0).permutation(rows) % _LOTS
    return lots, np.bincount(lots) / rows
