"""Ranks a design's options by forecasts, and skips those that cannot win."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from sionna_harq import checks
from sionna_harq.design.deadline import Lengths, Shape
from sionna_harq.design.problem import Option, Options
from sionna_harq.measure.forecast import Forecast, forecast
from sionna_harq.measure.goal import Goal
from sionna_harq.measure.limits import Limits
from sionna_harq.progress import Report
from sionna_harq.sampling import seeds

_WORSE_DB = 0.4  # a forecast this far behind its neighbour's is so beyond its own error
_HOPE_DB, _GAIN_DB = 0.8, 0.05  # the most that unequal rounds gain, and the least to follow
_MOST_REFINED, _MOST_NEAR = 2, 12  # numbers of rounds, and further options for each
_LOW_RATE = 0.3  # under this code rate in round 1, a higher modulation only loses
_MOST_CLOSE, _CLOSE_DB = 3, 1.0  # options that a refusal compares, and how near they must be


@dataclass(eq=False)
class Entry:
    """An option, and its forecast."""

    option: Option
    forecast: Forecast
    has_floor: bool  # it misses the target, though its search stopped short of the peak power

    @property
    def predicted_db(self) -> float:
        """The forecast's energy for each bit."""
        return self.forecast.average_power_db + self.option.per_bit_db

    def is_behind(self, other: "Entry") -> bool:
        if math.isinf(other.predicted_db):
            return self.forecast.bler > other.forecast.bler
        return self.predicted_db > other.predicted_db + _WORSE_DB


class Ranking:
    """`dropped` says why any option got no forecast."""

    def __init__(self, options: Options, goal: Goal, seed: int, report: Report) -> None:
        self._options, self._goal, self._seed, self._report = options, goal, seed, report
        self._last: Entry | None = None  # from whose powers the next forecast starts
        self.dropped: list[str] = []

    def entries(self) -> list[Entry]:
        """Best first."""
        by_rounds = itertools.groupby(self._options.first, lambda own: own.shape.rounds)
        each = [list(self._by_modulation(options)) for _, options in by_rounds]
        leaders = sorted((min(own, key=_rank) for own in each if own), key=_rank)
        found = {entry.option.shape: entry for own in each for entry in own}
        for leader in leaders[:_MOST_REFINED]:
            if not leader.predicted_db > leaders[0].predicted_db + _HOPE_DB:
                self._refine(leader, found)
        return sorted(found.values(), key=_rank)

    def _refine(self, best: Entry, found: dict[Shape, Entry]) -> None:
        """Try other versions and lengths about `best`, and move on from any that clearly gains."""
        steps, known = [0, 3, 1, 0], len(found)
        while steps and len(found) < known + _MOST_NEAR:
            options = self._options.near(best.option.shape, steps[0])
            leader = best
            for option in (own for own in options if own.shape not in found):
                self._last = best
                for entry in self._forecasts([option]):
                    found[option.shape], leader = entry, min(leader, entry, key=_rank)
            if not (steps[0] and _gains(leader, best)):
                steps.pop(0)
            best = leader if _gains(leader, best) else best

    def of_least_peak(self) -> list[Entry]:
        """The few options that may need the least peak power, with one power in all rounds.

        BLERs under a peak that is far too low do not tell them, since all are near 1.
        """
        free = replace(self._goal, cap_db=checks.MAX_POWER_DB, equal_power=True)
        entries = Ranking(self._options, free, self._seed, self._report).entries()
        able = sorted((e for e in entries if math.isfinite(e.predicted_db)), key=_peak_db)
        close = (e for e in able[:_MOST_CLOSE] if _peak_db(e) < _peak_db(able[0]) + _CLOSE_DB)
        return [self._forecast(entry.option, None) for entry in close]

    def _by_modulation(self, options: Iterable[Option]) -> Iterator[Entry]:
        """For one number of rounds, from the lowest modulation until the energy clearly rises."""
        best: Entry | None = None
        floored: set[Lengths] = set()  # lengths, which no higher modulation would mend
        for _, lengths in itertools.groupby(options, lambda own: own.shape.modulation):
            self._last = best or self._last
            worthwhile = (own for own in _thinned(lengths) if own.shape.lengths not in floored)
            if not (found := list(_until_rising(self._forecasts(worthwhile)))):
                continue
            yield from found
            floored |= {entry.option.shape.lengths for entry in found if entry.has_floor}
            own_best = min(found, key=_rank)
            if best and own_best.is_behind(best):
                return
            best = min(best or own_best, own_best, key=_rank)
            if math.isfinite(best.predicted_db) and _code_rate(best) < _LOW_RATE:
                return

    def _forecasts(self, options: Iterable[Option]) -> Iterator[Entry]:
        for option in options:
            first = self._options.first
            done = first.index(option) / len(first) if option in first else 1
            self._report(f"ranking: {option.shape}", done / 3)
            try:
                self._last = self._forecast(option, self._last)
            except ValueError as error:
                self.dropped.append(f"{option.shape}: {error}")
            else:
                yield self._last

    def _forecast(self, option: Option, neighbour: Entry | None) -> Entry:
        goal = self._goal
        if option.spec.is_hopeless:
            raise ValueError("the bits that it sends cannot be decoded at any SNR")
        start_db, seed = _start_db(option, neighbour), seeds.derived_seed(self._seed, seeds.LOOK)
        limits = Limits.of(option.shape.rounds, goal.cap_db, goal.equal_power, goal.steps_db)
        found = forecast(option.spec, limits, goal.target, start_db, seed)
        stopped_short = bool((found.powers_db < self._goal.cap_db).any())
        return Entry(option, found, math.isinf(found.average_power_db) and stopped_short)


