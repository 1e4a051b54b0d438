"""Runs the optimiser on samples of a link.

A sample is only trusted near the powers that it was drawn for. So the search goes in *stages*: each
draws a fresh sample about the current schedule, and optimises within a box about it. The samples
come from a `Source`: real packets for a calibration, and cheap stand-ins for a forecast.
"""

import math
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from sionna_harq.link.description import Description
from sionna_harq.measure.anchors import Anchor, Correction
from sionna_harq.measure.limits import Limits
from sionna_harq.sampling import losses
from sionna_harq.sampling.contract import Rates
from sionna_harq.sampling.losses import Estimate
from sionna_harq.theory.optimiser import meet, optimise, total_db
from sionna_harq.theory.policy import Policy
from sionna_harq.theory.units import Floats

MOST_STAGES = 24
_LONGEST_JUMP_DB = 20.0
_SETTLED_DB = 0.03
_UNKNOWN_DIVERSITY = 2.0
_IN_VAIN_DB = 10.0  # so much more power that does not halve the BLER has met a floor
_NUDGE, _NEIGHBOURS = 1.5, 2  # a factor on the BLER that shows its price; steps that get a search
_FAR_UNDER = 2.0  # the log of the target over a BLER that calls for a jump downwards


class Stage(NamedTuple):
    """A sample, and the relative error of its BLER at its own powers."""

    rates: Rates
    error: float = math.inf
    precise: bool = False  # it reached about the error that was asked of it


class _Logs(NamedTuple):
    """Of each round: the chance that it is sent, the BLER after it, and its mean power."""

    sent: Floats
    lost: Floats
    powers: Floats


class Source(Protocol):
    """Where a search gets its samples."""

    step_db: float  # how far from its powers a coarse sample is trusted
    reweights: bool  # its samples hold real packets for all powers in their box

    def draw(self, centre: Policy, radius_db: float, rel_error: float | None) -> Stage:
        """A sample that covers `radius_db` about `centre`. With no `rel_error`, a coarse one."""
        ...


