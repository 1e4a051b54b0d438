"""Shares out the packets to the strata, from what a warm-up has seen."""

import itertools
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sionna_harq import checks
from sionna_harq.link.description import Description
from sionna_harq.link.sending import Flags, Outcomes
from sionna_harq.sampling import losses, unseen
from sionna_harq.sampling.contract import Aim
from sionna_harq.sampling.information import equivalent_snr, failing
from sionna_harq.sampling.seeds import WARM_UP, stream
from sionna_harq.sampling.subsets.chain import Chain, scout
from sionna_harq.sampling.subsets.sample import ScoredSample
from sionna_harq.sampling.subsets.views import view_of
from sionna_harq.theory.policy import Policy
from sionna_harq.theory.units import LOG_PER_DB, Floats

Scouted = list[tuple[Chain, Floats]]  # each chain, with its strata's typical scores

# These are tuned for the least time on benchmarks/bench_channels.py, and change no result.
_EVEN = 0.08  # the share of a chain's packets that all its strata get alike
_SIDE = 0.4  # what every round's own BLER counts, beside its part in the last
# Neyman's 0.5 spends most packets on strata that fail too seldom to be seen within a run.
_EXPONENT = 0.65
_BAND_EXPONENT = 0.5  # at the edge of a level, such strata hold much of the BLER
# The least of a stratum's rate that the next above has. Real tails are slow, and where noise
# decides, nearly every stratum holds as much of the BLER. A search's relative variance shows that.
_TAIL, _NOISY_TAIL, _NOISY = 0.05, 0.2, 400
_CALIBRATING = 6  # what a round's part in the mean energy counts there, beside its part in the BLER
_SUSPECTED, _MOST_SUSPICION = 0.15, 1000  # a share of the BLER, and a factor on a band's rates
_UNMET = 0.1  # packets' worth of trust that a stratum's fades do get their band's levels
_ENERGY = 0.2  # the share of a round's packets that serve its energy, under graded NACKs


class _Strata(NamedTuple):
    """What a warm-up says of one chain's strata."""

    chain: Chain
    rates: Floats  # of failures, on the safe side
    expected: float  # the chain's part of its round's BLER
    energies: Floats  # each stratum's part of the mean energy of retransmissions so far
    scatter: Floats  # each one's mass times the root mean square of that energy

    @classmethod
    def of(cls, chain: Chain, typical: Floats, seen: ScoredSample, tail: float) -> "_Strata":
        m, count, packets = chain.rounds - 1, len(chain.masses), seen.packets
        scores, waterfall, is_mine = seen.scores, seen.waterfalls[m], partial(_in_band, chain)
        if chain.band:
            scores = seen.view.within(chain.band).scores(seen.gains)
            waterfall = seen.waterfall(m, is_mine)
        stratum, failed = chain.stratum(scores[:, m]), packets.failed[:, m] & is_mine(packets)
        usual = np.exp(waterfall.log_rate(typical)).mean(axis=1)
        # Failures that the waterfall does not expect speak for their stratum, and those below it.
        sizes = np.bincount(stratum, None, count)
        found = np.bincount(stratum, failed, count) / (sizes + 2)
        if chain.band:  # only a packet that gets this band's levels can fail at them
            at_risk = seen.weight * is_mine(packets) * (packets.uses[:, m] > 0)
            risks = np.bincount(
                stratum, at_risk * np.exp(waterfall.log_rate(seen.scores[:, m])), count
            )
            risks = risks / (np.bincount(stratum, seen.weight, count) + 1e-300)
            usual = (sizes * risks + _UNMET * usual) / (sizes + _UNMET)
        rates = np.maximum.accumulate(np.maximum(usual, found))
        for i in reversed(range(count - 1)):
            rates[i] = max(rates[i], tail * rates[i + 1])
        expected = float(chain.masses @ np.maximum(usual, found))
        spent = packets.energy[:, 1 : m + 1].sum(axis=1) * is_mine(packets) * bool(chain.band)
        first, second = (np.bincount(stratum, seen.weight * spent**k, count) for k in (1, 2))
        return cls(chain, rates, expected, first.astype(float), np.sqrt(chain.masses * second))

    def suspected(self, bler: float) -> "_Strata":
        """A band's few packets may have missed a slow tail that holds some of its round's BLER."""
        lack = _SUSPECTED * bler / max(float(self.chain.masses @ self.rates), 1e-300)
        factor = min(max(lack, 1), _MOST_SUSPICION) if self.chain.band else 1
        return self._replace(rates=np.minimum(self.rates * factor, 1))

    @property
    def need(self) -> Floats:
        """A stratum of mass p that fails at the rate r gets packets as `p (r (1 - r / 2))^x`."""
        exponent = _BAND_EXPONENT if self.chain.band else _EXPONENT
        return self.chain.masses * (self.rates * (1 - 0.5 * self.rates)) ** exponent

    def depth(self, bler: float, energy: float) -> int:
        """The levels that are worth keeping, if so much of each may lie below the last."""
        masses, energies = (own[::-1].cumsum()[::-1] for own in (self.chain.masses, self.energies))
        return int(np.sum((masses[1:] > bler) | (energies[1:] > energy)))

    def summed(self, values: Floats, depth: int) -> Floats:
        return replace(self.chain, shares=values).cut(depth).shares


def _in_band(chain: Chain, packets: Outcomes) -> Flags:
    low, high = chain.band or (0, np.inf)
    return (low <= packets.gain[:, 0]) & (packets.gain[:, 0] < high)


