"""Fixes the levels, and shares out the packets, from a short run that is then discarded."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sionna_harq import checks
from sionna_harq.sampling import unseen
from sionna_harq.sampling.information import equivalent_snr
from sionna_harq.sampling.link import Link, LinkSpec
from sionna_harq.sampling.plain import Plain
from sionna_harq.sampling.run import LEAST_ON_SLOT, Sampler
from sionna_harq.sampling.seeds import PILOT, stream
from sionna_harq.sampling.subsets.chain import KEPT, MOST_LEVELS, Chain, reach, scout
from sionna_harq.sampling.subsets.sample import ScoredSample
from sionna_harq.sampling.subsets.sampler import REPLICATE, Subsets
from sionna_harq.sampling.subsets.view import view_of
from sionna_harq.theory.units import LOG_PER_DB, Floats

STEP_PACKETS = 768
_MOST_CHAINS = 4
_SLOT_LEVELS = math.ceil(math.log(LEAST_ON_SLOT) / math.log(KEPT))
_PLAIN_ENOUGH = 0.1  # above this BLER, ordinary Monte Carlo takes no more packets
_EVEN = 0.08  # the share of a chain's packets that all its strata get alike
_PARTICLES = 12  # for each level and packet, over the packets' relative variance
# Neyman's 0.5 spends most packets on strata that fail too seldom to be seen within a run.
_EXPONENT = 0.65


def fit_steps(
    link: Link, powers_db: Floats, for_search: bool, seed: int, budget: int
) -> Iterator[tuple[Sampler, ScoredSample | None]]:
    """Ever better samplers, with each step's packets. `for_search` covers rarer fades as well."""
    spec, powers, root = link.spec, tuple(powers_db.tolist()), stream(seed, PILOT)
    rng = np.random.default_rng(root.spawn(1)[0])
    served = np.unique(np.geomspace(1, spec.rounds, _MOST_CHAINS).round().astype(int)).tolist()
    served = served if spec.rounds > _MOST_CHAINS else range(1, spec.rounds + 1)
    size = min(STEP_PACKETS, budget // 2)
    if size < 64 and not for_search:  # too few to learn from
        yield Plain(powers), None
        return
    # A slot's levels cost much, and a link's last rounds may lie dozens of them down.
    most = _SLOT_LEVELS if spec.needs_slot and not for_search else MOST_LEVELS
    scouted: list[tuple[Chain, Floats]] = []
    for m in reversed(served):
        scouted.insert(0, scout(view := view_of(spec, powers, m), 0, rng, most)[:2])
        unreached = most < MOST_LEVELS and not reach(view, scouted[0][0].levels, most)
        if unreached and m == spec.rounds and not spec.feedback.nack_to_ack:
            yield Plain(powers, beyond_reach=True), None
            return
    strata = sum(len(chain.masses) for chain, _ in scouted)
    even = tuple(replace(chain, shares=chain.shares + 1 / strata) for chain, _ in scouted)
    sampler = Subsets(powers, even, (256,) * len(even), _edges(spec, even, scouted))
    samples: list[ScoredSample] = []
    if size < 64:
        yield sampler, None
        return
    for child in root.spawn(min(budget // size, 4)):
        samples.append(replace(sampler, particles=(128,) * len(even)).send(link, child, size))
        seen = samples[0].joined(samples)
        failures = np.count_nonzero(seen.packets.failed[:, -1])
        chains, variances, bler = _shared_out(spec, scouted, seen, for_search)
        if not for_search and (
            bler > _PLAIN_ENOUGH or (len(samples) > 1 and not seen.packets.failed.any())
        ):
            yield Plain(powers), samples[-1]
            return
        levels = np.array([max(len(chain.levels), 1) for chain in chains])
        # Where the packets scatter much themselves, fewer particles add as little to that.
        packets = REPLICATE * np.array([chain.shares.sum() for chain in chains])
        particles = np.minimum(_PARTICLES * levels * packets / (5 + variances), 2**14 / levels)
        particles = tuple(np.maximum(particles, 128).astype(int).tolist())
        sampler = Subsets(powers, chains, particles, _edges(spec, chains, scouted))
        yield sampler, samples[-1]
        if len(samples) > 1 and failures >= 100:
            return


def _shared_out(
    spec: LinkSpec, scouted: list[tuple[Chain, Floats]], seen: ScoredSample, for_search: bool
) -> tuple[tuple[Chain, ...], Floats, float]:
    """The chains with their shares of packets, cut where deeper strata add little.

    Also the relative variance of one of each chain's packets, and the BLER.
    """
    to_errors = spec.feedback.apply(list(np.eye(spec.rounds)))[1][-1]  # of a NACK in each round
    to_errors = to_errors + spec.false_pass * spec.feedback.heard(spec.rounds)
    chains, errors, variances = [], [], []
    for chain, typical in scouted:
        m, count = chain.rounds - 1, len(chain.masses)
        stratum, failed = chain.stratum(seen.scores[:, m]), seen.packets.failed[:, m]
        usual = np.exp(seen.waterfalls[m].log_rate(typical)).mean(axis=1)
        # Failures that the waterfall does not expect speak for their stratum, and those below it.
        found = np.bincount(stratum, failed, count) / (np.bincount(stratum, None, count) + 2)
        rate = np.maximum.accumulate(np.maximum(usual, found))
        expected = float(chain.masses @ np.maximum(usual, found)) + 1e-300
        below = chain.masses[::-1].cumsum()[::-1]
        depth = int(np.sum(below[1:] > expected * (0.02 if for_search else 0.25)))
        variances.append(min(float(chain.masses @ np.sqrt(rate)) / expected, 10) ** 2)
        need = chain.masses * (rate * (1 - 0.5 * rate)) ** _EXPONENT
        need = replace(chain, shares=need).cut(depth).shares + 1e-300
        even = 4 * _EVEN if for_search else _EVEN
        shares = (1 - even) * need / need.sum() + even / len(need)
        chains.append(replace(chain.cut(depth), shares=shares))
        errors.append(expected * to_errors[m] + 1e-300)
    parts = (np.array(errors) / sum(errors) + 0.4) * np.add(variances, 3)
    parts /= parts.sum()
    shared = (replace(c, shares=c.shares * part) for c, part in zip(chains, parts, strict=True))
    return tuple(shared), np.array(variances), sum(errors)


def _edges(
    spec: LinkSpec,
    chains: tuple[Chain, ...],
    scouted: list[tuple[Chain, Floats]],
) -> Floats:
    """For each round, bins that split the strata of the chain that serves it."""
    scores = np.empty((unseen.BINS - 1, spec.rounds))
    for chain, (_, typical) in zip(chains[::-1], scouted[::-1], strict=True):
        spots = np.linspace(0, 1, unseen.BINS - 1)
        scores[:, : chain.rounds] = np.quantile(typical[: len(chain.masses)], spots)[:, None]
    return equivalent_snr(spec, scores).T


def moved_to(spec: LinkSpec, powers_db: Floats, target: float, seed: int) -> Floats:
    """These powers, moved as a whole to about where an ideal code meets `target`."""
    rng = np.random.default_rng(stream(seed, PILOT))
    shifts = np.arange(-20, 20.01, 0.25)
    for _ in range(12):
        view = view_of(spec, tuple(powers_db.tolist()), spec.rounds)
        chain, _, w = scout(view, target, rng)
        gains = view.gains(w[..., :64])
        typical = [
            np.median(view.scores(gains, view.powers * np.exp(LOG_PER_DB * s))[:, -1])
            for s in shifts
        ]
        shift = float(np.interp(1.05, typical, shifts))
        if chain.masses[-1] > target and spec.law().fades:  # the rate was met on the way down
            shift = max(shift, 3.0)
        powers_db = np.clip(powers_db + shift, checks.MIN_POWER_DB, checks.MAX_POWER_DB)
        if abs(shift) < 0.5:
            break
    return powers_db
