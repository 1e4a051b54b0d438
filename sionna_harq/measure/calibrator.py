"""A calibration's steps on one link: the search, and then the checks of its answer."""

from dataclasses import replace
from typing import Any

import numpy as np

from sionna_harq import checks, theory
from sionna_harq.link.description import Description
from sionna_harq.measure import reach, starts
from sionna_harq.measure.calibrated import Calibration
from sionna_harq.measure.checker import Checker
from sionna_harq.measure.goal import Goal
from sionna_harq.measure.infeasible import OverpoweredError, infeasible
from sionna_harq.measure.limits import Limits
from sionna_harq.measure.measurement import FEW_ROWS, Measurement, rebuilt
from sionna_harq.measure.refinement import refine, sampled_bler, sharpen, worthwhile_error
from sionna_harq.measure.search import Search, margin
from sionna_harq.measure.setup import Setup
from sionna_harq.measure.trials import LEAST_ERRORS, PLAIN_ERROR, STAGE_ERRORS, Trials
from sionna_harq.progress import Report, stopwatch
from sionna_harq.sampling.plain import LEAST_ON_SLOT
from sionna_harq.sampling.run import Stopping
from sionna_harq.theory.units import Floats
from sionna_harq.theory.unknowns import Unknowns


class Calibrator:
    """With the feedback bits of the setup's scenario. Call `search` first.

    It keeps its samples, so a design can compare many links roughly, and then finish the best.
    """

    _search: Search
    _point: Floats

    def __init__(self, setup: Setup, goal: Goal, seed: int, report: Report | None = None) -> None:
        rounds, bits = setup.link.spec.num_rounds, setup.scenario.feedback_bits
        self._goal, self._seed, self._seconds = goal, seed, 0.0
        self._levels = checked_levels(rounds, bits, goal.equal_power)
        self._limits = goal.limits(rounds)
        self._was_overpowered = False
        self.trials = Trials(setup, goal, self._limits.caps_db, seed, report)
        _check_reach(self.trials, goal.target, goal.may_overrun)

    def search(self, start: Floats | None = None) -> None:
        """`start` is a fixed schedule to begin from."""
        elapsed = stopwatch()
        if start is None:
            target = self._goal.target
            start = starts.fixed(self.trials, self._limits, target, self._aim, self._seed)
        try:
            self._walk(start)
        except OverpoweredError as error:
            self._walk_below(error)
        self._seconds += elapsed()

    def estimate_db(self, rel_error: float) -> tuple[float, float]:
        """The answer's mean and peak power before any check, from a sample of this precision."""
        sharpen(search := self._search, self.trials, self._point, rel_error)
        best = search.met(self._aim, self._point, digits=5)
        point = self._point if best is None else best
        return search.cost(point), max(search.limits.policy(point).powers_db)

    def verified(self, rel_error: float | None = None) -> Calibration:
        """The check that passed. It has the goal's precision, unless a rougher one is given."""
        elapsed, trials, cap_db = stopwatch(), self.trials, self._goal.cap_db
        try:
            checker, fresh, factor = self._checked(rel_error)
        except OverpoweredError as error:
            self._walk_below(error)
            checker, fresh, factor = self._checked(rel_error)
        self._seconds += elapsed()
        papers: dict[str, Any] = {"model": "asymptotic", "feedback_bits": 1}
        notes = (note for note in fresh.notes if not note.startswith(FEW_ROWS))  # its margin holds
        found = {
            "seed": self._seed,
            "notes": (*notes, *checker.notes),
            "cost_over_paper_db": _cost(fresh, trials.setup, cap_db, **papers),
            "cost_over_exact_db": _cost(fresh, trials.setup, cap_db, model="exact"),
            "margin": factor,
            "attempts": checker.attempts,
            "total_packets": trials.packets,
            "total_seconds": self._seconds,
        }
        return rebuilt(Calibration, vars(fresh) | found)

    @property
    def _aim(self) -> float:
        """The target, less the margin of the precision that is now asked."""
        error = self.trials.stopping.rel_error
        return self._goal.target / margin(error, error)

    def _walk(self, start: Floats) -> None:
        trials, limits, target, aim = self.trials, self._limits, self._goal.target, self._aim
        search, law = Search(trials.spec, trials, limits), trials.spec.law
        point = search.walk(start, aim)
        is_short = (
            limits.is_at_peak(point) and sampled_bler(search, trials, point, 1e-4).low > target
        )
        if is_short or search.has_floor:
            raise infeasible(search, trials, target, aim)
        if self._levels > 1 and (not law or law.fades):  # or else every NACK says the same
            search, point = _graded(trials, limits.with_levels(self._levels), point, aim)
        self._search, self._point = search, point

    def _walk_below(self, error: OverpoweredError) -> None:
        """Search again, once, from below the power that harms."""
        if self._was_overpowered:
            raise error
        caps_db = np.minimum(self._limits.caps_db, error.level_db)
        self._limits = replace(self._limits, caps_db=tuple(caps_db.tolist()))
        self._was_overpowered = True
        self._walk(np.full(len(caps_db), error.level_db))

    def _checked(self, rel_error: float | None) -> tuple[Checker, Measurement, float]:
        search, trials, point, goal = self._search, self.trials, self._point, self._goal
        if rel_error is None:
            rel_error = worthwhile_error(search, point) if goal.may_relax else 0.0
        trials.stopping = replace(goal.stopping, rel_error=max(rel_error, goal.stopping.rel_error))
        if not search.limits.is_at_floor(point):
            refine(search, trials, point, goal.target, self._aim)
        checker = Checker(search, trials, goal.target, self._aim)
        return checker, *checker.verified(point)


