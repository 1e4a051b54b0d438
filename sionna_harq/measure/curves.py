"""Whole curves, from one set of packets where the fading allows it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from sionna_harq import checks, theory
from sionna_harq.fading import Recorded
from sionna_harq.link import config
from sionna_harq.link.config import LinkConfig
from sionna_harq.link.declaring import documented
from sionna_harq.measure import reach
from sionna_harq.measure.bler import SHARED_PARAMETERS, Simulation
from sionna_harq.measure.measurement import Measurement, warn_of, warnings_of, with_budget
from sionna_harq.measure.question import Known, Question
from sionna_harq.measure.recordings import on_recordings
from sionna_harq.measure.runner import Runner, Watch, as_curve, watcher
from sionna_harq.measure.setup import Setup, cautions_of, schedule_of
from sionna_harq.measure.summary import summarise
from sionna_harq.progress import Report, reporting, stopwatch
from sionna_harq.sampling import samplers, seeds
from sionna_harq.sampling.run import Stopping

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


@documented(**SHARED_PARAMETERS)
def measure_curve(
    harq: "LinkConfig | HARQController",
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
    harq : LinkConfig or HARQController
        The link.
    snr_db : list of float
        Round 1's power at each point, in dB over the noise. Later rounds keep their ratios to it.
    targets : list of float
        In place of `snr_db`. Each point has an ideal code's schedule for its target.
    rel_error : float, default 0.1
        The precision that every point must reach.
    max_packets : int, default 1,000,000
        The most packets of a run.
    estimator : str, optional
        As in `measure_bler`.
    min_bler : float, optional
        The curve ends at the first point whose BLER is shown to be under it.
    {run}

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
    if (snr_db is None) == (targets is None):
        got = "neither" if snr_db is None else "both"
        raise ValueError(f"give exactly one of snr_db and targets, got {got}")
    if snr_db is not None:
        axis, x = "snr_db", [checks.power_db("each of snr_db", v) for v in _axis("snr_db", snr_db)]
    else:
        axis, x = (
            "target",
            [checks.fraction("each of targets", v) for v in _axis("targets", targets)],
        )

    def of_link(link: LinkConfig) -> Curve:
        each = (
            replace(link, snr_db=v) if axis == "snr_db" else config.aimed_at(link, v) for v in x
        )
        links = [config.resolved(own) for own in each]
        links[0].check_formula()
        setup, schedules = Setup.of_link(links[0], batch_size), [schedule_of(own) for own in links]
        return curve_of(setup, axis, x, schedules, stopping, seed, estimator, report)

    def of_controller(harq: "HARQController", recording: Recorded | None) -> Curve:
        setup = Setup.of(harq, batch_size, independent_rows, recording=recording)
        if axis == "snr_db":
            schedules = _at_snrs(setup, harq.allocator, x)
        else:
            schedules = _for_targets(setup, harq.allocator, x, stopping)
        return curve_of(setup, axis, x, schedules, stopping, seed, estimator, report)

    warn_of(cautions_of(harq))
    with reporting() as report:
        if isinstance(harq, LinkConfig):
            curve = of_link(harq)
        elif samplers.is_plain(estimator):
            curve = of_controller(harq, None)
        else:
            curve = on_recordings(harq, of_controller, attrgetter("points"), stopping, seed, report)
    if short := [(at, p) for at, p in zip(curve.x, curve.points, strict=True) if warnings_of(p)]:
        at, point = short[0]
        text = f"{len(short)} of {len(curve.x)} points have a warning; at {axis} {at:g}: "
        warn_of([text + warnings_of(point)[0]])
    return curve


def _at_snrs(setup: Setup, allocator: Any, snrs: list[float]) -> list[theory.Schedule]:
    policy = allocator.policy
    ratios = np.concatenate(policy.levels_db) - policy.powers_db[0]
    for extreme in (min(snrs) + ratios.min(), peak := max(snrs) + ratios.max()):
        checks.power_db("each round's power along snr_db", extreme)
    if peak > checks.cap_db(allocator.max_power_db) + 1e-9:
        expected = f"at most the allocator's max_power_db ({allocator.max_power_db:g})"
        raise checks.refuse("each round's power along snr_db", expected, peak)
    return [setup.evaluate(policy.starting_at(snr)) for snr in snrs]


def _for_targets(
    setup: Setup, allocator: Any, targets: list[float], stopping: Stopping
) -> list[theory.Schedule]:
    spec, least = setup.link.spec, min(targets)
    if not spec.is_sampled and least * stopping.max_packets < _LEAST_ERRORS:
        raise reach.refusal(least, stopping.events / least, reach.seconds_a_packet(setup.link))
    setup.check_designs_of(allocator)
    scenario = allocator.scenario(spec.rate_nats)
    scenario = scenario.with_repetitions(spec.repetitions)
    if setup.scenario.is_unequal:
        scenario = scenario.with_uses(setup.scenario.channel_uses)
    made = (
        theory.design(scenario, spec.num_rounds, own, allocator.max_power_db) for own in targets
    )
    return [setup.evaluate(own.policy, own.target, scenario.designed_for) for own in made]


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
    order = np.argsort(np.multiply(x, -1 if axis == "target" else 1)).tolist()  # as the BLER falls
    falling, shared = [schedules[place] for place in order], None
    questions: list[Question]
    is_free = samplers.checked(estimator, setup.link.spec) in (None, "importance")
    if is_free and samplers.reweights(setup.link.spec):
        shared = _shared(setup, falling, setup.checked(stopping), seed, watcher(report, "curve"))
        questions = [Known(**setup.asking(stopping), result=shared(own)) for own in falling]
    else:
        questions = [
            Simulation.on(setup, partial(replace, own), stopping, estimator) for own in falling
        ]
    as_curve(runners := [Runner(question, seed) for question in questions])
    points: dict[int, Measurement] = {}
    try:
        for number, (place, runner) in enumerate(zip(order, runners, strict=True), start=1):
            points[place] = runner.finish(watch=watcher(report, f"point {number} of {len(x)}"))
            if runner.skip_the_rest() or not runner.done:
                break
    except KeyboardInterrupt:
        if not points:
            raise
        last = list(points)[-1]
        points[last] = replace(points[last], stopped_by="interrupt")
    reweighted = (
        (lambda db: with_budget(shared(setup.evaluate(db)), setup.budget)) if shared else None
    )
    kept = sorted(points)
    return Curve(axis, tuple(x[i] for i in kept), tuple(points[i] for i in kept), reweighted)


def _shared(
    setup: Setup,
    schedules: list[theory.Schedule],
    stopping: Stopping,
    seed: int,
    watch: Watch | None,
) -> Callable[[theory.Schedule], Measurement]:
    """One sample that is precise for all `schedules`. It then measures any that lie among them."""
    policies, elapsed = [schedule.policy for schedule in schedules], stopwatch()
    spread = np.unique(np.linspace(0, len(policies) - 1, _FITTED_POINTS).round().astype(int))
    # The proposal must know each round's highest power, to bound the weights.
    highest = np.argmax([policy.powers_db for policy in policies], axis=0)
    covered = [policies[place] for place in dict.fromkeys([*spread, *highest])]
    collection = samplers.Collection(setup.link, covered, stopping, seed)
    sample, run = collection.grown(policies, stopping, watch), collection.run
    seconds = elapsed()
    return lambda schedule: summarise(schedule, run, sample.tally(schedule.policy), seconds, seed)


def _axis(argument: str, values: Any) -> list[Any]:
    return checks.listed(argument, values, MAX_POINTS, f"a list of 1 to {MAX_POINTS:,} numbers")
