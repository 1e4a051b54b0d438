"""Places that mostly follow one another, as *runs*. A loop over a run vectorises."""

import numpy as np


def runs_of(places: np.ndarray) -> np.ndarray:
    """`[runs, 3]`: each one's first index in `places`, its first place, and its length."""
    firsts = np.r_[0, np.flatnonzero(np.diff(places.astype(np.int64)) != 1) + 1]
    return np.c_[firsts, places[firsts], np.diff(firsts, append=len(places))]
