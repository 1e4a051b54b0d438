"""Runs the optimiser on a simulated link.

A sample is only trusted near the powers that it was drawn for. So the search goes in
stages: each draws a fresh sample about the current schedule, and optimises within a box about it.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sionna_harq import checks
from sionna_harq.measure.measurement import doubt_note
from sionna_harq.sampling import seeds
from sionna_harq.sampling.link import Link, LinkSpec
from sionna_harq.sampling.run import Reweightable, Run, Stopping
from sionna_harq.sampling.samplers import collect
from sionna_harq.sampling.tally import Totals
from sionna_harq.theory.optimiser import InfeasibleError, average_power_db, meet, optimise
from sionna_harq.theory.units import LOG_PER_DB, Floats

# Called with what is being done, and the share of it that is done.
Report = Callable[[str, float], None]

_COARSE_ERROR = 0.15
_MOST_STAGES, _MOST_UNRESOLVED = 24, 3
_LONGEST_JUMP_DB = 20.0
_SETTLED_DB = 0.03


def diversity(spec: LinkSpec) -> float:
    """About how many Rayleigh antennas would make a round's failures fall as steeply."""
    law, shares = spec.law(), spec.modes.spread**2
    if spec.tilts:
        return law.diversity
    hardening = law.hardening if law.flat else law.rx_antennas / float(shares @ shares)
    return min(hardening, max(law.diversity, math.sqrt(spec.payload_bits)))