def every_band_failed(chains: tuple[Chain, ...], packets: Outcomes) -> bool:
    """Whether each band has lost a packet. One that has not may yet hold most of the BLER."""
    lost = packets.failed[:, -1]
    last = (chain for chain in chains if chain.rounds == chains[-1].rounds)
    return all((lost & _in_band(chain, packets)).any() for chain in last)


def of_the_energy(chain: Chain, seen: ScoredSample) -> float:
    """The share of the mean energy that retransmissions in a chain's band take, if it has one."""
    energy, weight = seen.packets.energy, seen.weight
    own = energy[:, 1:].sum(axis=1) @ (weight * _in_band(chain, seen.packets))
    return float(own / (energy.sum(axis=1) @ weight)) if chain.band else 0.0


def shared_out(
    spec: Description, scouted: Scouted, seen: ScoredSample, aim: Aim
) -> tuple[tuple[Chain, ...], Floats]:
    """The chains with their shares, and the relative variance of one of each chain's packets."""
    rounds, errors, variances, per_failure = [], [], [], losses.per_failure(spec)
    is_fixed = not aim.policy.is_graded
    tail = _NOISY_TAIL if is_fixed and seen is aim.known and seen.variance(2) > _NOISY else _TAIL
    every = (_Strata.of(chain, typical, seen, tail) for chain, typical in scouted)
    for count, group in itertools.groupby(every, lambda own: own.chain.rounds):
        strata = list(group)
        expected = sum(own.expected for own in strata) + 1e-300
        strata = [own.suspected(expected) for own in strata]
        deviation = sum(float(own.chain.masses @ np.sqrt(own.rates)) for own in strata)
        variances.append(min(deviation / expected, 100) ** 2)
        rounds.append(_within_round(strata, expected, aim.is_search))
        errors.append(expected * per_failure[count - 1] + 1e-300)
    parts = np.array(errors) / sum(errors) + _SIDE
    if is_fixed and (aim.is_search or aim.known):
        spent = seen.weight @ seen.packets.energy
        parts += _CALIBRATING * np.r_[spent, 0][[own[0].rounds for own in rounds]] / spent.sum()
    parts *= np.minimum(variances, 100) + 3
    parts /= parts.sum()
    pairs = zip(rounds, parts, strict=True)
    shared = (replace(own, shares=own.shares * part) for chains, part in pairs for own in chains)
    return tuple(shared), np.repeat(variances, list(map(len, rounds)))


def _within_round(strata: list[_Strata], expected: float, for_search: bool) -> list[Chain]:
    """The chains that serve one round, with shares that add up to 1.

    A chain ends where all below holds a quarter of the round's BLER, or for a search a fiftieth.
    """
    energy = sum(own.energies.sum() for own in strata)
    depths = [own.depth(expected * (0.02 if for_search else 0.25), energy / 50) for own in strata]
    pairs = list(zip(strata, depths, strict=True))
    need = 1e-300 + np.concatenate([own.summed(own.need, depth) for own, depth in pairs])
    even = 4 * _EVEN if for_search else _EVEN
    shares = (1 - even) * need / need.sum() + even / len(need)
    if energy:
        scatter = np.concatenate([own.summed(own.scatter, depth) for own, depth in pairs])
        shares = (1 - _ENERGY) * shares + _ENERGY * scatter / scatter.sum()
    each = np.split(shares, np.cumsum(np.add(depths, 1))[:-1])
    return [replace(own.chain.cut(d), shares=s) for (own, d), s in zip(pairs, each, strict=True)]


def edges(spec: Description, chains: tuple[Chain, ...], scouted: Scouted) -> Floats:
    """For each round, bins that split the strata of the chains that serve it."""
    scores, spots = np.empty((unseen.BINS - 1, spec.num_rounds)), np.linspace(0, 1, unseen.BINS - 1)
    pairs = zip(chains[::-1], scouted[::-1], strict=True)
    for rounds, group in itertools.groupby(pairs, lambda pair: pair[0].rounds):
        typical = np.concatenate([own[: len(chain.masses)] for chain, (_, own) in group])
        if spec.is_graded:  # far from its band, a chain's score is no packet's own
            typical = np.minimum(typical, 4 * failing(spec))
        scores[:, :rounds] = np.quantile(typical, spots)[:, None]
    return equivalent_snr(spec, scores).T


def moved_to(spec: Description, powers_db: Floats, target: float, seed: int) -> Floats:
    """These powers, moved as a whole to about where an ideal code meets `target`."""
    rng = np.random.default_rng(stream(seed, WARM_UP))
    shifts = np.arange(-20, 20.01, 0.25)
    for _ in range(12):
        view = view_of(spec, Policy.of_db(powers_db), spec.num_rounds)
        chain, _, (*_, w) = scout(view, target, rng)
        gains, moved = (
            view.gains(w[..., :: -(-w.shape[-1] // 64)]),
            np.exp(LOG_PER_DB * shifts)[:, None] * view.powers,
        )
        typical = [np.median(view.scores(gains, powers)[:, -1]) for powers in moved]
        shift = float(np.interp(1.05, typical, shifts))
        if chain.masses[-1] > target and spec.fading.fades:  # the rate was met on the way down
            shift = max(shift, 3.0)
        powers_db = np.clip(powers_db + shift, checks.MIN_POWER_DB, checks.MAX_POWER_DB)
        if abs(shift) < 0.5:
            break
    return powers_db
