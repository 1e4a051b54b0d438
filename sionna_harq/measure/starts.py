"""Where a calibration's search starts."""

from dataclasses import replace

import numpy as np

from sionna_harq import checks, theory
from sionna_harq.fading import Rayleigh
from sionna_harq.measure.forecast import forecast, stand_in
from sionna_harq.measure.limits import Limits
from sionna_harq.measure.search import diversity
from sionna_harq.measure.trials import Trials
from sionna_harq.native.support import link_name
from sionna_harq.sampling.run import Stopping
from sionna_harq.sampling.subsets.shares import moved_to
from sionna_harq.theory.policy import Policy
from sionna_harq.theory.units import Floats

# About what a short LDPC code needs over capacity. It only sets where the search starts.
_CODE_GAP_DB = 1.3
_EDGE_GAP_DB = 1.7  # and how much more at the edge of a level, where it must hardly ever fail
_COMMON = 0.1  # the BLER at which a search on plain packets starts


def fixed(trials: Trials, limits: Limits, target: float, aim: float, seed: int) -> Floats:
    """The ideal code's best schedule. Where no model gives it, a shape of about the right level."""
    spec, cap_db = trials.spec, max(limits.caps_db)
    if not spec.is_sampled:
        return _bisected(trials, cap_db, max(target, _COMMON))
    if limits.equal:
        return moved_to(spec, np.full(spec.num_rounds, 5.0), aim, seed)
    scenario = _ideal(trials).with_bits(1)
    if not _has_formula(trials, scenario):
        shape = np.array(
            theory.design(
                scenario.on(_alike(trials)).with_repetitions(1), spec.num_rounds, aim
            ).powers_db
        )
        start = moved_to(spec, np.maximum(shape, np.median(shape) - 10), aim, seed)
        has_a_shape = spec.num_rounds > 1 and spec.has_rare_fades
        if not (has_a_shape and spec.needs_slot and link_name(stand_in(spec)) == "native"):
            return start
        found = forecast(spec, limits, target, start, seed)  # where packets are dear
        return found.powers_db if found.bler < target else start
    try:
        ideal = theory.design(scenario, spec.num_rounds, aim, _lowered(limits))
    except theory.InfeasibleError:
        return np.full(spec.num_rounds, cap_db)
    powers = np.array(ideal.powers_db) + _CODE_GAP_DB
    return np.where(powers + 1e-9 > limits.caps_db, limits.caps_db, powers)


def graded(trials: Trials, limits: Limits, fixed_db: Floats, aim: float) -> Floats:
    """The ideal code's best policy; or else the best fixed schedule, with every level alike."""
    unknowns, rounds = limits.unknowns, len(fixed_db)
    scenario = _ideal(trials).with_bits(unknowns.levels.bit_length())
    if _has_formula(trials, scenario) and not limits.steps_db:
        try:
            ideal = theory.design(scenario, rounds, aim, _lowered(limits)).policy
        except theory.InfeasibleError:
            pass
        else:  # a level that an ideal code never needs may be of no power at all
            vector = unknowns.vector(ideal.raised(_CODE_GAP_DB + _EDGE_GAP_DB))
            return np.where(unknowns.is_power, np.maximum(vector, vector[0] - 10), vector)
    # A threshold that starts too low leaves a level unused, and then no search would move it.
    assert trials.sample
    shares = np.geomspace(1 / unknowns.knots**2, 1, unknowns.knots)[:-1]
    gains_db = 10 * np.log10(np.maximum(trials.sample.reported_gains(shares), 1e-20))
    levels_db = fixed_db[1:].repeat(unknowns.knots)
    return unknowns.joined(fixed_db[0], levels_db, np.tile(gains_db, rounds - 1))


def _ideal(trials: Trials) -> theory.Scenario:
    """A false pass ends a packet much as a lost NACK does."""
    scenario = trials.setup.scenario
    lost = min(scenario.nack_to_ack + trials.spec.frame.false_pass, 1)
    return replace(scenario, model="exact", usual=None, nack_to_ack=lost)


def _has_formula(trials: Trials, scenario: theory.Scenario) -> bool:
    return trials.spec.has_the_laws_gain and trials.spec.fading.fades and scenario.has_formula


def _alike(trials: Trials) -> Rayleigh:
    return Rayleigh(rx_antennas=min(round(diversity(trials.spec)), checks.MAX_ANTENNAS) or 1)


def _lowered(limits: Limits) -> list[float]:
    return [max(cap_db - _CODE_GAP_DB, checks.MIN_POWER_DB) for cap_db in limits.caps_db]


def _bisected(trials: Trials, cap_db: float, bler: float) -> Floats:
    """Equal powers that give about this BLER, which must be one that a batch can show."""
    spec, high = trials.spec, min(cap_db, 60.0)
    low, stopping = max(high - 90, checks.MIN_POWER_DB), Stopping(0.5, max(spec.batch_size, 64))
    while high - low > 0.5:
        policy = Policy.of_db([middle := (low + high) / 2] * spec.num_rounds)
        is_weak = trials.measure(policy, stopping, "plain")[0].bler > bler
        low, high = (middle, high) if is_weak else (low, middle)
    return np.full(spec.num_rounds, high)
