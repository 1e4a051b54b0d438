"""Incremental redundancy: the rounds send other bits, so their information adds."""

import math

import numpy as np
from scipy.special import gammaln, logsumexp

from sionna_harq.theory.schemes.scheme import Scheme
from sionna_harq.theory.units import Floats


def _log_constants(rate: float, rounds: int, diversity: int) -> Floats:
    """IR's constants, from a series of positive terms, so that nothing cancels.

    As a function of R, `c_m` has the Laplace transform `1 / (z prod_j (z - j)^m)`, j = 1 to L.
    Expanding in 1/z gives `c_m = sum_i h_i R^(mL + i) / (mL + i)!`, where `h_i` is the complete
    symmetric polynomial of degree i in the poles. For L = 1 this is the paper's `psi_m(R)`.
    """
    i = np.arange(int(3 * rate * diversity) + 60)
    log_h = np.where(i == 0, 0.0, -np.inf)
    constants = np.empty(rounds)
    for m in range(rounds):
        for log_pole in np.log(np.arange(1, diversity + 1)):
            log_h = i * log_pole + np.logaddexp.accumulate(log_h - i * log_pole)
        degree = (m + 1) * diversity + i
        constants[m] = logsumexp(log_h + degree * math.log(rate) - gammaln(degree + 1))
    return constants


SCHEME = Scheme("ir", "IR", "llrs", _log_constants, ("irharq",))
