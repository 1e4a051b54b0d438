"""Incremental redundancy: the rounds send other bits, so their information adds."""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import digamma, gammaln, loggamma, logsumexp

from sionna_harq.theory.schemes.scheme import Scheme
from sionna_harq.theory.units import Floats


def _log_constants(rate: float, rounds: int, diversity: float) -> Floats:
    """IR's constants, from a series of positive terms, so that nothing cancels.

    As a function of R, `c_m` has the Laplace transform `1 / (z prod_j (z - j)^m)`, j = 1 to L.
    Expanding in 1/z gives `c_m = sum_i h_i R^(mL + i) / (mL + i)!`, where `h_i` is the complete
    symmetric polynomial of degree i in the poles. For L = 1 this is the paper's `psi_m(R)`.
    """
    if diversity % 1 or diversity > 64:
        return np.array([_by_contour(rate, m + 1, diversity) for m in range(rounds)])
    i = np.arange(int(3 * rate * diversity) + 60)
    log_h = np.where(i == 0, 0.0, -np.inf)
    constants = np.empty(rounds)
    for m in range(rounds):
        for log_pole in np.log(np.arange(1, diversity + 1)):
            log_h = i * log_pole + np.logaddexp.accumulate(log_h - i * log_pole)
        degree = (m + 1) * diversity + i
        constants[m] = logsumexp(log_h + degree * math.log(rate) - gammaln(degree + 1))
    return constants


def _by_contour(rate: float, m: int, diversity: float) -> float:
    """`ln c_m` for any diversity L, whose transform is `(Gamma(z - L) / Gamma(z))^m / z`.

    It is inverted along a parabola through the saddle point, where the integrand hardly turns.
    """

    def slope(gap: float) -> float:
        return rate + m * (digamma(gap) - digamma(gap + diversity)) - 1 / (gap + diversity)

    gap = brentq(slope, 1e-3, 4 * (m * diversity + m + 1) / rate + 1)  # from the last pole
    saddle = gap + diversity
    y = np.arange(
        0, math.sqrt(150 * saddle / rate), gap / math.sqrt(m * min(diversity, gap) + m) / 8
    )
    z = saddle + 1j * y - y**2 / (3 * saddle)
    logs = z * rate + m * (loggamma(z - diversity) - loggamma(z)) - np.log(z)
    terms = (np.exp(logs - logs[0]) * (1 + 2j * y / (3 * saddle))).real
    return float(logs[0].real + math.log((terms.sum() - 0.5) * y[1] / math.pi))


SCHEME = Scheme("ir", "IR", "llrs", _log_constants, ("irharq",))
