"""Why a search cannot meet its target: the peak power is too low, or the link has a floor."""

import math
from dataclasses import replace

import numpy as np

from sionna_harq.measure.measurement import Measurement
from sionna_harq.measure.refinement import sampled_bler
from sionna_harq.measure.search import MOST_STAGES, Search
from sionna_harq.measure.trials import Trials
from sionna_harq.sampling.run import Stopping
from sionna_harq.theory.optimiser import InfeasibleError, meet
from sionna_harq.theory.policy import Policy


class OverpoweredError(InfeasibleError):
    """The BLER rises again at high power, and its lowest may meet the target, at `level_db`."""

    def __init__(self, target: float, best: Measurement, level_db: float) -> None:
        low, high = best.bler_ci
        super().__init__(
            f"no schedule was shown to meet a target of {target:g}: the BLER rises again at high "
            f"power, and at {level_db:g} dB in every round it is from {low:.3g} to {high:.3g}; "
            "raise max_packets",
            best.bler,
        )
        self.level_db = level_db


def infeasible(search: Search, trials: Trials, target: float, aim: float) -> InfeasibleError:
    """Measure the best BLER that the peak power allows, and the peak at which `aim` is met."""
    cap_db = search.limits.caps_db[0]
    if search.has_floor:
        return _floor(trials, cap_db, target)
    best = sampled_bler(search, trials, search.limits.peak(search.centre))
    if (least_db := _least_peak_db(search, trials, aim)) is None:
        return _floor(trials, cap_db, target)
    what = f"BLER (measured, 95% interval {best.low:.3g} to {best.high:.3g})"
    return InfeasibleError.of(target, cap_db, best.value, least_db, what)


def _least_peak_db(search: Search, trials: Trials, aim: float) -> float | None:
    """Raise the peak of all rounds until it meets `aim`. It gives that of round 1."""
    error = max(trials.coarse_error / 4, trials.stopping.rel_error)
    search.centre = search.limits.clipped(search.centre)
    limits = search.limits = replace(search.limits, steps_db=())  # which would clip its trials
    free, peak = limits.lifted(math.inf), limits.peak(search.centre)
    for _ in range(MOST_STAGES):
        is_past = (search.centre > limits.peak(search.centre)).any()
        low, high = (free if is_past else limits).box(search.centre, search.radius_db)
        found = meet(search.response, aim, search.centre, low, high, moves=limits.is_power)
        if found is not None and (found > low)[limits.is_power].all():
            return float(peak[0] + np.max((found - peak)[limits.is_power]))
        if found is None and free.is_at_peak(search.centre):
            break
        rise = np.max((search.jump(aim, free) - peak)[limits.is_power])
        search.move_to(free.raised(peak, rise), trials.step_db / 2, error)
    return None


def _floor(trials: Trials, cap_db: float, target: float) -> InfeasibleError:
    """No more power helps. The BLER may even rise with it, so try each level up to the peak."""
    spec = trials.spec

    def at(level: float, rel_error: float, packets: int) -> Measurement:
        stopping = Stopping(rel_error, min(trials.stopping.max_packets, packets), target / 2)
        return trials.measure(Policy.of_db([level] * spec.num_rounds), stopping, None)[0]

    blers: dict[float, float] = {}
    for level in np.unique(np.minimum([*np.arange(0, 61, 5), 80, cap_db], cap_db)).tolist():
        blers[level] = at(level, 0.2, 20_000).bler
        if min(list(blers.values())[-2:]) > 3 * min(blers.values()):  # it has clearly risen again
            break
    level = min(reversed(blers), key=blers.__getitem__)
    best = at(level, 0.05, 100_000)
    if best.bler_ci[0] < target:
        return OverpoweredError(target, best, level)
    cause = "more power does not cure it"
    if spec.interference * 10 ** (level / 10) > 0.1:
        cause = "late echoes and Doppler add noise in step with the power; try a lower rate"
    if spec.ages or (spec.receiver.estimator != "perfect" and not spec.interference):
        cause = (
            "the likely cause is the channel estimate, which misses the channel's change away "
            "from the pilots at any power; try more pilot_symbols, a better `csi` or a lower rate"
        )
    low, high = best.bler_ci
    return InfeasibleError(
        f"a target of {target:g} cannot be met at any power up to {cap_db:g} dB: the best "
        f"BLER is {best.bler:.3g} (measured, 95% interval {low:.3g} to {high:.3g}), at "
        f"{level:g} dB in every round; {cause}",
        best.bler,
    )
