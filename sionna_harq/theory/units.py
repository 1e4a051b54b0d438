"""Powers are kept in dB; the mathematics works on their natural logarithms."""

import math

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

LOG_PER_DB = math.log(10) / 10
