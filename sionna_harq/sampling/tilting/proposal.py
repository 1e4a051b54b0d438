"""The distribution that importance sampling draws the fades from."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from sionna_harq import threads
from sionna_harq.link.description import Description
from sionna_harq.theory.units import Floats

# The first two components of every proposal.
TRUE, BROAD = 0, 1


def log_likelihood(snr: Floats, mean_snr: Floats, diversity: float) -> Floats:
    """The log density of a received SNR, less the terms that do not depend on `mean_snr`."""
    return -snr / mean_snr - diversity * np.log(mean_snr)


@dataclass(frozen=True)
class Proposal:
    """A mixture over the mean SNRs at which a packet's rounds are sent.

    A packet picks component c with probability `prior[c]`. Each round m then picks the mean SNR
    `means[m, d]` with probability `odds[c, m, d]`, and fades as usual. The last
    mean of each round is the schedule's own power, and component `TRUE` takes it in every round.
    That share of the true distribution bounds every weight. Here a power includes the law's scale,
    so it is the mean SNR of each of the `diversity` exponential terms.
    """

    means: Floats
    odds: Floats
    prior: Floats
    diversity: float

    @classmethod
    def first_guess(cls, schedules: Floats, spec: Description) -> "Proposal":
        """A proposal for the linear powers `[schedules, rounds]` that knows nothing of the code.

        Tilting a round of power rho by t gives it the mean `1 / (1/rho + 1/t)`. One component for
        each t on a ladder tilts all rounds alike: one of them fits wherever the code's threshold
        lies, and its efficiency hardly falls with the rounds. Component `BROAD` tilts each round
        on its own, for failures that mix deep fades with good rounds. The priors only start a fit.
        """
        ceiling = schedules.max(axis=0)
        tilts, near = _ladder(schedules, spec, diversity := spec.fading.diversity)
        means = np.c_[1 / (1 / ceiling[:, None] + 1 / tilts), ceiling]
        some = schedules[np.unique(np.linspace(0, len(schedules) - 1, 6).astype(int))]
        wanted = 1 / (1 / some[:, None, :] + np.r_[1 / tilts, 0][None, :, None])
        nearest = np.abs(np.log(wanted[..., None] / means)).argmin(axis=-1)
        alike = np.eye(means.shape[1])[np.unique(nearest.reshape(-1, spec.num_rounds), axis=0)]
        true = np.zeros_like(means)
        true[:, -1] = 1
        rungs = np.where(near, 4.0, 1.0)
        broad = 0.25 * true + np.r_[0.75 * rungs / rungs.sum(), 0]
        prior = np.r_[0.05, 0.35, np.full(len(alike), 0.6 / len(alike))]
        odds = np.concatenate([[true, broad], alike])
        if len(set(spec.kinds)) > 1:
            partly, chances = _by_kind(spec, tilts, tilts[near][0])
            odds, prior = np.r_[odds, partly], np.r_[0.05, prior[1:] / 2, 0.475 * chances]
        return cls(means, odds, prior, diversity)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Received SNRs `[count, rounds]`."""
        fades = rng.gamma(self.diversity, size=(count, len(self.means)))
        component = rng.choice(len(self.prior), count, p=self.prior)
        steps = np.cumsum(self.odds, axis=-1)[..., :-1]
        picks = [
            (rng.random((count, 1)) >= steps[component, m]).sum(axis=-1)
            for m in range(len(self.means))
        ]
        return self.means[np.arange(len(self.means)), np.transpose(picks)] * fades

    def likelihoods(self, snr: Floats) -> tuple[Floats, Floats]:
        """Each mean's likelihood `[packets, rounds, means]` over the best one's, and its log."""
        logs = log_likelihood(snr[..., None], self.means, self.diversity)
        best = logs.max(axis=-1)
        return np.exp(np.maximum(logs - best[..., None], -300)), best

    def relative_likelihoods(self, snr: Floats) -> tuple[Floats, Floats, Floats]:
        """Each component's likelihood of rounds 1 to m over the likeliest's, and that one's log.

        The log comes in two terms, of which the second sums those of `likelihoods`.
        """
        each, best = self.likelihoods(snr)
        relative = each.transpose(1, 0, 2) @ self.odds.transpose(1, 2, 0)
        tops = np.empty(relative.shape[:2])
        for m, own in enumerate(relative):
            own *= relative[m - 1] if m else 1
            tops[m] = own.max(axis=-1)
            np.maximum(own / tops[m, :, None], 1e-130, out=own)
        return relative.transpose(1, 0, 2), np.log(tops).cumsum(axis=0).T, best.cumsum(axis=1)

    def log_density(self, snr: Floats) -> Floats:
        """`[packets, rounds]`: the log density of rounds 1 to m, as in `log_likelihood`."""

        def of(rows: Floats) -> Floats:
            relative, top, best = self.relative_likelihoods(rows)
            return np.log(np.einsum("imc,c->im", relative, self.prior)) + top + best

        with threads.serial_blas():
            return np.concatenate(threads.spread(of, np.split(snr, range(512, len(snr), 512))))

    def weight_bound(self, powers: Floats) -> float:
        """No packet weighs more than this, for powers up to the proposal's own."""
        log_ratio = self.diversity * np.log(self.means[:, -1] / powers).sum()
        return math.exp(min(log_ratio, 200)) / float(self.prior[TRUE])


