"""Each round's rate of failures at any nearby powers, from weighted fades and waterfalls."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sionna_harq import threads
from sionna_harq.link.fades import Fades
from sionna_harq.link.sending import Link
from sionna_harq.sampling.contract import LogRates
from sionna_harq.sampling.subsets.branches import Branches
from sionna_harq.sampling.subsets.chain import scout
from sionna_harq.sampling.subsets.ladder import descend
from sionna_harq.sampling.subsets.view import View
from sionna_harq.sampling.subsets.views import view_of
from sionna_harq.sampling.subsets.waterfall import Waterfall
from sionna_harq.theory.policy import Policy
from sionna_harq.theory.units import Floats
from sionna_harq.theory.unknowns import MOST_KNOTS

_PROBES, _PARTICLES = 768, 2048  # packets that trace a waterfall, and particles that are kept
_LEAST_MASS = 1e-18


@dataclass(frozen=True)
class Prediction:
    view: View
    gains: np.ndarray
    log_weight: Floats
    waterfalls: Sequence[Waterfall]
    branches: Branches | None = None  # under graded NACKs; each has a column of `gains`

    @classmethod
    def scouted(
        cls,
        link: Link,
        policy: Policy,
        waterfalls: Callable[[], Sequence[Waterfall]],
        rng: np.random.Generator,
    ) -> "Prediction":
        """From particles all the way down to the last round's failures.

        The `waterfalls` of flat rounds serve where the receiver knows the channel.
        """
        view = view_of(link.spec, policy, link.spec.num_rounds)
        with threads.serial_blas():
            w, masses = _cloud(view, rng)
        gains = view.gains(w)
        scores = view.scores(gains)
        if view.drifts or link.spec.receiver.estimator != "perfect":
            rows, _ = _spread_out(scores, masses, 2 * _PROBES, rng)
            traced: Sequence[Waterfall] = _waterfalls_on(
                link, view, w[..., rows], scores[rows], rng
            )
        else:
            traced = waterfalls()
        rows, weight = _spread_out(scores, masses, _PARTICLES, rng)
        return cls(view, gains.take(rows, axis=1), np.log(weight), traced)

    def logs(self, policy: Policy) -> tuple[Floats, Floats | float]:
        """The log of `sum weight * P(failure | score)` as `[rounds, groups]`, and `strengths`.

        A round's levels fall into a few groups, so that each can be corrected by its own packets.
        """
        powers = self.branches.powers(policy) if self.branches else policy.powers
        scores = self.view.scores(self.gains, powers)
        each = [fit.log_rate(own) for fit, own in zip(self.waterfalls, scores.T, strict=True)]
        for m in range(1, len(each)):  # a round only fails after the one before
            each[m] = np.minimum(each[m], each[m - 1])
        logs = np.array(each) + self.log_weight
        if self.branches:
            logs += self.branches.log_chances(policy, self.view.reports(self.gains, powers), powers)
        top = np.max(logs, axis=1, keepdims=True)
        failing = np.exp(logs - top)
        if not self.branches:
            return top + np.log(failing.sum(axis=1, keepdims=True)), 1.0
        means = (failing[:-1] * powers[1:]).sum(axis=1) / failing[:-1].sum(axis=1)
        sums = by_group(policy, self.branches.levels, failing)
        return top + np.log(sums + 1e-200), np.r_[1, means / policy.powers[1:]]

    def log_rates(self, policy: Policy) -> LogRates:
        logs, strengths = self.logs(policy)
        failed = np.clip(np.logaddexp.reduce(logs, axis=1), -600, 0)
        return LogRates(failed, failed, strengths)


def group_of(policy: Policy, levels: np.ndarray) -> np.ndarray:
    """Many levels are taken in a few groups of neighbours."""
    count = max(policy.counts)
    return levels.astype(int) * min(count, MOST_KNOTS) // count


def by_group(policy: Policy, levels: np.ndarray, values: np.ndarray) -> Floats:
    """`[rounds, groups]`: the sums of `values` by their `levels`. Both are `[rounds, packets]`."""
    groups = min(max(policy.counts), MOST_KNOTS)
    pairs = zip(group_of(policy, levels), values, strict=True)
    return np.array([np.bincount(group, own, groups) for group, own in pairs], float)


def flat_waterfalls(link: Link, seed: np.random.SeedSequence) -> list[Waterfall]:
    """Each round's, from packets at random SNRs from well under an ideal code's to well over it."""
    spec, rng = link.spec, np.random.default_rng(seed)
    low, high = (
        math.expm1(spec.rate_nats / spec.unrolled.lengths.sum()),
        8 * math.expm1(spec.rate_nats),
    )
    level = np.exp(rng.uniform(math.log(low), math.log(high), (_PROBES, 1)))
    snr = level * rng.gamma(3, 1 / 3, (_PROBES, len(spec.transmissions)))  # as fades differ
    packets = link.send(Fades(snr), policy := Policy.of_db([0] * spec.num_rounds), seed)
    pairs = zip(
        view_of(spec, policy, spec.num_rounds).scores(snr.T).T, packets.failed.T, strict=True
    )
    return [Waterfall.fit(*pair, spec.frame.payload_bits) for pair in pairs]


def _cloud(view: View, rng: np.random.Generator) -> tuple[np.ndarray, Floats]:
    """Particles and their probabilities: from a ladder, or where that fails from a chain."""
    if view.may_be_normal and (found := descend(view, _LEAST_MASS, rng)):
        return found
    chain, _, strata = scout(view, _LEAST_MASS, rng)
    counts = [w.shape[-1] for w in strata]
    return np.concatenate(strata, axis=-1), np.repeat(chain.masses / counts, counts)


def _spread_out(
    scores: Floats, masses: Floats, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, Floats]:
    """About so many particles, and the probability that each stands for.

    Each round gets as many, spread evenly over the log of the chance of a lower score. That goes
    down to a little under the chance that an ideal code fails.
    """
    need = np.zeros(len(masses))
    for own in scores.T:
        order = np.argsort(own)
        below = masses[order].cumsum()
        share = masses[order] / (below + max(masses @ (own < 1) / 10, below[len(own) // 100]))
        need[order] += share / share.sum()
    chance, order = np.minimum(count * need / need.sum(), 1), np.argsort(scores[:, -1])
    rows = order[np.diff(np.floor(chance[order].cumsum() + rng.random()), prepend=0) > 0]
    return rows, masses[rows] / chance[rows]


def _waterfalls_on(
    link: Link, view: View, w: np.ndarray, scores: Floats, rng: np.random.Generator
) -> list[Waterfall]:
    """Each round's, from a real packet through each of these particles."""
    seed = np.random.SeedSequence(rng.integers(2**63))
    packets = link.send(view.fades(view.completed(w, rng)), view.policy, seed)
    pairs = zip(scores.T, packets.failed.T, strict=True)
    return [Waterfall.fit(*pair, link.spec.frame.payload_bits) for pair in pairs]
