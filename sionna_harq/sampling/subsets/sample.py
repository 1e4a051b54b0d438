"""Weighted packets with their scores, and what they predict for nearby schedules."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sionna_harq.sampling import unseen
from sionna_harq.sampling.information import equivalent_snr
from sionna_harq.sampling.link import Packets
from sionna_harq.sampling.subsets.view import Gains, View
from sionna_harq.sampling.subsets.waterfall import Waterfall
from sionna_harq.sampling.tally import Tally
from sionna_harq.theory.units import LOG_PER_DB, Floats

_MOST_GAINS = 2**19  # that a prediction works through


@dataclass(frozen=True)
class ScoredSample:
    """Packets at the powers of `view`. They are independent if there are no `replicates`."""

    view: View
    gains: Gains
    packets: Packets
    weight: Floats
    replicates: np.ndarray | None = None  # the packets of each, in turn
    bound: float = 1.0  # about the most that a packet weighs
    edges: Floats | None = None  # of the histogram's bins
    probes: tuple[Floats, Packets] | None = None  # scores and fates that only serve the waterfall

    def joined(self, parts: Sequence["ScoredSample"]) -> "ScoredSample":
        def join(arrays: Sequence[Floats | None]) -> Floats:
            return None if arrays[0] is None else np.concatenate(arrays)  # type: ignore

        probes = [part.probes for part in parts if part.probes]
        return replace(
            self,
            gains=Gains(*map(join, zip(*(vars(p.gains).values() for p in parts), strict=True))),
            packets=Packets.joined([part.packets for part in parts]),
            weight=join([part.weight for part in parts]),
            replicates=join([part.replicates for part in parts]),
            probes=self.probes
            and (join([scores for scores, _ in probes]), Packets.joined([p for _, p in probes])),
        )

    @cached_property
    def scores(self) -> Floats:
        return self.view.scores(self.gains)

    def tally(self, powers_db: Floats) -> Tally:
        spec, powers, weight = self.view.spec, self.view.powers, self.weight[:, None]
        assert np.allclose(np.exp(LOG_PER_DB * powers_db), powers), "only predictions reweight"
        if self.replicates is None or self.edges is None:
            return Tally.of(self.packets, spec, powers)
        snr, starts = equivalent_snr(spec, self.scores), self.replicates.cumsum() - self.replicates
        histogram = unseen.Histogram.of(snr, self.edges, self.packets.failed, weight)
        return Tally.of(self.packets, spec, powers, weight, self.bound, histogram, starts)

    @cached_property
    def waterfalls(self) -> list[Waterfall]:
        scores, failed = self.scores, self.packets.failed
        if self.probes:
            scores, failed = np.r_[scores, self.probes[0]], np.r_[failed, self.probes[1].failed]
        bits = self.view.spec.payload_bits
        return [Waterfall.fit(*pair, bits) for pair in zip(scores.T, failed.T, strict=True)]

    def log_rates(self, powers_db: Floats) -> tuple[Floats, Floats]:
        """The packets give the level at their own powers, and the waterfalls the change."""
        predicted = self._predicted(np.exp(LOG_PER_DB * powers_db))
        nacked, failed = np.clip(predicted + self._corrections, -600, 0)
        return nacked, failed

    @cached_property
    def _corrections(self) -> Floats:
        predicted, flags = (
            self._predicted(self.view.powers),
            [self.packets.nacked, self.packets.failed],
        )
        # Three packets' worth of trust in the prediction serves rounds with few failures or none.
        counts, rates = np.sum(flags, axis=1), (np.array(flags) * self.weight[:, None]).mean(axis=1)
        ratios = np.exp(np.minimum(np.log(np.maximum(rates, 1e-300)) - predicted, 300))
        return np.log((counts * ratios + 3) / (counts + 3))

    @cached_property
    def _thinned(self) -> tuple[Gains, Floats]:
        count = max(_MOST_GAINS // self.gains.gain[0].size, 1024)
        count = min(count, 8192) if self.view.spec.law().fades else 1
        rows = np.random.default_rng(0).permutation(len(self.weight))[:count]
        # In double precision, as an optimiser takes small differences of it.
        parts = vars(self.gains).values()
        gains = Gains(*(None if v is None else np.asfortranarray(v[rows], float) for v in parts))  # type: ignore[arg-type]
        return gains, np.log(np.maximum(self.weight[rows], 1e-300)) - math.log(len(rows))

    def _predicted(self, powers: Floats) -> Floats:
        gains, log_weight = self._thinned
        scores = self.view.scores(gains, powers)
        each = [fit.log_rate(own) for fit, own in zip(self.waterfalls, scores.T, strict=True)]
        logs = np.minimum.accumulate(each) + log_weight  # a round only fails after the one before
        top = np.max(logs, axis=1)
        return top + np.log(np.exp(logs - top[:, None]).sum(axis=1))
