"""A set's terms over the transmissions of a packet, in the modes of one slot."""

import math
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sionna_harq.fading.recorded.axes import Tones, interpolation, lacking_rate, leading_modes
from sionna_harq.fading.recorded.records import Records, at_rows

LEAST_STEPS = 6  # of a stretch, for its interpolation
_LEAST_OF_TONES, _LEAST_OF_SAMPLES = 1e-12, 1e-10  # samples hold the noise of single precision


class TooShortError(ValueError):
    """A set does not say what its channels do for as long as a packet lasts."""


class ByDoppler:
    """One time step, whose paths turn at their shifts, if they have any.

    `seconds` has the times of a slot's symbols, and `starts` those of the transmissions.
    """

    stretches = 1

    def __init__(self, records: Records, seconds: np.ndarray, starts: np.ndarray) -> None:
        if records.doppler is None and len(starts) > 1:
            raise TooShortError(
                "the set is too short for several transmissions: it has one time step, and no "
                "Doppler says how that changes. Record more steps, or give it each path's "
                "`doppler`; a frozen channel has doppler=0"
            )
        self._gains, self._starts = records.gains[..., 0], starts
        still = np.zeros((1, self._gains.shape[-1]), "f4")
        self._shifts = still if records.doppler is None else records.doppler
        self._tones = Tones(self._shifts, records.shares, seconds)
        self.modes, self.shares = leading_modes(self._tones.covariance().real, _LEAST_OF_TONES)
        self._table = self._tones.table_in(self.modes)

    def of(self, rows: np.ndarray, stretches: np.ndarray) -> np.ndarray:
        """`[rows, receive antennas, transmit antennas, terms, transmissions * modes]`."""
        shifts = at_rows(self._shifts, rows)
        angles = (2 * np.pi * (shifts[..., None] * self._starts % 1)).astype("f4")
        turns = (np.cos(angles) + 1j * np.sin(angles))[..., None]
        each = turns * self._tones.coefficients(shifts, self._table)[:, :, None]
        return self._gains[rows][..., None] * each.reshape(len(each), 1, 1, shifts.shape[1], -1)


class BySamples:
    """Several time steps. A record that holds several packets is cut into as many `stretches`."""

    def __init__(self, records: Records, seconds: np.ndarray, starts: np.ndarray) -> None:
        rate, count = records.sampling_frequency or 0, records.gains.shape[-1]
        places = (starts[:, None] + seconds).ravel() * rate
        needed = math.ceil(places[-1] - 1e-6) + 1
        if places[-1] > count - 0.5:
            raise TooShortError(
                f"the set is too short for this packet, which lasts {1e3 * places[-1] / rate:.4g} "
                f"ms: that needs {needed:,} time steps at its sampling_frequency of {rate:g} Hz, "
                f"got {count:,}"
            )
        self.stretches = max(count // max(needed, LEAST_STEPS), 1) if records.draws == 1 else 1
        length = count // self.stretches
        turn = records.turn(records.changes_in_time)
        if (lack := lacking_rate(turn, places, length)) > 1:
            raise ValueError(
                f"the set is too coarse for its Doppler: its channels turn by {turn:.2g} radians "
                f"from one time step to the next, so sampling_frequency must be at least "
                f"{lack * rate:.3g} Hz, got {rate:g}"
            )
        kept = records.gains[..., : length * self.stretches]
        self._gains = kept.reshape(*kept.shape[:-1], self.stretches, length)
        self.modes, self.shares = _modes_of_samples(records, tuple(seconds * rate))
        weights = interpolation(places, length)
        self._steps = np.unique(weights.indices)
        by_symbol = weights[:, self._steps].toarray().reshape(len(starts), len(seconds), -1)
        onto = (self.modes.T @ by_symbol / len(seconds)).reshape(-1, len(self._steps))
        self._onto = onto.T.astype(np.complex64)

    def of(self, rows: np.ndarray, stretches: np.ndarray) -> np.ndarray:
        """As in `ByDoppler`."""
        samples = self._gains[rows, :, :, :, stretches]
        if len(self._steps) < samples.shape[-1]:
            samples = samples.take(self._steps, axis=-1)
        return (samples.reshape(-1, len(self._steps)) @ self._onto).reshape(*samples.shape[:-1], -1)


@lru_cache(maxsize=16)
def _modes_of_samples(records: Records, places: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Of a slot whose symbols lie so many steps from its start, wherever in the record that is."""
    stride = math.ceil(places[-1]) + 1
    length = min(stride + LEAST_STEPS, records.gains.shape[-1])
    of_steps = np.zeros((length, length))
    for rows, part in records.parts():
        windows = sliding_window_view(records.evened(rows, part), length, axis=-1)[..., ::stride, :]
        for values in windows.real, windows.imag:
            flat = values.astype(float).reshape(-1, length)
            of_steps += flat.T @ flat
    starts = np.linspace(0, max(length - 1 - places[-1], 0), LEAST_STEPS + 1)
    each = (interpolation(start + np.array(places), length).toarray() for start in starts)
    return leading_modes(
        np.sum([own @ of_steps @ own.T for own in each], axis=0), _LEAST_OF_SAMPLES
    )


def in_time(records: Records, seconds: np.ndarray, starts: np.ndarray) -> ByDoppler | BySamples:
    return (BySamples if records.sampling_frequency else ByDoppler)(records, seconds, starts)
