"""Chase combining: the rounds repeat their symbols, so their SNRs add."""

import math

import numpy as np
from scipy.special import gammaln

from sionna_harq.theory.schemes.scheme import Scheme
from sionna_harq.theory.units import Floats


def _log_constants(rate: float, rounds: int, diversity: float) -> Floats:
    order = np.arange(1, rounds + 1) * diversity
    return order * math.log(math.expm1(rate)) - gammaln(order + 1)


SCHEME = Scheme("chase", "Chase", "symbols", _log_constants, ("cc", "ccharq", "chaseharq"))
