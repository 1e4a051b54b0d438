"""A packet's whole fading in a few numbers, and those as a function of standard complex normals.

Within a slot, one antenna's channel is `time @ c @ band.T`, for a few coefficients `c`. The columns
of `time` and `band` are the *modes*: the eigenvectors of the law's two covariances, at unit mean
power. Modes 120 dB below the whole are left out. Flat fading has one mode of each kind.
"""

import math
from abc import ABC, abstractmethod
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from sionna_harq import checks
from sionna_harq.fading.interference import useful_power
from sionna_harq.fading.law import Law
from sionna_harq.fading.paths import ALONE, Senders, paths_of
from sionna_harq.fading.slot import FLAT, Slot

MAX_COEFFICIENTS = 2**18  # of one stream's packet
_LEAST = 1e-12

Intervals = tuple[float, ...] | None


class Draws(NamedTuple):
    coefficients: np.ndarray
    set_rows: np.ndarray | None = None  # each packet's, on a recorded set


class Modes(ABC):
    """Coefficients are `[packets, rounds, streams * antennas, time modes, band modes]`.

    `slot` encloses that of every round. A source's coefficients are `mixing @ w * spread`, for some
    `w` of shape `[packets, *normals_shape]` and of about unit variance, and `mean` has those of the
    direct path. `paths` makes each stream's and antenna's of them.
    """

    time: np.ndarray
    time_spread: np.ndarray
    band: np.ndarray
    spread: np.ndarray
    mixing: np.ndarray
    mean: np.ndarray

    def __init__(self, law: Law, slot: Slot, senders: Senders) -> None:
        self.law, self.slot, self.senders = law, slot, senders
        self.paths = paths_of(law, senders)
        self._seconds = np.arange(slot.symbols) * slot.symbol_time

    @abstractmethod
    def draw(self, packets: int, rng: np.random.Generator) -> Draws:
        """Fades as they come."""

    @property
    def normals_shape(self) -> tuple[int, int, int]:
        return self.paths.sources, self.mixing.shape[1], len(self.spread)

    def on(self, slot: Slot) -> tuple[np.ndarray, np.ndarray]:
        """The rows of `time` and of `band` that one round's slot has."""
        return self.time[: slot.symbols], self.band[slot.places_in(self.slot)]

    def _set_shape(self, rounds: int) -> None:
        self.shape = rounds, self.paths.count, len(self.time_spread), len(self.spread)
        of_a_stream = min(rounds, checks.MAX_ROUNDS), self.law.rx_antennas, *self.shape[2:]
        if np.prod(of_a_stream) > MAX_COEFFICIENTS:
            raise ValueError(
                f"a packet's fading must have at most {MAX_COEFFICIENTS:,} coefficients, got "
                "{} rounds of {} antennas, each with {} modes in time by {} in frequency".format(
                    *of_a_stream
                )
            )


