"""ARQ: each round is decoded alone."""

import math

import numpy as np
from scipy.special import gammaln

from sionna_harq.theory.schemes.scheme import Scheme
from sionna_harq.theory.units import Floats


def _log_constants(rate: float, rounds: int, diversity: float) -> Floats:
    one = diversity * math.log(math.expm1(rate)) - gammaln(diversity + 1)
    return np.arange(1, rounds + 1) * one


SCHEME = Scheme("arq", "ARQ", "nothing", _log_constants)
