"""A cheap view of a packet's fading: the SNR at a few points of each slot, from its strong modes.

Only the score is taken from the view. The link gets every mode and every resource element.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sionna_harq.fading.modes import Modes, normals, reshaped
from sionna_harq.sampling.information import score
from sionna_harq.sampling.link import LinkSpec, Slots
from sionna_harq.theory.units import LOG_PER_DB, Floats

_MOST_NORMALS, _MOST_POINTS = 1024, 768  # of a packet
_MOST_PUSHES = 256
_AT_A_TIME = 2**15  # points; the arrays of many more would leave the cache
_SLOW = 0.05  # a mode in time with less of the amplitude needs no symbol of its own
_WEAK = 0.03  # modes that together bring this share of the SNR that a round needs are left out


@dataclass(frozen=True)
class Gains:
    """`[packets, rounds, points]`: the SNR at unit power, and a stale estimate's distortion."""

    gain: Floats
    distortion: Floats | None = None
    pushes: Floats | None = None  # as in `Slots`


class View:
    """The first `rounds` rounds at `powers_db`.

    A packet's *whole* normals `[antennas, count]` are those of `spec.modes`, and then one for each
    round, whose sum over the antennas is its two pushes. The view turns the former so that the
    first bring the most power. It uses only the *active* normals, as real arrays
    `[antennas, 2 * active, particles]` of unit variance.
    """

    def __init__(self, spec: LinkSpec, powers_db: tuple[float, ...], rounds: int) -> None:
        self.spec, modes = spec, spec.modes
        self.powers = np.exp(LOG_PER_DB * np.array(powers_db[:rounds]))
        _, antennas, per_slot, bands = modes.shape
        mixing = modes.mixing[: rounds * per_slot]
        _, strength, turn = np.linalg.svd(np.repeat(self.powers**0.5, per_slot)[:, None] * mixing)
        self._turn = turn.astype(np.float32)
        energy = antennas * np.outer(strength, modes.spread).ravel() ** 2
        order = np.argsort(-energy, kind="stable")
        weak = _WEAK * min(math.expm1(spec.rate_nats / rounds), 1.0)
        count = np.count_nonzero(energy[order][::-1].cumsum() > weak)
        self._active = np.divmod(order[: np.clip(count, 1, _MOST_NORMALS // antennas)], bands)
        pushed = spec.needs_slot and 2 * antennas * spec.rounds <= _MOST_PUSHES
        self._pushes, self._all_pushes = rounds * pushed, spec.rounds * pushed
        self.shape = antennas, 2 * (len(self._active[0]) + self._pushes)
        self._sizes = np.array([max(len(modes.slot.pilots), 1), len(modes.slot.data)], "f4")

        changes = self.powers.max() * (modes.time_spread[1:] ** 2).sum() > weak / antennas
        per_band = (
            6 if spec.rate_nats > 0.4 * spec.bits_per_symbol else 2
        )  # notches count at high rates
        symbols, carriers = _points(
            modes, bool(changes), len(set(self._active[1])), rounds, per_band
        )
        time, self._noise = _estimates(modes, symbols, bool(changes))
        self._knee = self._noise * 2 ** min(spec.bits_per_symbol - 1, 10)
        self.shares = _block_shares(spec, symbols, carriers)
        band, (j, k) = modes.band[carriers], self._active
        mixed = (mixing @ turn.T).reshape(rounds, per_slot, -1)[..., j] * modes.spread[k]
        t, f = _pairs(modes, len(symbols), len(carriers), self.shares is not None)
        time, band = time[:, t], band[f]
        basis = np.einsum("epr,mrd,pd->empd", time, mixed, band[:, k]) * 0.5**0.5
        mean = np.einsum("epr,mrk,pk->emp", time, modes.mean[:rounds, 0], band).reshape(-1, 1)
        basis = np.pad(basis.reshape(len(mean), -1), [(0, 0), (0, self._pushes)])
        self._basis = np.block([[basis.real, -basis.imag], [basis.imag, basis.real]]).astype("f4")
        self._mean = np.r_[mean.real, mean.imag].astype("f4") if mean.any() else None
        self.points = rounds * len(t)
        self._layout = antennas, 2, len(time), rounds, len(t)

    def gains(self, w: np.ndarray) -> Gains:
        h = self._basis @ w
        if self._mean is not None:
            h += self._mean
        h = h.reshape(*self._layout, w.shape[-1])
        known, law = h[:, :, 0], self.spec.law()
        if law.envelope():
            gain = reshaped(law, np.square(known).sum(axis=1)).sum(axis=0)
        else:
            gain = np.einsum("aimpn,aimpn->mpn", known, known)
        distortion = None
        if h.shape[2] > 1:
            drift, scale = h[:, :, 1], 1 / np.maximum(gain, 1e-18)
            along = np.einsum("aimpn,aimpn->mpn", known, drift)
            across = np.einsum("ampn,ampn->mpn", known[:, 0], drift[:, 1])
            across -= np.einsum("ampn,ampn->mpn", known[:, 1], drift[:, 0])
            distortion = np.minimum(np.square(along * scale) + np.square(across * scale), 1e6)
            distortion = distortion.transpose(2, 0, 1)
        pushes = None
        if self._pushes:
            pushes = w.reshape(len(w), 2, -1, w.shape[-1])[:, :, -self._pushes :].sum(axis=0).T
            pushes *= len(w) ** -0.5
        return Gains((gain / self._noise).transpose(2, 0, 1), distortion, pushes)

    def scores(self, gains: Gains, powers: Floats | None = None) -> Floats:
        """`[packets, rounds]`."""
        powers = self.powers if powers is None else powers
        snr = gains.gain * powers.astype(gains.gain.dtype)[:, None]
        loss, change = 1 + 0.18 * self.shape[0] * (self._noise - 1) / (snr + 1e-20), None
        if gains.pushes is not None:  # each changes the signal's amplitude by a little
            part = np.square(1 / (1 + snr * (self._noise / self._knee)))
            size = np.sqrt(self._noise / 2 * (snr * np.square(part)).mean(axis=-1) + 1e-20)
            pilots, data = (gains.pushes / np.sqrt(self._sizes) / size[..., None]).transpose(
                2, 0, 1
            )
            change = (pilots * min(1.3 * (1 - 1 / self._noise), 1) + data)[..., None] * part
        if self._noise > 1:  # the data's noise also meets the estimate's, on every antenna
            snr /= loss if gains.distortion is None else loss + snr * gains.distortion
        if change is not None:
            snr *= np.clip(1 + change, 0.05, 20)
        return score(self.spec, snr, self.shares)

    def score(self, w: np.ndarray) -> Floats:
        """After the last of its rounds."""
        parts = np.array_split(w, -(-w.shape[-1] * self.points // _AT_A_TIME) or 1, axis=-1)
        return np.concatenate([self.scores(self.gains(part))[:, -1] for part in parts])

    def completed(self, w: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The whole normals that have these active ones, and fresh others."""
        count, active = w.shape[-1], len(self._active[0])
        fading = normals((count, *self.spec.modes.normals_shape), rng)
        pushes = normals((count, len(w), self._all_pushes), rng)
        real, imag = np.split(w.transpose(2, 0, 1) * np.float32(0.5**0.5), 2, axis=-1)
        fading[..., *self._active], pushes[..., : self._pushes] = np.split(
            real + 1j * imag, [active], -1
        )
        fading = (self._turn.T @ fading.view(np.float32)).view(np.complex64)
        return np.concatenate([fading.reshape(count, len(w), -1), pushes], axis=-1)

    def active(self, whole: np.ndarray) -> np.ndarray:
        """The reverse of `completed`."""
        fading, pushes = self._split(whole)
        w = (self._turn @ fading.view(np.float32)).view(np.complex64)[..., *self._active]
        w = np.concatenate([w, pushes[..., : self._pushes]], axis=-1)
        return np.concatenate([w.real, w.imag], axis=-1).transpose(1, 2, 0) * np.float32(2**0.5)

    def slots(self, whole: np.ndarray) -> Slots:
        fading, pushes = self._split(whole)
        pushes = pushes.sum(axis=1) * np.float32((2 / whole.shape[1]) ** 0.5)
        both = np.stack([pushes.real, pushes.imag], axis=-1) if self._pushes else None
        return Slots(self.spec.modes.coefficients(fading), both, self._knee)

    @property
    def whole_shape(self) -> tuple[int, int]:
        antennas, *sizes = self.spec.modes.normals_shape
        return antennas, math.prod(sizes) + self._all_pushes

    def _split(self, whole: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        fading, pushes = np.split(whole, [whole.shape[-1] - self._all_pushes], axis=-1)
        return np.ascontiguousarray(fading).reshape(-1, *self.spec.modes.normals_shape), pushes


view_of = lru_cache(maxsize=32)(View)


def _points(
    modes: Modes, changes: bool, bands: int, rounds: int, per_band: int
) -> tuple[np.ndarray, np.ndarray]:
    """Data symbols and subcarriers, spread evenly, and as many as the modes call for."""

    def evenly(values: np.ndarray, count: int) -> np.ndarray:
        return np.unique(values[((np.arange(count) + 0.5) * len(values) / count).astype(int)])

    width, most = len(modes.band), min(max(_MOST_POINTS // rounds, 16), 128)
    times = min(2 + int(np.count_nonzero(modes.time_spread > _SLOW)), 6) if changes else 1
    symbols = evenly(np.unique(modes.slot.data // width), int(times))
    return symbols, evenly(np.arange(width), min(per_band * (bands - 1) + 1, most // len(symbols)))


def _pairs(
    modes: Modes, symbols: int, carriers: int, by_block: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each point's symbol and subcarrier, as places among those of `_points`.

    Symbols that differ little share out a wide band, unless each code block needs all of it.
    """
    if not by_block and carriers > 6 and (modes.time_spread[1:] < _SLOW).all():
        return np.arange(carriers) % symbols, np.arange(carriers)
    return np.divmod(np.arange(symbols * carriers), carriers)


def _estimates(modes: Modes, symbols: np.ndarray, changes: bool) -> tuple[Floats, float]:
    """The time modes of the channel as estimated at `symbols`, and of its drift from that.

    Also the factor by which the estimate's own noise raises the data's.
    """
    slot, true = modes.slot, modes.time[symbols]
    if slot.estimator == "perfect" or not slot.pilots:
        return true[None], 1.0
    pilots = np.array(slot.pilot_symbols)
    known, noise = modes.time[pilots[np.abs(symbols[:, None] - pilots).argmin(axis=1)]], 2.0
    if slot.estimator == "lmmse":
        covariance = modes.time * modes.time_spread**2 @ modes.time[pilots].T
        smoothed = covariance[pilots] + 1e-3 * np.eye(len(pilots))
        known = covariance[symbols] @ np.linalg.solve(smoothed, modes.time[pilots])
        noise = 1 + min(max(int(np.count_nonzero(modes.spread > 0.1)), 1) / len(slot.pilots), 1)
    return (np.array([known, true - known]) if changes else known[None]), noise


def _block_shares(spec: LinkSpec, symbols: np.ndarray, carriers: np.ndarray) -> Floats | None:
    """`[code blocks, points]`: the share of a block's symbols that lie nearest to each point."""
    if not (spec.plan and spec.blocks > 1 and spec.needs_slot):
        return None
    slot = spec.modes.slot
    symbol, carrier = np.divmod(slot.data, len(slot.carriers))
    near = [
        np.searchsorted((v[1:] + v[:-1]) / 2, at)
        for v, at in [(symbols, symbol), (carriers, carrier)]
    ]
    ends = np.cumsum(spec.plan.shares[:-1]) // spec.plan.num_bits_per_symbol
    blocks = np.split(near[0] * len(carriers) + near[1], ends)[:: -(-spec.blocks // 16)]
    shares = [np.bincount(own, minlength=len(symbols) * len(carriers)) / len(own) for own in blocks]
    return np.array(shares, np.float32)
