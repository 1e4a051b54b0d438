"""The PUSCH of TS 38.211: its scrambling (6.3.1.1), and the places of DM-RS (6.4.1.1)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sionna_harq import checks

SPACINGS_KHZ = (15, 30, 60, 120, 240, 480, 960)
MAX_LAYERS = 4
_FIRST_LAGS, _SECOND_LAGS = (0, 3), (0, 1, 2, 3)  # of the two halves of the scrambling sequence

# Tables 6.4.1.1.3-3 and -4: by mapping type and DM-RS length, from so many symbols on, the further
# positions for 1, 2 and 3 additional ones.
_FURTHER: dict[tuple[str, int], dict[int, tuple[tuple[int, ...], ...]]] = {
    ("A", 1): {
        4: (),
        8: ((7,),),
        10: ((9,), (6, 9)),
        12: ((9,), (6, 9), (5, 8, 11)),
        13: ((11,), (7, 11), (5, 8, 11)),
    },
    ("A", 2): {4: (), 10: ((8,),), 13: ((10,),)},
    ("B", 1): {
        1: (),
        5: ((4,),),
        8: ((6,), (3, 6)),
        10: ((8,), (4, 8), (3, 6, 9)),
        12: ((10,), (5, 10), (3, 6, 9)),
    },
    ("B", 2): {5: (), 8: ((5,),), 10: ((7,),), 12: ((9,),)},
}


class Placing(NamedTuple):
    """What puts DM-RS in some symbols."""

    mapping_type: str
    first: int
    length: int
    additional_position: int

    def pilots(self, symbols: int) -> tuple[int, ...]:
        """Where this configuration has DM-RS in so many symbols. Too few for it have none."""
        rows = _FURTHER[self.mapping_type, self.length]
        if not (fitting := [further for least, further in rows.items() if least <= symbols]):
            return ()
        further = ((), *fitting[-1])[min(self.additional_position, len(fitting[-1]))]
        own = tuple(start + i for start in (self.first, *further) for i in range(self.length))
        return own if own[-1] < symbols else ()


def placing(symbols: int, pilot_symbols: Sequence[int]) -> Placing:
    """How the standard puts DM-RS in just these symbols of an allocation."""
    allowed: dict[tuple[int, ...], Placing] = {}
    for (kind, length), rows in _FURTHER.items():
        for count in range(1 + max(map(len, rows.values()))):
            for first in ((2, 3) if count < 3 else (2,)) if kind == "A" else (0,):
                if own := (option := Placing(kind, first, length, count)).pilots(symbols):
                    allowed.setdefault(own, option)
    if (found := allowed.get(tuple(sorted(pilot_symbols)))) is None:
        options = "; ".join(" ".join(map(str, own)) for own in sorted(allowed))
        expected = f"where TS 38.211 has DM-RS in {symbols} symbols ({options})"
        raise checks.refuse("pilot_symbols", expected, list(pilot_symbols))
    return found


def scrambling(n: int, users: Sequence[tuple[int, int]] = ((1, 1),)) -> str:
    """`n` bits for each user's `(n_rnti, n_id)`, in hex. The default is Sionna's."""
    rows = [_gold(n_rnti * 2**15 + n_id, n) for n_rnti, n_id in users]
    return np.packbits(np.concatenate(rows)).tobytes().hex()


def _gold(start: int, n: int) -> np.ndarray:
    """The sequence of 5.2.1."""
    first, second = ((state >> np.arange(31) & 1).astype(np.uint8) for state in (1, start))
    both = _recursion(first, _FIRST_LAGS, 1600 + n) ^ _recursion(second, _SECOND_LAGS, 1600 + n)
    return both[1600:]


def _recursion(x: np.ndarray, lags: tuple[int, ...], n: int) -> np.ndarray:
    """`n` bits from the first 31. A binary recursion also holds with all its lags doubled."""
    while len(x) < n:
        step = 1 << (len(x) // 31).bit_length() - 1
        known = x[len(x) - 31 * step :]
        x = np.r_[x, np.bitwise_xor.reduce([known[lag * step :][: 28 * step] for lag in lags])]
    return x[:n]


def continued(sequence: np.ndarray, n: int) -> np.ndarray:
    """The first `n` bits of the scrambling sequence that starts with these."""
    if n <= len(sequence):
        return sequence[:n]
    # Each sequence is one that all share, plus one whose state is its own first 31 bits.
    shared = _gold(0, n)
    state = (sequence ^ shared[: len(sequence)])[:31]
    whole = shared ^ _recursion(state, _SECOND_LAGS, n) if len(state) == 31 else sequence[:0]
    if not np.array_equal(whole[: len(sequence)], sequence):
        expected = "at least 31 bits of TS 38.211's sequence, so that a longer round can go on"
        raise checks.refuse("round 1's scrambling", expected, f"{len(sequence)} other bits")
    return whole
