"""Packets at tilted SNRs, which can be reweighted to any nearby schedule.

On flat fading, a packet's fate depends on the powers only through its received SNRs. So the same
packets, with other likelihood ratios, estimate the outage of other powers.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sionna_harq import threads
from sionna_harq.link.description import Description
from sionna_harq.link.fades import Fades
from sionna_harq.link.sending import Link, Outcomes
from sionna_harq.sampling import costs, unseen
from sionna_harq.sampling.contract import Aim, LogRates, Predictive, Sampler, WarmUp
from sionna_harq.sampling.information import equivalent_snr, failing, score
from sionna_harq.sampling.plain import Plain
from sionna_harq.sampling.seeds import WARM_UP, stream
from sionna_harq.sampling.tally import Tally
from sionna_harq.sampling.tilting.fitting import Evidence
from sionna_harq.sampling.tilting.proposal import Proposal, weights
from sionna_harq.theory.policy import Policy
from sionna_harq.theory.units import LOG_PER_DB, Floats

_STEP_PACKETS = 1024
_FIT_SECONDS, _WEIGHT_SECONDS = 0.04, 5e-8  # as in `costs`
_ENOUGH_EVENTS, _ENOUGH_SEEN = 50, 0.7  # for a warm-up to end; the latter is a part of the BLER
_MOST_KNOWN = 8192  # packets of a search that a fit looks at
_PLAIN_ENOUGH = 0.3  # above this BLER, weights only add noise


@dataclass(frozen=True)
class TiltedSample(Predictive):
    """Packets whose SNRs `[packets, rounds]` were drawn from `proposal`."""

    spec: Description
    proposal: Proposal
    snr: Floats
    log_density: Floats
    edges: Floats  # of the histogram's bins
    packets: Outcomes

    def joined(self, parts: Sequence["TiltedSample"]) -> "TiltedSample":
        """The parts must come from one proposal, if their density is to serve."""
        snr = np.concatenate([part.snr for part in parts])
        density = np.concatenate([part.log_density for part in parts])
        packets = Outcomes.joined([part.packets for part in parts])
        return replace(self, snr=snr, log_density=density, packets=packets)

    @cached_property
    def equivalent(self) -> Floats:
        return equivalent_snr(self.spec, score(self.spec, self.snr))

    def tally(self, policy: Policy) -> Tally:
        proposal = self.proposal
        means = policy.powers * self.spec.fading.scale
        weight = weights(self.snr, self.log_density, means, proposal.diversity)
        bound = proposal.weight_bound(means)
        histogram = unseen.Histogram.of(self.equivalent, self.edges, self.packets.failed, weight)
        return Tally.of(self.packets.under(policy), self.spec, policy, weight, bound, histogram)

    def log_rates(self, policy: Policy) -> LogRates:
        powers_db = np.array(policy.powers_db)
        nacked = self._log_rates(self._nacked, powers_db)
        exposed = self._log_rates(self._exposed, powers_db) if self.spec.frame.crc else nacked
        return LogRates(nacked, exposed)

    @cached_property
    def _exposed(self) -> list[tuple[Floats, Floats]]:
        return self._events(self.packets.exposed)

    @cached_property
    def _nacked(self) -> list[tuple[Floats, Floats]]:
        return self._events(self.packets.nacked)

    def _events(self, values: np.ndarray) -> list[tuple[Floats, Floats]]:
        """For each round's packets with a value: the SNRs so far, and the log density over it."""
        found = []
        for m, own in enumerate(values.T):
            rows = np.flatnonzero(own)
            logs = self.log_density[rows, m] - np.log(own[rows], dtype=float)
            found.append((self.snr[rows, : m + 1], logs))
        return found

    def _log_rates(self, events: list[tuple[Floats, Floats]], powers_db: Floats) -> Floats:
        log_powers = LOG_PER_DB * powers_db + math.log(self.spec.fading.scale)
        rates = np.full(len(events), -600.0)  # for a round with no event
        for m, (snr, log_density) in enumerate(events):
            if len(snr):
                logs = -np.einsum("im,m->i", snr, np.exp(-log_powers[: m + 1])) - log_density
                rates[m] = logs.max() + math.log(np.exp(logs - logs.max()).sum())
                rates[m] -= self.proposal.diversity * log_powers[: m + 1].sum()
        return rates - math.log(len(self.log_density))


