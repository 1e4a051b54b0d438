"""ARQ on independent rounds, whose failure rates multiply.

Each distinct power is measured as a link of one round. Three rounds that fail together once in a
billion packets then need only the failures of one, at one in a thousand.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sionna_harq.sampling.link import Link, LinkSpec, Packets
from sionna_harq.sampling.run import Sampler
from sionna_harq.sampling.tally import TAIL, Estimate, Tally, quantities
from sionna_harq.theory.feedback import Feedback
from sionna_harq.theory.units import LOG_PER_DB, Floats


class OneRound:
    """The first round of a link, as a link."""

    def __init__(self, link: Link) -> None:
        self.spec, self._link = replace(link.spec, rounds=1, feedback=Feedback()), link
        self.compile_seconds = 0.0

    def send(self, *args: Any) -> Packets:
        return self._link.send(*args)


@dataclass(frozen=True)
class ProductTally:
    """Round m has the one-round tally `factors[m]`, from the packets of sampler `owners[m]`."""

    spec: LinkSpec
    powers_db: tuple[float, ...]
    owners: tuple[int, ...]
    factors: tuple[Tally, ...]

    def __add__(self, other: "ProductTally") -> "ProductTally":
        pairs = zip(self.factors, other.factors, strict=True)
        return replace(self, factors=tuple(a + b for a, b in pairs))

    def estimate(self, name: str, tail: float = TAIL) -> Estimate:
        """Each sampler's rates go to their interval's ends in turn. The moves add as squares."""
        values, limit = (self._usual if tail == TAIL else self._moved(tail))[name]
        value, everything, ends = float(values[0]), float(values[1]), values[2:].reshape(-1, 2)
        if value <= 0:
            return Estimate(0.0, 0.0, min(float(values.max()), limit), "few")
        logs = np.log(np.maximum(ends / value, 1e-100))
        up, down = logs.max(axis=1).clip(0), logs.min(axis=1).clip(None, 0)
        high = min(
            value * math.exp(min(math.hypot(*up), 600)), max(everything, float(values.max())), limit
        )
        # A factor is in doubt only where it can move this quantity.
        doubts = [factor.estimate("bler").doubt for factor in self.factors]
        doubt = next(
            (d for d, o in zip(doubts, self.owners, strict=True) if d and up[2 * o] > 0.1), None
        )
        return Estimate(
            min(value, limit), min(value, limit) * math.exp(-math.hypot(*down)), high, doubt
        )

    @cached_property
    def _usual(self) -> dict[str, tuple[Floats, float]]:
        return self._moved(TAIL)

    def _moved(self, tail: float) -> dict[str, tuple[Floats, float]]:
        """The quantities as measured, with every rate high, and then with each one low and high."""
        owners, count = np.array(self.owners), max(self.owners) + 1
        ends = np.zeros((2, len(owners), 2 + 4 * count), int)  # 0: the value, 1: low, 2: high
        ends[..., 1] = 2
        for owner in range(count):
            ends[0, owners == owner, 2 + 4 * owner : 4 + 4 * owner] = 1, 2
            ends[1, owners == owner, 4 + 4 * owner : 6 + 4 * owner] = 1, 2
        found = [
            [f.estimate(name, tail) for f in self.factors] for name in ("nacked_1", "undetected")
        ]
        rates = np.array([[(e.value, e.low, e.high) for e in row] for row in found])
        nack, wrong = np.take_along_axis(rates, ends, axis=-1)
        nacked = nack.cumprod(axis=0)
        wrong = wrong * np.r_[np.ones_like(nacked[:1]), nacked[:-1]]
        return quantities(self.spec, np.exp(LOG_PER_DB * np.array(self.powers_db)), nacked, wrong)

    def as_json(self) -> dict[str, Any]:
        factors = [factor.as_json() for factor in self.factors]
        return {"powers_db": self.powers_db, "owners": self.owners, "factors": factors}


@dataclass(frozen=True)
class ProductSample:
    spec: LinkSpec
    owners: tuple[int, ...]
    samples: tuple[Any, ...]

    def joined(self, parts: Sequence["ProductSample"]) -> "ProductSample":
        columns = zip(*(part.samples for part in parts), strict=True)
        return replace(self, samples=tuple(column[0].joined(column) for column in columns))

    def tally(self, powers_db: Floats) -> ProductTally:
        rounds = list(zip(self.owners, powers_db.tolist(), strict=True))
        known = {(i, db): self.samples[i].tally(np.array([db])) for i, db in set(rounds)}
        factors = tuple(known[key] for key in rounds)
        return ProductTally(self.spec, tuple(powers_db.tolist()), self.owners, factors)

    def log_rates(self, powers_db: Floats) -> tuple[Floats, Floats]:
        each = [self.samples[i].log_rates(powers_db[[m]]) for m, i in enumerate(self.owners)]
        nacked, failed = np.array(each)[..., 0].T
        return nacked.cumsum(), nacked.cumsum() - nacked + failed


@dataclass(frozen=True)
class RoundByRound:
    """Round m is sampled by `samplers[owners[m]]`."""

    owners: tuple[int, ...]
    samplers: tuple[Sampler, ...]

    def send(self, link: Link, seed: np.random.SeedSequence, size: int) -> ProductSample:
        # A power that stands in several rounds moves the product more, and gets more packets.
        shares = np.cumsum(np.bincount(self.owners)) / len(self.owners)
        sizes = np.diff(np.round(size * shares).astype(int), prepend=0).tolist()
        work = zip(self.samplers, seed.spawn(len(sizes)), sizes, strict=True)
        samples = tuple(each.send(OneRound(link), child, count) for each, child, count in work)
        return ProductSample(link.spec, self.owners, samples)

    def as_json(self) -> dict[str, Any]:
        return {"owners": self.owners, "samplers": [each.as_json() for each in self.samplers]}
