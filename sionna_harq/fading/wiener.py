"""The LMMSE channel estimate of a slot, from a law's own covariances."""

from functools import lru_cache

import numpy as np

from sionna_harq.fading.law import Law
from sionna_harq.fading.modes import modes_of
from sionna_harq.fading.slot import Slot


class Wiener:
    """The filter over time and frequency at once, for any pilots and any noise variance `no`.

    With `y` one antenna's pilots, turned back by their phases, and `n = no + least_noise`:
    the slot's coefficients are `(y @ project * gains / (gains**2 + n)) @ coefficients`, and the
    error variance of each resource element is `(n / (gains**2 + n)) @ errors`.
    A direct path counts as one more mode, since the receiver does not know its phase.
    """

    def __init__(self, law: Law, slot: Slot) -> None:
        modes = modes_of(law, slot, 1)
        spread = np.outer(modes.time_spread, modes.spread).ravel()
        factors = np.c_[np.diag(spread), modes.mean.ravel()]
        factors = factors[:, np.linalg.norm(factors, axis=0) > 1e-6]
        symbol, carrier = np.divmod(slot.pilots, len(slot.carriers))
        seen = (modes.time[symbol, :, None] * modes.band[carrier, None]).reshape(len(symbol), -1)
        seen = np.array(slot.amplitudes)[:, None] * seen @ factors
        unseen = max(seen.shape[1] - len(seen), 0)
        left, gains, right = np.linalg.svd(seen, full_matrices=bool(unseen))
        self.project = np.pad(left.conj(), [(0, 0), (0, unseen)])
        self.gains = np.pad(gains, (0, unseen))
        self.coefficients = (factors @ right.conj().T).T
        by_mode = self.coefficients.reshape(-1, *modes.shape[2:])
        errors = [
            np.abs(row @ by_mode @ modes.band.T).astype(np.float32) ** 2 for row in modes.time
        ]
        self.errors = np.concatenate(errors, axis=1)
        self.least_noise = 1e-11 * len(symbol)  # what single precision leaves in the pilots


wiener_of = lru_cache(maxsize=8)(Wiener)
