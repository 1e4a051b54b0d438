"""When NR's uplink can send a packet. Time counts in OFDM symbols from the pattern's start."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from sionna_harq import checks
from sionna_harq.nr.tdd import SLOT, Pattern

# TS 38.214 tables 5.3-1, 5.3-2, 6.4-1 and 6.4-2: the symbols that a phone may take to decode (N1)
# and to prepare a PUSCH (N2), by its processing capability and the spacing in kHz.
_Table = dict[int, dict[int, float]]
_N1: _Table = {1: {15: 8, 30: 10, 60: 17, 120: 20, 480: 80, 960: 160}, 2: {15: 3, 30: 4.5, 60: 9}}
_N2: _Table = {
    1: {15: 10, 30: 12, 60: 23, 120: 36, 480: 144, 960: 288},
    2: {15: 5, 30: 5.5, 60: 11},
}
_CONTROL = 1  # the symbols of the grant that asks for a retransmission
_MORE_THAN_N1 = 2  # no standard gives the base station's time, so we assume this


@dataclass(frozen=True)
class Timeline:
    """Each transmission lies in the uplink symbols of one slot, as early as it may.

    After a round come the base station's time, a downlink symbol for the grant, and the phone's N2.
    With `at_slot_starts`, which DM-RS of mapping type A needs, every transmission begins a slot.

    >>> timeline = Timeline.of(scs_khz=30, pattern=Pattern.of("DDDSU"))
    >>> timeline.gap, timeline.starts([7, 7], [2, 1], False, np.array([0, 57])).tolist()
    (14, [[56, 63, 126], [126, 133, 196]])
    """

    base_station: int
    phone: int
    at_slot_starts: bool = False
    pattern: Pattern = field(default_factory=Pattern)

    @classmethod
    def of(
        cls,
        scs_khz: float,
        capability: int = 2,
        gnb_symbols: float | None = None,
        starts_with_dmrs: bool = True,
        at_slot_starts: bool = False,
        pattern: Pattern | None = None,
    ) -> "Timeline":
        """N2 grows by one symbol unless a round's first holds only DM-RS."""
        if scs_khz not in (known := _N2[capability]):
            expected = f"one of {', '.join(map(str, known))} with a ue_capability of {capability}"
            raise checks.refuse("scs_khz", expected, scs_khz)
        spacing = round(scs_khz)
        if gnb_symbols is None:
            gnb_symbols = _N1[capability][spacing] + _MORE_THAN_N1
        phone = math.ceil(known[spacing] + (not starts_with_dmrs))
        return cls(math.ceil(gnb_symbols), phone, at_slot_starts, pattern or Pattern())

    @classmethod
    def fastest(cls, scs_khz: float) -> "Timeline | None":
        """Of the best phone at this spacing, if the tables have it."""
        able = [capability for capability, known in _N2.items() if scs_khz in known]
        return cls.of(scs_khz, max(able)) if able else None

    @property
    def gap(self) -> int:
        """The least time from a round's end to the next one's start."""
        return self.base_station + _CONTROL + self.phone

    def grant(self, end: np.ndarray) -> np.ndarray:
        """The symbol of the grant that follows a round with this end."""
        decoded = end + self.base_station
        return decoded + _to_downlink(self.pattern)[decoded % len(self.pattern)]

    def starts(
        self,
        lengths: Sequence[int],
        counts: Sequence[int],
        across_slots: bool,
        arrivals: np.ndarray,
    ) -> np.ndarray | None:
        """Each transmission's first symbol, `[arrivals, transmissions]`, if the slots have room.

        A round has `counts` transmissions of `lengths` symbols. They follow one another within a
        slot (repetition type B), or take the same symbols `across_slots` (type A).
        """
        starts, earliest, period = [], arrivals, len(self.pattern)
        for length, count in zip(lengths, counts, strict=True):
            if count > 1 and self.at_slot_starts and not across_slots:
                return None
            room = length if across_slots else length * count
            if not (waits := _to_room(self.pattern, room, self.at_slot_starts)):
                return None
            to_any, to_same = waits
            starts.append(earliest + to_any[earliest % period])
            for _ in range(count - 1):
                starts.append(
                    starts[-1] + (to_same[starts[-1] % period] if across_slots else length)
                )
            earliest = self.grant(starts[-1] + length) + _CONTROL + self.phone
        return np.stack(starts, axis=1)


def _to_next(allowed: np.ndarray) -> np.ndarray:
    """How far each place of a period is from the next that is allowed. It may be that one."""
    places, here = np.flatnonzero(np.tile(allowed, 2)), np.arange(len(allowed))
    return places[np.searchsorted(places, here)] - here


@lru_cache(maxsize=64)
def _to_downlink(pattern: Pattern) -> np.ndarray:
    return _to_next(pattern.is_downlink)


@lru_cache(maxsize=1024)
def _to_room(pattern: Pattern, length: int, at_slot_starts: bool) -> tuple[np.ndarray, ...]:
    """From each symbol to the next start with such room, and to the same start in a later slot."""
    allowed = pattern.has_room(length).reshape(-1, SLOT)
    allowed[:, 1:] &= not at_slot_starts
    if not allowed.any():
        return ()
    slots = np.zeros(allowed.shape, int)
    for symbol in np.flatnonzero(allowed.any(axis=0)):
        slots[:, symbol] = 1 + np.roll(_to_next(allowed[:, symbol]), -1)
    return _to_next(allowed.ravel()), SLOT * slots.ravel()
