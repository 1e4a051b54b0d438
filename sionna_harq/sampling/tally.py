"""Sums over packets. They add up, so a run's memory stays flat and its chunks can be merged."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sionna_harq.sampling import intervals
from sionna_harq.sampling.link import LinkSpec, Packets
from sionna_harq.theory.units import Floats

TAIL = 0.025  # on each side of a 95% interval


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float
    high: float

    @property
    def rel_error(self) -> float:
        """Half the interval over the estimate."""
        return (self.high - self.low) / (2 * self.value) if self.value > 0 else np.inf


@dataclass(frozen=True)
class Sums:
    """Sums of one quantity's value over packets."""

    events: int  # packets whose value is not 0
    total: float
    squares: float
    heaviest: float
    limit: float  # the most that one packet can add at weight 1, and so the most the mean can be

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(
            self.events + other.events,
            self.total + other.total,
            self.squares + other.squares,
            max(self.heaviest, other.heaviest),
            self.limit,
        )


@dataclass(frozen=True)
class Tally:
    """The sums of every measured quantity. A `weight_bound` of 1 marks ordinary Monte Carlo."""

    packets: int
    weight_bound: float
    sums: dict[str, Sums]

    @classmethod
    def of(
        cls, packets: Packets, spec: LinkSpec, weight: Floats | float, bound: float, powers: Floats
    ) -> "Tally":
        """Tally packets whose rounds 1 to m have the likelihood ratio `weight[:, m]`.

        Each packet's values are their exact means over the feedback errors.
        """
        count, rounds = packets.snr.shape
        nacked, wrong = (np.multiply(f, weight).T.copy() for f in (packets.nacked, packets.wrong))
        sent, lost = map(np.array, spec.feedback.apply(list(nacked), linear=True))
        heard = spec.feedback.heard(rounds)[:, None]
        undetected = (heard * wrong).cumsum(axis=0)
        floor = spec.false_pass * (heard * (nacked + wrong)).sum(axis=0)
        later = np.r_[sent[1:], np.zeros((1, count))]
        values = {
            "extra_rounds": (later.sum(axis=0), rounds - 1.0),
            "extra_energy": ((sent[1:] * powers[1:, None]).sum(axis=0), powers[1:].sum()),
            "retried": (later[0], float(rounds > 1)),
            "undetected": (undetected[-1], float(spec.crc is not None)),
            "floor": (floor, 1.0),
            "counted": (lost[-1] + floor, 1.0),
        }
        for m in range(rounds):
            values[f"lost_{m + 1}"] = lost[m] + undetected[m], 1.0
            if m:
                values[f"ends_{m + 1}"] = sent[m] - later[m], 1.0
        sums = {
            name: Sums(
                int(np.count_nonzero(value)),
                float(value.sum()),
                float((value**2).sum()),
                float(np.abs(value).max()),
                float(limit),
            )
            for name, (value, limit) in values.items()
        }
        return cls(count, bound, sums)

    def __add__(self, other: "Tally") -> "Tally":
        sums = {name: value + other.sums[name] for name, value in self.sums.items()}
        return Tally(self.packets + other.packets, max(self.weight_bound, other.weight_bound), sums)

    def estimate(self, name: str, tail: float = TAIL, unseen: float = 0.0) -> Estimate:
        """A quantity's mean and interval. Both lie within what the quantity can be.

        "counted" is the BLER with the CRC's floor in place of the false passes that were seen.
        `unseen` is what an event would weigh, if that is known and none was seen.
        """
        if name == "bler":
            name = f"lost_{sum(key.startswith('lost_') for key in self.sums)}"
        sums, count, plain = self.sums[name], self.packets, self.weight_bound == 1
        if plain and sums.limit == 1 and sums.events == sums.total == sums.squares:
            return Estimate(sums.events / count, *intervals.binomial(sums.events, count, tail))
        # With nothing seen, only the bound on the weights says what one more packet could add.
        heaviest = sums.heaviest if sums.events and not plain else self.weight_bound * sums.limit
        if unseen and not sums.events:
            heaviest = unseen
        variance = max(sums.squares - sums.total**2 / count, 0.0)
        low, high = intervals.weighted(sums.total, variance, heaviest, sums.events, tail)
        return Estimate(*(min(max(v / count, 0.0), sums.limit) for v in (sums.total, low, high)))

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Tally":
        return cls(**{**stored, "sums": {name: Sums(**v) for name, v in stored["sums"].items()}})
