"""Guesses the forecast of any shape from those of a few, to choose which to make next.

A rule of thumb prices what is steep or jagged: the code rate, the pilots and the padding. A
Gaussian process learns the smooth rest. No figure of a result comes from here.
"""

import math
from functools import cache

import numpy as np
from scipy.spatial.distance import cdist

from sionna_harq.design.candidates import Candidates
from sionna_harq.design.shape import Shape
from sionna_harq.nr.conformity import POWER_REDUCTION_DB
from sionna_harq.nr.plan import MODULATIONS
from sionna_harq.theory.units import Floats

_PILOTS_A_FADE = 24  # about how many elements of a pilot symbol share one estimate
# The standard deviations of what the numbers of rounds and transmissions decide, of what all
# features do, and of a forecast's own error.
_BROAD_DB, _FINE_DB, _NOISE_DB = 3.0, 1.0, 0.12


class Surrogate:
    def __init__(self, candidates: Candidates, by_peak: bool) -> None:
        self._candidates, self._by_peak = candidates, by_peak
        self._row = cache(lambda shape: (self._rule_of_thumb(shape), *self._features(shape)))

    def guesses(self, known: dict[Shape, float], shapes: list[Shape]) -> tuple[Floats, Floats]:
        """Each shape's score, and its standard deviation."""
        new = np.array([self._row(own) for own in shapes])
        if not known:
            return new[:, 0], np.zeros(len(new))
        old = np.array([self._row(own) for own in known])
        rest = np.fromiter(known.values(), float) - old[:, 0]
        level = np.median(rest)
        inverse = np.linalg.inv(_covariance(old, old) + np.diag(_errors_db(known)) ** 2)
        weights, across = inverse @ (rest - level), _covariance(new, old)
        variance = _BROAD_DB**2 + _FINE_DB**2 - np.sum(across @ inverse * across, axis=1)
        roughness = np.clip((rest - level) @ weights / len(old), 1, 9)
        return new[:, 0] + level + across @ weights, np.sqrt(roughness * variance.clip(0))

    def nearest(self, shape: Shape, others: list[Shape]) -> Shape:
        rows = np.array([self._row(own) for own in (shape, *others)])
        return others[int(_covariance(rows[:1], rows[1:]).argmax())]

    def _features(self, shape: Shape) -> tuple[float, ...]:
        """Each over the distance within which forecasts are alike. The first two are broad."""
        data = np.subtract(shape.lengths, bool(self._candidates.brief.link.pilot_symbols))
        sizes = np.log(data * shape.counts).tolist()
        between = sizes[1:-1] or sizes
        starts = self._candidates.brief.deadline.times(shape).starts
        second_version = shape.rv[1] if shape.rv and shape.transmissions > 1 else 2
        return (
            2 / shape.rounds,
            1 / shape.transmissions,
            math.log(shape.rounds) / 0.8,
            math.log(shape.lengths[0]) / 1.2,
            math.log(shape.counts[0]) / 1.2,
            sum(between) / len(between) / 2,
            between[0] / 3,
            sizes[-1] / 1.2,
            math.log(shape.counts[-1]) / 2.5,
            math.log(shape.prbs or 1) / 1.2,
            math.log(starts[-1] - starts[0] + 14) / 1.5,
            self._bits_per_symbol(shape) / 4,
            0.3 * (second_version == 3),
            0.3 * (second_version == 0),
        )

    def _bits_per_symbol(self, shape: Shape) -> int:
        return MODULATIONS[shape.modulation or self._candidates.sample.link.modulation]

    def _rule_of_thumb(self, shape: Shape) -> float:
        """In dB, less a constant. Energy goes mostly into round 1, and a peak into all rounds."""
        candidates, given = self._candidates, self._candidates.brief.link
        block = candidates.brief.options.nr and candidates.shapes.block(shape)
        bits = (block.bits if block else candidates.sample.link.bits or 0) + given.crc_bits
        counted = slice(None if self._by_peak else 1)
        symbols = int(np.dot(shape.lengths[counted], shape.counts[counted]))
        pilots = len(given.pilot_symbols or ()) * sum(shape.counts[counted])
        width, q = candidates.shapes.subcarriers(shape), self._bits_per_symbol(shape)
        uses = max(symbols - pilots, 0.5) * width * (given.layers or 1)
        rate = min(bits / uses, 0.95 * q)
        snr = (2**rate - 1) / (1 - (rate / q) ** 2) ** 0.3
        if pilots and given.csi != "perfect":
            snr += 0.5 / _PILOTS_A_FADE / len(given.pilot_symbols or ())
        energy_db = 10 * math.log10(snr * bits / rate * symbols / max(symbols - pilots, 0.5))
        energy_db += math.log(q)  # a higher modulation loses at the same rate
        if not self._by_peak:
            return energy_db
        if not candidates.sample.has_peak_in_dbm:
            return energy_db - 10 * math.log10(symbols * width)
        is_reduced = block and given.max_power_dbm is None
        reduction = POWER_REDUCTION_DB[shape.modulation or ""] if is_reduced else 0
        return energy_db - 10 * math.log10(symbols) + reduction


def _errors_db(known: dict[Shape, float]) -> Floats:
    """A shape far behind its like may have met a cliff, which says little of its neighbours."""
    behind = (
        score - min(own for other, own in known.items() if other.rounds == shape.rounds)
        for shape, score in known.items()
    )
    return _NOISE_DB + 0.3 * np.fromiter(behind, float).clip(max=3)


def _covariance(rows: Floats, others: Floats) -> Floats:
    def alike(columns: slice) -> Floats:
        return np.exp(-cdist(rows[:, columns], others[:, columns], "sqeuclidean") / 2)

    return _BROAD_DB**2 * alike(slice(1, 3)) + _FINE_DB**2 * alike(slice(3, None))
