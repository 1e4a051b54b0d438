"""Fits a proposal to the failures of a short pilot run, whose packets are then discarded."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sionna_harq.sampling import unseen
from sionna_harq.sampling.information import equivalent_snr, score
from sionna_harq.sampling.link import Flags, Link, LinkSpec
from sionna_harq.sampling.seeds import PILOT, stream
from sionna_harq.sampling.tilting.proposal import BROAD, TRUE, Proposal, weights
from sionna_harq.sampling.tilting.reweighting import TiltedSample, Tilting
from sionna_harq.theory.units import Floats

STEP_PACKETS, MOST_STEPS = 1024, 6
_FREE_COMPONENTS = 4
# Above this BLER, ordinary Monte Carlo is as quick, and its weights add no noise.
_PLAIN_ENOUGH = 0.3


def pilot_budget(max_packets: int) -> int:
    """The most packets that a pilot may take: at most a quarter of the run."""
    return min(max_packets // 4, STEP_PACKETS * MOST_STEPS)


def fit_steps(
    link: Link, schedules: Floats, seed: int, budget: int
) -> Iterator[tuple[Proposal, TiltedSample | None]]:
    """Ever better proposals for the linear powers `[schedules, rounds]`, with each step's packets.

    It takes two steps, and more while few failures carry the weight.
    """
    spec = link.spec
    schedules = schedules * spec.law().scale
    proposal = guess = Proposal.first_guess(schedules, spec)
    size = min(STEP_PACKETS if spec.rounds > 1 else STEP_PACKETS // 2, budget // 2)
    if size < 128:  # too few to learn from
        yield guess, None
        return
    every, fate = np.empty((0, spec.rounds)), np.empty((0, spec.rounds), bool)
    # Each further version multiplies the ways to fail, and all must be seen before a fit.
    explored = size * max(len(set(spec.rv)) - 1, 1)
    used: list[Proposal] = []
    doubt = 0.0
    heard = spec.feedback.heard(spec.rounds)
    to_errors = spec.feedback.apply(list(np.eye(spec.rounds)))[1][-1]  # of a NACK in each round
    for child in stream(seed, PILOT).spawn(budget // size):
        sample = Tilting(proposal).send(link, child, size)
        rng = np.random.default_rng(child.spawn(1)[0])
        every, fate = np.r_[every, sample.snr], np.r_[fate, sample.packets.failed]
        used.append(proposal)
        spent = size * len(used)
        # Weighted against all steps together, a lucky packet of the first cannot drown the rest.
        density = np.logaddexp.reduce([p.log_density(every) for p in used]) - np.log(len(used))
        snr, failed, log_density = (part[fate.any(axis=1)] for part in (every, fate, density))
        focus, effective, bler = np.zeros(snr.shape), [], []
        for powers in schedules:
            weight = failed * weights(snr, log_density, powers, guess.diversity)
            errors, floor = weight * to_errors, weight * heard * spec.false_pass
            energy = weight * np.r_[powers[1:], 0]
            focus += 0.8 * _shares(errors) + 0.2 * _shares(energy)
            focus += 0.8 * floor / (floor.sum() + errors.sum() or 1.0)
            effective.append(_effective(errors.sum(axis=1)))
            bler.append(errors.sum() / spent)
        if len(schedules) == 1 and bler[0] > _PLAIN_ENOUGH and effective[0] > 30:
            yield Proposal.plain(schedules[0], spec), sample
            return
        if spent >= min(explored, budget // 2) and max(bler) > 0:
            useful = focus.any(axis=1)
            seen, focus, log_density = snr[useful], _shares(focus[useful]), log_density[useful]
            proposal = _refit(guess, seen, focus, rng)
            if spec.mixes_versions:
                # These plans also fail now and then over wide regions. Least variance wants more
                # packets there than their share of the failures, so heavy weights count for more.
                heavy = np.sqrt(focus * np.exp(log_density - proposal.log_density(seen)))
                proposal = _refit(guess, seen, _shares(focus * heavy), rng)
                proposal = _blend(proposal, guess.prior, 0.15)
            doubt, cover = _unseen_focus(spec, schedules, every, fate, density, guess.diversity)
            if doubt > 0.05:
                prior = _reweigh(guess, guess.relative_likelihoods(every)[0], cover)
                proposal = _blend(proposal, prior, min(doubt, 0.7))
        yield proposal, sample
        if spent >= 2 * explored and min(effective) >= 50 and doubt < 0.3:
            return


def _blend(proposal: Proposal, prior: Floats, share: float) -> Proposal:
    prior = np.r_[prior, np.zeros(_FREE_COMPONENTS)]
    return replace(proposal, prior=(1 - share) * proposal.prior + share * prior)


def _unseen_focus(
    spec: LinkSpec, schedules: Floats, snr: Floats, failed: Flags, density: Floats, diversity: float
) -> tuple[float, Floats]:
    """The largest share of a BLER that may be unseen, and the packets that would look there."""
    equivalent = equivalent_snr(spec, score(spec, snr[..., None]))[:, -1:]
    edges = unseen.edges_of(equivalent)
    bins = np.searchsorted(edges[0], equivalent)
    focus, worst = np.zeros(snr.shape), 0.0
    for powers in schedules:
        weight = weights(snr, density, powers, diversity)[:, -1:]
        counts = unseen.Histogram.of(equivalent, edges, failed[:, -1:], weight).counts[:, 0]
        seen, beyond = (weight * failed[:, -1:]).mean(), unseen.beyond(*counts)
        if not seen:
            continue
        doubt = beyond.sum() / (beyond.sum() + seen)
        # Each factor of e in probability gets as many packets, wherever failures may be hidden.
        open_bins = beyond > 0.01 * seen
        per_weight = open_bins / np.maximum(counts[2].cumsum(), 1e-300)
        focus[:, -1] += doubt * _shares(weight[:, 0] * per_weight[bins[:, 0]])
        worst = max(worst, doubt * open_bins.any())
    return worst, _shares(focus)


def _reweigh(guess: Proposal, likelihoods: Floats, focus: Floats) -> Floats:
    """The prior over the guess's own components that fits `focus`."""
    prior = guess.prior
    for _ in range(8):
        prior = prior + 1e-12
        mixture = np.einsum("imc,c->im", likelihoods, prior)
        prior *= np.einsum("im,imc->c", focus / mixture, likelihoods)
    return prior


