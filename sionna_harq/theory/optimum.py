"""The best schedule under an outage model."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from sionna_harq import checks
from sionna_harq.theory import graded
from sionna_harq.theory.asymptotic import closed_form_db
from sionna_harq.theory.optimiser import InfeasibleError, meet, optimise
from sionna_harq.theory.outage import energy_response
from sionna_harq.theory.scenario import MIN_FINITE_USES, Scenario
from sionna_harq.theory.schedule import (
    ENDLESS,
    OUT_OF_RANGE,
    Schedule,
    asymptote_fault,
    evaluate,
    made_for,
)
from sionna_harq.theory.units import Floats
from sionna_harq.theory.unknowns import Unknowns

# A search aims this far below the target, to leave room for the lattice's own error.
_SAFETY = 5e-5

Caps = tuple[float, ...]  # each round's peak power


def design(
    scenario: Scenario,
    rounds: int,
    target: float,
    max_power_db: float | Sequence[float] | None = None,
) -> Schedule:
    """The powers of least mean energy at which an ideal code meets a target.

    It minimises `sum_m power_m * P(round m is sent)`. Unless the scenario names a model, this is
    the paper's closed form where that holds, and elsewhere the exact optimum. Fading for which
    neither will do is refused, and needs `calibrate`. If you name the asymptotic model there, you
    get the paper's schedule for Rayleigh fading.

    Parameters
    ----------
    scenario : Scenario
        The scheme, the rate, the fading, the formula and the bits of feedback.
    rounds : int
        The most rounds, from 1 to 32. Graded NACKs take up to 4.
    target : float
        The outage to meet.
    max_power_db : float or list of float, optional
        The peak of all rounds, or of each. A target out of its reach raises `InfeasibleError`.

    Returns
    -------
    Schedule

    Examples
    --------
    >>> round(design(Scenario("ir", rate_nats=1), 3, 1e-7).average_power_db, 2)
    14.19
    >>> round(design(Scenario("ir", 1, "exact"), 3, 1e-5, max_power_db=20).average_power_db, 2)
    11.96
    """
    rounds = checks.integer("rounds", rounds, 1, checks.MAX_ROUNDS)
    target, cap = checks.fraction("target", target), _checked_caps(max_power_db, rounds)
    scenario.check_rounds(rounds)
    if scenario.is_unequal and scenario.model == "asymptotic":
        raise checks.refuse("model", "exact or finite on rounds of different lengths", "asymptotic")
    if scenario.is_repeated and scenario.model == "asymptotic":
        raise checks.refuse("model", "exact or finite with repetitions", "asymptotic")
    if scenario.is_repeated and scenario.feedback_bits > 1:
        check_formula(scenario, "repetitions with graded NACKs")
    if scenario.feedback_bits > 1 and scenario.model == "asymptotic":
        raise checks.refuse("model", "exact or finite with feedback_bits over 1", "asymptotic")
    if not scenario.has_formula:
        check_formula(scenario, str(scenario.law) if scenario.law.flat else scenario.law.name)
        papers = evaluate(scenario, _design(scenario.papers, rounds, target, cap).policy, target)
        return replace(papers, notes=(*papers.notes, made_for(scenario.papers.law)))
    if scenario.usual == "asymptotic":
        return _where_it_holds(replace(scenario, usual=None), rounds, target, cap)
    made = _design(scenario, rounds, target, cap)
    return replace(made, notes=(*made.notes, *_of_short_blocks(scenario, made, cap)))


def check_formula(scenario: Scenario, channel: str) -> None:
    """Refuse a target on a `channel` that no formula describes, unless the paper's is named."""
    if not scenario.names_papers_model:
        raise ValueError(
            f"`target` has no formula on {channel}, so an ideal code's schedule would miss it; "
            "calibrate finds the powers that meet it. To measure the paper's schedule all the "
            'same, give model = "asymptotic"'
        )


def _where_it_holds(papers: Scenario, rounds: int, target: float, cap: Caps) -> Schedule:
    """The asymptotic optimum if that model holds at its powers, and otherwise the exact one."""
    exact = replace(papers, model="exact")
    try:
        made = _design(papers, rounds, target, cap)
    except InfeasibleError:
        if not exact.has_formula:
            raise
    else:
        if not any(note.startswith(OUT_OF_RANGE) for note in made.notes):
            return made
        if not exact.has_formula:
            fault = asymptote_fault(papers, np.array(made.powers_db)) or "it exceeds 1"
            raise ValueError(
                f"{papers.law} has only an asymptotic outage, which does not hold at a target of "
                f"{target:g}: {fault}; calibrate finds the schedule on the real link"
            )
    return _design(exact, rounds, target, cap)


