"""Predicts the BLER at nearby powers by a logistic curve through packets at several powers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, log_expit

from sionna_harq.link.sending import Outcomes
from sionna_harq.sampling.contract import LogRates, Predictive
from sionna_harq.sampling.plain import PlainSample
from sionna_harq.sampling.tally import Tally
from sionna_harq.theory.policy import Policy
from sionna_harq.theory.units import Floats

# Before any packet, a round's power lowers the logit by about this for each dB, as on one or two
# Rayleigh antennas. The doubts are standard deviations: of that slope's log, and of the logit.
_SLOPE, _SLOPE_DOUBT, _LEVEL_DOUBT = 0.35, 1.2, 8.0


class Counts(NamedTuple):
    """Of some packets at `shifts_db` from the search's powers. Each list has one entry a round."""

    shifts_db: list[float]
    packets: int
    nacked: list[float]
    exposed: list[float]

    @classmethod
    def of(cls, shifts_db: Floats, packets: Outcomes) -> "Counts":
        nacked, exposed = packets.nacked.sum(axis=0), packets.exposed.sum(axis=0)
        return cls(shifts_db.tolist(), len(packets.nacked), nacked.tolist(), exposed.tolist())


@dataclass(frozen=True)
class LogisticSample(Predictive):
    powers_db: Floats
    plain: PlainSample
    first: tuple[Counts, ...]  # the warm-up's probes, which all chunks share
    probes: tuple[Counts, ...]

    def tally(self, policy: Policy) -> Tally:
        assert np.allclose(policy.powers_db, self.powers_db), "only predictions reweight"
        return self.plain.tally(policy)

    def joined(self, parts: Sequence["LogisticSample"]) -> "LogisticSample":
        packets = Outcomes.joined([part.plain.packets for part in parts])
        probes = tuple(probe for part in parts for probe in part.probes)
        return replace(self, plain=replace(self.plain, packets=packets), probes=probes)

    def log_rates(self, policy: Policy) -> LogRates:
        shifts = np.r_[1, self.powers_db - policy.powers_db]
        logits = [line @ shifts[: len(line)] for line in self._lines]
        nacked = np.minimum.accumulate(log_expit(logits)).clip(-600)
        return LogRates(nacked, np.minimum(nacked + self._log_exposure, 0))

    @cached_property
    def _counts(self) -> list[np.ndarray]:
        """Each field of `Counts`, over all probes and the plain packets."""
        centre = Counts.of(0 * self.powers_db, self.plain.packets)
        return [np.array(own) for own in zip(centre, *self.first, *self.probes, strict=True)]

    @cached_property
    def _lines(self) -> list[Floats]:
        shifts, packets, nacked, _ = self._counts
        rounds = range(len(self.powers_db))
        return [_fitted(-shifts[:, : m + 1], packets, nacked[:, m]) for m in rounds]

    @cached_property
    def _log_exposure(self) -> Floats:
        *_, nacked, exposed = self._counts
        return np.log((exposed.sum(axis=0) + 1) / (nacked.sum(axis=0) + 1))


def _fitted(falls_db: Floats, packets: np.ndarray, failed: np.ndarray) -> Floats:
    """The likeliest logit at the search's powers, and then its rise for each round's fall in dB."""

    def misfit(values: Floats) -> tuple[float, Floats]:
        slopes = np.exp(values[1:])
        logits = values[0] + falls_db @ slopes
        excess = packets * expit(logits) - failed
        unlikely = -failed @ log_expit(logits) - (packets - failed) @ log_expit(-logits)
        pull = (values - usual) / doubts**2
        gradient = np.r_[excess.sum(), excess @ falls_db * slopes]
        return float(unlikely + pull @ (values - usual) / 2), gradient + pull

    rounds = falls_db.shape[1]
    level = math.log((failed[0] + 0.01) / (packets[0] - failed[0] + 0.01))
    usual = np.r_[level, np.full(rounds, math.log(_SLOPE))]
    doubts = np.r_[_LEVEL_DOUBT, np.full(rounds, _SLOPE_DOUBT)]
    bounds = [(-60, 60), *[(-6, 4)] * rounds]
    best = minimize(misfit, usual, jac=True, bounds=bounds).x
    return np.r_[best[0], np.exp(best[1:])]
