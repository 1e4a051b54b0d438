"""Fits a proposal to the failures of a warm-up, whose packets are then discarded.

The best proposal is the law of the failures themselves. The fit gives each failure a *focus*, its
part in what is to be measured, and finds the mixture under which those failures are likeliest.
The constants are tuned for the fewest packets on tests/long/test_flat_coverage.py. Whatever they
are, the estimate is unbiased.
"""

from dataclasses import dataclass, replace

import numpy as np

from sionna_harq.link.description import Description
from sionna_harq.link.sending import Outcomes
from sionna_harq.sampling import losses, unseen
from sionna_harq.sampling.information import equivalent_snr, score
from sionna_harq.sampling.tilting.proposal import BROAD, TRUE, Proposal, weights
from sionna_harq.theory.units import Floats

_ENERGY = 0.2  # the focus on the average power; the rest is on the BLER
_FREE_COMPONENTS = 4
_STEPS, _FREE_STEPS = 8, 15  # of expectation-maximisation, without free components and with them
_WORTH_A_LOOK = 0.01  # of the BLER, for a bin in which that much may hide
# A proposal's parts: the fit with free components, the fit without, and the first guess. The last
# two are defensive, and keep any failure that the warm-up has missed within reach.
_RICH, _SIMPLE, _GUESS, _TRUE, _BROAD = 0.5, 0.28, 0.08, 0.03, 0.11
_LEAST_DOUBT, _MOST_COVER = 0.05, 0.7  # of the BLER that may be unseen; of packets that look there
# 3GPP's versions keep more of the first guess, which knows their ways to fail. Their failures thin
# out slowly, so many times the part that may be unseen goes to look for it.
_GUESS_FOR_VERSIONS, _COVER_FOR_VERSIONS, _MOST_FOR_VERSIONS = 0.05, 8, 0.5


@dataclass(frozen=True)
class Evidence:
    """All packets of a warm-up, `[packets, rounds]`.

    `density` is the log of the mean density of all its steps. Weighted against that, a lucky
    packet of the first step cannot drown the rest.
    """

    spec: Description
    snr: Floats
    packets: Outcomes
    density: Floats

    def focus(self, schedules: Floats) -> tuple[Floats, float, float]:
        """Each failure's focus; and over the schedules, the fewest events and the highest BLER."""
        focus, events, bler = np.zeros(self.snr.shape), [], []
        lost, diversity = losses.of_packets(self.spec, self.packets), self.spec.fading.diversity
        for powers in schedules:
            weight = self.packets.failed * weights(self.snr, self.density, powers, diversity)
            errors, energy = weight * lost, weight * np.r_[(powers * self.spec.lengths)[1:], 0]
            focus += (1 - _ENERGY) * _unit(errors) + _ENERGY * _unit(energy)
            events.append(_effective(errors.sum(axis=1)))
            bler.append(errors.sum() / len(errors))
        return _unit(focus), min(events), max(bler)

    def unseen(self, schedules: Floats) -> tuple[float, Floats]:
        """The largest part of a BLER that may be unseen, and the focus that would look there."""
        spec, failed = self.spec, self.packets.failed[:, -1:]
        equivalent = equivalent_snr(spec, score(spec, self.snr))[:, -1:]
        edges = unseen.edges_of(equivalent)
        bins = np.searchsorted(edges[0], equivalent)
        focus, worst = np.zeros(self.snr.shape), 0.0
        for powers in schedules:
            weight = weights(self.snr, self.density, powers, spec.fading.diversity)[:, -1:]
            counts = unseen.Histogram.of(equivalent, edges, failed, weight).counts[:, 0]
            seen, beyond = (weight * failed).mean(), unseen.beyond(*counts)
            if not seen:
                continue
            doubt = beyond.sum() / (beyond.sum() + seen)
            # Each factor of e in probability gets as many packets.
            open_bins = beyond > _WORTH_A_LOOK * seen
            per_weight = open_bins / np.maximum(counts[2].cumsum(), 1e-300)
            focus[:, -1] += doubt * _unit(weight[:, 0] * per_weight[bins[:, 0]])
            worst = max(worst, doubt * open_bins.any())
        return worst, _unit(focus)

    def proposal(
        self, guess: Proposal, focus: Floats, schedules: Floats, rng: np.random.Generator
    ) -> tuple[Proposal, float]:
        """The proposal for `focus`, and the part of the BLER that may still be unseen."""
        useful = focus.any(axis=1)
        snr, focus = self.snr[useful], focus[useful]
        proposal = _refit(guess, snr, focus, rng)
        if versions := len(set(self.spec.kinds)) > 1:
            # These plans also fail now and then over wide regions. Least variance wants more
            # packets there than their part of the failures: as the root of their weight.
            heavy = np.sqrt(focus * np.exp(self.density[useful] - proposal.log_density(snr)))
            proposal = _refit(guess, snr, _unit(focus * heavy), rng)
            proposal = _blend(proposal, guess.prior, _GUESS_FOR_VERSIONS)
        doubt, cover = self.unseen(schedules)
        share = max(doubt, min(_COVER_FOR_VERSIONS * doubt, _MOST_FOR_VERSIONS) * versions)
        if share > _LEAST_DOUBT:
            prior = _reweigh(guess, guess.relative_likelihoods(self.snr)[0], cover)
            proposal = _blend(proposal, prior, min(share, _MOST_COVER))
        return proposal, doubt


