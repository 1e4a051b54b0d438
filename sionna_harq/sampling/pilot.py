"""Fits a proposal to the failures of a short pilot run, whose packets are then discarded."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sionna_harq.sampling.link import Link
from sionna_harq.sampling.proposal import BROAD, TRUE, Proposal, weights
from sionna_harq.sampling.reweighting import Sample
from sionna_harq.sampling.seeds import PILOT, stream
from sionna_harq.theory.units import Floats

STEP_PACKETS, MOST_STEPS = 1024, 6
_FREE_COMPONENTS = 4
# Above this BLER, ordinary Monte Carlo is as quick, and its weights add no noise.
_PLAIN_ENOUGH = 0.3


def pilot_budget(max_packets: int) -> int:
    """The most packets that a pilot may take: at most a quarter of the run."""
    return min(max_packets // 4, STEP_PACKETS * MOST_STEPS)


def fit_steps(
    link: Link, schedules: Floats, seed: int, max_packets: int
) -> Iterator[tuple[Proposal, Sample | None]]:
    """Ever better proposals for the linear powers `[schedules, rounds]`, with each step's packets.

    It takes two steps, and more while few failures carry the weight.
    """
    spec, budget = link.spec, pilot_budget(max_packets)
    proposal = guess = Proposal.first_guess(schedules, spec)
    size = min(STEP_PACKETS, budget // 2)
    if size < 128:  # too few to learn from
        yield guess, None
        return
    snr, failed = np.empty((0, spec.rounds)), np.empty((0, spec.rounds), bool)
    # Each further version multiplies the ways to fail, and all must be seen before a fit.
    explored = size * max(len(set(spec.rv)) - 1, 1)
    used: list[Proposal] = []
    heard = spec.feedback.heard(spec.rounds)
    to_errors = spec.feedback.apply(list(np.eye(spec.rounds)))[1][-1]  # of a NACK in each round
    for child in stream(seed, PILOT).spawn(budget // size):
        sample, rng = Sample.drawn(link, proposal, child, size)
        packets = sample.packets
        rows = packets.failed.any(axis=1)
        snr, failed = np.r_[snr, packets.snr[rows]], np.r_[failed, packets.failed[rows]]
        used.append(proposal)
        spent = size * len(used)
        # Weighted against all steps together, a lucky packet of the first cannot drown the rest.
        log_density = np.logaddexp.reduce([p.log_density(snr) for p in used]) - np.log(len(used))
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
                unseen = np.r_[guess.prior, np.zeros(_FREE_COMPONENTS)]
                proposal = replace(proposal, prior=0.85 * proposal.prior + 0.15 * unseen)
        yield proposal, sample
        if spent >= 2 * explored and min(effective) >= 50:
            return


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
    fixed = np.log(np.einsum("imd,cmd->imc", likelihoods, guess.shares)).cumsum(axis=1)

    # The fixed components leave the log domain once, as shares of the likeliest.
    scale = fixed.max(axis=-1, keepdims=True)
    fixed = np.exp(np.maximum(fixed - scale, -300))

    simple = guess.prior
    for _ in range(8):
        simple = simple + 1e-12
        simple *= np.einsum("im,imc->c", focus / np.einsum("imc,c->im", fixed, simple), fixed)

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
