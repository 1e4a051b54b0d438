"""When a shape's transmissions are sent, and whether they meet a deadline."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sionna_harq import repeating
from sionna_harq.design.shape import Lengths, Shape
from sionna_harq.nr.tdd import SLOT
from sionna_harq.nr.timing import Timeline


class Times(NamedTuple):
    """In OFDM symbols. All but `steps` are for the `arrival` that decides the delay."""

    delay: float = math.inf
    arrival: int = 0
    starts: tuple[float, ...] = ()  # of each transmission
    steps: tuple[float, ...] = ()  # from each start to the next: the shortest of any arrival


@dataclass(frozen=True)
class Deadline:
    """Times are in ms. The `limit` runs from a packet's arrival to its last transmission's end.

    On NR's `timeline`, a packet arrives at the worst symbol, or if it `is_aligned`, just when round
    1 can start. Without one, it is sent at once, and rounds lie `feedback_time` apart.
    """

    limit: float
    symbol_time: float
    feedback_time: float
    timeline: Timeline | None = None
    is_aligned: bool = False
    hops: bool = False

    def times(self, shape: Shape) -> Times:
        """The delay is infinite where the slots have no place for the shape."""
        return _times(self, shape.lengths, shape.counts, shape.across_slots)

    def delay(self, shape: Shape) -> float:
        return self.times(shape).delay * self.symbol_time

    def fits(self, shape: Shape) -> bool:
        return self.delay(shape) <= self.limit * (1 + 1e-9)


@lru_cache(maxsize=2**15)
def _times(deadline: Deadline, lengths: Lengths, counts: tuple[int, ...], across: bool) -> Times:
    is_within = np.array(repeating.unrolled(range(len(counts)), counts))
    is_within = is_within[1:] == is_within[:-1]  # whether each step stays in its round
    if not (timeline := deadline.timeline):
        wait = deadline.feedback_time / deadline.symbol_time
        steps = repeating.unrolled(lengths, counts)[:-1] + wait * ~is_within
        own = np.r_[0, steps.cumsum()].tolist()
        return Times(own[-1] + lengths[-1], 0, tuple(own), tuple(steps.tolist()))
    arrivals = np.arange(len(timeline.pattern))
    if (starts := timeline.starts(lengths, counts, across, arrivals)) is None:
        return Times()
    delays, steps = starts[:, -1] + lengths[-1] - arrivals, np.diff(starts)
    if across and deadline.hops:  # type A hops in odd slots only (TS 38.214 6.3.1)
        delays = np.where((steps[:, is_within] // SLOT % 2).all(axis=1), delays, math.inf)
    arrival = int(delays.argmin() if deadline.is_aligned else delays.argmax())
    shortest = steps[arrival] if deadline.is_aligned else steps.min(axis=0)
    own = starts[arrival].tolist()
    return Times(float(delays[arrival]), arrival, tuple(own), tuple(shortest.tolist()))
