"""Sums over packets. They add up, so a run's memory stays flat and its chunks can be merged."""

import math
from collections.abc import Container, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from sionna_harq.link.description import Description
from sionna_harq.link.sending import Outcomes
from sionna_harq.sampling import intervals
from sionna_harq.sampling.losses import (
    LEAST_EVENTS,
    TAIL,
    Estimate,
    Totals,
    after_nacks,
    quantities,
)
from sionna_harq.sampling.rows import RowSums
from sionna_harq.sampling.unseen import Histogram
from sionna_harq.theory.policy import Policy
from sionna_harq.theory.units import Floats

MOST_UNSEEN = 0.2  # as a share of the estimate, for it to be resolved
_NEARLY_ALL = 0.8  # of a quantity's limit, above which groups scatter too little to bound it


@dataclass(frozen=True, kw_only=True)
class Sums:
    """Sums of one quantity's value over units, which are packets or else groups of them."""

    events: int  # units whose value is not 0
    total: float
    squares: float
    heaviest: float
    limit: float  # the most that one packet can add at weight 1, and so the most the mean can be
    by_size: float = 0.0  # the sum of each group's value times its packets
    slopes: tuple[float, ...] = ()  # how much the mean moves with each round's rate of failures
    unseen_weight: float = 0.0  # what an event would weigh, where that is known
    least_heaviest: float = 0.0  # what one more event may weigh, however light all others were

    def __add__(self, other: "Sums") -> "Sums":
        mine, theirs = vars(self), vars(other)
        added = {key: mine[key] + theirs[key] for key in ("events", "total", "squares", "by_size")}
        weights = "heaviest", "unseen_weight", "least_heaviest"
        most = {key: max(mine[key], theirs[key]) for key in weights}
        return Sums(**added, **most, limit=self.limit, slopes=self.slopes or other.slopes)

    @property
    def effective(self) -> float:
        """Kish's count `total^2 / squares`: so many equal events would say as much."""
        return self.total**2 / self.squares if self.squares > 0 else 0.0


