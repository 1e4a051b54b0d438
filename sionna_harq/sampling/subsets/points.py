"""The points of a slot at which a view takes the SNR, and what the receiver knows there.

The counts here trade a particle's cost against the score's quality, and change no result.
"""

from typing import NamedTuple

import numpy as np

from sionna_harq.fading import filters, wiener
from sionna_harq.fading.modes import Modes
from sionna_harq.fading.slot import FLAT, Slot
from sionna_harq.link.description import Description
from sionna_harq.theory.units import Floats

_MOST_POINTS, _MOST_SYMBOLS, _MOST_BLOCKS = 768, 6, 16  # of a packet; of a round; that are scored
_SLOW = 0.05  # a mode in time with less of the amplitude needs no symbol of its own
_SLOW_WITH_LAYERS = 0.3  # whose points cost several times as much
_STRONG = 0.1  # a mode in frequency with more of it is one that an estimator must find
# Subcarriers for each mode in frequency. Two trace the channel, but above this many nats for each
# coded bit a narrow notch is enough to fail, and that takes three, or six on QAM.
_HIGH_RATE = 0.4


class Points(NamedTuple):
    """Of one round."""

    slot: Slot
    time: Floats  # [1 or 2, points, modes]: the modes in time as estimated, then any drift
    band: np.ndarray  # [points, modes]
    portions: Floats  # [code blocks, points]: each point's share of a block's symbols
    estimate_noise: float  # over that of the data

    def padded(self, count: int, rows: int) -> "Points":
        """With copies of the last point that carry no symbols, and a drift of zero if none."""
        own = np.minimum(np.arange(count), len(self.band) - 1)
        time = np.pad(self.time[:, own], [(0, rows - len(self.time)), (0, 0), (0, 0)])
        portions = np.pad(self.portions, [(0, 0), (0, count - len(self.band))])
        return self._replace(time=time, band=self.band[own], portions=portions)


def points_of(spec: Description, rounds: int, changes: bool, bands: int) -> list[Points]:
    """As many for each of the first `rounds` rounds.

    The view has so many `bands`, which are modes in frequency. If the channel `changes` within a
    round by enough to matter, the points lie in several symbols.
    """
    most = min(max(_MOST_POINTS // rounds, 16), 128)
    if spec.has_equal_rounds:
        return [_of_round(spec, 0, changes, bands, most)] * rounds
    each = [_of_round(spec, m, changes, bands, most) for m in range(rounds)]
    count, rows = max(len(own.band) for own in each), max(len(own.time) for own in each)
    return [own.padded(count, rows) for own in each]


def _of_round(spec: Description, index: int, changes: bool, bands: int, most: int) -> Points:
    modes, own = spec.modes, spec.rounds[index]
    slot = own.slot if own.slot and spec.needs_slot else FLAT
    (time, band), width = modes.on(slot), len(slot.carriers)
    times = min(2 + int(np.count_nonzero(modes.time_spread > _SLOW)), _MOST_SYMBOLS)
    symbols = _evenly(np.unique(slot.data // width), times if changes else 1)
    is_high = spec.rate_nats / spec.lengths[index] > _HIGH_RATE * own.bits_per_symbol
    per_band = 2 if not is_high else 3 if own.bits_per_symbol <= 2 else 6
    carriers = _evenly(np.arange(width), min(per_band * (bands - 1) + 1, most // len(symbols)))
    t, f = np.divmod(np.arange(len(symbols) * len(carriers)), len(carriers))
    if spec.frame.blocks > 1 and spec.needs_slot:
        portions = _portions(spec, index, symbols, carriers)
    else:
        slow = _SLOW if spec.senders.layers == 1 else _SLOW_WITH_LAYERS
        if len(carriers) > 6 and (modes.time_spread[1:] < slow).all():
            f = np.arange(len(carriers))  # symbols that differ little share out a wide band
            t = f % len(symbols)
        portions = np.full((1, len(t)), 1 / len(t))
    known, noise = _estimated(modes, slot, spec.receiver.estimator, symbols)
    seen = np.array([known, time[symbols] - known]) if changes and noise > 0 else known[None]
    return Points(slot, seen[:, t], band[carriers[f]], portions, noise)


def _evenly(values: np.ndarray, count: int) -> np.ndarray:
    return np.unique(values[((np.arange(count) + 0.5) * len(values) / count).astype(int)])


def _estimated(
    modes: Modes, slot: Slot, estimator: str, symbols: np.ndarray
) -> tuple[Floats, float]:
    """The modes in time as the receiver has them at `symbols`, and its estimate's noise e.

    Least squares takes the nearest pilot with all its noise. Interpolation with weights w leaves
    `sum w^2` of it. A filter leaves one pilot's noise for each mode that it lets through, and in
    time the Wiener filter is `C[symbols, pilots] C[pilots, pilots]^-1`.
    """
    pilots = np.array(slot.pilot_symbols)
    if estimator == "perfect" or not slot.pilots:
        return modes.time[symbols], 0.0
    energy = np.square(slot.amplitudes).sum()
    if estimator == "lmmse":
        covariance = modes.time * modes.time_spread**2 @ modes.time[pilots].T
        noisy = covariance[pilots] + 1e-3 * np.eye(len(pilots))  # as at 30 dB
        strong = max(int(np.count_nonzero(modes.spread > _STRONG)), 1)
        known = covariance[symbols] @ np.linalg.solve(noisy, modes.time[pilots])
        return known, min(strong / energy, 1)
    if estimator == "robust":
        weights = filters.in_time(slot, hold=True)[symbols]
        first = wiener.filters_of(modes.law, slot, estimator, modes.senders)[0]
        passed = float(np.sum(first.gains**2 > slot.occasion * modes.senders.powers.mean())) / len(
            first.streams
        )
    elif estimator == "ls" and slot.pusch:
        weights = filters.in_time(slot, hold=False)[symbols]
        passed = float(np.count_nonzero(slot.pilot_amplitudes[0]) / 2)
    else:
        return modes.time[pilots[np.abs(symbols[:, None] - pilots).argmin(axis=1)]], 1.0
    left = np.square(weights).sum(axis=1).mean() * max(passed, 1) * len(pilots) / energy
    return weights @ modes.time[pilots], float(left)


def _portions(spec: Description, index: int, symbols: np.ndarray, carriers: np.ndarray) -> Floats:
    """`[code blocks, points]`: the part of a block's symbols that lies nearest to each point."""
    slot, size = spec.rounds[index].slot, spec.rounds[index].size
    assert spec.plan and slot
    places = zip((symbols, carriers), np.divmod(slot.data, len(slot.carriers)), strict=True)
    t, f = (np.searchsorted((own[1:] + own[:-1]) / 2, at) for own, at in places)
    ends = np.cumsum(spec.plan.shares_of(size)[:-1]) // (size.bits_per_symbol * spec.senders.layers)
    blocks = np.split(t * len(carriers) + f, ends)[:: -(-spec.frame.blocks // _MOST_BLOCKS)]
    count = len(symbols) * len(carriers)
    return np.array([np.bincount(own, minlength=count) / len(own) for own in blocks])
