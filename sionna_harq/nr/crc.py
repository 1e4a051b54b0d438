"""The CRCs of TS 38.212 5.1."""

from functools import lru_cache

import numpy as np

from sionna_harq import checks

# Each generator polynomial, with the coefficient of D^i as bit i.
POLYNOMIALS = {
    "crc6": 0x61,
    "crc11": 0xE21,
    "crc16": 0x11021,
    "crc24a": 0x1864CFB,
    "crc24b": 0x1800063,
    "crc24c": 0x1B2B117,
}
CRC_BITS = {name: polynomial.bit_length() - 1 for name, polynomial in POLYNOMIALS.items()}
NO_CRC = "none"
DECIDED = 1e-3  # an LLR below this is no decision: its bit is as good as a coin toss


def crc_name(crc: str | None) -> str | None:
    """The CRC that a user names, or None for a genie."""
    if crc is None:
        return None
    name = checks.choice("crc", crc, (*CRC_BITS, NO_CRC), {"crc24": "crc24a"})
    return None if name == NO_CRC else name


def crc_length(crc: str | None) -> int:
    name = crc_name(crc)
    return CRC_BITS[name] if name else 0


@lru_cache(maxsize=32)
def remainders(name: str, size: int) -> np.ndarray:
    """What each bit of a word of `size` bits, CRC included, adds to the word's remainder."""
    polynomial, top, value, values = POLYNOMIALS[name], 1 << CRC_BITS[name], 1, []
    for _ in range(size):
        values.append(value)
        value = (value << 1) ^ (polynomial if value << 1 & top else 0)
    return np.array(values[::-1], np.int32)
