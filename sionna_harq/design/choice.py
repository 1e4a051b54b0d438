"""Chooses among a design's options.

Forecasts rank them, trials compare the best on the real link, and checks verify the rows.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sionna_harq.design.candidates import Candidates, Option
from sionna_harq.design.ranking import IDLE_DB, Entry, Ranking
from sionna_harq.measure.calibrated import Calibration
from sionna_harq.measure.calibrator import Calibrator
from sionna_harq.measure.goal import Goal
from sionna_harq.measure.setup import DescribedLink, Setup
from sionna_harq.progress import Report
from sionna_harq.sampling import seeds

_TRIAL_ERROR, _MOST_TRIALS = 0.1, 8  # of the searches that choose the winner
_MOST_ALIKE = 3  # of them with one number of rounds, whose forecasts err in the same way
_ROW_ERROR = 0.2  # of the calibrations that only fill a row
_TRIES_FOR_A_ROW = 2  # options of one number of rounds that may fail before it gets no row
_FORECAST_ERROR_DB = 0.35  # between two forecasts, beyond what the trials show of them
_SEARCH_ERROR_DB = 0.08  # between two calibrations of one link


@dataclass(eq=False)
class _Trial:
    """An entry's search on the real link, with the score that it promises, and its check."""

    entry: Entry
    calibrator: Calibrator
    score_db: float
    checked_db: float = math.inf
    result: Calibration | None = None
    is_final: bool = False  # its check had the precision that was asked

    @property
    def rounds(self) -> int:
        return self.entry.option.shape.rounds


