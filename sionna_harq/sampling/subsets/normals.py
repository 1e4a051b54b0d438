"""The standard normals behind a packet's fading, and the few of them that a view looks at."""

import math

import numpy as np

from sionna_harq.fading.modes import normals
from sionna_harq.link.description import Description
from sionna_harq.theory.units import Floats

_MOST_NORMALS, _MOST_PUSHES = 1024, 256  # of a particle, which bound its cost
_WEAK = 0.03  # modes that together bring this share of the SNR that a round needs are left out


class Normals:
    """For the first rounds of a link, which have these linear `powers`.

    A packet's *whole* normals `[sources, count]` are those of `spec.modes`, and then one for each
    round, whose sum over the sources is its two pushes. The former are turned, so that the first
    bring the most power. Only the *active* ones are looked at, as real arrays
    `[sources, 2 * active, particles]` of unit variance.
    """

    def __init__(self, spec: Description, powers: Floats) -> None:
        self._modes, rounds = spec.modes, len(powers)
        (*_, per_slot, bands), paths = self._modes.shape, self._modes.paths
        sources = paths.sources
        # A deep fade cancels a direct path, or another round's fade, to more digits than 7.
        self.dtype = np.dtype("f4" if spec.needs_slot else "f8")
        self.weak_snr = _WEAK * min(math.expm1(spec.rate_nats / spec.lengths[:rounds].sum()), 1.0)

        mixing = self._modes.mixing[: rounds * per_slot]
        _, strength, turn = np.linalg.svd(np.repeat(powers**0.5, per_slot)[:, None] * mixing)
        self._turn = turn.astype(self.dtype)
        snrs = spec.fading.rx_antennas * np.outer(strength, self._modes.spread).ravel() ** 2
        self._active = np.divmod(
            _strongest(snrs, self.weak_snr, max(_MOST_NORMALS // sources, 1)), bands
        )
        directions, self.bands = self._active  # of each active normal, in time and in frequency
        turned = (mixing @ turn.T).reshape(rounds, per_slot, -1)
        # `[rounds, modes in time, active]`: what each adds to the coefficient of its band.
        self.effects = turned[..., directions] * self._modes.spread[self.bands]

        is_few = paths.transmit.size == 1 and 2 * sources * spec.num_rounds <= _MOST_PUSHES
        is_pushed = spec.needs_slot and is_few
        self.pushes, self.all_pushes = rounds * is_pushed, spec.num_rounds * is_pushed
        self.shape = sources, 2 * (len(directions) + self.pushes)
        self.whole_shape = sources, math.prod(self._modes.normals_shape[1:]) + self.all_pushes

    def completed(self, w: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The whole normals that have these active ones, and fresh others."""
        count, kind = w.shape[-1], np.result_type(self.dtype, 1j)
        fading = normals((count, *self._modes.normals_shape), rng).astype(kind, copy=False)
        pushes = normals((count, len(w), self.all_pushes), rng)
        real, imag = np.split(w.transpose(2, 0, 1) * 0.5**0.5, 2, axis=-1)
        chosen = np.split(real + 1j * imag, [len(self.bands)], -1)
        fading[..., *self._active], pushes[..., : self.pushes] = chosen
        fading = (self._turn.T @ fading.view(self.dtype)).view(kind)
        return np.concatenate([fading.reshape(count, len(w), -1), pushes], axis=-1)

    def active(self, whole: np.ndarray) -> np.ndarray:
        """The reverse of `completed`."""
        fading, pushes = self.split(whole)
        w = (self._turn @ fading.view(self.dtype)).view(whole.dtype)[..., *self._active]
        w = np.concatenate([w, pushes[..., : self.pushes]], axis=-1)
        return np.concatenate([w.real, w.imag], axis=-1).transpose(1, 2, 0) * 2**0.5

    def analysis(self) -> Floats:
        """`[rounds * modes in time, active]`: the reverse of `effects`, if no modes are mixed."""
        directions, modes = self._active[0], self._modes
        return (
            self._turn[directions].T
            * 2**0.5
            / modes.mixing.diagonal()[:, None]
            / modes.spread[self.bands]
        )

    def split(self, whole: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those of the fading, as `Modes` takes them, and those of the pushes."""
        fading, pushes = np.split(whole, [whole.shape[-1] - self.all_pushes], axis=-1)
        return np.ascontiguousarray(fading).reshape(-1, *self._modes.normals_shape), pushes


def _strongest(snrs: Floats, weak: float, most: int) -> np.ndarray:
    """The places of all but the weakest, which together bring no more than `weak`."""
    order = np.argsort(-snrs, kind="stable")
    count = np.count_nonzero(snrs[order][::-1].cumsum() > weak)
    return order[: np.clip(count, 1, most)]