def weights(snr: Floats, log_density: Floats, powers: Floats, diversity: float) -> Floats:
    """`[packets, rounds]`: the likelihood ratio of rounds 1 to m under the linear `powers`."""
    log_ratio = log_likelihood(snr, powers, diversity).cumsum(axis=1) - log_density
    return np.exp(np.minimum(log_ratio, 300))


def _by_kind(spec: Description, tilts: Floats, low: float) -> tuple[Floats, Floats]:
    """Components that leave some kinds of round as they are, and fade all others deeply.

    Most kinds cannot be decoded alone, so such packets fail however good their good rounds are.
    """
    kinds, rungs = np.array(spec.kinds), np.flatnonzero(tilts <= 3 * low)
    usually_decodes = {
        kind for kind, own in zip(spec.kinds, spec.rounds, strict=True) if not own.rv
    }
    odds, chances = [], []
    for good in _good_sets(spec):
        for rung in rungs[np.unique(np.linspace(0, len(rungs) - 1, 4).round().astype(int))]:
            odds.append(np.eye(len(tilts) + 1)[np.where(np.isin(kinds, good), -1, rung)])
            chances.append(0.1 if usually_decodes & set(good) else 1.0)
    return np.array(odds), np.divide(chances, sum(chances))


def _good_sets(spec: Description) -> list[tuple[int, ...]]:
    """All sets of some of up to four kinds. Of more, the small sets and the unsafe ones."""
    kinds = range(len(set(spec.kinds)))
    counts = range(1, len(kinds) if len(kinds) <= 4 else 3)
    small = [own for count in counts for own in itertools.combinations(kinds, count)]
    sets = *spec.undecodable, *spec.unsafe
    stuck = (tuple(sorted({spec.kinds[m] for m in rounds})) for rounds in sets)
    return list(dict.fromkeys([*small, *(own for own in stuck if len(own) < len(kinds))]))


def _ladder(schedules: Floats, spec: Description, diversity: float) -> tuple[Floats, np.ndarray]:
    """The tilts, and which of them are the closely spaced ones about a code's likely threshold."""
    rate = spec.rate_nats
    low = math.expm1(rate / spec.lengths.sum()) / (1.5 * diversity)
    alone = np.minimum(rate / spec.lengths, spec.ceilings).max()  # what a short round must carry
    high = 8 * math.expm1(max(rate, alone)) / diversity

    def rungs(start: float, stop: float, log_step: float, most: int) -> Floats:
        count = min(math.ceil(abs(math.log(stop / start)) / log_step), most)
        return np.geomspace(start, stop, count + 1)

    step, wide = min(0.7, 1.5 / math.sqrt(spec.num_rounds * diversity)), 1.4 / math.sqrt(diversity)
    near, strongest = rungs(low, high, step, 48), schedules.max()
    above = rungs(high, max(high, strongest), min(wide, 2 * step), 16)[1:]
    # Even those leave half the power or less. Noise fails at typical fades too, so go on to them.
    left = 1 / (1 + strongest / max(high, strongest))
    above = np.r_[above, strongest / (1 / rungs(left, 1, step, 16)[1:-1] - 1)]
    # Beside a good round that cannot be decoded alone, even a very weak one decides the packet.
    lowest = low / 12 if len(set(spec.kinds)) > 1 else low
    lowest = min(lowest, schedules.min()) if len(schedules) > 1 else lowest
    below = rungs(low, lowest, wide, 8)[:0:-1]
    tilts = np.r_[below, near, above]
    return tilts, np.isin(tilts, near)
