"""Makes a search precise about its answer, with a larger sample or else with anchors."""

import math

import numpy as np

from sionna_harq.measure.search import Search, margin
from sionna_harq.measure.trials import Trials
from sionna_harq.sampling.losses import TAIL, Estimate
from sionna_harq.theory.units import Floats

_MARGIN_DB, _ROUGHEST, _ROUGHEST_ANCHOR = 0.1, 0.15, 0.25
_MOST_ANCHORS = 12
_NEAR = 2.5  # the factor from its aim within which an anchor is the last


def refine(search: Search, trials: Trials, point: Floats, target: float, aim: float) -> None:
    """`point` is the answer so far, and `aim` the target less its margin."""
    trials.expect_retransmissions(search.retransmissions(point))
    asked = trials.stopping.rel_error
    if sharpen(search, trials, point, np.clip(worthwhile_error(search, point), asked, 2.5 * asked)):
        return
    if trials.plain_error(target) > trials.coarse_error:
        aim = target  # errors come sooner there, and the sample knows the slope
    _place_anchors(search, trials, point, aim)


def sharpen(search: Search, trials: Trials, point: Floats, rel_error: float) -> bool:
    """Get a sample of this precision near `point`, if the sampler can."""
    if trials.is_plain or not search.stage.precise:
        return False
    if np.abs(point - search.centre).max() < trials.step_db / 4:
        search.move_to(search.centre, search.radius_db, rel_error)
    else:
        search.move_to(point, trials.step_db / 2, rel_error)
    return search.stage.precise


def worthwhile_error(search: Search, point: Floats, most: float = _ROUGHEST) -> float:
    """The precision whose margin costs `_MARGIN_DB`. On a steep curve, packets would cost more."""
    price_db = search.price_db(point, margin(0.05, 0.05))
    return min(0.05 * _MARGIN_DB / max(price_db, 1e-9), most)


def _place_anchors(search: Search, trials: Trials, point: Floats, aim: float) -> None:
    """Measure, correct and move, until a measurement lands near `aim`."""
    roughest = max(trials.coarse_error, 2 * trials.plain_error(aim))  # more would cost margin
    for _ in range(_MOST_ANCHORS):
        enough = worthwhile_error(search, point, _ROUGHEST_ANCHOR)
        found = trials.rough_bler(search.limits.policy(point), aim, enough)
        search.anchor(point, found, keep_shape=found.value <= 3 * aim)
        if aim / _NEAR < found.value < aim * _NEAR and found.rel_error < max(roughest, enough):
            return
        best = search.optimum(aim)
        if best is None and search.limits.is_at_peak(point):
            return
        if best is None and search.climbed_in_vain(point, math.log(max(found.value, 1e-300))):
            return
        point = search.jump(aim, search.limits) if best is None else best
        if not search.is_inside(point):
            search.move_to(point)


def sampled_bler(search: Search, trials: Trials, point: Floats, tail: float = TAIL) -> Estimate:
    """What a sample's packets show at these powers. One that cannot reweight is drawn anew."""
    if not (trials.reweights or np.array_equal(point, search.centre)):
        search.move_to(point, search.radius_db)
    assert trials.sample
    return trials.sample.tally(search.limits.policy(point)).on_these_rows().lost(tail=tail)
