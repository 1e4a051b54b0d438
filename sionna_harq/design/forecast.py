"""What a calibration would give, in a fraction of its time, for ranking links.

It is the same search, on particles that stand in for packets. The real decoder's waterfall is
fitted once, on flat rounds. Where the channel moves on after its pilots, the receiver errs in ways
that flat rounds do not show, so each stage fits the waterfall on a few real packets instead.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sionna_harq.link.description import Description
from sionna_harq.link.sending import Link
from sionna_harq.measure.calibration import Goal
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

    def __init__(self, link: Link, seed: int) -> None:
        self._link, self._seed, self._stages = link, seed, 0
        self.step_db = max(1.5 * usual_step_db(link.spec), 2.0)
        self._waterfalls = flat_waterfalls(
            DescribedLink(link.spec.on_flat_fading()), seeds.stream(seed, seeds.LOOK)
        )

    def draw(self, centre: Policy, radius_db: float, rel_error: float | None) -> Stage:
        self._stages += 1
        rng = np.random.default_rng(seeds.derived_seed(self._seed, seeds.SEARCH, self._stages))
        return Stage(Prediction.scouted(self._link, centre, self._waterfalls, rng))


def forecast(spec: Description, goal: Goal, start_db: Floats, seed: int) -> Forecast:
    """The schedule that meets the goal, searched from `start_db` on the fast decoder."""
    link = DescribedLink(
        replace(spec.graded(False), receiver=replace(spec.receiver, decoder="fast"))
    )
    target = goal.target
    limits = Limits.of(spec.num_rounds, goal.cap_db, goal.equal_power, goal.steps_db)
    search = Search(link.spec, _Particles(link, seed), limits)
    aim = target / margin(0.05, 0.05)
    powers = search.walk(start_db, aim, stop_at_floor=link.spec.ages)
    bler = math.exp(search.log_bler(powers))
    return Forecast(powers, search.cost(powers) if bler < _SLACK * target else math.inf, bler)
