"""A packet's fading on a recorded set, as a function of its *unit* and its paths' new phases.

A unit is one stretch of one row. Each term of it has one factor in time and one in frequency, so
that the coefficients of the modes are a sum over the terms.
"""

import math
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from sionna_harq import checks
from sionna_harq.fading.interference import in_window
from sionna_harq.fading.modes import Draws, Intervals, Modes, starts_of
from sionna_harq.fading.paths import Senders
from sionna_harq.fading.recorded.in_frequency import in_frequency
from sionna_harq.fading.recorded.in_time import in_time
from sionna_harq.fading.recorded.law import Recorded
from sionna_harq.fading.recorded.records import Records, at_rows
from sionna_harq.fading.slot import Slot

_MOST_KEPT, _AT_ONCE, _MOST_IN_A_GRAPH = 2**22, 2**19, 2**26  # values of the factors


class Factors(NamedTuple):
    """Of some units. A packet has one *visit* to its unit, or one for each independent round."""

    in_time: np.ndarray  # [units, visits or 1, terms, paths, a visit's transmissions * modes]
    in_frequency: np.ndarray  # [units or 1, visits or 1, terms, modes]


class Known(NamedTuple):
    """What a receiver knows of each packet's channel, at a round's unit power."""

    gains: np.ndarray  # about its mean gain
    interference: np.ndarray