def _checked_caps(max_power_db: Any, rounds: int) -> Caps:
    each = max_power_db if checks.is_list(max_power_db) else [max_power_db] * rounds
    expected = f"one value, or one for each of {rounds} rounds"
    return tuple(map(checks.cap_db, checks.listed("max_power_db", each, rounds, expected, rounds)))


def _of_short_blocks(scenario: Scenario, made: Schedule, cap: Caps) -> tuple[str, ...]:
    """Without fading, the exact model is the capacity, which no block of finite length reaches."""
    if scenario.law.fades or scenario.model != "exact":
        return ()
    text = ENDLESS
    if np.min(scenario.channel_uses or 0) < MIN_FINITE_USES:
        return (f"{text}; give channel_uses with `model` finite for a short one",)
    finite = replace(scenario, model="finite")
    try:
        power_db = _design(finite, made.rounds, made.target, cap).average_power_db
    except InfeasibleError:
        return (f"{text}; under `model` finite, the peak power misses the target",)
    more = (power_db or 0) - (made.average_power_db or 0)
    uses = f"{scenario.first_uses:,} channel uses"
    return (f"{text}; on {uses}, `model` finite needs {more:.1f} dB more",)


@lru_cache(maxsize=256)
def _design(scenario: Scenario, rounds: int, target: float, cap: Caps) -> Schedule:
    if scenario.feedback_bits > 1:
        return _graded(scenario, rounds, target, cap)
    floor, model = checks.MIN_POWER_DB, partial(energy_response, scenario)
    frozen = scenario.law.round_correlation == 1  # which has no closed form
    is_far = frozen or scenario.law.direct_power or scenario.law.is_correlated
    starts = list(_starts(scenario.papers if is_far else scenario, rounds, target))
    stepped = not scenario.law.fades and scenario.model == "exact"  # so no search can follow it
    if not scenario.law.fades:  # so many equal rounds, or a strong one and then weak ones
        starts += [np.where(np.arange(rounds) <= m, 0, -1e3) for m in range(rounds)]
        starts += [np.r_[0, np.full(rounds - 1, -db)] for db in (3, 8)]
    if scenario.model == "asymptotic" and scenario.feedback.perfect and not frozen:
        powers = closed_form_db(scenario, rounds, target)
        if floor <= powers.min() and (powers <= cap).all():
            return evaluate(scenario, powers, target)
        starts = [powers]  # the problem is convex
    full = np.array(cap)
    best = math.exp(min(model(full)[1][-1], 0))
    if best > target:
        least = meet(model, target, full, full, checks.MAX_POWER_DB)
        least_db = None if least is None else float(least[0])
        raise InfeasibleError.of(target, cap[0], best, least_db, f"{scenario.model} outage")
    aim = target * (1 - _SAFETY)
    found = optimise(
        model, aim, starts, floor, full, searches=0 if stepped else max(2, 24 // rounds)
    )
    return evaluate(scenario, full if found is None else found, target)


def _graded(scenario: Scenario, rounds: int, target: float, cap: Caps) -> Schedule:
    """It starts from the best with fewer bits. The fixed schedule shows a target out of reach."""
    unknowns = Unknowns.of(rounds, scenario.feedback_bits)
    bits = min(scenario.feedback_bits - 1, unknowns.knots.bit_length())
    fewer = _design(replace(scenario, feedback_bits=bits, usual=None), rounds, target, cap)
    if rounds == 1:
        return fewer
    policy = graded.best(scenario, fewer.policy, target * (1 - _SAFETY), np.array(cap))
    return evaluate(scenario, policy, target)


def _starts(scenario: Scenario, rounds: int, target: float) -> Iterator[Floats]:
    """The closed form, equal power and a late ramp. At lax targets, fewer rounds can be best."""
    fewer = range(1, rounds) if scenario.protocol.keeps == "nothing" else [1, 2, 3, rounds - 1]
    for active in sorted({rounds, *(count for count in fewer if 0 < count < rounds)}):
        closed = closed_form_db(scenario, active, target)
        level = np.median(closed)
        ramp = level + 10 * 0.5 ** np.arange(active - 1, -1, -1)
        for shape in (closed, np.full(active, level), ramp):
            yield np.r_[shape, np.full(rounds - active, -1e3)]
