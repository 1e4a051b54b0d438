"""Repetitions: a round is one or more *transmissions* at one power, and is decoded at its end."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, TypeVar

from sionna_harq import checks

Value = TypeVar("Value")
Counts = tuple[int, ...]  # each round's transmissions


def checked(given: Any) -> int | Counts:
    """One count, unless the rounds differ."""
    each = checks.per_round("repetitions", given) if checks.is_list(given) else [given]
    counts = tuple(checks.integer("repetitions", own, 1, checks.MAX_TRANSMISSIONS) for own in each)
    return counts if len(set(counts)) > 1 else counts[0]


def by_round(given: Any, rounds: int) -> Counts:
    """From one count for all rounds, or one for each."""
    if checks.is_list(given) and len(given) not in (1, rounds):
        raise checks.refuse("repetitions", f"one value, or one for each of {rounds} rounds", given)
    own = checked(given)
    counts = own if isinstance(own, tuple) else (own,) * rounds
    if sum(counts) > checks.MAX_TRANSMISSIONS:
        expected = f"at most {checks.MAX_TRANSMISSIONS} transmissions in all rounds together"
        raise checks.refuse("repetitions", expected, sum(counts))
    return counts


def unrolled(values: Sequence[Value], counts: Sequence[int]) -> tuple[Value, ...]:
    """Each round's value, for each of its transmissions."""
    return tuple(own for own, count in zip(values, counts, strict=True) for _ in range(count))


def grouped(values: Sequence[Value], counts: Sequence[int]) -> list[Sequence[Value]]:
    """So many of the values in turn."""
    ends = itertools.pairwise(itertools.accumulate(counts, initial=0))
    return [values[first:end] for first, end in ends]


def within_rounds(
    name: str, given: Sequence[float], durations: Sequence[float], counts: Counts
) -> list[Sequence[float]]:
    """For each round, the times from one transmission's start to the next one's.

    `given` has none, for back to back; one for all; or one for each. Each lasts its `durations`.
    """
    gaps = [count - 1 for count in counts]
    least = unrolled(durations, gaps)
    if given and not least:
        raise checks.refuse(name, "left out, or given with `repetitions`", given[0])
    if len(given) not in (0, 1, len(least)):
        expected = f"one value, or one for each of the {len(least)} gaps within the rounds"
        raise checks.refuse(name, expected, list(given))
    times = tuple(given) * (len(least) if len(given) == 1 else 1) or least
    for time, own in zip(times, least, strict=True):
        if time < own * (1 - 1e-6):
            raise checks.refuse(name, f"at least a transmission's {own:.4g}", time)
    return grouped(times, gaps)


def intervals(
    within: Sequence[Sequence[float]], between: Sequence[float], durations: Sequence[float]
) -> tuple[float, ...]:
    """From each transmission's start to the next one's, if rounds start so far `between`.

    The last value reaches to another packet's start, so it only has to leave room.
    """
    found: list[float] = []
    for own, apart in zip(within, between or [0.0], strict=True):
        found += [*own, apart - math.fsum(own)]
    if within[-1]:
        found[-1] = max(found[-1], durations[-1])
    return tuple(found)
