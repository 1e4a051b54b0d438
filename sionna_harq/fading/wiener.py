"""Channel estimates by Wiener filters, for all streams of a slot at once.

Streams may share their pilots, and differ only in a cover code (TS 38.211 6.4.1.1.3). A filter then
estimates them jointly, since each one's channel leaks into the others' wherever it changes.

Both estimators take `pilots` `[streams, symbols, subcarriers]`, with zeros where none is sent. They
return filters whose estimates add up to the slot's, and so do their error variances.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.sparse.csgraph import connected_components

from sionna_harq import checks
from sionna_harq.fading.filters import in_time
from sionna_harq.fading.law import Law
from sionna_harq.fading.paths import ALONE, Senders
from sionna_harq.fading.slot import NORMAL_PREFIX, Slot
from sionna_harq.fading.sources import modes_of

_ROBUST_NOISE = 1e-7  # what single precision leaves in the robust filter's pilots


@dataclass(frozen=True, kw_only=True, eq=False)
class Filter:
    """One antenna's estimate of some `streams`, from what it receives at the elements `places`.

    With `n = no + least_noise`, those values `y` give the coefficients
    `c = (y @ project * gains / (gains**2 + n)) @ coefficients`. A stream's channel is
    `time @ c @ band.T`. Its error variance is `by_symbol @ (unseen + n / (gains**2 + n) @ errors)`.
    """

    streams: np.ndarray
    places: np.ndarray
    project: np.ndarray  # [places, directions]
    gains: np.ndarray  # [directions]
    least_noise: float
    coefficients: np.ndarray  # [directions, streams, modes in time, modes in frequency]
    time: np.ndarray  # [symbols, modes in time]
    band: np.ndarray  # [subcarriers, modes in frequency]
    errors: np.ndarray  # [directions, streams, rows, subcarriers]
    unseen: np.ndarray  # [streams, rows, subcarriers]: of what the pilots do not show
    by_symbol: np.ndarray  # [symbols, rows]

    def shrinkage(self, no: float) -> np.ndarray:
        return self.gains / (self.gains**2 + no + self.least_noise)

    def error_variance(self, no: float) -> np.ndarray:
        """`[streams, symbols, subcarriers]`."""
        left = 1 - self.gains * self.shrinkage(no)
        return self.by_symbol @ (self.unseen + np.einsum("j,jsrf->srf", left, self.errors))


def lmmse(law: Law, slot: Slot, pilots: np.ndarray, senders: Senders) -> list[Filter]:
    """One filter over time and frequency, from the law's own covariances.

    It knows the precoders and the correlation at the sender, and takes each receive antenna alone.
    A direct path counts as one more mode, since the receiver does not know its phase.
    """
    modes = modes_of(law, slot, 1, None, senders)
    spread = np.outer(modes.time_spread, modes.spread).ravel()
    direct = np.kron(np.diag(senders.powers**0.5), modes.mean.reshape(-1, 1))
    factors = np.c_[np.kron(modes.paths.transmit, np.diag(spread)), direct]
    factors = factors[:, np.linalg.norm(factors, axis=0) > 1e-6]
    prior = factors.T.reshape(-1, len(pilots), *modes.shape[2:])  # a row for each unit normal

    symbol, carrier = np.nonzero(pilots.any(axis=0))
    at_pilots = modes.time[symbol, :, None] * modes.band[carrier, None]
    sent = pilots[:, symbol, carrier].T[:, :, None, None] * at_pilots[:, None]
    least_noise = 1e-11 * len(symbol)  # what single precision leaves in the pilots
    project, gains, found = _directions(sent.reshape(len(symbol), -1) @ factors, prior, least_noise)
    errors, unseen = _errors(found, prior, modes.time, modes.band)
    return [
        Filter(
            streams=np.arange(len(pilots)),
            places=symbol * len(slot.carriers) + carrier,
            project=project,
            gains=gains,
            least_noise=least_noise,
            coefficients=found,
            time=modes.time,
            band=modes.band,
            errors=errors,
            unseen=unseen,
            by_symbol=np.eye(slot.symbols),
        )
    ]


def robust(slot: Slot, pilots: np.ndarray, senders: Senders) -> list[Filter]:
    """Filters in frequency, for channels of unit gain with delays spread evenly over the prefix.

    They know each stream's share of the power, as a base station does.
    There is one for each pilot symbol, or pair under one cover code, and each set of streams that
    share their pilots. Their `time` interpolates between those symbols.
    """
    amplitudes = np.abs(pilots[:, slot.pilot_symbols])
    if not np.allclose(amplitudes, amplitudes[:, :1], atol=1e-5):
        expected = "another one, where pilot symbols differ in their subcarriers"
        raise checks.refuse("estimator", expected, "robust")
    used = (amplitudes[:, 0] > 0).astype(float)
    count, sharing = connected_components(used @ used.T)
    occasions = np.reshape(slot.pilot_symbols, (-1, slot.occasion))
    weights = in_time(slot, hold=True).reshape(slot.symbols, *occasions.shape).sum(axis=-1)
    groups = [np.flatnonzero(sharing == group) for group in range(count)]
    return [
        _in_frequency(slot, pilots, streams, senders.powers[streams], symbols, weights[:, [i]])
        for streams in groups
        for i, symbols in enumerate(occasions)
    ]


@lru_cache(maxsize=16)
def filters_of(law: Law, slot: Slot, estimator: str, senders: Senders = ALONE) -> list[Filter]:
    """Those of "robust" or "lmmse", for one user whose pilots are turned to be real."""
    if estimator == "robust":
        return robust(slot, slot.pilot_grids, senders)
    return lmmse(law, slot, slot.pilot_grids, senders)


def _in_frequency(
    slot: Slot,
    pilots: np.ndarray,
    streams: np.ndarray,
    powers: np.ndarray,
    symbols: np.ndarray,
    time: np.ndarray,
) -> Filter:
    band, count = _even_delays(slot.carriers), len(streams)
    carriers = np.flatnonzero(pilots[streams, symbols[0]].any(axis=0))
    carrier, symbol = np.repeat(carriers, len(symbols)), np.tile(symbols, len(carriers))
    values = pilots[streams][:, symbol, carrier].T
    amplitudes = np.sqrt(powers).repeat(band.shape[1])
    seen = (values[:, :, None] * band[carrier, None]).reshape(len(values), -1) * amplitudes
    prior = np.diag(amplitudes).reshape(-1, count, 1, band.shape[1])
    if slot.pusch and count == 1:  # a port that is alone averages the pilots of one cover code
        code = values.reshape(-1, 2 * slot.occasion, 1)
        code = code.conj() / np.linalg.norm(code, axis=1, keepdims=True)
        averaged = (code * seen.reshape(*code.shape[:2], -1)).sum(axis=1)
        project, gains, found = _directions(averaged, prior, _ROBUST_NOISE)
        project = (code * project[:, None]).reshape(len(values), -1)
    else:
        project, gains, found = _directions(seen, prior, _ROBUST_NOISE)
    errors, unseen = _errors(found, prior, np.ones((1, 1)), band)
    return Filter(
        streams=streams,
        places=symbol * len(slot.carriers) + carrier,
        project=project,
        gains=gains,
        least_noise=_ROBUST_NOISE,
        coefficients=found,
        time=time,
        band=band,
        errors=errors,
        unseen=unseen,
        by_symbol=time**2,
    )


@lru_cache(maxsize=16)
def _even_delays(carriers: tuple[int, ...]) -> np.ndarray:
    """`[subcarriers, modes]`: the robust filter's channel is this times standard normals."""
    count = math.ceil(np.pi / 2 * NORMAL_PREFIX * np.ptp(carriers)) + 8  # resolves every turn
    nodes, powers = np.polynomial.legendre.leggauss(count)
    taps = np.exp(-1j * np.pi * NORMAL_PREFIX * np.outer(carriers, nodes + 1)) * np.sqrt(powers / 2)
    modes, spread, _ = np.linalg.svd(taps, full_matrices=False)
    return (modes * spread)[:, spread > 1e-5]


def _directions(
    seen: np.ndarray, prior: np.ndarray, least_noise: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A filter's `project`, `gains` and `coefficients`.

    Each standard normal of the channel adds its column of `seen` to the pilots, and its row of
    `prior` to the coefficients.
    """
    left, gains, right = np.linalg.svd(seen, full_matrices=False)
    kept = gains**2 > 1e-3 * least_noise
    return left[:, kept].conj(), gains[kept], np.tensordot(right[kept].conj(), prior, 1)


def _errors(
    found: np.ndarray, prior: np.ndarray, time: np.ndarray, band: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The power at each element of each direction that is `found`, and of the rest of `prior`."""
    errors = np.empty((*found.shape[:2], len(time), len(band)), np.float32)
    unseen = np.empty(errors.shape[1:])
    for row, modes in enumerate(time):
        errors[:, :, row] = power = np.abs(modes @ found @ band.T) ** 2
        unseen[:, row] = (np.abs(modes @ prior @ band.T) ** 2).sum(axis=0) - power.sum(axis=0)
    return errors, np.maximum(unseen, 0)
