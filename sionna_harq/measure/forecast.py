"""What a calibration would give, in a fraction of its time: to rank links, or to start from.

It is the same search, on particles that stand in for packets. The real decoder's waterfall is
fitted once, on flat rounds. A receiver that estimates the channel errs in ways that flat rounds do
not show, so there each stage fits the waterfall on a few real packets instead.
"""

import math
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from sionna_harq.link.description import Description
from sionna_harq.measure.limits import Limits
from sionna_harq.measure.search import Search, Stage, margin, usual_step_db
from sionna_harq.measure.setup import DescribedLink
from sionna_harq.sampling import seeds
from sionna_harq.sampling.subsets.prediction import Prediction, flat_waterfalls
from sionna_harq.theory.policy import Policy
from sionna_harq.theory.units import Floats

_SLACK = 2.0  # a forecast may be this far over a target that the real link meets


class Forecast(NamedTuple):
    powers_db: Floats
    average_power_db: float  # infinite where no power within the peak will do
    bler: float


class _Particles:
    """A search's `Source` of predictions."""

    reweights = False

    def __init__(self, spec: Description, seed: int) -> None:
        self._link, self._seed, self._stages = DescribedLink(spec), seed, 0
        self.step_db = max(1.5 * usual_step_db(spec), 2.0)
        flat = DescribedLink(spec.on_flat_fading())
        self._waterfalls = cache(lambda: flat_waterfalls(flat, seeds.stream(seed, seeds.LOOK)))

    def draw(self, centre: Policy, radius_db: float, rel_error: float | None) -> Stage:
        self._stages += 1
        rng = np.random.default_rng(seeds.derived_seed(self._seed, seeds.SEARCH, self._stages))
        return Stage(Prediction.scouted(self._link, centre, self._waterfalls, rng))


def stand_in(spec: Description) -> Description:
    """The link that a forecast sees: on the fast decoder, and with one bit of feedback."""
    return replace(spec.graded(False), receiver=replace(spec.receiver, decoder="fast"))


def forecast(
    spec: Description, limits: Limits, target: float, start_db: Floats, seed: int
) -> Forecast:
    """The fixed schedule that meets the target, searched from `start_db`."""
    search = Search(spec := stand_in(spec), _Particles(spec, seed), limits)
    powers = search.walk(start_db, target / margin(0.05, 0.05), stop_at_floor=spec.ages)
    bler = math.exp(search.log_bler(powers))
    return Forecast(powers, search.cost(powers) if bler < _SLACK * target else math.inf, bler)
