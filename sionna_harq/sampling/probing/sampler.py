"""The sampler of links that have no rare fades to choose: AWGN, and channels that draw their own.

A measurement gets plain packets. A search also gets *probes*, which are packets at other powers.
They show it how the BLER changes, and no reported figure comes from them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import SeedSequence

from sionna_harq.link.description import Description
from sionna_harq.link.fades import Fades, fitting_packets
from sionna_harq.link.sending import Link, Outcomes
from sionna_harq.sampling import seeds
from sionna_harq.sampling.contract import Aim, Predictive, Sampler, WarmUp
from sionna_harq.sampling.plain import Plain
from sionna_harq.sampling.probing.logistic import Counts, LogisticSample
from sionna_harq.sampling.probing.reports import ReportedSample
from sionna_harq.sampling.subsets.sample import ScoredSample
from sionna_harq.sampling.subsets.views import view_of
from sionna_harq.theory.policy import Policy
from sionna_harq.theory.units import LOG_PER_DB, Floats

_NEAR = 0.2  # of the search's radius: the shifts that still show a steep curve's slope
_ON_AWGN = "AWGN has no fading to sample, so this is plain Monte Carlo"
_ON_ITS_OWN = "a channel of your own, or of several streams or users, gets plain Monte Carlo"


@dataclass(frozen=True)
class Probing(Sampler):
    """`lowest` is the weakest policy that the search may try, and `first` the warm-up's probes."""

    policy: Policy
    lowest: Policy
    first: tuple[Counts, ...] = ()

    name, estimator = "probing", "plain"

    @classmethod
    def suits(cls, spec: Description) -> bool:
        return not spec.has_rare_fades

    @classmethod
    def fit(cls, link: Link, aim: Aim) -> Iterator[WarmUp]:
        spec, sampler = link.spec, cls(aim.policy, aim.policies[0])
        if not aim.is_search:
            yield WarmUp(Plain(aim.policy, _ON_AWGN if spec.is_sampled else _ON_ITS_OWN))
        elif spec.is_sampled or spec.is_graded:
            yield WarmUp(sampler)
        else:
            yield WarmUp(replace(sampler, first=sampler._first_probes(link, aim.seed)))

    def send(self, link: Link, seed: SeedSequence, size: int) -> Predictive:
        if link.spec.is_sampled:
            return self._at_other_gains(link, seed, size)
        if link.spec.is_graded:
            return self._at_the_lowest(link, seed, size)
        return self._at_other_powers(link, seed, size)

    def _at_other_gains(self, link: Link, seed: SeedSequence, size: int) -> ScoredSample:
        """One packet in 16 is a probe, at a gain that is a tenth of a dB to some dB off."""
        spec, rng = link.spec, np.random.default_rng(seed.spawn(1)[0])
        view, probes = view_of(spec, self.policy, spec.num_rounds), size // 16
        shifts_db = rng.standard_normal(probes) * 10 ** rng.uniform(-1, 0.8, probes)
        gain = np.exp(LOG_PER_DB * np.r_[shifts_db, np.zeros(size - probes)]).astype(np.float32)
        fade, step = spec.modes.draw(1, rng).coefficients, fitting_packets(spec)
        each = (
            Fades.of_modes(spec, fade * part.reshape(-1, 1, 1, 1, 1) ** 0.5)
            for part in np.split(gain, range(step, size, step))
        )
        sent = Outcomes.joined([link.send(fades, self.policy, seed.spawn(1)[0]) for fades in each])
        gains = view.steady(gain)
        return ScoredSample(
            view=view,
            gains=gains[:, probes:],
            packets=sent.rows(np.s_[probes:]),
            weight=np.ones(size - probes),
            probes=((view.scores(gains[:, :probes]), sent.rows(np.s_[:probes])),),
        )

    def _at_the_lowest(self, link: Link, seed: SeedSequence, size: int) -> ReportedSample:
        """Half of the batches are probes."""
        (for_plain, for_probes), batch = seed.spawn(2), link.spec.batch_size
        count = max(size // batch // 2, 1) * batch
        plain = Plain(self.policy).send(link, for_plain, max(size - count, min(size, batch)))
        probes = Plain(self.lowest).send(link, for_probes, count).packets
        return ReportedSample(self.policy, self.lowest, plain, probes)

    def _at_other_powers(self, link: Link, seed: SeedSequence, size: int) -> LogisticSample:
        """Half of the batches are probes, each at random powers within the search's radius."""
        batch, rounds = link.spec.batch_size, link.spec.num_rounds
        for_shifts, for_plain, *for_probes = seed.spawn(2 + size // batch // 2)
        rng = np.random.default_rng(for_shifts)
        radii = self._radius_db * rng.choice([1, 1, _NEAR], (len(for_probes), 1))
        work = zip(radii * rng.uniform(-1, 1, (len(radii), rounds)), for_probes, strict=True)
        probes = tuple(self._probe(link, shifts, child) for shifts, child in work)
        plain = Plain(self.policy).send(link, for_plain, size - batch * len(probes))
        return LogisticSample(np.array(self.policy.powers_db), plain, self.first, probes)

    def _first_probes(self, link: Link, seed: int) -> tuple[Counts, ...]:
        """One to each side for every round, and some for all rounds together."""
        each = np.eye(link.spec.num_rounds)
        moves = np.vstack([each, each.sum(axis=0), _NEAR * each.sum(axis=0)]) * self._radius_db
        children = seeds.stream(seed, seeds.WARM_UP).spawn(2 * len(moves))
        work = zip(np.r_[moves, -moves], children, strict=True)
        return tuple(self._probe(link, shifts, child) for shifts, child in work)

    @property
    def _radius_db(self) -> float:
        return float(np.max(np.subtract(self.policy.powers_db, self.lowest.powers_db)))

    def _probe(self, link: Link, shifts_db: Floats, seed: SeedSequence) -> Counts:
        plain = Plain(Policy.of_db(self.policy.powers_db + shifts_db))
        return Counts.of(shifts_db, plain.send(link, seed, link.spec.batch_size).packets)