@dataclass(frozen=True, kw_only=True)
class Tally(Totals):
    """The sums of every measured quantity. A `weight_bound` of 1 marks ordinary Monte Carlo.

    Where packets share draws, the independent units are `groups` of them. If it `is_bounded`, the
    histogram is of the same fades under weaker retransmissions, whose failures bound its own.
    """

    spec: Description
    packets: int
    weight_bound: float
    sums: dict[str, Sums]
    sent: tuple[float, ...]  # the weight of the packets that each round was sent for
    spent: tuple[float, ...]  # the same, times the energy that each paid for it
    used: tuple[Sequence[float], ...] = ()  # `sent` by level, under graded NACKs
    groups: int = 0
    size_squares: float = 0.0  # the sum of each group's packets, squared
    histogram: Histogram | None = None
    is_bounded: bool = False
    by_row: RowSums | None = None  # on a recorded set
    streams: tuple["Tally", ...] = ()

    @classmethod
    def of(
        cls,
        packets: Outcomes,
        spec: Description,
        policy: Policy,
        weight: Floats | float = 1.0,
        bound: float = 1.0,
        histogram: Histogram | None = None,
        group_starts: np.ndarray | None = None,
        set_rows: np.ndarray | None = None,
    ) -> "Tally":
        """Tally packets whose rounds 1 to m weigh `weight[:, m]`."""
        count, rounds = packets.nacked.shape
        fates = packets.nacked, packets.wrong, packets.exposed
        nacked, wrong, exposed = (np.multiply(flags, weight).T.copy() for flags in fates)
        energies = packets.energy.T / spec.round_uses[0]
        needed = after_nacks(spec, nacked)
        after_acks = np.array(spec.feedback.apply(list(nacked), linear=True)[0]) - needed
        needless = after_acks.sum(axis=1).clip(0)  # weighted failures can outnumber the packets
        spent = (needed * energies).sum(axis=1) + needless * policy.mildest * spec.lengths
        probes = np.eye(rounds, rounds + 1)  # a failure in each round, and then none
        sloped = histogram or group_starts is not None
        prices = _unseen_energies(policy, spec, energies, needed) if histogram else None
        moved = quantities(spec, policy, probes, 0 * probes, probes, prices) if sloped else {}
        sizes = np.zeros(0) if group_starts is None else np.diff(group_starts, append=count)
        sums = {}
        found = quantities(spec, policy, nacked, wrong, exposed, energies)
        for name, (value, limit) in found.items():
            value = value if group_starts is None else np.add.reduceat(value, group_starts)
            sums[name] = Sums(
                events=int(np.count_nonzero(value)),
                total=float(value.sum()),
                squares=float((value**2).sum()),
                heaviest=float(np.abs(value).max(initial=0)),
                limit=limit,
                by_size=float(value @ sizes) if len(sizes) else 0.0,
                slopes=tuple(abs(moved[name][0] - moved[name][0][-1])[:-1]) if moved else (),
            )
        if policy.is_graded and bound == 1 and len(sizes):  # a level that no group has met
            most = sums["extra_energy"].limit * float(sizes.max()) ** (1 + spec.shares_draws)
            sums["extra_energy"] = replace(sums["extra_energy"], least_heaviest=most)
        by_row = None
        if spec.recorded and set_rows is not None:
            values = {name: value for name, (value, _) in found.items()}
            by_row = RowSums.of(
                spec.recorded, set_rows, values, values[_loss(spec, values)], group_starts
            )
        return cls(
            spec=spec,
            by_row=by_row,
            packets=count,
            weight_bound=bound,
            sums=_with_passes(sums, spec),
            sent=tuple((needed.sum(axis=1) + needless).tolist()),
            spent=tuple(spent.tolist()),
            used=_by_level(packets, policy, needed, needless) if policy.is_graded else (),
            groups=len(sizes),
            size_squares=float(sizes @ sizes),
            histogram=histogram,
        )

    def __add__(self, other: "Tally") -> "Tally":
        if bool(self.groups) != bool(other.groups) and self.packets and other.packets:
            return self._as_groups() + other._as_groups()
        return replace(
            self,
            packets=self.packets + other.packets,
            weight_bound=max(self.weight_bound, other.weight_bound),
            sums={key: v + other.sums[key] for key, v in self.sums.items() if key in other.sums},
            sent=tuple(np.add(self.sent, other.sent).tolist()),
            spent=tuple(np.add(self.spent, other.spent).tolist()),
            used=tuple(np.add(a, b).tolist() for a, b in zip(self.used, other.used, strict=True)),
            groups=self.groups + other.groups,
            size_squares=self.size_squares + other.size_squares,
            histogram=_added(self.histogram, other.histogram),
            by_row=_added(self.by_row, other.by_row),
            streams=tuple(a + b for a, b in zip(self.streams, other.streams, strict=True)),
        )

    def _as_groups(self) -> "Tally":
        """Independent packets are groups of one."""
        if self.groups:
            return self
        sums = {name: replace(own, by_size=own.total) for name, own in self.sums.items()}
        return replace(self, sums=sums, groups=self.packets, size_squares=self.packets)

    def mean_energies(self) -> Floats:
        return np.divide(self.spent, np.maximum(self.sent, 1e-300))

    def level_shares(self, index: int) -> Floats:
        used = np.array(self.used[index] if self.used else [1.0])
        return used / max(used.sum(), 1e-300)

    def events(self, name: str) -> float | None:
        return self.sums[name].effective if name in self.sums else None

    def on_these_rows(self) -> "Tally":
        return replace(self, by_row=None) if self.by_row else self

    def worst_rows(self) -> tuple[int, ...]:
        law = self.spec.recorded
        if not (law and self.by_row) or self.on_these_rows().lost().doubt == "few":
            return ()
        return self.by_row.worst(_loss(self.spec, self.sums), law)

    def measured(self, name: str, tail: float = TAIL) -> Estimate:
        found, law = self._of_these_rows(name, tail), self.spec.recorded
        if not (self.by_row and law and self.packets) or law.exhaustive:
            return found
        return self.by_row.widened(found, law, name, self.packets, self.sums[name].limit, tail)

    def _of_these_rows(self, name: str, tail: float) -> Estimate:
        """The mean `total / packets`. It and its interval lie within what the quantity can be."""
        sums, count = self.sums[name], self.packets
        if not count:
            return Estimate(0.0, 0.0, sums.limit, "few")
        mean, plain = sums.total / count, self.weight_bound == 1
        doubt = "units" if plain and self.groups and self.spec.shares_draws else "few"
        if plain and not self.groups and sums.limit * sums.events == sums.total == sums.squares:
            low, high = (sums.limit * end for end in intervals.binomial(sums.events, count, tail))
        else:
            spread = self._of_groups(sums, tail) if self.groups else self._of_packets(sums)
            low, high = (end / count for end in intervals.weighted(sums.total, *spread, tail))
            if not self.groups or mean > _NEARLY_ALL * sums.limit:
                # Where every unit is an event none scatter, so take the binomial's `tail^(1/n)`.
                low = min(low, mean * tail ** (1 / max(sums.events, 1)))
            if self.histogram and sums.slopes:
                unseen = float(self._unseen @ sums.slopes)
                allowed = spread[1] / count  # the interval has room for one such failure already
                high = mean + math.hypot(high - mean, max(unseen - allowed, 0))
                doubt = "unseen" if unseen > MOST_UNSEEN * mean > 0 else doubt
                doubt = "reach" if self._of_weaker @ sums.slopes > MOST_UNSEEN * mean > 0 else doubt
        # Plain packets might yet show a whole error, beside which many partial ones are few.
        few = sums.effective < LEAST_EVENTS or (plain and high > 2 * mean)
        value, low, high = (float(min(max(v, 0.0), sums.limit)) for v in (mean, low, high))
        return Estimate(value, low, high, doubt if few or doubt in ("unseen", "reach") else None)

    def ends(self, m: int) -> Estimate:
        """A sampler aims at failures, so the few successes that it met may all be light ones.

        They are `nacked_(m-1) - nacked_m`, so the interval then reaches as far as those two allow.
        It does so downwards too, since a few replicates may agree by chance.
        """
        seen = super().ends(m)
        if self.weight_bound == 1 or not seen.doubt or m == self.spec.num_rounds:
            return seen
        before, after = self.measured(f"nacked_{m - 1}"), self.measured(f"nacked_{m}")
        low = seen.value - math.hypot(before.value - before.low, after.high - after.value)
        high = seen.value + math.hypot(before.high - before.value, after.value - after.low)
        return replace(seen, low=max(min(seen.low, low), 0.0), high=min(max(seen.high, high), 1.0))

    @cached_property
    def _of_weaker(self) -> Floats:
        """Twice the rate at which each later round failed under weaker retransmissions."""
        assert self.histogram
        return 2 * self.is_bounded * np.r_[0, self.histogram.rates[1:]]

    @cached_property
    def _unseen(self) -> Floats:
        assert self.histogram
        if self.is_bounded:
            return self.histogram.unseen(self.histogram.rates) + self._of_weaker
        failed = [self.sums[f"nacked_{m + 1}"].total for m in range(self.spec.num_rounds)]
        return self.histogram.unseen(np.divide(failed, self.packets))

    def _of_packets(self, sums: Sums) -> tuple[float, float]:
        """The total's variance `squares - total^2 / n`, and what one more event might add to it."""
        variance = max(sums.squares - sums.total**2 / self.packets, 0.0)
        if sums.events and self.weight_bound > 1:
            return variance, max(sums.heaviest, sums.least_heaviest)
        return variance, (not sums.events and sums.unseen_weight) or self.weight_bound * sums.limit

    def _of_groups(self, sums: Sums, tail: float) -> tuple[float, float]:
        """The same from `sum (value_g - mean size_g)^2`, widened from the normal to Student's t."""
        mean, groups, freedom = sums.total / self.packets, self.groups, max(self.groups - 1, 1)
        scatter = max(sums.squares - 2 * mean * sums.by_size + mean**2 * self.size_squares, 0.0)
        variance = scatter * groups / freedom * (stdtrit(freedom, tail) / ndtri(tail)) ** 2
        many = sums.effective >= LEAST_EVENTS
        size = self.size_squares / self.packets
        if self.weight_bound == 1 and not many:  # the next group might fail as a whole
            return variance, sums.limit * size
        if not sums.events:
            return variance, sums.unseen_weight or self.weight_bound * sums.limit
        # The heaviest group's excess over the usual one, and at least one of its packets.
        usual = sums.total / groups * many
        one = max(sums.heaviest, sums.least_heaviest) * groups / self.packets
        unmet = self._of_rare_rounds(sums) * size if self.weight_bound == 1 else 0.0
        return variance, max(sums.heaviest - usual, one, unmet)

    def _of_rare_rounds(self, sums: Sums) -> float:
        """What a packet adds by failing the rounds that hardly any group has failed.

        Many light events, such as a CRC's floor of round 1, say nothing of how often that happens.
        """
        rounds = range(1, self.spec.num_rounds + 1)
        rare = [self.sums[f"nacked_{m}"].effective < LEAST_EVENTS for m in rounds]
        return min(float(np.dot(rare, sums.slopes or [sums.limit] * len(rare))), sums.limit)

    def as_json(self) -> dict[str, Any]:
        names = (field.name for field in fields(self) if field.name not in ("spec", "streams"))
        stored = {name: getattr(self, name) for name in names}
        sums = {name: vars(value) for name, value in self.sums.items()}
        parts = {name: stored[name] and stored[name].as_json() for name in ("histogram", "by_row")}
        return stored | {"sums": sums} | parts

    @classmethod
    def from_json(cls, stored: dict[str, Any], spec: Description) -> "Tally":
        sums = _with_passes({name: Sums(**value) for name, value in stored["sums"].items()}, spec)
        histogram = stored.get("histogram") and Histogram(np.array(stored["histogram"]))
        by_row = stored.get("by_row") and RowSums.from_json(stored["by_row"])
        made: dict[str, Any] = {"sums": sums, "histogram": histogram, "by_row": by_row}
        return cls(**stored | made, spec=spec)


