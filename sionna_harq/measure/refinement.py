"""Makes a search precise about its answer, with a larger sample or else with anchors."""

import math

import numpy as np

from sionna_harq.measure.search import Search
from sionna_harq.measure.trials import Trials
from sionna_harq.sampling.losses import TAIL, Estimate
from sionna_harq.theory.units import LOG_PER_DB, Floats

_MOST_ANCHORS = 12
_NEAR = 2.5  # the factor from its aim within which an anchor is the last


def refine(search: Search, trials: Trials, point: Floats, target: float, aim: float) -> None:
    """`point` is the answer so far, and `aim` the target less its margin."""
    trials.expect_retransmissions(search.retransmissions(point))
    if search.stage.precise and not trials.is_plain:
        error = _affordable_error(search, trials.stopping.rel_error, aim)
        search.move_to(point, trials.step_db / 2, error)
        if search.stage.precise:
            return
    if trials.plain_error(target) > trials.coarse_error:
        aim = target  # errors come sooner there, and the sample knows the slope
    _place_anchors(search, trials, point, aim)


def _place_anchors(search: Search, trials: Trials, point: Floats, aim: float) -> None:
    """Measure, correct and move, until a measurement lands near `aim`."""
    roughest = max(trials.coarse_error, 2 * trials.plain_error(aim))  # more would cost margin
    for _ in range(_MOST_ANCHORS):
        found = trials.rough_bler(search.limits.policy(point), aim)
        search.anchor(point, found, keep_shape=found.value <= 3 * aim)
        if aim / _NEAR < found.value < aim * _NEAR and found.rel_error < roughest:
            return
        best = search.optimum(aim)
        if best is None and search.limits.is_at_peak(point):
            return
        if best is None and search.climbed_in_vain(point, math.log(max(found.value, 1e-300))):
            return
        point = search.jump(aim, search.limits) if best is None else best
        if not search.is_inside(point):
            search.move_to(point)


def _affordable_error(search: Search, asked: float, target: float) -> float:
    """The precision that the last stage needs.

    With many rounds, a lower target costs little power, so margin is cheaper than packets.
    """
    here, lower = search.optimum(target), search.optimum(target / 1.2)
    if here is None or lower is None:
        return asked
    elasticity = LOG_PER_DB * (search.cost(lower) - search.cost(here)) / math.log(1.2)
    relaxed = asked * np.clip(0.33 / max(elasticity, 0.01), 1, 2.5)
    return max(min(float(relaxed), 0.15), asked)


def sampled_bler(search: Search, trials: Trials, point: Floats, tail: float = TAIL) -> Estimate:
    """What a sample's packets show at these powers. One that cannot reweight is drawn anew."""
    if not (trials.reweights or np.array_equal(point, search.centre)):
        search.move_to(point, search.radius_db)
    return trials.sample.tally(search.limits.policy(point)).lost(tail=tail)