def _start_db(option: Option, neighbour: Entry | None) -> np.ndarray:
    """The neighbour's powers, at the same energy.

    They are made to rise, since on AWGN falling ones lead to a local optimum that wastes a round.
    """
    rounds = option.shape.rounds
    if not neighbour or neighbour.has_floor:
        return np.zeros(rounds)
    known = np.maximum.accumulate(neighbour.forecast.powers_db)
    start = np.interp(np.linspace(0, 1, rounds), np.linspace(0, 1, len(known)), known)
    if rounds == len(known):  # each round keeps its own energy
        start += 10 * np.log10(neighbour.option.spec.lengths / option.spec.lengths)
    return np.clip(start + neighbour.option.per_bit_db - option.per_bit_db, -50, 100)


def _thinned(options: Iterable[Option]) -> Iterator[Option]:
    """Above 8 symbols one more changes little, so every second length is left out there."""
    return (own for place, own in enumerate(options) if own.shape.lengths[0] <= 8 or place % 2 == 0)


def _until_rising(entries: Iterator[Entry]) -> Iterator[Entry]:
    """Ever shorter rounds, until one is clearly behind the best before it.

    A channel estimate that ages makes forecasts rougher, and a shorter round may yet escape its
    error floor. So there it takes two in a row, behind one that meets the target.
    """
    best, behind_in_a_row = None, 0
    for entry in entries:
        yield entry
        best = min(best or entry, entry, key=_rank)
        behind_in_a_row = behind_in_a_row + 1 if entry.is_behind(best) else 0
        if entry.option.spec.ages:
            has_risen = behind_in_a_row >= 2 and math.isfinite(best.predicted_db)
        else:
            has_risen = behind_in_a_row >= 1
        if has_risen:
            return


def _rank(entry: Entry) -> tuple[float, float]:
    return entry.predicted_db, entry.forecast.bler


def _gains(entry: Entry, other: Entry) -> bool:
    if math.isinf(other.predicted_db):
        return math.isfinite(entry.predicted_db) or entry.forecast.bler < other.forecast.bler / 2
    return entry.predicted_db < other.predicted_db - _GAIN_DB


def _code_rate(entry: Entry) -> float:
    return entry.option.spec.rate_nats / entry.option.spec.ceilings[0]


def _peak_db(entry: Entry) -> float:
    return float(entry.forecast.powers_db.max())