def checked_levels(rounds: int, feedback_bits: int, equal: bool) -> int:
    if equal and feedback_bits > 1:
        raise checks.refuse(
            "feedback_bits", "1 beside equal_power, which has one level", feedback_bits
        )
    return Unknowns.of(rounds, feedback_bits).levels


def _graded(trials: Trials, limits: Limits, fixed_db: Floats, aim: float) -> tuple[Search, Floats]:
    """The same search with more unknowns: first on the knots alone, and then on every level."""
    coarse = replace(limits, unknowns=limits.unknowns.coarse)
    search = Search(trials.spec, trials, coarse)
    point = search.walk(starts.graded(trials, coarse, fixed_db, aim), aim)
    if limits.unknowns.is_interpolated:
        search = Search(trials.spec, trials, limits)
        point = search.walk(limits.unknowns.from_coarse(point), aim)
    return search, point


def _check_reach(trials: Trials, target: float, may_overrun: bool) -> None:
    """Refuse at once what no run could show."""
    spec, plain_packets = trials.spec, trials.plain_packets()
    if not spec.is_sampled:
        _check_time(trials, target, may_overrun)
    elif not spec.fading.fades and target * plain_packets < LEAST_ERRORS:
        expected = f"more for a target of {target:g} on AWGN, which has no fading to sample: "
        raise checks.refuse(
            "max_packets", expected + trials.price_of_plain(LEAST_ERRORS / target), plain_packets
        )
    elif spec.needs_slot and target < 100 * LEAST_ON_SLOT:
        raise checks.refuse("target", f"at least {100 * LEAST_ON_SLOT:g} on an OFDM slot", target)
    if (law := spec.recorded) and (lost := len(law.rows_without_a_path)) >= target * law.rows:
        raise theory.InfeasibleError(
            f"no power meets a target of {target:g}: {lost:,} of the set's {law.rows:,} rows have "
            f"no path, the first of which is row {law.rows_without_a_path[0]}; leave them out "
            "with its `select`",
            lost / law.rows,
        )
    if spec.is_hopeless:
        raise theory.InfeasibleError(f"no power meets a target of {target:g}: {_why_not(spec)}")


def _check_time(trials: Trials, target: float, may_overrun: bool) -> None:
    """For a link that gets only plain packets: its search, two anchors and a check."""
    is_short = target * trials.plain_packets() < LEAST_ERRORS
    if is_short or may_overrun:
        events = Stopping(max(trials.stopping.rel_error, PLAIN_ERROR)).events
        packets, each = (
            (5 * STAGE_ERRORS + 3 * events) / target,
            reach.seconds_a_packet(trials.setup.link),
        )
        if is_short or packets * each > reach.MOST_SECONDS:
            raise reach.refusal(target, packets, each)


def _why_not(spec: Description) -> str:
    assert spec.plan
    each = [own.coded_bits for own in spec.transmissions]
    k, n = spec.plan.k, sum(each) if spec.keeps == "llrs" else max(each)
    if k > n:
        return f"{k:,} bits do not fit in the {n:,} coded bits that a decoder gets"
    return "the bits that this plan sends cannot be decoded at any SNR; send more, or other ones"


def _cost(
    fresh: Measurement, setup: Setup, cap_db: float | tuple[float, ...], **ideal_code: Any
) -> float | None:
    scenario = replace(setup.scenario, usual=None, **ideal_code)
    if not (setup.link.spec.has_the_laws_gain and scenario.has_formula):
        return None
    try:
        ideal = theory.design(scenario, fresh.rounds, fresh.target or 0, cap_db)
    except theory.InfeasibleError:
        return None
    return fresh.average_power_db - (ideal.average_power_db or 0)
