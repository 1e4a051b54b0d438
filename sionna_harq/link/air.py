"""What lies between a link's mapper and its demapper, as plain values."""

from dataclasses import dataclass

from sionna_harq import checks
from sionna_harq.fading import Law
from sionna_harq.fading.paths import ALONE, Senders, check_sender
from sionna_harq.fading.slot import Slot, enclosing


@dataclass(frozen=True, kw_only=True)
class Air:
    """What a channel tells of itself. Each tuple has one entry for each round, or is empty."""

    law: Law | None  # None for a channel that is not ours
    slots: tuple[Slot, ...] = ()
    intervals: tuple[float, ...] = ()  # as in `Round`
    energies: tuple[tuple[float, ...], ...] = ()  # likewise
    estimator: str = "perfect"
    senders: Senders = ALONE
    independent_rows: bool = False  # of a channel that is not ours, if that is known
    remarks: tuple[str, ...] = ()  # that a result must repeat

    def __post_init__(self) -> None:
        if self.law:
            check_sender(self.law, self.senders)
        if self.slots:
            enclosing(self.slots)  # which refuses slots that do not fit together
        followed = zip(self.slots[:-1] or self.slots, self.intervals, strict=False)
        for slot, interval in followed:
            if interval < slot.duration * (1 - 1e-6):
                expected = f"at least the slot's {slot.duration:.4g} s"
                raise checks.refuse("round_interval", expected, interval)
