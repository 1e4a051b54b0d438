"""The high-SNR model `E_m = c_m / (rho_1 ... rho_m)^L`, and its optimum in closed form."""

import math
from functools import lru_cache

import numpy as np
from scipy.special import gammaln, logsumexp

from sionna_harq.theory.scenario import Scenario
from sionna_harq.theory.units import LOG_PER_DB, Floats


@lru_cache(maxsize=256)
def log_constants(scenario: Scenario, rounds: int) -> Floats:
    """`ln c_m` for m = 1 to `rounds`."""
    antennas = scenario.rx_antennas
    m = np.arange(1, rounds + 1)
    log_phi = math.log(math.expm1(scenario.rate_nats))
    if scenario.scheme == "arq":
        return m * (antennas * log_phi - gammaln(antennas + 1))
    if scenario.scheme == "chase":
        return m * antennas * log_phi - gammaln(m * antennas + 1)
    return _log_psi(scenario.rate_nats, rounds, antennas)


def _log_psi(rate: float, rounds: int, antennas: int) -> Floats:
    """IR's constants, from a series of positive terms, so that nothing cancels.

    As a function of R, `c_m` has the Laplace transform `1 / (z prod_j (z - j)^m)`, j = 1 to L.
    Expanding in 1/z gives `c_m = sum_i h_i R^(mL + i) / (mL + i)!`, where `h_i` is the complete
    symmetric polynomial of degree i in the poles. For L = 1 this is the paper's `psi_m(R)`.
    """
    i = np.arange(int(3 * rate * antennas) + 60)
    log_h = np.where(i == 0, 0.0, -np.inf)
    constants = np.empty(rounds)
    for m in range(rounds):
        for log_pole in np.log(np.arange(1, antennas + 1)):
            log_h = i * log_pole + np.logaddexp.accumulate(log_h - i * log_pole)
        degree = (m + 1) * antennas + i
        constants[m] = logsumexp(log_h + degree * math.log(rate) - gammaln(degree + 1))
    return constants


def closed_form_db(scenario: Scenario, rounds: int, target: float) -> Floats:
    """The powers that minimise average power in the asymptotic model.

    Each round's expected energy is L + 1 times the next round's, so
    `rho_m^(L+1) = (L+1) rho_(m+1) c_m / c_(m-1)`. That makes every `ln rho_m` an affine function
    of `ln rho_M`, and `E_M = target` fixes the latter.

    >>> closed_form_db(Scenario("ir", rate_nats=1), 2, 1e-5).round(2)
    array([18.45, 31.55])
    """
    order = scenario.rx_antennas + 1
    log_c = log_constants(scenario, rounds)
    steps = np.diff(log_c, prepend=0.0)
    offset, slope = np.zeros(rounds), np.ones(rounds)
    for m in reversed(range(rounds - 1)):
        offset[m] = (math.log(order) + steps[m] + offset[m + 1]) / order
        slope[m] = slope[m + 1] / order
    total = (log_c[-1] - math.log(target)) / scenario.rx_antennas
    return (offset + slope * (total - offset.sum()) / slope.sum()) / LOG_PER_DB
