"""A set's terms over the subcarriers of a slot, in their modes."""

import math
from functools import lru_cache, reduce

import numpy as np

from sionna_harq.fading.recorded.axes import Tones, interpolation, lacking_rate, leading_modes
from sionna_harq.fading.recorded.records import Records, at_rows

_LEAST = 1e-12
_MANY_RESPONSES, _MOST_SHIFTS = 4096, 64


class ByDelays:
    def __init__(self, records: Records, carriers: np.ndarray, spacing: float) -> None:
        assert records.delays is not None
        self._delays = records.delays
        self._tones = Tones(self._delays, records.shares, -spacing * carriers)
        self.modes, self.shares = leading_modes(self._tones.covariance(), _LEAST)
        self._table = self._tones.table_in(self.modes)

    def of(self, rows: np.ndarray) -> np.ndarray:
        """`[rows or 1, terms, modes]`."""
        return self._tones.coefficients(at_rows(self._delays, rows), self._table)


class ByResponses:
    """The band lies in the middle of the responses."""

    def __init__(self, records: Records, carriers: np.ndarray, spacing: float) -> None:
        assert records.spacing
        count, width = records.gains.shape[3], np.ptp(carriers) + 1
        places = (carriers - carriers[0]) * round(spacing / records.spacing, 9)
        if (room := count - 1 - places[-1]) < -1:
            raise ValueError(
                f"the band must lie within the set's responses, which span {count:,} subcarriers "
                f"of {records.spacing / 1e3:g} kHz; with any hop, got {width:,} of "
                f"{spacing / 1e3:g} kHz"
            )
        places = places + (room / 2 if room < 0 else math.ceil(room) // 2)
        turn = records.turn(records.changes_in_frequency)
        if (lack := lacking_rate(turn, places, count)) > 1:
            raise ValueError(
                f"the set's responses are too coarse for subcarriers of {spacing / 1e3:g} kHz: "
                f"they turn by {turn:.2g} radians from one to the next, so spacing must be the "
                f"link's own or at most {records.spacing / lack:.3g} Hz, got {records.spacing:g}"
            )
        # A few responses say what the statistics are only if the band also moves along them.
        shifts = min(_MANY_RESPONSES // records.rows, _MOST_SHIFTS) * (room > 0)
        moves = np.unique(np.r_[0, np.linspace(-places[0], room - places[0], shifts).astype(int)])
        of_all = _of_subcarriers(records)
        each = (interpolation(places + move, count) for move in moves)
        covariance = reduce(np.add, ((own @ (own @ of_all).T).T for own in each))
        self.modes, self.shares = leading_modes(covariance, _LEAST)
        onto = interpolation(places, count).T @ self.modes.conj() / len(places)
        self._onto = onto.astype(np.complex64)[None]

    def of(self, rows: np.ndarray) -> np.ndarray:
        return self._onto


@lru_cache(maxsize=2)
def _of_subcarriers(records: Records) -> np.ndarray:
    count = records.gains.shape[3]
    total = np.zeros((count, count), complex)
    for rows, part in records.parts():
        flat = records.evened(rows, part).swapaxes(3, 4).reshape(-1, count).astype(complex)
        total += flat.T @ flat.conj()
    return total


@lru_cache(maxsize=8)
def in_frequency(
    records: Records, carriers: tuple[int, ...], spacing: float
) -> ByDelays | ByResponses:
    return (ByResponses if records.spacing else ByDelays)(records, np.array(carriers), spacing)
