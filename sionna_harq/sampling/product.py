"""ARQ on independent rounds, whose failure rates multiply.

Each distinct power is measured as a link of one round. Three rounds that fail together once in a
billion packets then need only the failures of one, at one in a thousand.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sionna_harq.fading.sources import independent
from sionna_harq.link.description import Description
from sionna_harq.link.fades import Fades
from sionna_harq.link.sending import Link, Outcomes
from sionna_harq.sampling import costs, seeds
from sionna_harq.sampling.contract import (
    Aim,
    LogRates,
    Predictive,
    Sampler,
    WarmUp,
    first_that_suits,
    restored_from,
)
from sionna_harq.sampling.kinds import KINDS
from sionna_harq.sampling.losses import TAIL, Estimate, Totals, quantities
from sionna_harq.sampling.tally import Tally
from sionna_harq.theory.feedback import Feedback
from sionna_harq.theory.policy import Policy
from sionna_harq.theory.units import Floats

_VALUE, _LOW, _HIGH = range(3)


def _first_round(spec: Description) -> Description:
    return replace(spec, transmissions=spec.rounds[:1], repetitions=(1,), feedback=Feedback())


def _one_round_each(powers_db: Iterable[float]) -> tuple[Policy, ...]:
    return tuple(Policy.of_db([power]) for power in powers_db)


class OneRound:
    """The first round of a link, as a link."""

    def __init__(self, link: Link) -> None:
        self.spec, self.name, self._link = _first_round(link.spec), link.name, link

    def send(self, fades: Fades, policy: Policy, seed: np.random.SeedSequence) -> Outcomes:
        return self._link.send(fades, policy, seed)


@dataclass(frozen=True)
class ProductTally(Totals):
    """Round m has the one-round tally `factors[m]`, from the packets of sampler `owners[m]`."""

    spec: Description
    powers_db: tuple[float, ...]
    owners: tuple[int, ...]
    factors: tuple[Tally, ...]

    @property
    def packets(self) -> int:  # type: ignore[override]
        return sum(dict(zip(self.owners, (f.packets for f in self.factors), strict=True)).values())

    def __add__(self, other: "ProductTally") -> "ProductTally":
        pairs = zip(self.factors, other.factors, strict=True)
        return replace(self, factors=tuple(a + b for a, b in pairs))

    def mean_energies(self) -> Floats:
        return np.concatenate([factor.mean_energies() for factor in self.factors])

    def events(self, name: str) -> float | None:
        return self.factors[0].events("exposed_1") if name in self._usual else None

    def measured(self, name: str, tail: float = TAIL) -> Estimate:
        """Each sampler's rates go to their interval's ends in turn. The moves add as squares."""
        values, limit = (self._usual if tail == TAIL else self._in_each_case(tail))[name]
        value, everything, ends = float(values[0]), float(values[1]), values[2:].reshape(-1, 2)
        if value <= 0:
            return Estimate(0.0, 0.0, min(float(values.max()), limit), "few")
        logs = np.log(np.maximum(ends / value, 1e-100))
        up, down = logs.max(axis=1).clip(0), logs.min(axis=1).clip(None, 0)
        high = value * math.exp(min(math.hypot(*up), 600))
        high, value = min(high, max(everything, float(values.max())), limit), min(value, limit)
        # A factor is in doubt only where it can move this quantity by a tenth.
        doubts = (
            f.lost().doubt
            for f, o in zip(self.factors, self.owners, strict=True)
            if up[2 * o] > 0.1
        )
        return Estimate(
            value, value * math.exp(-math.hypot(*down)), high, next(filter(None, doubts), None)
        )

    @cached_property
    def _usual(self) -> dict[str, tuple[Floats, float]]:
        return self._in_each_case(TAIL)

    def _in_each_case(self, tail: float) -> dict[str, tuple[Floats, float]]:
        """Each quantity in several cases, as `[cases]`, and the most that it can be.

        In case 0 all rates are as measured, and in case 1 at their upper ends. Each sampler then
        has four cases: its rate of failures low and high, and its undetected errors low and high.
        """
        owners, cases = np.array(self.owners), 2 + 4 * (max(self.owners) + 1)
        of_failures, of_undetected = np.full((2, len(owners), cases), _VALUE)  # [rounds, cases]
        of_failures[:, 1] = of_undetected[:, 1] = _HIGH
        for owner, first in enumerate(range(2, cases, 4)):
            of_failures[owners == owner, first : first + 2] = _LOW, _HIGH
            of_undetected[owners == owner, first + 2 : first + 4] = _LOW, _HIGH

        def rates(name: str, ends: np.ndarray) -> Floats:
            found = (factor.measured(name, tail) for factor in self.factors)
            return np.take_along_axis(np.array([(e.value, e.low, e.high) for e in found]), ends, 1)

        nack, exposed = rates("nacked_1", of_failures), rates("exposed_1", of_failures)
        wrong = rates("undetected", of_undetected)
        sent = np.r_[np.ones_like(nack[:1]), nack.cumprod(axis=0)[:-1]]
        policy = Policy.of_db(self.powers_db)
        return quantities(self.spec, policy, sent * nack, sent * wrong, sent * exposed)

    def as_json(self) -> dict[str, Any]:
        factors = [factor.as_json() for factor in self.factors]
        return {"powers_db": self.powers_db, "owners": self.owners, "factors": factors}


@dataclass(frozen=True)
class ProductSample(Predictive):
    spec: Description
    owners: tuple[int, ...]
    samples: tuple[Any, ...]

    def joined(self, parts: Sequence["ProductSample"]) -> "ProductSample":
        columns = zip(*(part.samples for part in parts), strict=True)
        return replace(self, samples=tuple(column[0].joined(column) for column in columns))

    def tally(self, policy: Policy) -> ProductTally:
        rounds = list(zip(self.owners, policy.powers_db, strict=True))
        known = {(i, db): self.samples[i].tally(Policy.of_db([db])) for i, db in set(rounds)}
        factors = tuple(known[key] for key in rounds)
        return ProductTally(self.spec, policy.powers_db, self.owners, factors)

    def log_rates(self, policy: Policy) -> LogRates:
        rounds = zip(self.owners, policy.powers_db, strict=True)
        each = [self.samples[i].log_rates(Policy.of_db([db]))[:2] for i, db in rounds]
        nacked, exposed = np.array(each)[..., 0].T
        return LogRates(nacked.cumsum(), nacked.cumsum() - nacked + exposed)


@dataclass(frozen=True)
class RoundByRound(Sampler):
    """Round m is sampled by `samplers[owners[m]]`."""

    owners: tuple[int, ...]
    samplers: tuple[Sampler, ...]

    name = "product"

    @classmethod
    def suits(cls, spec: Description) -> bool:
        """Every round sends the same codeword, so all codewords must fail alike.

        They do for a linear code on BPSK or QPSK, with a known channel, and not on QAM.
        """
        if spec.is_graded or spec.is_repeated or not (spec.is_sampled and spec.has_equal_rounds):
            return False
        known = spec.receiver.estimator == "perfect"
        alike = not spec.users_parts and spec.rounds[0].bits_per_symbol <= 2 and known
        forgets = spec.keeps == "nothing" and spec.frame.blocks == 1  # a passed block is kept
        # Where deep fades decide, and not noise, all rounds at once are cheaper.
        law, bits = spec.fading, spec.frame.payload_bits
        fades_decide = spec.is_gamma and spec.num_rounds * law.diversity <= math.sqrt(bits) / 2
        apart = spec.num_rounds > 1 and independent(law, spec.intervals)
        return alike and forgets and apart and not fades_decide

    @classmethod
    def fit(cls, link: Link, aim: Aim) -> Iterator[WarmUp]:
        powers, owners = np.unique(aim.schedules_db.T, axis=0, return_inverse=True)
        one, budget = OneRound(link), min(aim.budget, 2 * aim.budget // len(powers))
        aims = [
            Aim(_one_round_each(own), seeds.derived_seed(aim.seed, seeds.WARM_UP, i), budget)
            for i, own in enumerate(powers)
        ]
        fits = [list(first_that_suits(KINDS, one.spec, own).fit(one, own))[-1] for own in aims]
        sampler = cls(tuple(owners.ravel().tolist()), tuple(fit.sampler for fit in fits))
        yield WarmUp(sampler, sum(fit.packets for fit in fits))

    @classmethod
    def least_seconds(cls, spec: Description, aim: Aim) -> float:
        one = _first_round(spec)
        weakest = replace(aim, policies=_one_round_each([aim.schedules_db.min()]))
        kind = first_that_suits(KINDS, one, weakest)
        return len(set(aim.policy.powers_db)) * kind.least_seconds(one, weakest)

    def seconds(self, spec: Description) -> float:
        return costs.biased_seconds(spec)

    def send(self, link: Link, seed: np.random.SeedSequence, size: int) -> ProductSample:
        # A power that stands in several rounds moves the product more, and gets more packets.
        ends = np.cumsum(np.bincount(self.owners)) / len(self.owners)
        sizes = np.diff(np.round(size * ends).astype(int), prepend=0).tolist()
        work = zip(self.samplers, seed.spawn(len(sizes)), sizes, strict=True)
        samples = tuple(each.send(OneRound(link), child, count) for each, child, count in work)
        return ProductSample(link.spec, self.owners, samples)

    def as_json(self) -> dict[str, Any]:
        return {"owners": self.owners, "samplers": [each.stored() for each in self.samplers]}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "RoundByRound":
        samplers = tuple(restored_from(KINDS, own) for own in stored["samplers"])
        return cls(tuple(stored["owners"]), samplers)

    def tally_from_json(self, stored: dict[str, Any], spec: Description) -> ProductTally:
        factors = tuple(Tally.from_json(own, _first_round(spec)) for own in stored["factors"])
        return ProductTally(spec, tuple(stored["powers_db"]), tuple(stored["owners"]), factors)