def _added(mine: Any, theirs: Any) -> Any:
    return mine + theirs if mine and theirs else mine or theirs


def _loss(spec: Description, names: Container[str]) -> str:
    """The quantity that counts the lost packets, with any floor of a CRC."""
    floored = f"floored_{spec.num_rounds}"
    return floored if floored in names else f"lost_{spec.num_rounds}"


def _unseen_energies(policy: Policy, spec: Description, energies: Floats, needed: Floats) -> Floats:
    """`[rounds, 1]`: the most that each round costs after a failure in a better fade than any seen.

    Where a round's levels fall as the gain rises, that is what the round cost on average.
    Otherwise it is the highest level.
    """
    prices = policy.powers * spec.lengths
    for m, levels in enumerate(policy.levels_db):
        if len(levels) > 1 and needed[m].any() and (np.diff(levels) <= 0).all():
            prices[m] = np.average(energies[m], weights=needed[m])
    return prices[:, None]


def _by_level(
    packets: Outcomes, policy: Policy, needed: Floats, needless: Floats
) -> tuple[list[float], ...]:
    used = []
    for m, count in enumerate(policy.counts):
        weights = np.bincount(packets.level[:, m], needed[m], count).astype(float)
        weights[-1] += needless[m]
        used.append(weights.tolist())
    return tuple(used)


def _with_passes(sums: dict[str, Sums], spec: Description) -> dict[str, Sums]:
    """A false pass is a failed decode, so those show what one would weigh."""
    weight = sums["floor"].heaviest / (spec.frame.false_pass or 1)
    floored = {
        name: replace(own, least_heaviest=sums["floor"].heaviest)
        for name, own in sums.items()
        if name.startswith("floored")
    }
    return sums | floored | {"undetected": replace(sums["undetected"], unseen_weight=weight)}