class RecordedModes(Modes):
    """The modes, their spreads and `paths` are those of the set's own statistics.

    Each row counts in those as if its known gain were 1. A packet draws `phases` angles.
    """

    def __init__(
        self, law: Recorded, slot: Slot, rounds: int, intervals: Intervals, senders: Senders
    ) -> None:
        super().__init__(law, slot, senders)
        self.records = records = law._records
        self.visits = 1 if intervals else rounds
        self.phases = self.visits * records.phases
        if self.visits > 1 and not records.phases:
            raise ValueError(
                "rounds cannot fade independently on a set that gets no new phases, as each would "
                "meet the same channel; give the time between them"
            )
        starts = starts_of(intervals, rounds) if intervals else np.zeros(1)
        self._in_time = in_time(records, self._seconds, starts)
        self._in_frequency = in_frequency(records, slot.carriers, slot.spacing)
        self.units = records.rows * self._in_time.stretches
        self.time, self.time_spread = self._in_time.modes, np.sqrt(self._in_time.shares)
        self.band = self._in_frequency.modes
        self.spread = np.sqrt(self._in_frequency.shares * records.shares.sum(axis=1).mean())
        self._set_shape(rounds)
        self.mixing = np.kron(np.eye(rounds), np.diag(self.time_spread))
        self.mean = np.zeros((rounds, 1, *self.shape[2:]), complex)
        self.known_gains = records.known_gains[:: records.draws]
        self.interference = interference_of_rows(records, slot.prefix, slot.spacing)

    def rows_of(self, units: np.ndarray) -> np.ndarray:
        return units // self._in_time.stretches

    def known(self, rows: np.ndarray) -> Known:
        gains = self.known_gains[rows]
        return Known(gains, gains * self.interference[rows])

    def draw(self, packets: int, rng: np.random.Generator) -> Draws:
        units = rng.integers(self.units, size=packets)
        angles = np.float32(2 * math.pi) * rng.random((packets, self.phases), np.float32)
        return Draws(self.coefficients(units, angles), self.rows_of(units))

    def coefficients(self, units: np.ndarray, angles: np.ndarray) -> np.ndarray:
        """Of packets that meet these units, with the new phases `[packets, phases]`."""
        if self._without_phases is not None:
            return self._without_phases[units]
        return self._summed(units, angles)

    def _summed(self, units: np.ndarray, angles: np.ndarray) -> np.ndarray:
        out = np.empty((len(units), *self.shape), np.complex64)
        for part in self.parts(len(units)):
            in_time, in_band = self.factors(units[part])
            count, _, terms, paths, _ = in_time.shape
            if self.phases:
                turns = np.cos(angles[part]) + 1j * np.sin(angles[part])
                turns = turns.repeat(terms // self.records.phases, axis=1)
                in_band = turns.reshape(count, self.visits, terms, 1) * in_band
            summed = in_time.reshape(*in_time.shape[:3], -1).mT @ in_band
            summed = summed.reshape(count, self.visits, paths, -1, *self.shape[2:])
            out[part] = summed.swapaxes(2, 3).reshape(count, *self.shape)
        return out

    def parts(self, count: int, values: int = 0) -> list[slice]:
        """Of so many units, which may each need `values` beside their factors."""
        step = max(_AT_ONCE // (self._values + values), 1)
        return [np.s_[first : first + step] for first in range(0, count, step)]

    @property
    def _values(self) -> int:
        """Of one unit's factors."""
        return self.records.gains.shape[3] * (math.prod(self.shape[:3]) + self.shape[3])

    def factors(self, units: np.ndarray) -> Factors:
        if self._kept is None:
            return self._factors(units)
        in_time, in_band = self._kept
        return Factors(in_time[units], at_rows(in_band, units))

    def factors_for_a_graph(self) -> Factors:
        """Those of all units."""
        if (values := self.units * self._values) > _MOST_IN_A_GRAPH:
            raise ValueError(
                f"a traced function can hold {_MOST_IN_A_GRAPH:,} values of a recorded set, got "
                f"{values:,}; call it eagerly, or `select` fewer rows"
            )
        return self._kept or self._factors(np.arange(self.units))

    @cached_property
    def _kept(self) -> Factors | None:
        """Those of a small set, which are kept."""
        fits = self.units * self._values <= _MOST_KEPT
        return self._factors(np.arange(self.units)) if fits else None

    @cached_property
    def _without_phases(self) -> np.ndarray | None:
        if self.phases or self.units * math.prod(self.shape) > _MOST_KEPT:
            return None
        return self._summed(np.arange(self.units), np.zeros((self.units, 0)))

    def _factors(self, units: np.ndarray) -> Factors:
        records, visits = self.records, min(self.records.draws, self.visits)
        rows, stretches = np.divmod(units, self._in_time.stretches)
        rows = (rows[:, None] * records.draws + np.arange(visits)).ravel()
        by_port = self._in_time.of(rows, stretches.repeat(visits))
        if self.senders.precoders:
            weights = self.senders.weights[0].astype(np.complex64)
            by_port = np.einsum("ranqx,nl->ralqx", by_port, weights)
        terms = by_port.shape[3]
        in_time = by_port.transpose(0, 3, 2, 1, 4).reshape(len(units), visits, terms, *self._paths)
        useful = _useful(records, rows, self.slot.prefix, self.slot.spacing)
        in_band = self._in_frequency.of(rows) * useful[..., None]
        in_band = in_band.reshape(-1, min(visits, len(in_band)), *in_band.shape[1:])
        return Factors(np.ascontiguousarray(in_time), in_band)

    @property
    def _paths(self) -> tuple[int, int]:
        return self.paths.count, -1


def _useful(records: Records, rows: np.ndarray, prefix: float, spacing: float) -> np.ndarray:
    """`[rows or 1, terms or 1]`: the amplitudes that stay on their own resource element."""
    kept = np.ones((1, 1), "f4")
    if prefix and records.delays is not None:
        kept = kept * in_window(at_rows(records.delays, rows), prefix, spacing)
    if prefix and records.doppler is not None:
        kept = kept * np.sinc(at_rows(records.doppler, rows) / spacing)
    return kept.astype("f4")


@lru_cache(maxsize=8)
def interference_of_rows(records: Records, prefix: float, spacing: float) -> np.ndarray:
    """`fading.interference` for each row, over its known gain. Its own paths are its mean gain.

    A sampled gain that moves by g within a symbol leaks `|g|^2 / 12`.
    """
    if not prefix:
        return np.zeros(records.rows)
    kept = _useful(records, np.arange(len(records.gains)), prefix, spacing).astype(float)
    lost = (records.shares * (1 - kept**2)).sum(axis=1)
    if records.sampling_frequency:
        moved = records.changes_in_time * (records.sampling_frequency / spacing) ** 2
        lost = lost + moved / 12
    return lost.reshape(records.rows, -1).mean(axis=1)


def check_sender(law: Recorded, senders: Senders) -> None:
    if senders.users > 1:
        raise checks.refuse(
            "the users on a recorded set", "1, as a packet meets one row", senders.users
        )
    if senders.ports != law.tx_antennas:
        raise ValueError(
            f"the set must have one transmit antenna for each of the link's {senders.ports} layers "
            f"or antenna ports, got {law.tx_antennas}; keep only those that send, or precode with "
            "a PUSCHAdapter"
        )