class Search:
    """The state of one search: the `stage` drawn about `centre`, and any anchors that correct it.

    Its points are vectors of the unknowns in `limits`. `error` is its relative error in the BLER.
    It `has_floor` if its walk ended where more power no longer lowered the BLER.
    """

    stage: Stage
    centre: Floats
    radius_db: float
    error: float

    def __init__(self, spec: Description, source: Source, limits: Limits) -> None:
        self.spec, self.limits, self.settled, self.has_floor = spec, limits, False, False
        self._source = source
        self._log_energies = np.log(spec.energies / spec.energies[0])
        self._misses: list[tuple[float, float]] = []  # round 1's power, and the log BLER
        self._anchors: list[Anchor] = []
        self._correction: Correction | None = None
        self._shape: Floats | None = None  # that the powers keep, once an anchor has measured it

    def move_to(
        self, centre: Floats, radius_db: float | None = None, rel_error: float | None = None
    ) -> None:
        """Begin a stage. By default it is a coarse one, of the source's full step."""
        radius_db = radius_db or self._source.step_db
        self.stage = self._source.draw(self.limits.policy(centre), radius_db, rel_error)
        self.centre, self.radius_db, self.error = centre, radius_db, self.stage.error
        self._anchors, self._correction, self._shape = [], None, None

    def anchor(self, point: Floats, found: Estimate, keep_shape: bool = True) -> None:
        """From now on, the response follows this measurement too."""
        self._anchors.append(Anchor.of(self._uncorrected(point).lost[-1], found))
        self._correction = Correction.fit(self._anchors)
        # Under graded NACKs, margin is much cheaper in some levels than in all together.
        self._shape = point if keep_shape and self.limits.unknowns.levels == 1 else None
        self.error = min(found.rel_error - found.least_error, 1.0)

    def response(self, point: Floats) -> tuple[Floats, Floats]:
        """What the optimiser needs: the logs of each round's mean energy, and of its outage."""
        sent, lost, powers = self._uncorrected(point)
        if self._correction:
            lost = lost + self._correction.applied(lost[-1]) - lost[-1]
        return powers + (sent + self._log_energies), lost

    def retransmissions(self, point: Floats) -> float:
        """A packet's mean number of rounds after the first."""
        return float(np.exp(self._uncorrected(point).sent[1:]).sum())

    def _uncorrected(self, point: Floats) -> _Logs:
        policy = self.limits.policy(point)
        nacked, exposed, strengths = self.stage.rates.log_rates(policy)
        powers = policy.log_mean_powers(strengths, self.spec.feedback.needless(nacked))
        return _Logs(*losses.log_response(self.spec, nacked, exposed), powers)

    def log_bler(self, point: Floats) -> float:
        return float(self.response(point)[1][-1])

    def cost(self, point: Floats) -> float:
        """A packet's mean energy in dB, over that of round 1 at unit power."""
        return total_db(self.response(point)[0])

    def price_db(self, point: Floats, factor: float) -> float:
        """What it costs to divide the BLER at `point` by `factor`; infinite past the peak."""
        lower = self.met(math.exp(self.log_bler(point)) / factor, point, digits=5)
        if lower is None:
            return math.inf
        return (
            float(lower[0] - point[0]) if self.limits.equal else self.cost(lower) - self.cost(point)
        )

    def walk(self, start: Floats, target: float, stop_at_floor: bool = False) -> Floats:
        """Follow coarse samples to the cheapest point, or to the peak or the floor in all rounds.

        With `stop_at_floor`, it also ends where more power no longer lowers the BLER.
        """
        point = self.limits.raised(start, 0)
        for _ in range(MOST_STAGES):
            self.move_to(point)
            best = self._on_best_steps(target) if self.limits.steps_db else self.optimum(target)
            stuck = self.limits.is_at_peak(point) or (stop_at_floor and self._is_on_floor())
            if best is None and (stuck or self.climbed_in_vain(point, self.log_bler(point))):
                self.settled = True
                break
            if (
                best is not None
                and self.limits.is_at_floor(best)
                and self.limits.is_at_floor(point)
            ):
                self.settled = True
                break
            if best is None or math.log(target) - self.log_bler(best) > _FAR_UNDER:
                point = self.jump(target, self.limits)
                continue
            point, self.settled = best, self._is_final(best, target)
            if self.settled:
                break
        return point

    def climbed_in_vain(self, point: Floats, log_bler: float) -> bool:
        """Note a miss of the target, and tell whether far less power did about as well before."""
        lower = (own for db, own in self._misses if db <= point[0] - _IN_VAIN_DB)
        best = min((own for own in lower if own < math.log(0.5)), default=math.inf)
        self._misses.append((float(point[0]), log_bler))
        may_have_one = self.spec.is_sampled and (self.spec.ages or self.spec.interference > 0)
        self.has_floor = may_have_one and log_bler > best - math.log(2)
        return self.has_floor

    def _is_on_floor(self) -> bool:
        far_above = self.centre + 60 * self.limits.is_power
        return self.log_bler(self.centre) - self.log_bler(far_above) < math.log(2)

    def _is_final(self, best: Floats, target: float) -> bool:
        """Whether this stage's optimum lies inside its box, or gains nothing sure by its shape."""
        if self.is_inside(best):
            return True
        level = self.met(target, self.centre, digits=5)
        if level is None or math.log(target) - self.log_bler(best) >= 0.01:
            return False
        gain_db, is_rough = self.cost(level) - self.cost(best), not self.stage.precise
        if gain_db > _SETTLED_DB and is_rough and math.isfinite(self.error):
            return gain_db < self.price_db(level, 1 + min(self.error, 1) / 2) < math.inf
        return gain_db <= _SETTLED_DB

    def is_inside(self, point: Floats) -> bool:
        """Whether this point keeps clear of the box's sides."""
        return bool(np.abs(point - self.centre).max() < 0.75 * self.radius_db)

    def met(self, target: float, shape: Floats, digits: int = 12) -> Floats | None:
        """`shape`, with its powers moved together until it meets `target`, if its box allows."""
        box = self.limits.box(shape, self.radius_db)
        return meet(self.response, target, shape, *box, digits, self.limits.is_power)

    def optimum(self, target: float) -> Floats | None:
        """The stage's cheapest point for `target` within its box, if there is one."""
        limits = self.limits
        if limits.equal or limits.steps_db or self._shape is not None:
            return self.met(target, self.centre if self._shape is None else self._shape)
        ramp = self.radius_db * np.linspace(-1, 1, len(self.centre)) * (limits.unknowns.levels == 1)
        starts = [self.centre, self.centre + ramp, self.centre - ramp]
        searches, digits = (3, 12) if self._source.reweights else (1, 5)
        box = limits.box(self.centre, self.radius_db)
        return optimise(self.response, target, starts, *box, searches, digits, limits.is_power)

    def _on_best_steps(self, target: float) -> Floats | None:
        """Change one power's step at a time, for as long as that pays and the stage can tell."""
        best = self.met(target, self.centre, digits=5)
        while best is not None:
            best = self._with_best_thresholds(target, best)
            price = self.price_db(best, 1 / _NUDGE) / -math.log(_NUDGE)  # of a unit of the log BLER
            neighbours = self.limits.neighbours(best)
            likely = sorted(neighbours, key=partial(self._priced, price=price))[:_NEIGHBOURS]
            others = (self.met(target, own, digits=5) for own in likely)
            other = min((own for own in others if own is not None), key=self.cost, default=best)
            if self.cost(other) > self.cost(best) - _SETTLED_DB:
                break
            if not self.is_inside(best := other):
                break
        return best

    def _priced(self, point: Floats, price: float) -> float:
        """About what this shape costs at one BLER, less a constant."""
        energies, lost = self.response(point)
        return total_db(energies) + price * float(lost[-1])

    def _with_best_thresholds(self, target: float, point: Floats) -> Floats:
        """Its powers only move together, so the unknowns are their shift and the thresholds."""
        is_power = self.limits.is_power
        if is_power.all():
            return point
        spread = np.c_[is_power, np.eye(len(point))[:, ~is_power]]
        own = np.r_[0, np.flatnonzero(~is_power)]
        low, high = (end[own] - point[own] for end in self.limits.box(point, self.radius_db))

        def response(moves: Floats) -> tuple[Floats, Floats]:
            return self.response(point + spread @ moves)

        found = optimise(response, target, [np.zeros(len(own))], low, high, 1, 5, own == 0)
        return point if found is None else point + spread @ found

    def jump(self, target: float, limits: Limits) -> Floats:
        """A Newton step of all powers together towards `target`. It only picks where to sample."""
        half, moves = self.radius_db / 2, limits.is_power
        here, below = self.log_bler(self.centre), self.log_bler(self.centre - half * moves)
        slope = max((below - here) / half, 1e-6)
        shift = np.clip((here - math.log(target)) / slope, -_LONGEST_JUMP_DB, _LONGEST_JUMP_DB)
        if not self._source.reweights:  # a waterfall also knows the slope where the BLER is flat
            ends = self.centre - _LONGEST_JUMP_DB * moves, self.centre + _LONGEST_JUMP_DB * moves
            if (met := meet(self.response, target, self.centre, *ends, moves=moves)) is not None:
                shift = min(shift, met[0] - self.centre[0], key=abs)
        return limits.raised(self.centre, math.copysign(max(abs(shift), half), shift))


def diversity(spec: Description) -> float:
    """About how many Rayleigh antennas would make a round's failures fall as steeply."""
    if not spec.is_sampled:
        return _UNKNOWN_DIVERSITY
    law, powers = spec.fading, spec.modes.spread**2
    if spec.is_gamma:
        return law.diversity
    hardening = law.hardening if law.flat else law.effective_antennas / float(powers @ powers)
    hardening *= max(law.rx_antennas - spec.senders.layers + 1, 1) / law.rx_antennas
    return min(
        max(hardening, min(law.hardening, 1)),
        max(law.diversity, math.sqrt(spec.frame.payload_bits)),
    )


def usual_step_db(spec: Description) -> float:
    """The spread of a sample's weights grows with the diversity, so its box shrinks with it."""
    is_tied = spec.intervals or (spec.law and spec.law.round_correlation)
    fades = sum(min(count, 2) if is_tied else count for count in spec.repetitions)
    return 6 / math.sqrt(fades * diversity(spec))


def margin(search_error: float, check_error: float, exponent: float = 2.6) -> float:
    """The factor by which a search aims under the target, so that its check most likely passes."""
    return (1 + math.sqrt((search_error**2 + check_error**2) / 2)) ** exponent