class Search:
    """The state of one search. `centre` is the schedule that `sample` was drawn about."""

    sample: Reweightable
    centre: Floats

    def __init__(
        self,
        link: Link,
        cap_db: float,
        stopping: Stopping,
        seed: int,
        report: Report | None,
        equal: bool,
    ) -> None:
        self.link, self.cap, self.stopping, self.seed = link, cap_db, stopping, seed
        self.report, self.equal = report, equal
        self.packets = self.stages = self._unresolved = 0
        self.settled = False
        self.coarse = max(_COARSE_ERROR, stopping.rel_error)
        # The weights' spread grows with the diversity, so the box shrinks with it.
        self.step = 6 / math.sqrt(link.spec.rounds * diversity(link.spec))

    def response(self, powers_db: Floats) -> tuple[Floats, Floats]:
        """What the optimiser needs: the logs of each round's use, and of the outage after it."""
        spec, (log_nacked, log_failed) = self.link.spec, self.sample.log_rates(powers_db)
        log_sent, log_lost = spec.feedback.apply_to_logs(log_nacked)
        if spec.crc:  # its floor counts as lost
            failed = spec.feedback.heard(spec.rounds) * np.exp(np.maximum(log_failed, -600))
            log_lost = np.logaddexp(log_lost, np.log(spec.false_pass * np.cumsum(failed)))
        return log_sent, log_lost

    def walk(self, start: Floats, target: float) -> Floats:
        """Follow coarse samples to the cheapest schedule, or to the peak power in every round."""
        powers = start
        for _ in range(_MOST_STAGES):
            self.draw(powers, self.coarse, self.step)
            best = self.optimum(target)
            if best is None:
                if powers.min() >= self.cap:
                    break
                powers = self._jump(target, self.cap)
                continue
            level = meet(self.response, target, powers, *self._box(self.cap))
            inside = np.abs(best - powers).max() < 0.75 * self.step
            flat = level is not None and self._cost(level) - self._cost(best) < _SETTLED_DB
            slack = self.response(best)[1][-1] < math.log(target) - 0.01
            powers = best
            if inside or (flat and not slack):
                break
        else:
            return powers
        self.settled = True
        return powers

    def draw(self, centre: Floats, rel_error: float, radius: float) -> None:
        """Replace the sample with one that covers `radius` dB about `centre`."""
        self.stages += 1
        stage = f"search {self.stages}"

        def watch(run: Run) -> None:
            if self.report:
                self.report(stage, run.progress)

        covered = np.minimum(centre + radius * np.arange(-1, 2)[:, None], max(self.cap, *centre))
        stopping = replace(self.stopping, rel_error=rel_error)
        seed = seeds.derived_seed(self.seed, seeds.SEARCH, self.stages)
        self.sample, run = collect(
            self.link, covered, centre[None], stopping, seed, "counted", watch
        )
        spent = run.packets
        if run.stopped_by == "interrupt":
            raise KeyboardInterrupt
        found = run.tallies[0].estimate("counted")
        self._unresolved += bool(found.doubt)
        if self._unresolved > _MOST_UNRESOLVED or (self.link.spec.tilts and not found.value):
            raise ValueError(
                f"the search cannot resolve the BLER at {checks.brief(centre.tolist())} dB: "
                + doubt_note(found, spent)
            )
        self.centre, self._radius, self.packets = centre, radius, self.packets + spent

    def tally(self, powers_db: Floats) -> Totals:
        """What packets show at these powers. Only tilted ones speak for other than their own."""
        if not (self.link.spec.tilts or np.array_equal(powers_db, self.centre)):
            self.draw(powers_db, self.coarse, self._radius)
        return self.sample.tally(powers_db)

    def optimum(self, target: float) -> Floats | None:
        """The sample's cheapest schedule for `target` within its box, if there is one."""
        if self.equal:
            return meet(self.response, target, self.centre, *self._box(self.cap))
        ramp = self._radius * np.linspace(-1, 1, len(self.centre))
        starts = [self.centre, self.centre + ramp, self.centre - ramp]
        return optimise(self.response, target, starts, *self._box(self.cap), searches=3)

    def affordable_error(self, target: float) -> float:
        """The precision that the last stage needs.

        With many rounds, a lower target costs little power, so margin is cheaper than packets.
        """
        here, lower = self.optimum(target), self.optimum(target / 1.2)
        if here is None or lower is None:
            return self.stopping.rel_error
        elasticity = LOG_PER_DB * (self._cost(lower) - self._cost(here)) / math.log(1.2)
        relaxed = self.stopping.rel_error * np.clip(0.33 / max(elasticity, 0.01), 1, 2.5)
        return min(float(relaxed), self.coarse)

    def infeasible(self, target: float, aim: float) -> InfeasibleError:
        """Measure what the peak power allows, and the peak at which `aim` could be had."""
        best, least = (
            self.tally(np.full_like(self.centre, self.cap)).estimate("counted"),
            None,
        )
        for _ in range(_MOST_STAGES):
            box = (
                self._box(checks.MAX_POWER_DB)
                if self.centre.max() > self.cap
                else self._box(self.cap)
            )
            found = meet(self.response, aim, self.centre, *box)
            if found is not None and found.min() > box[0].min():
                least = float(found.max())
                break
            if found is None and self.centre.min() >= checks.MAX_POWER_DB:
                break
            level = np.full_like(self.centre, self._jump(aim, checks.MAX_POWER_DB).max())
            self.draw(level, max(self.coarse / 3, self.stopping.rel_error), self.step / 2)
        what = f"BLER (measured, 95% interval {best.low:.3g} to {best.high:.3g})"
        return InfeasibleError.of(target, self.cap, best.value, least, what)

    def _box(self, cap: float) -> tuple[Floats, Floats]:
        low = np.maximum(self.centre - self._radius, checks.MIN_POWER_DB)
        return low, np.minimum(self.centre + self._radius, cap)

    def _cost(self, powers: Floats) -> float:
        return average_power_db(powers, self.response(powers)[0])

    def _jump(self, target: float, cap: float) -> Floats:
        """A Newton step of all powers together towards `target`. It only picks where to sample."""
        here, below = (self.response(self.centre - d)[1][-1] for d in (0, self._radius / 2))
        slope = max((below - here) / (self._radius / 2), 1e-6)
        jump = np.clip((here - math.log(target)) / slope, -_LONGEST_JUMP_DB, _LONGEST_JUMP_DB)
        if not self.link.spec.tilts:  # a waterfall also knows the slope where the BLER is flat
            ends = self.centre - _LONGEST_JUMP_DB, self.centre + _LONGEST_JUMP_DB
            met = meet(self.response, target, self.centre, *ends)
            jump = jump if met is None else min(jump, met[0] - self.centre[0], key=abs)
        jump = math.copysign(max(abs(jump), self._radius / 2), jump)
        return np.clip(self.centre + jump, checks.MIN_POWER_DB, cap)
