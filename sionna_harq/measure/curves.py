"""Whole curves, from one set of packets where the fading allows it."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sionna_harq import checks, theory
from sionna_harq.measure.bler import measure
from sionna_harq.measure.measurement import Measurement, NoteWarning, summarise, warnings_of
from sionna_harq.measure.setup import Setup
from sionna_harq.sampling import seeds
from sionna_harq.sampling.link import Link, stopwatch
from sionna_harq.sampling.run import Stopping
from sionna_harq.sampling.samplers import collect, usual
from sionna_harq.theory.schedule import made_for

if TYPE_CHECKING:
    from sionna_harq.layers import HARQController

MAX_POINTS = 1000
_FITTED_POINTS = 12
_USABLE_ERROR = 0.5


@dataclass(frozen=True, repr=False)
class Curve:
    """`points[i]` is the measurement at `x[i]`, and `axis` names `x`: "snr_db" or "target".

    On flat, independent Rayleigh or Nakagami fading, the points share their packets. Their errors
    are then correlated, and their `packets` and `seconds` are those of the whole curve. Elsewhere
    each point is a run of its own. Each interval holds 95% for its own point.
    """

    axis: str
    x: tuple[float, ...]
    points: tuple[Measurement, ...]
    _reweighted: Callable[[Sequence[float]], Measurement] | None = field(compare=False)

    def __repr__(self) -> str:
        x, bler = checks.brief(self.x), checks.brief([point.bler for point in self.points])
        return f"Curve({len(self.x)} points, {self.axis}={x}, bler={bler})"

    def at(self, powers_db: Sequence[float]) -> Measurement:
        """The same packets, reweighted to other powers. It refuses those that they do not cover."""
        powers = np.array(checks.powers_db(powers_db))
        if self._reweighted is None:
            raise ValueError(
                "only a curve on flat, independent Rayleigh or Nakagami fading can be reweighted, "
                f"got one on {self.points[0].fading}; use measure_bler"
            )
        known = np.array([point.powers_db for point in self.points])
        low, high = known.min(axis=0), known.max(axis=0)
        if len(powers) != len(low) or (np.abs(powers - powers.clip(low, high)) > 1e-6).any():
            span = f"from {low.round(2).tolist()} to {high.round(2).tolist()}"
            raise checks.refuse("powers_db", f"within this curve, round by round {span}", powers)
        result = self._reweighted(powers.tolist())
        if result.rel_error > _USABLE_ERROR or not result.resolved:
            raise ValueError(
                f"this curve's packets say too little about powers_db={powers.tolist()}: the "
                f"interval is {result.bler_ci[0]:.2g} to {result.bler_ci[1]:.2g}; use measure_bler"
            )
        return result


def measure_curve(
    harq: "HARQController",
    *,
    snr_db: Iterable[float] | None = None,
    targets: Iterable[float] | None = None,
    rel_error: float = 0.1,
    max_packets: int = 1_000_000,
    seed: int | None = None,
) -> Curve:
    """BLER, power, throughput and rounds along a curve.

    With `snr_db`, round 1 takes each of these powers, and later rounds keep their ratios to it.
    With `targets`, each point has the schedule that `harq`'s allocator would design for it.
    The run goes on until every point has `rel_error`, and otherwise stops as `measure_bler` does.
    """
    stopping, seed = Stopping(rel_error, max_packets), seeds.checked_seed(seed)
    setup, allocator = Setup.of(harq), harq.allocator
    law = setup.link.spec.law("measure_curve")
    designed_for = allocator.scenario(setup.link.spec.rate_nats)
    if (snr_db is None) == (targets is None):
        got = "neither" if snr_db is None else "both"
        raise ValueError(f"give exactly one of snr_db and targets, got {got}")
    if snr_db is not None:
        axis, x = "snr_db", [checks.power_db("each of snr_db", v) for v in _axis("snr_db", snr_db)]
        ratios = allocator.powers_db - allocator.powers_db[0]
        for extreme in (min(x) + ratios.min(), max(x) + ratios.max()):
            checks.power_db("each round's power along snr_db", extreme)
        schedules = [setup.evaluate(ratios + snr) for snr in x]
    else:
        axis, x = (
            "target",
            [checks.fraction("each of targets", v) for v in _axis("targets", targets)],
        )
        rounds, cap = allocator.num_rounds, allocator.max_power_db
        designs = [theory.design(designed_for, rounds, target, cap) for target in x]
        made = designed_for.law if designed_for.has_formula else designed_for.papers.law
        other = replace(setup, notes=setup.notes + (made_for(made),) * (made != law))
        schedules = [other.evaluate(d.powers_db, d.target) for d in designs]
    curve = curve_of(setup, axis, x, schedules, stopping, seed)
    if short := [(at, p) for at, p in zip(curve.x, curve.points, strict=True) if warnings_of(p)]:
        at, point = short[0]
        text = f"{len(short)} of {len(x)} points have a warning; at {axis} {at:g}: "
        warnings.warn(text + warnings_of(point)[0], NoteWarning, stacklevel=2)
    return curve


def curve_of(
    setup: Setup,
    axis: str,
    x: Sequence[float],
    schedules: Sequence[theory.Schedule],
    stopping: Stopping,
    seed: int,
) -> Curve:
    """`measure_curve` on any link."""
    link = setup.link
    if not link.spec.tilts:
        return _point_by_point(link, axis, x, schedules, stopping, seed)
    elapsed = stopwatch(link)
    powers = np.array([schedule.powers_db for schedule in schedules])
    spread = np.unique(np.linspace(0, len(x) - 1, _FITTED_POINTS).round().astype(int))
    # The proposal must know each round's highest power, to bound the weights.
    fitted = list(dict.fromkeys([*np.argsort(x)[spread], *powers.argmax(axis=0)]))
    sample, run = collect(link, powers[fitted], powers, stopping, seed)
    seconds = elapsed()

    def point(schedule: theory.Schedule) -> Measurement:
        tally = sample.tally(np.array(schedule.powers_db))
        return summarise(schedule, run, tally, seconds, seed, "importance")

    points = tuple(map(point, schedules))
    return Curve(axis, tuple(x), points, lambda db: point(setup.evaluate(db)))


def _point_by_point(
    link: Link,
    axis: str,
    x: Sequence[float],
    schedules: Sequence[theory.Schedule],
    stopping: Stopping,
    seed: int,
) -> Curve:
    """Ctrl-C keeps the points so far."""
    points: list[Measurement] = []
    estimator, notes = usual(link.spec)
    try:
        for place, schedule in enumerate(schedules):
            own = seeds.derived_seed(seed, seeds.POINT, place)
            noted = replace(schedule, notes=schedule.notes + notes)
            points.append(measure(link, noted, stopping, estimator, own)[0])
            if points[-1].stopped_by == "interrupt":
                break
    except KeyboardInterrupt:
        if not points:
            raise
        points[-1] = replace(points[-1], stopped_by="interrupt")
    return Curve(axis, tuple(x[: len(points)]), tuple(points), None)


def _axis(argument: str, values: Any) -> list[Any]:
    if np.ndim(values) != 1 or not 1 <= len(values) <= MAX_POINTS:
        raise checks.refuse(argument, f"a list of 1 to {MAX_POINTS:,} numbers", values)
    return list(values)
