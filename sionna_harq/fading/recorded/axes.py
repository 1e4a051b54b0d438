"""A recorded channel over time or over frequency, between and beyond the values that are stored.

A path is a *tone* on either axis: it turns at the rate of its Doppler, or of its delay. Samples are
interpolated.
"""

import math

import numpy as np
from scipy.sparse import csr_array

_ORDER = 6  # the samples that one value is interpolated from
_MOST_ERROR = 2e-3  # of that value's amplitude
_STEP = 0.25  # radians between two tones of a table, at the furthest place; that errs by 1e-6
_NEIGHBOURS = np.array([1e-4, 1e-2, 0.49, 0.49, 1e-2, 1e-4])  # that a tone's power is shared among
_FEW_TONES, _MOST_VALUES = 512, 2**26  # of a table


def interpolation(places: np.ndarray, count: int) -> csr_array:
    """`[places, count]`: Lagrange's weights for places among the samples 0 to `count` - 1."""
    order = min(_ORDER, count)
    first = np.clip(np.floor(places).astype(int) + 1 - order // 2, 0, count - order)
    offsets, weights = places - first - np.arange(order)[:, None], np.ones((order, len(places)))
    for own, other in np.argwhere(1 - np.eye(order)):
        weights[own] *= offsets[other] / (own - other)
    columns, starts = first[:, None] + np.arange(order), order * np.arange(len(places) + 1)
    return csr_array(
        (weights.T.astype("f4").ravel(), columns.ravel(), starts), (len(places), count)
    )


def lacking_rate(turn: float, places: np.ndarray, count: int) -> float:
    """The factor by which samples must lie closer, where the channel turns so far between two."""
    order, between = min(_ORDER, count), float(np.abs(np.sin(np.pi * places)).max())
    return turn / (4 * order * _MOST_ERROR / max(between, 1e-9)) ** (1 / order)


class Tones:
    """`exp(2 pi j rate x)` at the `places` x, for `rates` that have these `powers`.

    A few rates each get a row of the table, and many are interpolated from even steps.
    """

    def __init__(self, rates: np.ndarray, powers: np.ndarray, places: np.ndarray) -> None:
        powers = powers.mean(axis=0) if len(rates) == 1 else powers / len(powers)
        self._step = _STEP / (2 * np.pi * max(float(np.abs(places).max()), 1e-12))
        self._is_exact = rates.size <= _FEW_TONES or not np.ptp(rates)
        if self._is_exact:
            self._rates, index = np.unique(rates.ravel(), return_inverse=True)
            self._powers = np.bincount(index, powers.ravel())
        else:
            least = float(rates.min())
            index = ((rates.ravel() - least) / self._step).astype(int)
            if (count := int(index.max()) + _ORDER) * len(places) > _MOST_VALUES:
                raise ValueError(
                    f"a set's delays and shifts must span at most {_MOST_VALUES // len(places):,} "
                    f"steps of {_STEP} radians on this slot, got {count:,}"
                )
            self._powers = np.convolve(np.bincount(index, powers.ravel()), _NEIGHBOURS)
            self._rates = least + self._step * (np.arange(count) + 1 - _ORDER // 2)
        self._table = np.exp(2j * np.pi * np.outer(self._rates.astype(float), places))

    def covariance(self) -> np.ndarray:
        """`[places, places]`, of the sum of all tones under random phases."""
        return self._table.T * self._powers @ self._table.conj()

    def table_in(self, modes: np.ndarray) -> np.ndarray:
        return (self._table @ modes.conj() / len(modes)).astype(np.complex64)

    def coefficients(self, rates: np.ndarray, table: np.ndarray) -> np.ndarray:
        """`[..., modes]`, from a `table_in` those modes."""
        if self._is_exact:
            return table[np.searchsorted(self._rates, rates)]
        weights = interpolation((rates.ravel() - self._rates[0]) / self._step, len(table))
        return (weights @ table.view("f4")).view(np.complex64).reshape(*rates.shape, -1)


def leading_modes(covariance: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray]:
    """The modes at unit mean power, strongest first, and their shares of the whole."""
    values, vectors = np.linalg.eigh(covariance / max(np.trace(covariance).real, 1e-300))
    kept = np.arange(len(values))[::-1][: max(np.count_nonzero(values > least), 1)]
    return vectors[:, kept] * math.sqrt(len(vectors)), values[kept].clip(least)
