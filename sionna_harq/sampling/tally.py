"""Sums over packets. They add up, so a run's memory stays flat and its chunks can be merged."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any, Protocol, Self

import numpy as np
from scipy.special import ndtri, stdtrit

from sionna_harq.sampling import intervals
from sionna_harq.sampling.link import LinkSpec, Packets
from sionna_harq.sampling.unseen import Histogram
from sionna_harq.theory.units import Floats

TAIL = 0.025  # on each side of a 95% interval
LEAST_EVENTS = 10  # of equal weight, for an estimate to be resolved
MOST_UNSEEN = 0.2  # likewise, as a share of the estimate


@dataclass(frozen=True)
class Estimate:
    """`doubt` is why the value cannot be vouched for: "few", "units" or "unseen"; or None."""

    value: float
    low: float
    high: float
    doubt: str | None = None

    @property
    def rel_error(self) -> float:
        """Half the interval over the estimate."""
        return (self.high - self.low) / (2 * self.value) if self.value > 0 else np.inf


class Totals(Protocol):
    """What a chunk of packets comes to."""

    def __add__(self, other: Self) -> Self: ...

    def estimate(self, name: str, tail: float = TAIL) -> Estimate:
        """The mean of "bler", or of one of the `quantities`, with its interval."""
        ...

    def as_json(self) -> dict[str, Any]: ...


def quantities(
    spec: LinkSpec, powers: Floats, nacked: Floats, wrong: Floats
) -> dict[str, tuple[Floats, float]]:
    """Each measured quantity and the most that it can be, from events `[rounds, ...]`.

    They are exact means over the feedback errors. "counted" is the BLER with the CRC's floor in
    place of the false passes that were seen.
    """
    rounds = len(powers)
    sent, lost = map(np.array, spec.feedback.apply(list(nacked), linear=True))
    heard = spec.feedback.heard(rounds)[:, None]
    undetected = (heard * wrong).cumsum(axis=0)
    floor = spec.false_pass * (heard * (nacked + wrong)).sum(axis=0)
    later = np.r_[sent[1:], np.zeros_like(sent[:1])]
    values = {
        "extra_rounds": (later.sum(axis=0), rounds - 1.0),
        "extra_energy": ((sent[1:] * powers[1:, None]).sum(axis=0), float(powers[1:].sum())),
        "retried": (later[0], float(rounds > 1)),
        "undetected": (undetected[-1], float(spec.crc is not None)),
        "floor": (floor, 1.0),
        "counted": (lost[-1] + floor, 1.0),
        "bler": (lost[-1] + undetected[-1], 1.0),
    }
    for m in range(rounds):
        values[f"lost_{m + 1}"] = lost[m] + undetected[m], 1.0
        values[f"nacked_{m + 1}"] = nacked[m], 1.0
        if m:
            values[f"ends_{m + 1}"] = sent[m] - later[m], 1.0
    return values


@dataclass(frozen=True)
class Sums:
    """Sums of one quantity's value over units, which are packets or else groups of them."""

    events: int  # units whose value is not 0
    total: float
    squares: float
    heaviest: float
    limit: float  # the most that one packet can add at weight 1, and so the most the mean can be
    by_size: float = 0.0  # the sum of each group's value times its packets
    slopes: tuple[float, ...] = ()  # how much the mean moves with each round's rate of NACKs
    unseen_weight: float = 0.0  # what an event would weigh, where that is known

    def __add__(self, other: "Sums") -> "Sums":
        added = self.events + other.events, self.total + other.total, self.squares + other.squares
        heaviest, by_size = max(self.heaviest, other.heaviest), self.by_size + other.by_size
        known = self.slopes or other.slopes, max(self.unseen_weight, other.unseen_weight)
        return Sums(*added, heaviest, self.limit, by_size, *known)


