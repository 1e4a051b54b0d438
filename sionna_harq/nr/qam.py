"""The constellations of TS 38.211 5.1, one axis at a time.

A symbol's even bits set its real part, and its odd bits its imaginary part. The noise on the two
is independent, so exact LLRs need only the levels of one axis. BPSK lies on the real axis, as
Sionna's does.
"""

from functools import cache

import numpy as np

BITS = (1, 2, 4, 6, 8, 10)  # a symbol


def axes(num_bits_per_symbol: int) -> int:
    return min(num_bits_per_symbol, 2)


@cache
def levels(num_bits_per_symbol: int) -> np.ndarray:
    """An axis's level for each label, whose first bit is the most significant, at unit power."""
    found = np.zeros(1)
    for place in range(num_bits_per_symbol // axes(num_bits_per_symbol)):
        found = np.r_[2**place - found, found - 2**place]
    return found / np.sqrt(axes(num_bits_per_symbol) * np.mean(found**2))


@cache
def levels_by_bit(num_bits_per_symbol: int) -> np.ndarray:
    """`[2, bits of an axis, levels / 2]`: the levels whose label has a 0, or a 1, at each bit."""
    found = levels(num_bits_per_symbol)
    places = np.arange(len(found).bit_length() - 1)[::-1, None]
    labels = np.arange(len(found)) >> places & 1
    return np.array([[found[bit == value] for bit in labels] for value in (0, 1)])
