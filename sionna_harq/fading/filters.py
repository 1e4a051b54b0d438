"""Linear interpolation of a channel estimate, in time and for least squares in frequency.

Pilots that share a cover code are first averaged, as DM-RS asks: two neighbours in frequency, and
with a `cover` of 2 two symbols as well.
"""

import numpy as np

from sionna_harq.fading.slot import Slot


def in_time(slot: Slot, hold: bool) -> np.ndarray:
    """`[symbols, pilot symbols]`. Past the outer pilots it goes on, unless it must `hold`."""
    pilots, at, length = np.array(slot.pilot_symbols), np.arange(slot.symbols), slot.occasion
    weights = _linear(pilots, at.clip(pilots[0], pilots[-1]) if hold else at)
    return weights @ np.kron(np.eye(len(pilots) // length), np.full((length, length), 1 / length))


def least_squares(slot: Slot, layer: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Sionna's estimate of one layer from DM-RS: each subcarrier's four pilots, and their weights.

    Also the error variance that it reports, over the noise.
    """
    amplitudes = slot.pilot_grids[layer, slot.pilot_symbols[0]]
    used, width = np.flatnonzero(amplitudes), len(amplitudes)
    left = np.clip(np.searchsorted(used, np.arange(width)) - 1, 0, len(used) - 2)
    right = ((np.arange(width) - used[left]) / (used[left + 1] - used[left]))[:, None]
    places = used[np.c_[left, left ^ 1, left + 1, (left + 1) ^ 1]]
    weights = np.c_[1 - right, 1 - right, right, right] / (2 * amplitudes[places])
    return places, weights, 1 / (2 * slot.occasion * np.square(amplitudes).max())


def _linear(known: np.ndarray, at: np.ndarray) -> np.ndarray:
    """`[at, known]`: the weights of the line through the two nearest known places."""
    if len(known) == 1:
        return np.ones((len(at), 1))
    left = np.clip(np.searchsorted(known, at) - 1, 0, len(known) - 2)
    right = ((at - known[left]) / (known[left + 1] - known[left]))[:, None]
    each = np.eye(len(known))
    return (1 - right) * each[left] + right * each[left + 1]
