"""Whole curves, from one set of packets where the fading allows it."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sionna_harq import checks, theory
from sionna_harq.measure import reach
from sionna_harq.measure.bler import measure, so_far, watcher, with_process
from sionna_harq.measure.measurement import Measurement, NoteWarning, warnings_of
from sionna_harq.measure.setup import Setup
from sionna_harq.measure.summary import summarise
from sionna_harq.progress import Report, reporting, stopwatch
from sionna_harq.sampling import samplers, seeds
from sionna_harq.sampling.run import Run, Stopping

if TYPE_CHECKING:
    from sionna_harq.layers import HARQController

MAX_POINTS = 1000
_FITTED_POINTS = 12
_USABLE_ERROR = 0.5
_LEAST_ERRORS = 10  # that plain packets must be able to see at a target


@dataclass(frozen=True, repr=False)
class Curve:
    """The measurements along a curve.

    On flat, independent Rayleigh or Nakagami fading, the points of fixed schedules share their
    packets. Their errors are then correlated, and their `packets` and `seconds` are those of the
    whole curve. Elsewhere each point is a run of its own. Each interval holds 95% for its own
    point.

    Attributes
    ----------
    axis : str
        What `x` holds: "snr_db" or "target".
    x : tuple of float
        Each point's place.
    points : tuple of Measurement
        Each point's figures.
    """

    axis: str
    x: tuple[float, ...]
    points: tuple[Measurement, ...]
    _reweighted: Callable[[Sequence[float]], Measurement] | None = field(compare=False)

    def __repr__(self) -> str:
        x, bler = checks.brief(self.x), checks.brief([point.bler for point in self.points])
        return f"Curve({len(self.x)} points, {self.axis}={x}, bler={bler})"

    def at(self, powers_db: Sequence[float]) -> Measurement:
        """The measurement of other powers, from the same packets. The points must share theirs.

        Parameters
        ----------
        powers_db : list of float
            Each round's power. It must lie between that round's least and most on the curve.

        Examples
        --------
        >>> allocator = PowerAllocator("ir", num_rounds=2, target_outage=1e-5, rate_bits=288 / 200)
        >>> harq = HARQController(HARQEncoder(288, 400), allocator, decoder="fast")
        >>> measure_curve(harq, snr_db=[5, 10], seed=1).at([8, 20]).powers_db
        (8.0, 20.0)
        """
        powers = np.array(checks.powers_db(powers_db))
        if self._reweighted is None:
            raise ValueError(
                "only a curve of fixed schedules on flat, independent Rayleigh or Nakagami fading "
                f"can be reweighted, got one on {self.points[0].fading}; use measure_bler"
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
    estimator: str | None = None,
    min_bler: float | None = None,
    batch_size: int | None = None,
    independent_rows: bool = False,
) -> Curve:
    """Measure the BLER, the power, the throughput and the rounds along a curve.

    Parameters
    ----------
    harq : HARQController
        The link.
    snr_db : list of float
        Round 1's power at each point, in dB over the noise. Later rounds keep their ratios to it.
    targets : list of float
        In place of `snr_db`. Each point has the schedule that the allocator would design for it.
    rel_error : float, default 0.1
        The precision that every point must reach.
    max_packets : int, default 1,000,000
        The most packets of a run.
    estimator : str, optional
        As in `measure_bler`.
    min_bler : float, optional
        The curve ends at the first point whose BLER is shown to be under it.
    seed : int, optional
        It repeats a run exactly. By default a fresh one is drawn, and reported. Sionna's own
        random state is left as it was.
    batch_size : int, optional
        The rows of each call to a channel of your own. By default there are at most 128.
    independent_rows : bool, default False
        Whether the rows of one such call have independent draws. If not, the interval counts the
        whole call as one trial.

    Returns
    -------
    Curve
        One measurement for each point.

    Examples
    --------
    >>> allocator = PowerAllocator("ir", num_rounds=2, target_outage=1e-5, rate_bits=288 / 200)
    >>> harq = HARQController(HARQEncoder(288, 400), allocator, decoder="fast")
    >>> low, high = measure_curve(harq, snr_db=[0, 10], seed=1).points
    >>> low.bler > 10 * high.bler
    True
    """
    stopping, seed = Stopping(rel_error, max_packets, min_bler), seeds.checked_seed(seed)
    setup, allocator = Setup.of(harq, batch_size, independent_rows), harq.allocator
    stopping = setup.checked(stopping)
    estimator = samplers.checked(estimator, setup.link.spec)
    designed_for = allocator.scenario(setup.link.spec.rate_nats)
    if setup.scenario.is_unequal:
        designed_for = designed_for.with_uses(setup.scenario.channel_uses)
    if (snr_db is None) == (targets is None):
        got = "neither" if snr_db is None else "both"
        raise ValueError(f"give exactly one of snr_db and targets, got {got}")
    if snr_db is not None:
        axis, x = "snr_db", [checks.power_db("each of snr_db", v) for v in _axis("snr_db", snr_db)]
        policy = allocator.policy
        ratios = np.concatenate(policy.levels_db) - policy.powers_db[0]
        for extreme in (min(x) + ratios.min(), max(x) + ratios.max()):
            checks.power_db("each round's power along snr_db", extreme)
        if (peak := max(x) + ratios.max()) > checks.cap_db(allocator.max_power_db) + 1e-9:
            expected = f"at most the allocator's max_power_db ({allocator.max_power_db:g})"
            raise checks.refuse("each round's power along snr_db", expected, peak)
        schedules = [setup.evaluate(policy.starting_at(snr)) for snr in x]
    else:
        axis = "target"
        x = [checks.fraction("each of targets", v) for v in _axis("targets", targets)]
        if not setup.link.spec.is_sampled and min(x) * stopping.max_packets < _LEAST_ERRORS:
            seconds = reach.seconds_a_packet(setup.link)
            raise reach.refusal(min(x), stopping.events / min(x), seconds)
        setup.check_designs_of(allocator)
        rounds, cap = allocator.num_rounds, allocator.max_power_db
        designs = [theory.design(designed_for, rounds, target, cap) for target in x]
        schedules = [setup.evaluate(d.policy, d.target, designed_for.designed_for) for d in designs]
    with reporting() as report:
        curve = curve_of(setup, axis, x, schedules, stopping, seed, estimator, report)
    if short := [(at, p) for at, p in zip(curve.x, curve.points, strict=True) if warnings_of(p)]:
        at, point = short[0]
        text = f"{len(short)} of {len(curve.x)} points have a warning; at {axis} {at:g}: "
        warnings.warn(text + warnings_of(point)[0], NoteWarning, stacklevel=2)
    return curve


def curve_of(
    setup: Setup,
    axis: str,
    x: Sequence[float],
    schedules: Sequence[theory.Schedule],
    stopping: Stopping,
    seed: int,
    estimator: str | None = None,
    report: Report | None = None,
) -> Curve:
    """`measure_curve` on any link. Ctrl-C keeps the points so far."""
    link, powers = setup.link, np.array([schedule.powers_db for schedule in schedules])
    order = np.argsort(np.multiply(x, -1 if axis == "target" else 1)).tolist()  # as the BLER falls
    is_free = estimator in (None, "importance")  # to take the sampler that suits
    shared = is_free and samplers.reweights(link.spec)

    def watch(run: Run) -> None:
        if report:
            report(
                so_far("curve", powers[order[-1]], run.tallies[order[-1]].lost().value),
                run.progress,
            )

    if shared:
        spread = np.unique(np.linspace(0, len(x) - 1, _FITTED_POINTS).round().astype(int))
        # The proposal must know each round's highest power, to bound the weights.
        fitted = list(dict.fromkeys([*np.argsort(x)[spread], *powers.argmax(axis=0)]))
        elapsed = stopwatch()
        policies = [schedule.policy for schedule in schedules]
        covered = [policies[place] for place in fitted]
        sample, run = samplers.collect(link, covered, policies, stopping, seed, watch)
        seconds = elapsed()

    def point(schedule: theory.Schedule, place: int = 0) -> Measurement:
        if shared:
            return summarise(schedule, run, sample.tally(schedule.policy), seconds, seed)
        own = seeds.derived_seed(seed, seeds.POINT, place)
        stage = f"point {order.index(place) + 1} of {len(x)}"
        found, _ = measure(
            link, schedule, stopping, estimator, own, watcher(report, stage, stopping)
        )
        return with_process(found, link, stopping)

    points: dict[int, Measurement] = {}
    try:
        for place in order:
            found = points[place] = point(schedules[place], place)
            if stopping.is_under(found.bler_ci[1]) or (
                found.stopped_by == "interrupt" and not shared
            ):
                break
    except KeyboardInterrupt:
        if not points:
            raise
        last = list(points)[-1]
        points[last] = replace(points[last], stopped_by="interrupt")
    reweighted = (lambda db: point(setup.evaluate(db))) if shared else None
    kept = sorted(points)
    return Curve(axis, tuple(x[i] for i in kept), tuple(points[i] for i in kept), reweighted)


def _axis(argument: str, values: Any) -> list[Any]:
    return checks.listed(argument, values, MAX_POINTS, f"a list of 1 to {MAX_POINTS:,} numbers")