class Choice:
    """`run` makes it. Its other members give what is known so far, so they serve after Ctrl-C."""

    def __init__(self, candidates: Candidates, goal: Goal, seed: int, report: Report) -> None:
        self._goal, self._seed, self._report = goal, seed, report
        self._ranking = Ranking(candidates, goal, seed, report)
        self._waiting: list[Entry] = []
        self._closest: list[Entry] = []  # where no forecast meets the target
        self._trials: list[_Trial] = []  # best first
        self._failures: dict[Entry, ValueError] = {}
        self._runs, self._stage = 0, "trial"

    def run(self) -> None:
        self._rank()
        while True:
            checked = self._checked()
            if entry := next(filter(self._may_win, self._waiting), None):
                self._attempt("trial", entry, self._try)
            elif not self._trials:
                raise min(self._failures.items(), key=_distance)[1]
            elif not (best := checked[0] if checked else self._trials[0]).is_final:
                self._attempt("winner", best.entry, self._check)
            elif trial := next(filter(self._may_beat_the_winner, self._trials), None):
                self._attempt("winner", trial.entry, self._check)
            elif trial := next((t for t in self._trials if self._lacks_a_row(t.entry)), None):
                self._attempt("row", trial.entry, self._check)
            elif entry := next(filter(self._may_fill_a_row, self._waiting), None):
                self._attempt("row", entry, self._try)
            else:
                return

    def rows(self) -> list[tuple[Option, Calibration]]:
        """The best verified option of each number of rounds, best first."""
        best = {trial.rounds: trial for trial in reversed(self._checked())}
        return [
            (t.entry.option, t.result) for t in self._checked() if best[t.rounds] is t and t.result
        ]

    @property
    def packets(self) -> int:
        return sum(trial.calibrator.trials.packets for trial in self._trials)

    @property
    def failures(self) -> list[str]:
        return [str(error) for error in self._failures.values()]

    @property
    def unranked(self) -> list[str]:
        return self._ranking.dropped

    def notes(self) -> list[str]:
        notes, best = (
            [f"a candidate was dropped: {own}" for own in self.failures],
            self._checked()[0],
        )
        if other := next((trial for trial in self._trials if trial is not best), None):
            gap = abs(other.score_db - best.score_db)
            assert best.result
            if gap < math.hypot(
                *[np.ptp(best.result.average_power_ci_db) / 2] * 2, _SEARCH_ERROR_DB
            ):
                notes.append(
                    f"the winner is level with {other.entry.option.shape} within their errors: "
                    f"{gap:.2f} dB apart"
                )
        return notes

    def _rank(self) -> None:
        self._waiting = self._ranking.entries()
        if not self._waiting:
            raise ValueError(f"no candidate can be sent, such as {self.unranked[-1]}")
        if math.isinf(self._waiting[0].predicted_db):  # the closest ones say what would do
            self._closest = self._ranking.closest or self._waiting[:2]
            self._waiting = list(self._closest)

    def _may_win(self, entry: Entry) -> bool:
        if self._runs >= 2 * _MOST_TRIALS:
            return False
        if not (trials := self._trials):
            return math.isfinite(entry.predicted_db) or entry in self._closest
        # The least by which a search has cost more than its forecast.
        offsets = (trial.score_db - trial.entry.predicted_db for trial in trials)
        offset = min(filter(math.isfinite, offsets), default=0.0)
        hope = entry.predicted_db + offset - _FORECAST_ERROR_DB / math.sqrt(len(trials))
        alike = sum(trial.rounds == entry.option.shape.rounds for trial in trials)
        return len(trials) < _MOST_TRIALS and alike < _MOST_ALIKE and hope < trials[0].score_db

    def _may_beat_the_winner(self, trial: _Trial) -> bool:
        """A check that needs a wide margin may leave the winner dearer than its search was."""
        return (
            not trial.result and trial.score_db < self._checked()[0].checked_db - _FORECAST_ERROR_DB
        )

    def _lacks_a_row(self, entry: Entry) -> bool:
        rounds = entry.option.shape.rounds
        is_filled = any(trial.rounds == rounds for trial in self._checked())
        failures = sum(other.option.shape.rounds == rounds for other in self._failures)
        best = self._checked()[0]
        is_idle = rounds > best.rounds and entry.predicted_db > best.entry.predicted_db + IDLE_DB
        return not (is_filled or is_idle) and failures < _TRIES_FOR_A_ROW

    def _may_fill_a_row(self, entry: Entry) -> bool:
        return entry.forecast.bler <= self._goal.target and self._lacks_a_row(entry)

    def _attempt(self, stage: str, entry: Entry, step: Callable[[Entry], None]) -> None:
        """An entry that fails a step is dropped."""
        self._stage = stage
        try:
            with entry.option.limit.explaining(self._goal.target):
                step(entry)
        except ValueError as error:
            error.args = (f"{entry.option.shape}: {error}",)
            self._failures[entry] = error
            self._trials = [trial for trial in self._trials if trial.entry is not entry]

    def _try(self, entry: Entry) -> None:
        def report(text: str, done: float) -> None:
            sign = -1 if self._ranking.by_peak else 1  # so that a path loss shows as such
            best = f"; best so far {sign * self._trials[0].score_db:.2f} dB" if self._trials else ""
            share = min(0.33 + 0.06 * self._runs, 0.7) if self._stage == "trial" else 0.9
            share = 0.7 + 0.2 * done if self._stage == "winner" else share
            self._report(f"{self._stage}: {option.shape}, {text.partition(',')[0]}{best}", share)

        self._waiting.remove(entry)
        self._runs += 1
        option, seed = entry.option, seeds.derived_seed(self._seed, seeds.POINT, self._runs)
        setup = Setup(DescribedLink(option.spec), option.link.scenario)
        calibrator = Calibrator(setup, option.within_range(self._goal), seed, report)
        calibrator.search(entry.forecast.powers_db)
        error = _TRIAL_ERROR if self._stage == "trial" else _ROW_ERROR
        mean_db, peak_db = calibrator.estimate_db(max(error, self._goal.stopping.rel_error))
        score_db = option.score_db(mean_db, peak_db, self._ranking.by_peak)
        self._trials.append(_Trial(entry, calibrator, score_db))
        self._trials.sort(key=lambda trial: trial.score_db)

    def _check(self, entry: Entry) -> None:
        """On fresh packets, since those of its trial chose it, and so may flatter it."""
        trial = next(own for own in self._trials if own.entry is entry)
        is_rough = self._stage == "row" and self._goal.stopping.rel_error < _ROW_ERROR
        found = trial.calibrator.verified(_ROW_ERROR if is_rough else None)
        powers_db = found.average_power_db, max(found.powers_db)
        trial.checked_db = entry.option.score_db(*powers_db, self._ranking.by_peak)
        trial.result, trial.is_final = found, not is_rough

    def _checked(self) -> list[_Trial]:
        return sorted((own for own in self._trials if own.result), key=lambda own: own.checked_db)


def _distance(failure: tuple[Entry, ValueError]) -> tuple[float, float]:
    """How far a failed option is from the target: the power that it lacks, then its best BLER."""
    entry, error = failure
    least = getattr(error, "least_cap_db", None)
    lacking_db = math.inf if least is None else least - entry.option.cap_db
    return lacking_db, getattr(error, "best_outage", math.inf)
