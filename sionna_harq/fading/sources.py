"""Where a link's fades come from: normal draws, or a recorded set."""

from functools import lru_cache

from sionna_harq.fading import paths
from sionna_harq.fading.interference import useful_power
from sionna_harq.fading.law import Law
from sionna_harq.fading.modes import Intervals, Modes, normal_modes_of
from sionna_harq.fading.paths import ALONE, Senders
from sionna_harq.fading.recorded import modes as recorded
from sionna_harq.fading.recorded.law import Recorded
from sionna_harq.fading.slot import Slot

recorded_modes_of = lru_cache(maxsize=8)(recorded.RecordedModes)


def modes_of(
    law: Law, slot: Slot | None, rounds: int, intervals: Intervals = None, senders: Senders = ALONE
) -> Modes:
    if not isinstance(law, Recorded):
        return normal_modes_of(law, slot, rounds, intervals, senders)
    assert slot
    recorded.check_sender(law, senders)
    return recorded_modes_of(law, slot, rounds, intervals if rounds > 1 else None, senders)


def interference_of(law: Law, slot: Slot) -> float:
    """The share of the mean gain that late echoes and Doppler turn into noise."""
    if isinstance(law, Recorded):
        return float(recorded.interference_of_rows(law._records, slot.prefix, slot.spacing).mean())
    return useful_power(law, slot).interference


def check_sender(law: Law, senders: Senders) -> None:
    if isinstance(law, Recorded):
        recorded.check_sender(law, senders)
    paths.check_sender(law, senders)


def independent(law: Law, intervals: Intervals) -> bool:
    """Whether a packet's rounds share nothing. On a recorded set they always share a row."""
    return not (isinstance(law, Recorded) or (law.round_correlation if law.flat else intervals))
