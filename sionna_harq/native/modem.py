"""Mapping and exact demapping of one packet, one axis of the constellation at a time.

Symbols are `[2, uses]`: real parts, then imaginary ones. Received ones are kept as *sums*
`[3, uses]`: the two parts of `x_hat / no_eff`, and `1 / no_eff`. Chase combining adds these.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import float32
from numpy.polynomial import Chebyshev, chebyshev

from sionna_harq.jit import Array, part
from sionna_harq.link.description import Description
from sionna_harq.native.encoding import GROUP
from sionna_harq.native.runs import runs_of
from sionna_harq.nr import qam
from sionna_harq.nr.code import Code

CLEAN = 1e12  # an SNR above this counts as this, as in the layer
# ln(1 + e^-x) for x up to 14, as a polynomial in t = (72 / (4 + x) - 11) / 7, which spans [-1, 1].
_FIT = Chebyshev.interpolate(lambda t: np.log1p(np.exp(4 - 72 / (7 * t + 11))), 10)
_SERIES = tuple(chebyshev.cheb2poly(_FIT.coef)[::-1].astype(np.float32))


class Modem(NamedTuple):
    """The tables of one transmission. The first two are `[axes, bits of an axis, uses]`."""

    places: np.ndarray  # of the sent bits, in the words
    signs: np.ndarray  # -1 where scrambling flips a bit
    runs: np.ndarray  # of each row of `places` in turn
    levels: np.ndarray  # `qam.levels_by_bit`
    least: np.float32  # of the levels
    keeps_sums: bool  # of earlier transmissions
    keeps_llrs: bool
    demaps: bool  # or else a later transmission of its round does so for both

    @classmethod
    def of(cls, code: Code, index: int, spec: Description) -> "Modem":
        ends_its_round = any(index == own[-1] for own in spec.of_rounds)
        size = code.plan.sizes[index]
        q, added = size.bits_per_symbol, code.plan.scrambled(size.n)

        def planar(bits: np.ndarray, dtype: str) -> np.ndarray:
            return np.ascontiguousarray(bits.reshape(size.channel_uses, -1, qam.axes(q)).T, dtype)

        places = planar(code.positions[index], "u4")
        return cls(
            places=places,
            signs=planar(np.ones(size.n) if added is None else 1 - 2.0 * added[0], "f4"),
            runs=np.concatenate([runs_of(row) for rows in places for row in rows]),
            levels=np.ascontiguousarray(qam.levels_by_bit(q), "f4"),
            least=np.float32(np.abs(qam.levels(q)).min()),
            keeps_sums=spec.adds_symbols[index],
            keeps_llrs=index > 0 and spec.keeps == "llrs",
            demaps=ends_its_round or spec.keeps == "llrs",
        )


class Buffers(NamedTuple):
    """What a tile's packets hold between rounds, and its generator of noise."""

    words: np.ndarray  # [groups, bits], as in `encoding`
    sums: np.ndarray  # [packets, 3, uses], or one row if the scheme keeps none
    soft: np.ndarray  # [packets, bits]
    noise: np.ndarray
    reported: np.ndarray  # [packets]: a round's `steady_snr`; or empty if no NACK is graded


@part
def modulate(modem: Modem, words: Array, rows: Array, i: int, sent: Array, x: Array) -> None:
    """Packet `rows[i]` to `x`. From one packet to the next, `sent` holds their group's bits."""
    places, signs, group = modem.places, modem.signs, rows[i] // GROUP
    (axes, depth, uses), mask = places.shape, np.uint32(1 << rows[i] % GROUP)
    for axis in range(axes):
        for place in range(depth):  # the Gray code of TS 38.211 5.1
            bit, size = depth - 1 - place, modem.least * float32(1 << place)
            if i == 0 or rows[i - 1] // GROUP != group:
                for use in range(uses):
                    word = words[group, places[axis, bit, use]]
                    sent[axis, bit, use] = ~word if signs[axis, bit, use] < 0 else word
            for use in range(uses):
                level = size - x[axis, use] if place else size
                x[axis, use] = -level if np.uint32(sent[axis, bit, use] & mask) else level


@part
def steady_snr(snrs: Array) -> float:
    """`exp(mean(ln(1 + snr))) - 1`. Products of a few spare most of the logarithms."""
    total, product = 0.0, 1.0
    for snr in snrs:
        product *= 1.0 + snr
        if product > 1e200:
            total, product = total + math.log(product), 1.0
    return math.expm1((total + math.log(product)) / len(snrs))


@part
def _log_add(a: Any, b: Any) -> Any:
    """`ln(e^a + e^b)` to 3e-6. Calls to `exp` and `log` would not be vectorised."""
    t = float32(72 / 7) / (float32(4) + min(abs(a - b), float32(14))) - float32(11 / 7)
    total = float32(0)
    for term in _SERIES:
        total = total * t + term
    return max(a, b) + total


@part
def demodulate(modem: Modem, sums: Array, work: Array, soft: Array) -> None:
    """The LLRs of `sums`, into a soft buffer. `work` is `[2, uses]`."""
    if not modem.demaps:
        return
    runs, signs, levels = modem.runs, modem.signs, modem.levels
    (axes, depth, uses), run = signs.shape, 0
    if not modem.keeps_llrs:
        soft.fill(0)
    for axis in range(axes):
        for bit in range(depth):
            for value in range(2):
                for j in range(levels.shape[2]):
                    level = levels[value, bit, j]
                    for use in range(uses):
                        own = level * (float32(2) * sums[axis, use] - level * sums[2, use])
                        work[value, use] = _log_add(work[value, use], own) if j else own
            for use in range(uses):
                work[1, use] = (work[1, use] - work[0, use]) * signs[axis, bit, use]
            added = 0
            while added < uses:
                place, length = np.uint64(runs[run, 1]), np.uint64(runs[run, 2])
                for i in range(length):
                    soft[place + i] += work[1, np.uint64(added) + i]
                added, run = added + runs[run, 2], run + 1
