"""The end of a calibration: checks on fresh packets, each of which moves the search if it fails."""

import math
from dataclasses import replace

from sionna_harq import checks
from sionna_harq.link.description import Description
from sionna_harq.measure.infeasible import infeasible
from sionna_harq.measure.measurement import UNSETTLED, Measurement
from sionna_harq.measure.refinement import refine
from sionna_harq.measure.search import Search, margin
from sionna_harq.measure.summary import FewRowsError, doubt_note, rows_note
from sionna_harq.measure.trials import Trials
from sionna_harq.sampling.losses import Estimate
from sionna_harq.theory import InfeasibleError
from sionna_harq.theory.policy import Policy
from sionna_harq.theory.units import Floats

# Fixed before any check: each one's chance to pass a schedule that misses. They add up to the 2.5%
# of one 95% interval.
_TAILS = 0.015, 0.005, 0.003, 0.001, 0.001
_MARGINS = 2.6, 5.0, 9.0  # in relative errors: at first, and after each check that came out high
_MOST_FOR_ROWS = 10.0
_WASTEFUL = 5.0  # a plain check that is this far under its aim ends, and the search moves down


class Checker:
    """`aim` is the target less its first margin."""

    def __init__(self, search: Search, trials: Trials, target: float, aim: float) -> None:
        self._search, self._trials = search, trials
        self._target, self._aim = target, aim
        self.attempts = 0
        self._is_settled = search.settled
        self._totals = trials.totals  # the latest, of the search or of a check
        self._stopping = self._trials.of_a_check(self._target)

    @property
    def notes(self) -> list[str]:
        """What the result must say."""
        notes = []
        if not self._is_settled:
            notes.append(f"{UNSETTLED}, so a cheaper schedule may exist")
        trials, error = self._trials, self._stopping.rel_error
        if error <= (asked := trials.stopping).rel_error:
            return notes
        rough = f"so the check ran to a rel_error of {error:.2g} with a wider margin"
        if not self._plain:
            return [*notes, f"{_why_it_scatters(trials.spec)}, {rough}; raise max_packets for less"]
        cause = "noise causes the errors" if trials.spec.is_sampled else "packets are slow"
        price = trials.price_of_plain(2 * asked.events / self._target)
        return [*notes, f"{cause} here, {rough}; for {asked.rel_error:g}, {price}"]

    def verified(self, point: Floats) -> tuple[Measurement, float]:
        """The first check that passes, and the factor by which it aimed under the target."""
        search, misses = self._search, 0
        for tail in _TAILS:
            exponent = _MARGINS[min(misses, len(_MARGINS) - 1)]
            factor = margin(min(search.error, 1), self._stopping.rel_error, exponent)
            factor *= self._for_the_rows(tail)
            best = self._cheapest(point, self._target / factor)
            if best is None:  # the peak power leaves less margin, or none
                point, factor = self._at_the_peak()
            else:
                point = best
            if search.limits.is_at_floor(point):  # whose BLER may be far too rare to resolve
                fresh, found = self._check(point, tail, self._target / factor)
                if self._high(tail) <= self._target:
                    return fresh, factor
                search.anchor(point, found)
                continue
            may_move_down = self._plain and best is not None and self.attempts < len(_TAILS) - 1
            slack = margin(min(search.error, 1), self._stopping.rel_error, _WASTEFUL)
            floor = self._target / factor / slack if may_move_down else None
            fresh, found = self._check(point, tail, floor)
            missed = self._high(tail) > self._target
            wasteful = floor is not None and fresh.bler_ci[1] < floor
            # Few rows leave an interval that holds all the same, so only packets must resolve it.
            is_resolved = fresh.resolved or (fresh.stopped_by == "rows" and not found.doubt)
            if is_resolved and not (missed or wasteful):
                return fresh, factor
            if best is None or self._lacks_rows(tail):
                break
            if is_resolved or self._plain:
                misses += missed
                search.anchor(point, found)
            elif self._trials.affords_plain(self._aim):
                self._turn_to_plain_packets(point)
            else:
                break
        raise self._refusal(fresh, found, at_the_peak=best is None)

    def _high(self, tail: float) -> float:
        assert self._totals
        return max(self._totals.lost(tail=tail).high, self._totals.lost().high)

    def _for_the_rows(self, tail: float) -> float:
        """The further margin that the scatter between the rows of a recorded set needs."""
        if not self._totals or self._lacks_rows(tail):
            return 1.0
        of_rows, of_packets = self._totals.rows_errors(tail)[1], self._stopping.rel_error
        return min((1 + math.hypot(of_rows, of_packets)) / (1 + of_packets), _MOST_FOR_ROWS)

    def _lacks_rows(self, tail: float) -> bool:
        """Whether a few rows carry the BLER, and one more might take it past the target."""
        law = self._trials.spec.recorded
        if not (law and self._totals and self._totals.lost(tail=tail).doubt == "rows"):
            return False
        return self._target * law.rows < 1 - math.log(tail)

    def _turn_to_plain_packets(self, point: Floats) -> None:
        """The sampler cannot vouch for this link after all, so its anchors go too."""
        self._trials.turn_to_plain_packets()
        self._search.move_to(point)
        refine(self._search, self._trials, point, self._target, self._aim)
        self._stopping = self._trials.of_a_check(self._target)

    @property
    def _plain(self) -> bool:
        return self._trials.is_plain

    def _cheapest(self, point: Floats, bler: float) -> Floats | None:
        """The search's schedule for `bler`. Where its box holds none, it moves up to the peak."""
        search, half_step = self._search, self._trials.step_db / 2
        while (best := search.optimum(bler)) is None and not search.limits.is_at_peak(point):
            if search.has_floor:
                raise infeasible(search, self._trials, self._target, self._aim)
            point = search.limits.raised(point, half_step)
            search.move_to(point, half_step)
            refine(search, self._trials, point, self._target, self._aim)
        return best

    def _at_the_peak(self) -> tuple[Floats, float]:
        search = self._search
        point = search.limits.peak(search.centre)
        factor = self._target / math.exp(search.log_bler(point))
        if factor <= 1:
            raise infeasible(search, self._trials, self._target, self._aim)
        return point, factor

    def _check(
        self, point: Floats, tail: float, min_bler: float | None
    ) -> tuple[Measurement, Estimate]:
        self.attempts += 1
        schedule = self._trials.setup.evaluate(self._policy(point), self._target)
        fresh, tally = self._trials.check(schedule, replace(self._stopping, min_bler=min_bler))
        self._totals = tally
        return fresh, tally.on_these_rows().lost(tail=tail)

    def _policy(self, point: Floats) -> Policy:
        """With as many levels as the feedback has, even where the search needed fewer."""
        levels = 2**self._trials.setup.scenario.feedback_bits - 1
        return self._search.limits.policy(point).with_levels(levels)

    def _refusal(self, fresh: Measurement, found: Estimate, at_the_peak: bool) -> InfeasibleError:
        text = f"no schedule was shown to meet a target of {self._target:g}: the last check "
        if self._totals and self._totals.lost().doubt == "rows":
            at = f"at {checks.brief(fresh.powers_db)} dB gave {fresh.bler:.2g}"
            return FewRowsError(f"{text}{at}, but {rows_note(self._totals)}", fresh.bler)
        if not fresh.resolved:
            outcome = f"was not resolved, as {doubt_note(found, fresh.packets)}"
        else:
            remedy = "raise max_power_db" if at_the_peak else "try another `seed`"
            remedy = "raise max_packets" if fresh.stopped_by == "max_packets" else remedy
            outcome = f"gave {found.low:.3g} to {found.high:.3g}; {remedy}"
        return InfeasibleError(text + outcome, fresh.bler)


def _why_it_scatters(spec: Description) -> str:
    if spec.is_graded:
        return "noise causes errors at the edges of the levels"
    return f"{'a stale estimate' if spec.ages else 'noise'} causes errors in good fades"