def _blend(proposal: Proposal, prior: Floats, share: float) -> Proposal:
    prior = np.r_[prior, np.zeros(_FREE_COMPONENTS)]
    return replace(proposal, prior=(1 - share) * proposal.prior + share * prior)


def _unit(values: Floats) -> Floats:
    return values / (values.sum() or 1.0)


def _effective(values: Floats) -> float:
    """`(sum v)^2 / sum v^2`: how many equal weights would be as informative as these."""
    return 1 / float((_unit(values) ** 2).sum() or np.inf)


def _reweigh(guess: Proposal, likelihoods: Floats, focus: Floats) -> Floats:
    """Expectation-maximisation of the prior: `p_c <- sum_i focus_i p_c L_ic / sum_d p_d L_id`."""
    prior, rows = guess.prior, np.flatnonzero(focus)
    likelihoods, focus = likelihoods.reshape(focus.size, -1)[rows], focus.ravel()[rows]
    for _ in range(_STEPS):
        prior = prior + 1e-12
        prior *= (focus / (likelihoods @ prior)) @ likelihoods
    return prior


def _refit(guess: Proposal, snr: Floats, focus: Floats, rng: np.random.Generator) -> Proposal:
    """The same for the guess's components alone, and again beside some whose odds are free.

    `focus[i, m]` is that of packet i's failure at round m. The second fit may overfit, so the
    result blends both.
    """
    # [rounds, packets, means], and [packets * rounds, the guess's components]
    of_means = np.ascontiguousarray(guess.likelihoods(snr)[0].transpose(1, 0, 2))
    of_fixed, log_scale, _ = guess.relative_likelihoods(snr)
    of_fixed = np.ascontiguousarray(of_fixed).reshape(focus.size, -1)
    simple = _reweigh(guess, of_fixed, focus)
    broad, events = guess.odds[BROAD], _effective(focus.sum(axis=1))
    odds = broad * rng.exponential(size=(_FREE_COMPONENTS, *broad.shape))  # [free, rounds, means]
    odds /= odds.sum(axis=-1, keepdims=True)
    rich = np.r_[simple / 2, np.full(_FREE_COMPONENTS, 0.5 / _FREE_COMPONENTS)]
    for _ in range(_FREE_STEPS):
        # Expectation: the free components' responsibility for a failure, [packets, rounds, free].
        of_round = (of_means @ odds.transpose(1, 2, 0)).transpose(1, 0, 2)
        fixed_prior, free_prior = np.split(rich + 1e-12, [len(simple)])
        log_so_far = np.log(of_round).cumsum(axis=1) - log_scale[..., None]
        joint = free_prior * np.exp(np.clip(log_so_far, -300, 300))
        mixture = (of_fixed @ fixed_prior).reshape(focus.shape) + np.einsum("imc->im", joint)
        responsibility = joint * (focus / mixture)[..., None]
        # Maximisation. A failure at round m is evidence about rounds 1 to m.
        fixed_prior *= (focus / mixture).ravel() @ of_fixed
        rich = np.r_[fixed_prior, np.einsum("imc->c", responsibility)]
        from_here_on = responsibility[:, ::-1].cumsum(axis=1)[:, ::-1]
        picked = ((from_here_on / of_round).transpose(1, 2, 0) @ of_means).swapaxes(0, 1)
        counts = events * odds * picked
        counts += 2 * _unit(counts.sum(axis=(0, 1))) + broad  # three packets' worth of doubt
        odds = counts / counts.sum(axis=-1, keepdims=True)
    prior = _RICH * rich + np.r_[_SIMPLE * simple + _GUESS * guess.prior, np.zeros(len(odds))]
    prior[[TRUE, BROAD]] += _TRUE, _BROAD
    return replace(guess, odds=np.r_[guess.odds, odds], prior=_unit(prior))