def _shares(values: Floats) -> Floats:
    return values / (values.sum() or 1.0)


def _effective(values: Floats) -> float:
    """How many equal weights would be as informative as these."""
    return 1 / float((_shares(values) ** 2).sum() or np.inf)


def _refit(guess: Proposal, snr: Floats, focus: Floats, rng: np.random.Generator) -> Proposal:
    """Expectation-maximisation on `focus[i, m]`, the importance of packet i's failure at round m.

    One fit only reweighs the guess's components. Another adds components whose shares are free,
    and may overfit. The result blends both with a fixed defensive part, which covers the failures
    that the pilot did not see.
    """
    likelihoods, _ = guess.likelihoods(snr)
    fixed, scale = guess.relative_likelihoods(snr)
    simple = _reweigh(guess, fixed, focus)

    broad, evidence = guess.shares[BROAD], _effective(focus.sum(axis=1))
    free = broad * rng.exponential(size=(_FREE_COMPONENTS, *broad.shape))
    free /= free.sum(axis=-1, keepdims=True)
    rich = np.r_[simple / 2, np.full(_FREE_COMPONENTS, 0.5 / _FREE_COMPONENTS)]
    for _ in range(15):
        per_round = np.einsum("imd,cmd->imc", likelihoods, free)
        old, new = np.split(rich + 1e-12, [len(simple)])
        owed = new * np.exp(np.clip(np.log(per_round).cumsum(axis=1) - scale, -300, 300))
        unit = focus / (np.einsum("imc,c->im", fixed, old) + np.einsum("imc->im", owed))
        owed *= unit[..., None]
        rich = np.r_[old * np.einsum("im,imc->c", unit, fixed), np.einsum("imc->c", owed)]
        # A failure at round m is evidence about rounds 1 to m.
        owed = owed[:, ::-1].cumsum(axis=1)[:, ::-1]
        counts = evidence * free * np.einsum("imc,imd->cmd", owed / per_round, likelihoods)
        counts += 2 * _shares(counts.sum(axis=(0, 1))) + broad  # three packets' worth of doubt
        free = counts / counts.sum(axis=-1, keepdims=True)

    prior = 0.5 * rich + np.r_[0.28 * simple + 0.08 * guess.prior, np.zeros(_FREE_COMPONENTS)]
    prior[[TRUE, BROAD]] += 0.03, 0.11
    return replace(guess, shares=np.r_[guess.shares, free], prior=_shares(prior))
