"""Predicts the BLER under graded NACKs, from packets at the lowest powers that a search may try.

Those packets are sent every round that a policy nearby could need. The gains that their receiver
reported then stand in for flat fades.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sionna_harq.link.sending import Outcomes
from sionna_harq.sampling.contract import LogRates, Predictive
from sionna_harq.sampling.plain import PlainSample
from sionna_harq.sampling.subsets.sample import ScoredSample
from sionna_harq.sampling.subsets.views import view_of
from sionna_harq.sampling.tally import Tally
from sionna_harq.theory.policy import Policy
from sionna_harq.theory.units import Floats

_WORST = 600  # packets that are all kept, by round 1's gain and by the last score; then ever fewer


def _ranks(values: Floats) -> Floats:
    """Each value's place from 1, where ties share their mean. SciPy's is slow to import."""
    ordered = np.sort(values)
    below, up_to = ordered.searchsorted(values, "left"), ordered.searchsorted(values, "right")
    return (below + up_to + 1) / 2


@dataclass(frozen=True)
class ReportedSample(Predictive):
    policy: Policy
    lowest: Policy
    plain: PlainSample
    lowered: Outcomes

    def tally(self, policy: Policy) -> Tally:
        assert policy == self.policy, "only predictions reweight"
        return self.plain.tally(policy)

    def joined(self, parts: Sequence["ReportedSample"]) -> "ReportedSample":
        plain = replace(self.plain, packets=Outcomes.joined([own.plain.packets for own in parts]))
        return replace(self, plain=plain, lowered=Outcomes.joined([own.lowered for own in parts]))

    def log_rates(self, policy: Policy) -> LogRates:
        return self._on_flat_fades.log_rates(policy)

    def reported_gains(self, shares: Floats) -> Floats:
        return self._on_flat_fades.reported_gains(shares)

    @cached_property
    def _on_flat_fades(self) -> ScoredSample:
        spec, packets, policy = self.plain.spec.on_flat_fading(), self.lowered, self.lowest
        view = view_of(spec, policy, spec.num_rounds)
        gains = np.where(packets.uses > 0, packets.gain, packets.gain[:, :1]).T
        gains = gains.repeat(spec.repetitions, axis=0)
        last = view.scores(gains, packets.powers(policy))[:, -1]
        chance = np.minimum(_WORST / _ranks(last) + _WORST / _ranks(gains[0]), 1)
        rows = np.flatnonzero(np.random.default_rng(0).random(len(chance)) < chance)
        weight = len(rows) / len(chance) / chance[rows]
        return ScoredSample(
            view=view, gains=gains[:, rows], packets=packets.rows(rows), weight=weight
        )
