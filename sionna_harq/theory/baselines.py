"""What a schedule is compared with: one transmission, and the same power in every round."""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammaincinv

from sionna_harq import checks
from sionna_harq.theory.optimiser import total_db
from sionna_harq.theory.outage import energy_response, log_outage, response
from sionna_harq.theory.scenario import Scenario
from sionna_harq.theory.schedule import Schedule, evaluate, scenario_of


def open_loop_power_db(scenario: Scenario, target: float) -> float:
    """The power at which one transmission, with no feedback, has an exact outage of `target`.

    Parameters
    ----------
    scenario : Scenario
        The rate and the fading.
    target : float
        The outage to meet.

    Returns
    -------
    float
        In dB over the noise.

    Examples
    --------
    >>> round(open_loop_power_db(Scenario("arq", rate_nats=1), 1e-5), 2)
    52.35
    """
    law, target = scenario.law, checks.fraction("target", target)
    if not law.has_formula:
        raise ValueError(f"the exact model has no formula for {law}")
    # A direct path only helps, and correlated antennas are no worse than one.
    gain = (
        -math.log1p(-target)
        if law.is_correlated
        else law.scale * gammaincinv(law.diversity, target)
    )
    as_gamma = 10 * (math.log10(math.expm1(scenario.rate_nats)) - math.log10(gain))
    if law.flat and not (law.direct_power or law.is_correlated):
        return as_gamma
    if not law.fades:
        return 10 * math.log10(math.expm1(scenario.rate_nats) / law.rx_antennas)
    exact = replace(scenario, model="exact", repetitions=1)

    def excess(power_db: float) -> float:
        return log_outage(exact, np.array([power_db]))[0] - math.log(target)

    return brentq(excess, checks.MIN_POWER_DB - 20, as_gamma + 1, xtol=1e-7)


def equal_power_db(scenario: Scenario, rounds: int, target: float) -> float:
    """The average power at which one power in all rounds has an exact outage of `target`.

    Parameters
    ----------
    scenario : Scenario
        The scheme, the rate and the fading.
    rounds : int
        The most rounds.
    target : float
        The outage to meet.

    Returns
    -------
    float
        A packet's mean energy over round 1's channel uses, in dB over the noise.

    Examples
    --------
    >>> round(equal_power_db(Scenario("arq", rate_nats=1), 2, 1e-4), 1)
    22.4
    """
    exact = replace(scenario, model="exact")
    rounds = checks.integer("rounds", rounds, 1, checks.MAX_ROUNDS)
    exact.check_rounds(rounds)
    enough = open_loop_power_db(scenario, target) + 1  # more rounds never need more
    level = brentq(
        lambda db: response(exact, np.full(rounds, db))[1][-1] - math.log(target),
        checks.MIN_POWER_DB - 20,
        enough,
        xtol=1e-7,
    )
    return total_db(energy_response(exact, np.full(rounds, level))[0])


def open_loop_outage(power_db: float, rate_nats: float, channel_uses: int) -> float:
    """The paper's equation (9), which approximates a short block's outage in one transmission.

    It is `1 - exp(-kappa) sinh(x) / x`, with `kappa = (e^R - 1) / rho` and
    `x = sqrt(pi (e^2R - 1) / (2 n)) / rho`.

    Parameters
    ----------
    power_db : float
        The power rho, in dB over the noise.
    rate_nats : float
        The rate R for each channel use.
    channel_uses : int
        The block's length n.

    Examples
    --------
    >>> round(open_loop_outage(20, rate_nats=1, channel_uses=200), 4)
    0.017
    """
    rho = 10 ** (checks.power_db("power_db", power_db) / 10)
    rate = checks.rate_in_nats(rate_nats, None)
    uses = checks.integer("channel_uses", channel_uses, 1)
    kappa = math.expm1(rate) / rho
    x = math.sqrt(math.pi * math.expm1(2 * rate) / (2 * uses)) / rho
    if x > kappa:  # the linearised Q function would reach below zero SNR
        least = math.ceil(uses * (x / kappa) ** 2)
        raise checks.refuse(
            "channel_uses", f"at least {least} for this approximation at this rate", uses
        )
    log_sinhc = x * x / 6 if x < 1e-3 else x + math.log(-math.expm1(-2 * x) / (2 * x))
    return -math.expm1(log_sinhc - kappa)


def savings_db(schedule: Schedule) -> tuple[float, float] | tuple[None, None]:
    """The average power that a designed schedule saves, for an ideal code in the exact model.

    Parameters
    ----------
    schedule : Schedule
        One with a target.

    Returns
    -------
    against_open_loop, against_equal_power : float or None
        In dB. A loss is negative. Both are None where that model has no formula, on AWGN, and where
        a direct path makes the schedule miss its target tenfold.

    Examples
    --------
    >>> from sionna_harq.theory import design
    >>> [round(db) for db in savings_db(design(Scenario("ir", rate_nats=1), 2, 1e-5))]
    [32, 5]
    """
    target = checks.fraction("the schedule's target", schedule.target)
    if (
        schedule.outage_per_round is None
        or not (exact := scenario_of(schedule, "exact")).has_formula
    ):
        return None, None
    if not exact.law.fades:
        return None, None
    found = evaluate(exact, schedule.policy)
    assert found.outage_per_round and found.average_power_db is not None
    if exact.law.direct_power and found.outage_per_round[-1] > 10 * target:
        return None, None
    spent = found.average_power_db
    equal = equal_power_db(exact, schedule.rounds, target)
    once = open_loop_power_db(exact, target) - 10 * math.log10(schedule.repetitions_per_round[0])
    return once - spent, equal - spent