class Tilting(Sampler):
    """The sampler of a fitted proposal."""

    name, reweights = "tilting", True

    def __init__(self, proposal: Proposal) -> None:
        self.proposal = proposal
        self._edges: Floats | None = None

    @classmethod
    def suits(cls, spec: Description) -> bool:
        return spec.is_sampled and spec.is_gamma and not (spec.is_graded or spec.is_repeated)

    @classmethod
    def fit(cls, link: Link, aim: Aim) -> Iterator[WarmUp]:
        """It takes two steps, and more while few failures carry the weight.

        A search's sample may know enough to stand in for them.
        """
        spec = link.spec
        schedules = np.exp(LOG_PER_DB * aim.schedules_db) * spec.fading.scale
        proposal = guess = Proposal.first_guess(schedules, spec)
        size = min(_STEP_PACKETS if spec.num_rounds > 1 else _STEP_PACKETS // 2, aim.budget // 2)
        yield WarmUp(cls(guess))
        if isinstance(aim.known, TiltedSample) and (fitted := _refitted(aim, guess, schedules)):
            yield WarmUp(cls(fitted))
            return
        # Each further kind of round multiplies the ways to fail, and all must be seen before a fit.
        explored, doubt = size * max(len(set(spec.kinds)) - 1, 1), 0.0
        steps: list[TiltedSample] = []
        for child in stream(aim.seed, WARM_UP).spawn(aim.budget // size if size >= 128 else 0):
            steps.append(cls(proposal).send(link, child, size))
            every, spent = steps[0].joined(steps), size * len(steps)
            density = np.logaddexp.reduce([step.proposal.log_density(every.snr) for step in steps])
            evidence = Evidence(spec, every.snr, every.packets, density - np.log(len(steps)))
            focus, events, bler = evidence.focus(schedules)
            rough, variance = steps[-1].tally(aim.policies[0]), spent / max(events, 1)
            if not aim.is_search and bler > _PLAIN_ENOUGH and events > 30:
                yield WarmUp(Plain(aim.policy), spent, rough, variance)
                return
            if spent >= min(explored, aim.budget // 2) and bler > 0:
                rng = np.random.default_rng(child.spawn(1)[0])
                with threads.serial_blas():
                    proposal, doubt = evidence.proposal(guess, focus, schedules, rng)
            yield WarmUp(cls(proposal), spent, rough, variance)
            settled = events >= _ENOUGH_EVENTS and 1 - doubt > _ENOUGH_SEEN
            if settled and spent >= 2 * explored:
                return

    @classmethod
    def least_seconds(cls, spec: Description, aim: Aim) -> float:
        law, powers = spec.fading, aim.policy.powers
        snr = powers * np.random.default_rng(0).gamma(
            law.diversity, law.scale, (256, spec.num_rounds)
        )
        common = np.count_nonzero(score(spec, snr)[:, -1] < failing(spec)) > 1
        return common * (_FIT_SECONDS + 3 * _STEP_PACKETS * costs.biased_seconds(spec))

    def seconds(self, spec: Description) -> float:
        return costs.biased_seconds(spec) + _WEIGHT_SECONDS * self.proposal.odds.size**0.5

    def send(self, link: Link, seed: np.random.SeedSequence, size: int) -> TiltedSample:
        spec, (for_fades, for_link) = link.spec, seed.spawn(2)
        if self._edges is None:  # from a fixed seed, so that all chunks have the same bins
            usual = self.proposal.draw(2048, np.random.default_rng(0))
            self._edges = unseen.edges_of(equivalent_snr(spec, score(spec, usual)))
        snr = self.proposal.draw(size, np.random.default_rng(for_fades))
        highest = Policy.of_db(np.log(self.proposal.means[:, -1] / spec.fading.scale) / LOG_PER_DB)
        packets = link.send(Fades(snr / highest.powers), highest, for_link)
        return TiltedSample(
            spec, self.proposal, snr, self.proposal.log_density(snr), self._edges, packets
        )

    def as_json(self) -> dict[str, Any]:
        return {name: np.asarray(value).tolist() for name, value in vars(self.proposal).items()}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Tilting":
        means, odds, prior = (np.array(stored[name]) for name in ("means", "odds", "prior"))
        return cls(Proposal(means, odds, prior, stored["diversity"]))


def _refitted(aim: Aim, guess: Proposal, schedules: Floats) -> Proposal | None:
    """To the packets of a search, if they would have ended a warm-up for these schedules."""
    known, rows = aim.known, np.s_[:_MOST_KNOWN]
    assert isinstance(known, TiltedSample)
    snr = known.snr[rows]
    evidence = Evidence(known.spec, snr, known.packets.rows(rows), known.log_density[rows])
    focus, events, _ = evidence.focus(schedules)
    if events < _ENOUGH_EVENTS:
        return None
    with threads.serial_blas():
        rng = np.random.default_rng(stream(aim.seed, WARM_UP))
        proposal, doubt = evidence.proposal(guess, focus, schedules, rng)
    return proposal if 1 - doubt > _ENOUGH_SEEN else None
