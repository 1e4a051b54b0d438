"""The least power at which a real link meets a target, checked on fresh packets."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from sionna_harq import checks, theory
from sionna_harq.link import config
from sionna_harq.link.budget import Budget, PowerLimit
from sionna_harq.link.config import LinkConfig
from sionna_harq.link.declaring import documented
from sionna_harq.link.description import Description
from sionna_harq.link.resolved import Resolved
from sionna_harq.measure import reach, starts, throughput
from sionna_harq.measure.bler import SHARED_PARAMETERS
from sionna_harq.measure.checker import Checker
from sionna_harq.measure.figures import POWER, SEARCH, figure, only_in_python
from sionna_harq.measure.infeasible import OverpoweredError, infeasible
from sionna_harq.measure.limits import Limits
from sionna_harq.measure.measurement import Measurement, rebuilt, warn_of, warnings_of
from sionna_harq.measure.options import RunOptions
from sionna_harq.measure.question import Question, Started
from sionna_harq.measure.refinement import refine, sampled_bler
from sionna_harq.measure.runner import Runner
from sionna_harq.measure.search import Search, margin
from sionna_harq.measure.setup import Setup
from sionna_harq.measure.trials import LEAST_ERRORS, PLAIN_ERROR, STAGE_ERRORS, Trials
from sionna_harq.progress import Report, reporting, stopwatch
from sionna_harq.sampling import seeds
from sionna_harq.sampling.plain import LEAST_ON_SLOT
from sionna_harq.sampling.run import Stopping
from sionna_harq.theory.units import Floats
from sionna_harq.theory.unknowns import Unknowns

if TYPE_CHECKING:
    from sionna_harq.layers import HARQController

REL_ERROR = 0.03


@dataclass(frozen=True)
class Goal:
    """What a calibration is to meet, and what it may spend."""

    target: float
    cap_db: float | tuple[float, ...]  # the peak power of all rounds, or of each
    stopping: Stopping
    equal_power: bool = False
    may_overrun: bool = False  # plain Monte Carlo may go past the packets of `stopping`
    steps_db: tuple[float, ...] = ()  # as in `Limits`


@dataclass(frozen=True, repr=False, kw_only=True)
class Calibration(Measurement):
    """A calibrated schedule's check on fresh packets. It has the fields of `Measurement` too.

    Attributes
    ----------
    cost_over_paper_db, cost_over_exact_db : float or None
        The measured average power, less that of an ideal code under the paper's model and under the
        exact one, at the same peak power. Each is None where its model has no formula, or cannot
        meet the target.
    margin : float
        The search aimed at the target divided by this factor.
    attempts : int
        The checks that were run, including this one.
    total_packets, total_seconds : int, float
        Of the search and all checks.
    allocator : PowerAllocator
        For a controller, it holds the powers. Only Python has it.
    config : LinkConfig
        For a `LinkConfig`, it is that link with the powers. Only Python has it.
    """

    cost_over_paper_db: float | None = figure(
        POWER, "real code:\ncost over the\npaper's (dB)", "z.2f"
    )
    cost_over_exact_db: float | None = figure(
        POWER, "real code:\ncost over exact\noptimum (dB)", "z.2f"
    )
    margin: float = figure(SEARCH, "margin\n(factor)", ".3f")
    attempts: int = figure(SEARCH, "checks", "d")
    total_packets: int = figure(SEARCH, "packets", ",")
    total_seconds: float = figure(SEARCH, "time\n(s)", ".1f")
    allocator: Any = only_in_python()
    config: Any = only_in_python()

    @property
    def measurement(self) -> Measurement:
        """The same result without the fields of a calibration."""
        return rebuilt(Measurement, vars(self))


@documented(**SHARED_PARAMETERS)
def calibrate(
    harq: "LinkConfig | HARQController",
    target_outage: float,
    *,
    max_power_db: float | None = None,
    equal_power: bool = False,
    feedback_bits: int | None = None,
    rel_error: float = REL_ERROR,
    max_packets: int | None = None,
    seed: int | None = None,
    progress: Report | None = None,
    batch_size: int | None = None,
    independent_rows: bool = False,
    path_loss_db: float | None = None,
    noise_figure_db: float | None = None,
    max_power_dbm: float | None = None,
) -> Calibration:
    """Find the powers of least mean energy at which a real link meets a target.

    A schedule is only returned once the upper end of its 95% interval, on fresh packets, is at or
    below the target. A target out of reach raises `theory.InfeasibleError`.

    Parameters
    ----------
    harq : LinkConfig or HARQController
        The link. It is left as it is, so use the result's `config` or `allocator`.
    target_outage : float
        The BLER to meet. Errors that pass a CRC count against it.
    max_power_db : float, optional
        The most that any round may have, in dB over the noise. By default it is the link's own.
    equal_power : bool, default False
        Whether all rounds must have one power, which is then the SNR that the target needs.
    feedback_bits : int, optional
        From 1 to 8. With more than 1, it chooses the levels and thresholds of graded NACKs, for up
        to 4 rounds. By default it is the link's own.
    rel_error : float, default 0.03
        The precision of the check. A smaller one needs less margin, and so less power.
    max_packets : int, optional
        The most packets of each stage. By default that is about a million, or for plain Monte
        Carlo as many as take some minutes.
    progress : callable, optional
        It gets a line of text and the share that is done, in place of the progress bar.
    {run}
    {budget}

    Returns
    -------
    Calibration
        The measurement of the check, and a `config` or an `allocator` that holds the powers.

    Examples
    --------
    >>> allocator = PowerAllocator("ir", num_rounds=2, target_outage=1e-5, rate_bits=288 / 200)
    >>> harq = HARQController(HARQEncoder(288, 400), allocator, decoder="fast")
    >>> calibrate(harq, 1e-5, rel_error=0.2, seed=1).bler_ci[1] <= 1e-5
    True
    """
    target = checks.fraction("target_outage", target_outage)
    options = RunOptions(
        equal_power=bool(equal_power), rel_error=rel_error, max_packets=max_packets
    )
    seed = seeds.checked_seed(seed)
    budget = {
        "path_loss_db": path_loss_db,
        "noise_figure_db": noise_figure_db,
        "max_power_dbm": max_power_dbm,
    }
    if isinstance(harq, LinkConfig):
        more = {"max_power_db": max_power_db, "feedback_bits": feedback_bits}
        link = config.with_given(config.aimed_at(harq, target), **more, **budget)
        question = Calibrating.of(config.resolved(link), options, batch_size)
    else:
        if max_power_db is not None and max_power_dbm is not None:
            raise ValueError("max_power_db conflicts with max_power_dbm: give only one of them")
        setup = Setup.of(harq, batch_size, independent_rows, feedback_bits)
        cap, spec = (
            harq.allocator.max_power_db if max_power_db is None else max_power_db,
            setup.link.spec,
        )
        scenario = replace(setup.scenario, rate_nats=spec.rate_nats)
        setup = replace(setup, scenario=scenario, budget=Budget.of(spec, **budget))
        question = Calibrating.on(setup, target, checks.cap_db(cap), options)
    warn_of(question.cautions)
    with reporting(progress) as report:
        result = Runner(question, seed).finish(report)
    warn_of(warnings_of(result))
    if isinstance(harq, LinkConfig):
        return replace(result, config=config.with_policy(link, result.policy))
    return replace(result, allocator=_holding(harq.allocator, result, spec, cap))


def _holding(allocator: Any, result: Calibration, spec: Description, cap_db: float | None) -> Any:
    """A copy of the allocator, for this link and with these powers."""
    changes: dict[str, Any] = {
        "max_power_db": cap_db,
        "rate_nats": spec.rate_nats,
        **vars(spec.feedback),
    }
    # On a channel that is not ours, a target would be taken for one on the allocator's law.
    changes["target_outage"] = result.target if spec.law else None
    if spec.law:
        changes |= {"fading": spec.law, "rx_antennas": spec.law.rx_antennas}
    if len(set(spec.channel_uses)) > 1:
        changes["channel_uses"] = spec.channel_uses
    changes |= {"thresholds_db": None, "name": None, **result.policy.as_json()}
    return type(allocator).from_config(allocator.get_config() | changes)


@dataclass(frozen=True, kw_only=True)
class Calibrating(Question):
    """Its start is the whole search, with its checks."""

    setup: Setup
    goal: Goal
    limit: PowerLimit
    is_search: bool = True

    result_type = Calibration

    @classmethod
    def of(cls, link: Resolved, options: RunOptions, batch_size: int | None = None) -> Self:
        return cls.on(Setup.of_link(link, batch_size), link.target or 0, link.cap_db, options)

    @classmethod
    def on(cls, setup: Setup, target: float, cap_db: float, options: RunOptions) -> Self:
        asking, limit = setup.asking(options.stopping(REL_ERROR)), PowerLimit(cap_db, setup.budget)
        checked_levels(
            setup.link.spec.num_rounds, setup.scenario.feedback_bits, options.equal_power
        )
        may_overrun = options.max_packets is None
        goal = Goal(target, limit.caps_db, asking["stopping"], options.equal_power, may_overrun)
        return cls(**asking, setup=setup, goal=goal, limit=limit)

    def start(self, seed: int, report: Report | None) -> Started:
        with self.limit.explaining(self.goal.target):
            found = calibrate_link(self.setup, self.goal, seed, report)
        return Started(throughput.with_share(found, self.setup.link.spec, self.half_width))


def calibrate_link(
    setup: Setup, goal: Goal, seed: int, report: Report | None = None, start: Floats | None = None
) -> Calibration:
    """With the feedback bits of the setup's scenario. `start` is a fixed schedule to begin from."""
    spec, elapsed, target = setup.link.spec, stopwatch(), goal.target
    levels = checked_levels(spec.num_rounds, setup.scenario.feedback_bits, goal.equal_power)
    limits = Limits.of(spec.num_rounds, goal.cap_db, goal.equal_power, goal.steps_db)
    trials = Trials(setup, target, limits.caps_db, goal.stopping, seed, report, goal.may_overrun)
    _check_reach(trials, target, goal.may_overrun)
    aim = target / margin(goal.stopping.rel_error, goal.stopping.rel_error)
    if start is None:
        start = starts.fixed(trials, limits, target, aim, seed)
    try:
        checker, fresh, factor = _verified(trials, limits, levels, start, target, aim, seed)
    except OverpoweredError as error:  # so search again, from below the power that harms
        limits = replace(limits, caps_db=tuple(np.minimum(limits.caps_db, error.level_db).tolist()))
        start = np.full(spec.num_rounds, error.level_db)
        checker, fresh, factor = _verified(trials, limits, levels, start, target, aim, seed)
    found = {
        "seed": seed,
        "notes": (*fresh.notes, *checker.notes),
        "cost_over_paper_db": _cost(fresh, setup, goal.cap_db, model="asymptotic", feedback_bits=1),
        "cost_over_exact_db": _cost(fresh, setup, goal.cap_db, model="exact"),
        "margin": factor,
        "attempts": checker.attempts,
        "total_packets": trials.packets,
        "total_seconds": elapsed(),
    }
    return rebuilt(Calibration, vars(fresh) | found)


def _verified(
    trials: Trials, limits: Limits, levels: int, start: Floats, target: float, aim: float, seed: int
) -> tuple[Checker, Measurement, float]:
    """One search and its checks, with the check that passed and its margin."""
    spec, search = trials.spec, Search(trials.spec, trials, limits)
    point = search.walk(start, aim)
    is_short = limits.is_at_peak(point) and sampled_bler(search, trials, point, 1e-4).low > target
    if is_short or search.has_floor:
        raise infeasible(search, trials, target, aim)
    if levels > 1 and (not spec.law or spec.law.fades):  # or else every NACK says the same
        search, point = _graded(trials, limits.with_levels(levels), point, aim)
    refine(search, trials, point, target, aim)
    checker = Checker(search, trials, target, aim, seed)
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
    each = [own.coded_bits for own in spec.rounds]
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