class NormalModes(Modes):
    """Those of a law whose `w` are independent standard complex normals.

    `intervals` has the seconds from each round's start to the next one's, and without it a law
    that needs a grid has independent rounds.
    """

    def __init__(
        self,
        law: Law,
        slot: Slot | None,
        rounds: int,
        intervals: Intervals = None,
        senders: Senders = ALONE,
    ) -> None:
        super().__init__(law, slot or FLAT, senders)
        _check_envelope(law)
        self._useful = useful_power(law, self.slot)
        self.band, self.spread = self._in_frequency()
        self.time, self.time_spread = self._in_time()
        self._set_shape(rounds)
        starts = starts_of(intervals or (0.0,) * rounds, rounds)
        if law.round_correlation if law.flat else intervals:
            self.mixing = self._across_rounds(starts.tolist())
        else:
            self.mixing = np.kron(np.eye(rounds), np.diag(self.time_spread))
        self.mean = self._direct_path(starts)

    def _in_frequency(self) -> tuple[np.ndarray, np.ndarray]:
        delays, shares = self.law.taps()
        scattered = float(self._useful.taps.sum())
        shares = self._useful.taps / scattered if scattered else shares
        turns = np.outer(self.slot.carriers, delays) * self.slot.spacing
        response = np.exp(-2j * np.pi * turns) * np.sqrt(shares / len(turns))
        band, spread, _ = np.linalg.svd(response, full_matrices=False)
        kept = spread**2 > _LEAST
        return band[:, kept] * np.sqrt(len(band)), spread[kept] * np.sqrt(scattered)

    def _in_time(self) -> tuple[np.ndarray, np.ndarray]:
        lags, symbols = np.subtract.outer(self._seconds, self._seconds), self.slot.symbols
        variances, time = _leading(self.law.covariance(np.zeros(1), lags) / symbols)
        return time * np.sqrt(symbols), np.sqrt(variances)

    def _across_rounds(self, starts: list[float]) -> np.ndarray:
        """A root of the covariance of all rounds' modes in time."""
        lags, onto = np.subtract.outer(self._seconds, self._seconds), self.time / self.slot.symbols

        @cache
        def covariance(rounds_apart: int, seconds_apart: float) -> np.ndarray:
            return onto.T @ self.law.covariance(np.array(rounds_apart), lags + seconds_apart) @ onto

        def between(m: int, n: int) -> np.ndarray:
            return covariance(m - n, round(starts[m] - starts[n], 15))

        rounds = range(len(starts))
        joint = np.block([[between(m, n) for n in rounds] for m in rounds])
        variances, vectors = _leading(joint)
        return vectors * np.sqrt(variances)

    def _direct_path(self, starts: np.ndarray) -> np.ndarray:
        direct = np.exp(1j * self.law.direct_phase(starts[:, None] + self._seconds))
        in_time = direct @ (self.time / self.slot.symbols)
        turns = np.multiply(self.slot.carriers, self.slot.spacing * self.law.direct_delay)
        in_band = np.exp(-2j * np.pi * turns) @ self.band.conj() / len(turns)
        mean = np.multiply.outer(in_time, in_band)[:, None]
        return mean * np.sqrt(self._useful.direct)

    def draw(self, packets: int, rng: np.random.Generator) -> Draws:
        return Draws(self.coefficients(normals((packets, *self.normals_shape), rng)))

    @property
    def direct(self) -> np.ndarray:
        """`mean`, on every path."""
        return self.mean * self.paths.direct.reshape(-1, 1, 1)

    def coefficients(self, w: np.ndarray) -> np.ndarray:
        rounds, _, *modes = self.shape
        real = w.real.dtype
        c = (self.mixing.astype(real) @ w.view(real)).view(w.dtype)
        c *= self.spread.astype(real)
        if self.law.envelope():
            energy = np.maximum(np.abs(c) ** 2, 1e-35)
            c *= np.sqrt(reshaped(self.law, energy) / energy)
        c = self._along_paths(c).reshape(len(w), self.paths.count, rounds, *modes)
        return np.add(c.swapaxes(1, 2), self.direct.astype(w.dtype), order="C")

    def _along_paths(self, c: np.ndarray) -> np.ndarray:
        """From `[packets, sources, ...]` to the same values for each path."""
        paths, antennas, size = self.paths, self.law.rx_antennas, math.prod(c.shape[2:])
        packets, sources = len(c), paths.transmit.shape[1]
        if self.law.is_correlated:
            c = paths.receive.astype(c.dtype) @ c.reshape(packets * sources, antennas, size)
        if paths.mixes_streams:
            c = paths.transmit.astype(c.dtype) @ c.reshape(packets, sources, antennas * size)
        return c


normal_modes_of = lru_cache(maxsize=32)(NormalModes)


def starts_of(intervals: tuple[float, ...], rounds: int) -> np.ndarray:
    return np.array([math.fsum(intervals[:m]) for m in range(rounds)])


def normals(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    parts = rng.standard_normal((*shape[:-1], 2 * shape[-1]), np.float32)
    return (parts * np.float32(0.5**0.5)).view(np.complex64)


def reshaped(law: Law, energy: np.ndarray) -> np.ndarray:
    """The energy of complex normal draws, after the law's envelope."""
    table = law.envelope()
    return np.exp(np.interp(np.log(np.maximum(energy, 1e-35)), *table)) if table else energy


def _check_envelope(law: Law) -> None:
    if not (table := law.envelope()):
        return
    name, steps = f"the envelope of {type(law).__name__}", np.diff(table[0])
    if not law.flat or law.direct_power or law.rx_correlation or law.tx_correlation:
        expected = "None, as only a flat law with no direct path or correlated antennas has one"
        raise checks.refuse(name, expected, "a table")
    if not np.allclose(steps, steps[0]) or table[0][0] > -60 or table[0][-1] < 3:
        span = f"{len(table[0])} from {table[0][0]:g} to {table[0][-1]:g}"
        raise checks.refuse(name, "on evenly spaced logs from -60 or less to 3 or more", span)
    energy = np.exp(table[0])
    if abs((mean := np.sum(np.exp(table[1] - energy) * energy) * steps[0]) - 1) > 0.01:
        raise checks.refuse(name, "of unit mean gain", round(float(mean), 3))


def _leading(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues that count, largest first, and their vectors."""
    values, vectors = np.linalg.eigh(covariance)
    kept = np.flatnonzero(values > _LEAST)[::-1]
    return values[kept], vectors[:, kept]
