"""What an OFDM symbol loses to echoes that outlast its prefix, and to Doppler within it.

Both move some of a subcarrier's power to other symbols and subcarriers, where it acts as noise.
That noise follows the channel's mean gain, and does not fade with the signal. A slot without a
cyclic prefix stands for an ideal grid, and has none of it.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sionna_harq.fading.law import Law
from sionna_harq.fading.slot import Slot

_NODES = 256  # of the means over one symbol


class Useful(NamedTuple):
    """The shares of a channel's mean power that stay on their own resource element."""

    taps: np.ndarray  # [taps], of the scattered part
    direct: float
    interference: float  # all the rest


@lru_cache(maxsize=64)
def useful_power(law: Law, slot: Slot) -> Useful:
    delays, shares = law.taps()
    taps, direct = shares * (1 - law.direct_power), law.direct_power
    if law.flat or not slot.prefix:
        return Useful(taps, direct, 0.0)
    kept = in_window(np.r_[law.direct_delay, delays], slot.prefix, slot.spacing) ** 2
    of_taps, of_direct = _on_their_subcarrier(law, 1 / slot.spacing)
    taps, direct = taps * kept[1:] * of_taps, direct * float(kept[0]) * of_direct
    return Useful(taps, direct, round(max(1 - float(taps.sum()) - direct, 0.0), 14))


def in_window(delays: np.ndarray, prefix: float, spacing: float) -> np.ndarray:
    """A tap that is `d` late for the prefix keeps the amplitude `1 - d / T`, in a symbol of T."""
    return np.clip(1 - (delays - prefix) * spacing, 0, 1)


def _on_their_subcarrier(law: Law, seconds: float) -> tuple[float, float]:
    """The power of a tap's mean over so long a symbol, and that of the direct path's."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    shares = (nodes + 1) / 2
    of_taps = weights @ ((1 - shares) * law.covariance(np.zeros(1), shares * seconds))
    of_direct = abs(weights @ np.exp(1j * law.direct_phase(shares * seconds)) / 2) ** 2
    return float(np.clip(of_taps, 0, 1)), min(float(of_direct), 1.0)