@dataclass(frozen=True)
class Tally:
    """The sums of every measured quantity. A `weight_bound` of 1 marks ordinary Monte Carlo.

    Where packets share draws, the independent units are `groups` of them.
    """

    packets: int
    weight_bound: float
    sums: dict[str, Sums]
    groups: int = 0
    size_squares: float = 0.0
    histogram: Histogram | None = None
    streams: tuple["Tally", ...] = ()  # each stream's own

    @classmethod
    def of(
        cls,
        packets: Packets,
        spec: LinkSpec,
        powers: Floats,
        weight: Floats | float = 1.0,
        bound: float = 1.0,
        histogram: Histogram | None = None,
        group_starts: np.ndarray | None = None,
    ) -> "Tally":
        """Tally packets whose rounds 1 to m weigh `weight[:, m]`."""
        count, rounds = packets.nacked.shape
        nacked, wrong = (np.multiply(f, weight).T.copy() for f in (packets.nacked, packets.wrong))
        probes = np.eye(rounds, rounds + 1)
        moved = quantities(spec, powers, probes, 0 * probes) if histogram else {}
        sizes = np.zeros(0) if group_starts is None else np.diff(group_starts, append=count)
        sums = {}
        for name, (value, limit) in quantities(spec, powers, nacked, wrong).items():
            value = value if group_starts is None else np.add.reduceat(value, group_starts)
            sums[name] = Sums(
                int(np.count_nonzero(value)),
                float(value.sum()),
                float((value**2).sum()),
                float(np.abs(value).max(initial=0)),
                limit,
                float(value @ sizes) if len(sizes) else 0.0,
                tuple(abs(moved[name][0] - moved[name][0][-1])[:-1].tolist()) if moved else (),
            )
        if spec.crc:  # a false pass is a failed decode, so those show what one would weigh
            heaviest = sums["floor"].heaviest / spec.false_pass
            sums["undetected"] = replace(sums["undetected"], unseen_weight=heaviest)
        return cls(count, bound, sums, len(sizes), float(sizes @ sizes), histogram)

    def __add__(self, other: "Tally") -> "Tally":
        sums = {name: v + other.sums[name] for name, v in self.sums.items()}
        mine, theirs = self.histogram, other.histogram
        return Tally(
            *(self.packets + other.packets, max(self.weight_bound, other.weight_bound), sums),
            *(self.groups + other.groups, self.size_squares + other.size_squares),
            mine + theirs if mine and theirs else mine or theirs,
            tuple(a + b for a, b in zip(self.streams, other.streams, strict=True)),
        )

    def estimate(self, name: str, tail: float = TAIL) -> Estimate:
        """A quantity's mean and interval. Both lie within what the quantity can be."""
        sums, count = self.sums[name], self.packets
        if not count:
            return Estimate(0.0, 0.0, sums.limit, "few")
        effective = sums.total**2 / sums.squares if sums.squares > 0 else 0
        doubt = None if effective >= LEAST_EVENTS else "units" if self._shared else "few"
        whole = sums.limit == 1 and sums.events == sums.total == sums.squares
        if self.weight_bound == 1 and whole and not self.groups:
            return Estimate(
                sums.events / count, *intervals.binomial(sums.events, count, tail), doubt
            )
        spread = self._of_groups(sums, tail, effective) if self.groups else self._of_packets(sums)
        low, high = intervals.weighted(sums.total, *spread, tail)
        mean, low, high = sums.total / count, low / count, high / count
        if not self.groups or mean > 0.8 * sums.limit:  # where every unit is an event, none scatter
            low = min(low, mean * tail ** (1 / max(sums.events, 1)))
        if self.histogram and sums.slopes:
            unseen = float(self.histogram.unseen @ sums.slopes)
            allowed = spread[1] / count  # the interval has room for one such failure already
            high = mean + math.hypot(high - mean, max(unseen - allowed, 0))
            doubt = "unseen" if mean > 0 and unseen > MOST_UNSEEN * mean else doubt
        value, low, high = (float(min(max(v, 0.0), sums.limit)) for v in (mean, low, high))
        return Estimate(value, low, high, doubt)

    @property
    def _shared(self) -> bool:
        """Whether the groups are a user's batches, of which nothing is known."""
        return bool(self.groups) and self.weight_bound == 1

    def _of_packets(self, sums: Sums) -> tuple[float, float]:
        """The variance of the total, and what one more event might add to it."""
        variance = max(sums.squares - sums.total**2 / self.packets, 0.0)
        if sums.heaviest and self.weight_bound > 1:
            return variance, sums.heaviest
        return variance, (
            0 if sums.events else sums.unseen_weight
        ) or self.weight_bound * sums.limit

    def _of_groups(self, sums: Sums, tail: float, effective: float) -> tuple[float, float]:
        mean, groups = sums.total / self.packets, self.groups
        scatter = sums.squares - 2 * mean * sums.by_size + mean**2 * self.size_squares
        freedom = max(groups - 1, 1)
        variance = (
            max(scatter, 0.0) * groups / freedom * (stdtrit(freedom, tail) / ndtri(tail)) ** 2
        )
        if self._shared and effective < LEAST_EVENTS:  # the next batch might fail as a whole
            return variance, sums.limit * self.size_squares / self.packets
        if not sums.events:
            return variance, sums.unseen_weight or self.weight_bound * sums.limit
        usual = sums.total / groups * (effective >= LEAST_EVENTS)
        return variance, max(sums.heaviest - usual, sums.heaviest * groups / self.packets)

    def as_json(self) -> dict[str, Any]:
        return {**asdict(self), "histogram": self.histogram and self.histogram.counts.tolist()}

    @classmethod
    def from_json(cls, stored: dict[str, Any], false_pass: float) -> "Tally":
        sums = {name: Sums(**value) for name, value in stored["sums"].items()}
        if "bler" not in sums and sums["undetected"].limit:  # as the first release stored them
            weight = sums["floor"].heaviest / false_pass
            sums["undetected"] = replace(sums["undetected"], unseen_weight=weight)
        last = sum(name.startswith("lost_") for name in sums)
        sums.setdefault("bler", sums[f"lost_{last}"])
        for m in range(1, last + 1):
            sums.setdefault(f"nacked_{m}", sums[f"lost_{m}"])
        histogram = stored.get("histogram") and Histogram(np.array(stored["histogram"]))
        return cls(**{**stored, "sums": sums, "histogram": histogram, "streams": ()})
