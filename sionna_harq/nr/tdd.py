"""Which OFDM symbols serve the uplink, and which the downlink."""

from dataclasses import dataclass

import numpy as np

from sionna_harq import checks

SLOT = 14  # symbols
SPECIAL_SLOT = 10, 2, 2
_MOST_SLOTS = 320  # of a pattern, in TS 38.331


@dataclass(frozen=True)
class Pattern:
    """One period, with a letter for each symbol: Downlink, Guard, Uplink, or Both as in FDD.

    >>> Pattern.of("SU", (10, 2, 2)).symbols
    'DDDDDDDDDDGGUUUUUUUUUUUUUUUU'
    """

    symbols: str = "B" * SLOT

    @classmethod
    def of(cls, tdd: str | None, special_slot: tuple[int, ...] | None = None) -> "Pattern":
        """From a letter for each slot. With none, it is FDD."""
        if special_slot is not None and "S" not in (tdd or ""):
            raise checks.refuse("special_slot", "given with an S in `tdd`", list(special_slot))
        if tdd is None:
            return cls()
        down, guard, up = special_slot or SPECIAL_SLOT
        slots = {"D": "D" * SLOT, "S": "D" * down + "G" * guard + "U" * up, "U": "U" * SLOT}
        symbols = "".join(slots[letter] for letter in tdd)
        for letter, need in ("U", "an uplink symbol"), ("D", "a downlink symbol for the grants"):
            if letter not in symbols:
                raise checks.refuse("tdd", f"a pattern with {need}", tdd)
        return cls(symbols)

    def __len__(self) -> int:
        return len(self.symbols)

    @property
    def is_downlink(self) -> np.ndarray:
        return np.isin(list(self.symbols), ["D", "B"])

    def has_room(self, length: int) -> np.ndarray:
        """Whether so many uplink symbols of one slot begin at each symbol. They end any slot."""
        within_slot = np.arange(len(self)) % SLOT + length <= SLOT
        return np.isin(list(self.symbols), ["U", "B"]) & within_slot


def checked_slots(argument: str, value: str) -> str:
    letters = "".join(value.upper().split())
    if not (0 < len(letters) <= _MOST_SLOTS and set(letters) <= set("DSU")):
        expected = f"1 to {_MOST_SLOTS} of the letters D, S and U, such as DDDSU"
        raise checks.refuse(argument, expected, value)
    return letters


def checked_special_slot(argument: str, value: tuple[int, ...]) -> tuple[int, ...]:
    if len(value) != 3 or min(value) < 0 or sum(value) != SLOT:
        expected = f"its downlink, guard and uplink symbols, which are {SLOT} together"
        raise checks.refuse(argument, expected, list(value))
    return value
