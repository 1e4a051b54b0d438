"""Weighted packets with their scores, and what they predict for nearby schedules."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from sionna_harq.link.sending import Flags, Outcomes
from sionna_harq.sampling import losses, unseen
from sionna_harq.sampling.contract import LogRates, Predictive
from sionna_harq.sampling.information import equivalent_snr
from sionna_harq.sampling.rows import joined_rows
from sionna_harq.sampling.subsets.bands import bands_of
from sionna_harq.sampling.subsets.branches import Branches, Meter
from sionna_harq.sampling.subsets.prediction import Prediction, by_group, group_of
from sionna_harq.sampling.subsets.view import View
from sionna_harq.sampling.subsets.waterfall import Waterfall
from sionna_harq.sampling.tally import Tally
from sionna_harq.theory.policy import Policy
from sionna_harq.theory.units import Floats
from sionna_harq.theory.unknowns import MOST_KNOTS

_MOST_GAINS, _MOST_PACKETS = 2**18, 4096  # that a prediction works through
_GRADED = 3  # times as many under graded NACKs, whose thresholds need particles all along
_REACH_DB = 4.0  # how far a search may move a threshold within one stage
_SLOW_TAIL = 0.025  # a short LDPC code fails twice as often as a normal tail has it at 1e-4
_TRUST = 3  # packets' worth of trust in a prediction, for rounds with few failures or none


@dataclass(frozen=True, kw_only=True)
class ScoredSample(Predictive):
    """Packets under the policy of `view`. They are independent if there are no `replicates`."""

    view: View
    gains: np.ndarray
    packets: Outcomes
    weight: Floats
    replicates: np.ndarray = field(default_factory=lambda: np.zeros(0, int))  # the packets of each
    bound: float = 1.0  # about the most that a packet weighs
    edges: Floats | None = None  # of the histogram's bins
    probes: tuple[tuple[Floats, Outcomes], ...] = ()  # with scores; they only serve the waterfalls
    stronger: Outcomes | None = None  # the same fades under the policy that is measured
    set_rows: np.ndarray | None = None  # as in `Fades`

    def joined(self, parts: Sequence["ScoredSample"]) -> "ScoredSample":
        return replace(
            self,
            gains=np.concatenate([part.gains for part in parts], axis=1),
            packets=Outcomes.joined([part.packets for part in parts]),
            weight=np.concatenate([part.weight for part in parts]),
            replicates=np.concatenate([part.replicates for part in parts]),
            set_rows=joined_rows([part.set_rows for part in parts]),
            probes=sum((part.probes for part in parts), ()),
            stronger=self.stronger
            and Outcomes.joined([part.stronger or part.packets for part in parts]),
        )

    @cached_property
    def scores(self) -> Floats:
        """At the powers that each packet really had."""
        policy = self.view.policy
        return self.view.scores(self.gains, self._powers if policy.is_graded else None)

    @cached_property
    def _powers(self) -> Floats:
        return self.packets.powers(self.view.policy)

    @property
    def _foreseen(self) -> Floats:
        """The scores that the chains went by. A failure after a wrong report has a good one."""
        view = self.view
        if not view.policy.is_graded:
            return self.scores
        bands = bands_of(view.policy, view.policy.rounds)
        return np.min([view.within(band).scores(self.gains) for band in bands], axis=0)

    def tally(self, policy: Policy) -> Tally:
        spec, weight = self.view.spec, self.weight[:, None]
        assert self.stronger or policy == self.view.policy, "only predictions reweight"
        if self.edges is None or not len(weight):
            return Tally.of(self.packets, spec, policy, set_rows=self.set_rows)
        snr = equivalent_snr(spec, self._foreseen)
        starts = self.replicates.cumsum() - self.replicates
        histogram = unseen.Histogram.of(snr, self.edges, self.packets.failed, weight)
        packets = self.stronger or self.packets
        tally = Tally.of(
            packets, spec, policy, weight, self.bound, histogram, starts, self.set_rows
        )
        return replace(tally, is_bounded=bool(self.stronger))

    def variance(self, spared: int = 0) -> float:
        """Of one packet's part in the BLER, over the BLER squared, but for the heaviest few."""
        errors = self.weight * losses.of_packets(self.view.spec, self.packets).sum(axis=1) + 1e-150
        errors = np.sort(errors)[: len(errors) - spared]
        return float(errors.var() / errors.mean() ** 2)

    @cached_property
    def _traced(self) -> tuple[Floats, Outcomes]:
        scores, packets = zip((self.scores, self.packets), *self.probes, strict=True)
        return np.concatenate(scores).T, Outcomes.joined(packets)

    @cached_property
    def waterfalls(self) -> list[Waterfall]:
        (scores, packets), bits = self._traced, self.view.spec.frame.payload_bits
        return [Waterfall.fit(*pair, bits) for pair in zip(scores, packets.failed.T, strict=True)]

    def waterfall(self, index: int, chosen: Callable[[Outcomes], Flags]) -> Waterfall:
        """Of one round, for the `chosen` packets alone.

        A score is worth more or less by how the rounds share it, and so by a round's level.
        """
        scores, packets = self._traced
        rows = chosen(packets)
        return self.waterfalls[index].moved_to(scores[index, rows], packets.failed[rows, index])

    def log_rates(self, policy: Policy) -> LogRates:
        """The packets give the level at their own powers, and the waterfalls the change."""
        predicted, strengths = self._prediction.logs(policy)
        logs = np.logaddexp.reduce(predicted + self._corrections, axis=-1)
        nacked, exposed = np.clip(logs, -600, 0)
        return LogRates(nacked, exposed, strengths)

    def reported_gains(self, shares: Floats) -> Floats:
        nacked, gains = self.packets.nacked[:, 0], self.packets.gain[:, 0]
        rows = np.flatnonzero(nacked | (not nacked.any()))
        rows = rows[np.argsort(gains[rows])]
        return np.interp(shares, self.weight[rows].cumsum() / self.weight[rows].sum(), gains[rows])

    @cached_property
    def _corrections(self) -> Floats:
        policy, levels = self.view.policy, self.packets.level.T
        flags = self.packets.nacked.T, self.packets.exposed.T
        counts = np.array([by_group(policy, levels, own > 0) for own in flags])
        sums = np.array([by_group(policy, levels, own * self.weight) for own in flags])
        logs = np.log(np.maximum(sums / len(self.weight), 1e-300))
        logs -= self._prediction.logs(policy)[0]
        if policy.is_graded:  # a level's failures are few, and one of them may outweigh the rest
            squares = np.array([by_group(policy, levels, (f * self.weight) ** 2) for f in flags])
            events = sums**2 / np.maximum(squares, 1e-300)
            return np.minimum(logs, 300) * events / (events + _TRUST)
        return np.log((counts * np.exp(np.minimum(logs, 300)) + _TRUST) / (counts + _TRUST))

    @cached_property
    def _prediction(self) -> Prediction:
        view, is_graded = self.view, self.view.policy.is_graded
        count = min(max(_MOST_GAINS // len(self.gains), 1024), _MOST_PACKETS)
        count = count * (_GRADED if is_graded else 1) if view.spec.fading.fades else 1
        rows = np.random.default_rng(0).permutation(len(self.weight))[:count]
        log_weight = np.log(np.maximum(self.weight[rows], 1e-300)) - math.log(len(rows))
        gains = self.gains.take(rows, axis=1)
        if not is_graded:
            return Prediction(view, gains, log_weight, self.waterfalls)
        reach_db = _REACH_DB if max(view.policy.counts) <= MOST_KNOTS else 0.0
        branches = Branches.grown(view, gains, self._meters(), reach_db, 2 * count)
        gains, log_weight = gains.take(branches.particles, axis=1), log_weight[branches.particles]
        return Prediction(view, gains, log_weight, self._by_level(branches), branches)

    def _by_level(self, branches: Branches) -> list[Waterfall]:
        """Each round's waterfall, with the offset and slope of each branch's group of levels."""
        policy, found = self.view.policy, self.waterfalls[:1]

        def of_group(index: int, group: int) -> tuple[float, float]:
            own = self.waterfall(
                index, lambda p: group_of(policy, p.levels(policy)[:, index]) == group
            )
            return own.offset, own.slope

        for m, levels in enumerate(branches.levels[1:], 1):
            each = np.array([of_group(m, g) for g in range(min(max(policy.counts), MOST_KNOTS))])
            offsets, slopes = each[group_of(policy, levels)].T
            found.append(Waterfall(offsets, slopes, _SLOW_TAIL))
        return found

    def _meters(self) -> list[Meter]:
        predicted = self.view.reports(self.gains, self._powers)
        each = zip(predicted, self.packets.gain.T * self._powers, self.packets.uses.T, strict=True)
        return [Meter.fit(seen[uses > 0], real[uses > 0]) for seen, real, uses in each]
