"""What a design chooses beside the powers."""

from collections.abc import Sequence
from typing import NamedTuple

Lengths = tuple[int, ...]  # the OFDM symbols of a transmission of each round


class Shape(NamedTuple):
    lengths: Lengths
    counts: tuple[int, ...]  # each round's transmissions
    across_slots: bool = False  # repetitions are of type A
    prbs: int | None = None  # where the design chooses the band
    modulation: str | None = None
    rv: tuple[int, ...] | None = None  # where the design chooses the versions, their cycle

    @property
    def rounds(self) -> int:
        return len(self.lengths)

    @property
    def transmissions(self) -> int:
        return sum(self.counts)

    @property
    def is_repeated(self) -> bool:
        return self.transmissions > self.rounds

    def __str__(self) -> str:
        band = f"{self.prbs} resource blocks and " if self.prbs else ""
        text = f"{in_words(self.lengths)} symbols on {band}{self.modulation}"
        if self.is_repeated:
            text += f", sent {' + '.join(map(str, self.counts))} times"
            text += " across slots" * self.across_slots
        versions = (self.rv or ())[: self.transmissions]
        return f"{text} with versions {' '.join(map(str, versions))}" if versions else text


def in_words(lengths: Sequence[int]) -> str:
    """Such as "2 x 7" or "4 + 11"."""
    is_equal = len(set(lengths)) == 1
    return f"{len(lengths)} x {lengths[0]}" if is_equal else " + ".join(map(str, lengths))
