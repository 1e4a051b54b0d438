"""The high-SNR model `E_m = c_m / (rho_1 ... rho_m)^L`, for a diversity L, and its optimum."""

import math
from functools import lru_cache

import numpy as np

from sionna_harq.theory.scenario import Scenario
from sionna_harq.theory.units import LOG_PER_DB, Floats


@lru_cache(maxsize=256)
def log_constants(scenario: Scenario, rounds: int) -> Floats:
    """`ln c_m` for m = 1 to `rounds`."""
    law = scenario.law
    gammas = scenario.protocol.log_constants(scenario.rate_nats, rounds, law.diversity)
    scaled = np.arange(1, rounds + 1) * law.diversity * math.log(law.scale)
    return gammas - scaled + law.log_factors(rounds)


def closed_form_db(scenario: Scenario, rounds: int, target: float) -> Floats:
    """The powers that minimise average power in the asymptotic model.

    Each round's expected energy is L + 1 times the next round's, so
    `rho_m^(L+1) = (L+1) rho_(m+1) c_m / c_(m-1)`. That makes every `ln rho_m` an affine function
    of `ln rho_M`, and `E_M = target` fixes the latter.

    >>> closed_form_db(Scenario("ir", rate_nats=1), 2, 1e-5).round(2)
    array([18.45, 31.55])
    """
    order = scenario.law.diversity + 1
    log_c = log_constants(scenario, rounds)
    steps = np.diff(log_c, prepend=0.0)
    offset, slope = np.zeros(rounds), np.ones(rounds)
    for m in reversed(range(rounds - 1)):
        offset[m] = (math.log(order) + steps[m] + offset[m + 1]) / order
        slope[m] = slope[m + 1] / order
    total = (log_c[-1] - math.log(target)) / scenario.law.diversity
    return (offset + slope * (total - offset.sum()) / slope.sum()) / LOG_PER_DB
