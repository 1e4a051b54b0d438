"""Chooses among a design's options.

Forecasts rank them, trials compare the best on the real link, and a last run verifies one.
"""

import math
from dataclasses import replace

import numpy as np

from sionna_harq import checks
from sionna_harq.design.problem import Option, Options
from sionna_harq.design.ranking import Entry, Ranking
from sionna_harq.measure.calibration import Calibration, Goal, calibrate_link
from sionna_harq.measure.setup import DescribedLink, Setup
from sionna_harq.progress import Report
from sionna_harq.sampling import seeds
from sionna_harq.theory.units import Floats

_TRIAL_ERROR, _MOST_TRIALS = 0.1, 8  # of the calibrations that choose the winner
_MOST_ALIKE = 4  # of them with one number of rounds, whose forecasts err in the same way
_ROW_ERROR = 0.2  # of the calibrations that only fill a row
_TRIES_FOR_A_ROW = 2  # options of one number of rounds that may fail before it gets no row
_FORECAST_ERROR_DB = 0.25  # between two forecasts, beyond what the trials show of them
_SEARCH_ERROR_DB = 0.08  # between two calibrations of one link


def calibrated(
    option: Option, goal: Goal, seed: int, report: Report | None, start_db: Floats | None = None
) -> Calibration:
    setup = Setup(DescribedLink(option.spec), option.scenario)
    return calibrate_link(setup, goal, seed, report, start_db)


class Choice:
    """`run` makes it. Its other members give what is known so far, so they serve after Ctrl-C."""

    def __init__(self, options: Options, goal: Goal, seed: int, report: Report) -> None:
        self._goal, self._seed, self._report = goal, seed, report
        self._ranking = Ranking(options, goal, seed, report)
        self._entries: list[Entry] = []
        self._closest: list[Entry] = []  # where no forecast meets the target
        self._failures: dict[Entry, ValueError] = {}
        self._runs = self.packets = 0

    def run(self) -> None:
        self._rank()
        asked, verified = self._goal.stopping.rel_error, set[Entry]()
        while True:
            waiting = [entry for entry in self._entries if not entry.result]
            if entry := next(filter(self._may_win, waiting), None):
                self._calibrate(entry, max(_TRIAL_ERROR, asked), "trial")
            elif entry := next(filter(self._may_fill_a_row, waiting), None):
                self._calibrate(entry, max(_ROW_ERROR, asked), "row")
            elif not self._measured():
                raise min(self._failures.values(), key=_distance)
            elif (best := self._measured()[0]) in verified:
                return
            else:  # its trial's packets chose it, and so may flatter it
                self._calibrate(best, asked, "winner")
                verified.add(best)

    def rows(self) -> list[tuple[Option, Calibration]]:
        """The best calibrated option of each number of rounds, best first."""
        best = {entry.option.shape.rounds: entry for entry in reversed(self._measured())}
        return [(e.option, e.result) for e in sorted(best.values(), key=_energy) if e.result]

    @property
    def failures(self) -> list[str]:
        return [str(error) for error in self._failures.values()]

    @property
    def unranked(self) -> list[str]:
        return self._ranking.dropped

    def notes(self) -> list[str]:
        notes = [f"a candidate was dropped: {failure}" for failure in self.failures]
        if len(measured := self._measured()) > 1:
            errors = (np.ptp(e.result.average_power_ci_db) / 2 for e in measured[:2] if e.result)
            gap = _energy(measured[1]) - _energy(measured[0])
            if gap < math.hypot(*errors, _SEARCH_ERROR_DB):
                notes.append(
                    f"the winner is level with {measured[1].option.shape} within their errors: "
                    f"{gap:.2f} dB apart"
                )
        return notes

    def _rank(self) -> None:
        self._entries = self._ranking.entries()
        if not self._entries:
            raise ValueError(f"no candidate can be sent, such as {self.unranked[-1]}")
        if math.isinf(self._entries[0].predicted_db):  # the closest ones say what would do
            has_peak = np.min(self._goal.cap_db) < checks.MAX_POWER_DB
            by_peak = self._ranking.of_least_peak() if has_peak else []
            self._entries = self._closest = by_peak or self._entries[:2]

    def _may_win(self, entry: Entry) -> bool:
        if self._runs >= 2 * _MOST_TRIALS:
            return False
        if not (measured := self._measured()):
            return math.isfinite(entry.predicted_db) or entry in self._closest
        # The least by which a calibration has cost more than its forecast.
        offsets = (_energy(other) - other.predicted_db for other in measured)
        offset = min(filter(math.isfinite, offsets), default=0.0)
        hope = entry.predicted_db + offset - _FORECAST_ERROR_DB
        alike = sum(own.option.shape.rounds == entry.option.shape.rounds for own in measured)
        return len(measured) < _MOST_TRIALS and alike < _MOST_ALIKE and hope < _energy(measured[0])

    def _may_fill_a_row(self, entry: Entry) -> bool:
        rounds = entry.option.shape.rounds
        is_filled = any(other.option.shape.rounds == rounds for other in self._measured())
        failures = sum(other.option.shape.rounds == rounds for other in self._failures)
        is_able = entry.forecast.bler <= self._goal.target
        return is_able and not is_filled and failures < _TRIES_FOR_A_ROW

    def _calibrate(self, entry: Entry, rel_error: float, stage: str) -> None:
        def report(text: str, done: float) -> None:
            measured = self._measured()
            best = f"; best so far {_energy(measured[0]):.2f} dB" if measured else ""
            share = 0.8 + 0.2 * done if stage == "winner" else min(0.33 + 0.06 * self._runs, 0.8)
            self._report(f"{stage}: {entry.option.shape}, {text.partition(',')[0]}{best}", share)

        self._runs += 1
        start_db = entry.forecast.powers_db
        if entry.result and entry.result.feedback_bits == 1:
            start_db = np.array(entry.result.powers_db)
        seed = seeds.derived_seed(self._seed, seeds.POINT, self._runs)
        goal = replace(self._goal, stopping=replace(self._goal.stopping, rel_error=rel_error))
        try:
            entry.result = calibrated(entry.option, goal, seed, report, start_db)
            self.packets += entry.result.total_packets
        except ValueError as error:
            self._entries.remove(entry)
            error.args = (f"{entry.option.shape}: {error}",)
            self._failures[entry] = error

    def _measured(self) -> list[Entry]:
        return sorted((entry for entry in self._entries if entry.result), key=_energy)


def _distance(error: ValueError) -> tuple[float, float]:
    """How far a failed option is from the target: the peak that it needs, then its best BLER."""
    least = getattr(error, "least_cap_db", None)
    return math.inf if least is None else least, getattr(error, "best_outage", math.inf)


def _energy(entry: Entry) -> float:
    assert entry.result and entry.result.energy_per_bit_db is not None
    return entry.result.energy_per_bit_db
