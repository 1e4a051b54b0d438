"""Ranks a design's shapes by forecasts. A surrogate chooses the few that get one."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sionna_harq import checks
from sionna_harq.design.candidates import Candidates, Option
from sionna_harq.design.shape import Shape
from sionna_harq.design.surrogate import Surrogate
from sionna_harq.measure.forecast import Forecast, forecast
from sionna_harq.measure.goal import Goal
from sionna_harq.progress import Report
from sionna_harq.sampling import seeds

IDLE_DB = 1.5  # more rounds that are so far behind the best are worth no more work
_MOST_FORECASTS, _MORE_WITH_A_BAND = 28, 8  # beyond one for each number of rounds
_FOR_A_ROW = 2  # further forecasts for each number of rounds under the winner's
_NEAR_DB = 0.4  # a shape that may come so near the best gets a forecast
_MOST_CLOSE, _CLOSE_DB = 3, 1.0  # options that a refusal compares, and how near they must be


@dataclass(eq=False)
class Entry:
    """An option, and its forecast. `predicted_db` is its score, or infinite if it misses."""

    option: Option
    forecast: Forecast
    predicted_db: float


class Ranking:
    """`dropped` says why any shape got no forecast. `closest` is for a peak that none meets."""

    def __init__(
        self, candidates: Candidates, goal: Goal, seed: int, report: Report, has_peak: bool = True
    ) -> None:
        """With no peak, it ranks by the least that would do."""
        self._candidates, self._goal, self._seed, self._report = candidates, goal, seed, report
        self._has_peak = has_peak
        self.by_peak = candidates.brief.options.seeks_coverage or not has_peak
        self._surrogate = Surrogate(candidates, self.by_peak)
        self._most = _MOST_FORECASTS + _MORE_WITH_A_BAND * bool(candidates.brief.options.max_prbs)
        self._pool: dict[Shape, bool] = {}  # and whether each still waits for a forecast
        self._found: dict[Shape, Entry] = {}
        self._widened: set[Shape] = set()  # whose neighbours are in the pool
        self.dropped: list[str] = []
        self.closest: list[Entry] = []

    def entries(self) -> list[Entry]:
        """Best first."""
        self._look_at_each_number_of_rounds()
        if self._found and math.isinf(self._ranked[0].predicted_db) and self._has_peak:
            self._look_at_the_least_peaks()
        if self.closest and math.isinf(self._ranked[0].predicted_db):
            return self.closest
        for done in range(self._most):
            if not self._look(daring=1.2 * (1 - done / self._most)):
                break
        for rounds in range(1, self._ranked[0].option.shape.rounds if self._found else 0):
            for _ in range(_FOR_A_ROW):
                self._look(daring=1, rounds=rounds)
        return self._ranked

    @property
    def _ranked(self) -> list[Entry]:
        return sorted(self._found.values(), key=lambda own: (own.predicted_db, own.forecast.bler))

    def _look_at_each_number_of_rounds(self) -> None:
        for rounds in self._candidates.shapes.rounds:
            self._pool |= dict.fromkeys(self._candidates.shapes.first(rounds), True)
            entry = self._look(daring=0, rounds=rounds)
            if entry and entry.predicted_db > self._ranked[0].predicted_db + IDLE_DB:
                return

    def _look_at_the_least_peaks(self) -> None:
        """BLERs under a peak that is far too low do not tell them, since all are near 1."""
        if self._candidates.sample.cap_db >= checks.MAX_POWER_DB:
            return
        equal = replace(self._goal, equal_power=True, steps_db=())
        free = Ranking(self._candidates, equal, self._seed, self._report, has_peak=False).entries()
        for entry in free[:_MOST_CLOSE]:
            if entry.predicted_db < free[0].predicted_db + _CLOSE_DB:
                self.closest.append(self._forecast(entry.option.shape))

    def _look(self, daring: float, rounds: int | None = None) -> Entry | None:
        """Forecast the best shape, with `daring` standard deviations of luck, if it may win."""
        rivals = [
            own.option.shape for own in self._ranked if rounds in (None, own.option.shape.rounds)
        ]
        of_other_rounds = [own for own in rivals if own.rounds != rivals[0].rounds]
        for shape in [own for own in rivals[:2] + of_other_rounds[:1] if own not in self._widened]:
            self._pool = dict.fromkeys(self._candidates.shapes.near(shape), True) | self._pool
            self._widened.add(shape)
        waiting = [
            own for own, waits in self._pool.items() if waits and rounds in (None, own.rounds)
        ]
        if not waiting:
            return None
        scores, errors = self._surrogate.guesses(self._scores(), waiting + rivals)
        hopes, best = (scores - daring * errors)[: len(waiting)], scores[len(waiting) :]
        # Where some miss the target, the scores are too rough for a guess to rule one out.
        is_smooth = bool(rivals) and math.isfinite(self._ranked[-1].predicted_db)
        for place in np.argsort(hopes, kind="stable"):
            if is_smooth and hopes[place] > best.min() + _NEAR_DB:
                break
            try:
                return self._forecast(waiting[place])
            except ValueError as error:
                self.dropped.append(f"{waiting[place]}: {error}")
        return None

    def _scores(self) -> dict[Shape, float]:
        """One that misses the target counts as behind its like, by how far it misses."""
        met = {s: e.predicted_db for s, e in self._found.items() if math.isfinite(e.predicted_db)}
        if not (missing := [own for own in self._found if own not in met]):
            return met
        guessed = self._surrogate.guesses(met, missing)[0].clip(min(met.values())) if met else 0
        misses = np.log10([self._found[own].forecast.bler / self._goal.target for own in missing])
        return met | dict(zip(missing, guessed + 0.5 + misses, strict=True))

    def _forecast(self, shape: Shape) -> Entry:
        self._report(f"ranking: {shape}", min(len(self._found) / self._most, 1) / 3)
        self._pool[shape] = False
        option = self._candidates.option(shape)
        if option.spec.is_hopeless:
            raise ValueError("the bits that it sends cannot be decoded at any SNR")
        goal = option.within_range(self._goal) if self._has_peak else self._goal
        limits, seed = goal.limits(shape.rounds), seeds.derived_seed(self._seed, seeds.LOOK)
        found = forecast(option.spec, limits, goal.target, self._start_db(option), seed)
        score = found.average_power_db
        if math.isfinite(score):
            score = option.score_db(score, found.powers_db.max(), self.by_peak)
        self._found[option.shape] = Entry(option, found, score)
        return self._found[option.shape]

    def _start_db(self, option: Option) -> np.ndarray:
        """The powers of the nearest shape that meets the target, at the same energy.

        They are made to rise, since on AWGN falling ones lead to an optimum that wastes a round.
        """
        rounds = option.shape.rounds
        met = [shape for shape, own in self._found.items() if math.isfinite(own.predicted_db)]
        if not met:
            return np.zeros(rounds)
        neighbour = self._found[self._surrogate.nearest(option.shape, met)]
        known, theirs = np.maximum.accumulate(neighbour.forecast.powers_db), neighbour.option.spec
        start = np.interp(np.linspace(0, 1, rounds), np.linspace(0, 1, len(known)), known)
        if self._goal.equal_power:
            start += 10 * np.log10(theirs.lengths.sum() / option.spec.lengths.sum())
        elif rounds == len(known):  # each round keeps its own energy
            start += 10 * np.log10(theirs.lengths / option.spec.lengths)
        return np.clip(start + neighbour.option.per_bit_db - option.per_bit_db, -50, 100)
