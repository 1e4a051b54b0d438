"""The least power at which a real link meets a target, checked on fresh packets."""

from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sionna_harq import checks, theory
from sionna_harq.link.budget import Budget, PowerLimit
from sionna_harq.link.description import Description
from sionna_harq.measure import reach, starts, throughput
from sionna_harq.measure.checker import Checker
from sionna_harq.measure.infeasible import OverpoweredError, infeasible
from sionna_harq.measure.limits import Limits
from sionna_harq.measure.measurement import Measurement, rebuilt, warn_of, with_budget
from sionna_harq.measure.refinement import refine, sampled_bler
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


@dataclass(frozen=True, repr=False)
class Calibration(Measurement):
    """A calibrated schedule's check on fresh packets. It has the fields of `Measurement` too.

    Attributes
    ----------
    cost_over_paper_db, cost_over_exact_db : float or None
        The measured average power, less that of an ideal code under the paper's model and under the
        exact one, at the same peak power. Each is None where its model has no formula, or cannot
        meet the target.
    margin : float
        The search aimed at the target over this factor.
    attempts : int
        The checks that were run, including this one.
    total_packets, total_seconds : int, float
        Of the search and all checks.
    allocator : PowerAllocator
        It holds the powers. Only Python has it.
    """

    cost_over_paper_db: float | None
    cost_over_exact_db: float | None
    margin: float
    attempts: int
    total_packets: int
    total_seconds: float
    allocator: Any = field(default=None, compare=False)

    @property
    def measurement(self) -> Measurement:
        """The same result without the fields of a calibration."""
        return rebuilt(Measurement, vars(self))


def calibrate(
    harq: "HARQController",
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
    harq : HARQController
        The link. It is left as it is, so use the result's `allocator`.
    target_outage : float
        The BLER to meet. Errors that pass a CRC count against it.
    max_power_db : float, optional
        The most that any round may have, in dB over the noise. By default it is the allocator's.
    equal_power : bool, default False
        Whether all rounds must have one power, which is then the SNR that the target needs.
    feedback_bits : int, optional
        From 1 to 8. With more than 1, it chooses the levels and thresholds of graded NACKs, for up
        to 4 rounds. By default it is the allocator's.
    rel_error : float, default 0.03
        The precision of the check. A smaller one needs less margin, and so less power.
    max_packets : int, optional
        The most packets of each stage. By default that is about a million, or for plain Monte
        Carlo as many as take some minutes.
    progress : callable, optional
        It gets a line of text and the share that is done, in place of the progress bar.
    seed : int, optional
        It repeats a run exactly. By default a fresh one is drawn, and reported. Sionna's own
        random state is left as it was.
    batch_size : int, optional
        The rows of each call to a channel of your own. By default there are at most 128.
    independent_rows : bool, default False
        Whether the rows of one such call have independent draws. If not, the interval counts the
        whole call as one trial.
    path_loss_db, noise_figure_db, max_power_dbm : float, optional
        A link budget, for a link on a resource grid: the loss from the sender to a receive
        antenna, the receiver's noise figure (default 5 dB), and the sender's limit (default
        23 dBm). With a path loss, the result has powers in dBm, and no round may pass the limit.

    Returns
    -------
    Calibration
        The measurement of the check, and an `allocator` that holds the powers.

    Examples
    --------
    >>> allocator = PowerAllocator("ir", num_rounds=2, target_outage=1e-5, rate_bits=288 / 200)
    >>> harq = HARQController(HARQEncoder(288, 400), allocator, decoder="fast")
    >>> calibrate(harq, 1e-5, rel_error=0.2, seed=1).bler_ci[1] <= 1e-5
    True
    """
    target = checks.fraction("target_outage", target_outage)
    stopping = Stopping(rel_error, Stopping.max_packets if max_packets is None else max_packets)
    seed = seeds.checked_seed(seed)
    setup, allocator = Setup.of(harq, batch_size, independent_rows, feedback_bits), harq.allocator
    spec, stopping = setup.link.spec, setup.checked(stopping)
    if max_power_db is not None and max_power_dbm is not None:
        raise ValueError("max_power_db conflicts with max_power_dbm: give only one of them")
    cap = allocator.max_power_db if max_power_db is None else max_power_db
    real = {"rate_nats": spec.rate_nats, **vars(spec.feedback)}
    setup = replace(setup, scenario=replace(setup.scenario, **real))
    budget = Budget.of(spec, path_loss_db, noise_figure_db, max_power_dbm)
    limit = PowerLimit(checks.cap_db(cap), budget)
    with reporting(progress) as report, limit.explaining(target):
        limits = target, limit.caps_db, stopping, seed, report
        result = calibrate_link(setup, *limits, bool(equal_power), max_packets is None)
        half_width = throughput.precision(stopping, is_search=True)
        result = throughput.measured(result, setup.link, half_width, stopping.max_packets)
    changes = {"target_outage": target, "max_power_db": cap, **real}
    if spec.law:
        changes |= {"fading": spec.law, "rx_antennas": spec.law.rx_antennas}
    else:  # a target would be taken for one on the allocator's law
        changes |= {"target_outage": None}
    if setup.scenario.is_unequal:
        changes |= {"channel_uses": spec.channel_uses}
    changes |= {"thresholds_db": None, "name": None, **result.policy.as_json()}
    config = allocator.get_config() | changes
    warn_of(result)
    return replace(with_budget(result, budget), allocator=type(allocator).from_config(config))


def calibrate_link(
    setup: Setup,
    target: float,
    cap_db: float | tuple[float, ...],
    stopping: Stopping,
    seed: int,
    report: Report | None = None,
    equal: bool = False,
    roomy: bool = False,
    start: Floats | None = None,
    steps_db: tuple[float, ...] = (),
) -> Calibration:
    """`calibrate` on any link, with the feedback bits of its scenario.

    `cap_db` is one peak, or one a round. If `roomy`, plain Monte Carlo may go past `max_packets`.
    `start` is a fixed schedule to search from, and `steps_db` is as in `Limits`.
    """
    spec, elapsed = setup.link.spec, stopwatch()
    levels = checked_levels(spec.num_rounds, setup.scenario.feedback_bits, equal)
    limits = Limits.of(spec.num_rounds, cap_db, equal, steps_db)
    trials = Trials(setup, target, limits.caps_db, stopping, seed, report, roomy)
    _check_reach(trials, target, roomy)
    aim = target / margin(stopping.rel_error, stopping.rel_error)
    if start is None:
        start = starts.fixed(trials, limits, target, aim, seed)
    try:
        checker, fresh, factor = _verified(trials, limits, levels, start, target, aim, seed)
    except OverpoweredError as error:  # so search again, from below the power that harms
        limits = Limits.of(spec.num_rounds, np.minimum(cap_db, error.level_db), equal, steps_db)
        start = np.full(spec.num_rounds, error.level_db)
        checker, fresh, factor = _verified(trials, limits, levels, start, target, aim, seed)
    given = {f.name: getattr(fresh, f.name) for f in fields(fresh) if f.init}
    return Calibration(
        **{**given, "seed": seed, "notes": (*fresh.notes, *checker.notes)},
        cost_over_paper_db=_cost(fresh, setup, cap_db, model="asymptotic", feedback_bits=1),
        cost_over_exact_db=_cost(fresh, setup, cap_db, model="exact"),
        margin=factor,
        attempts=checker.attempts,
        total_packets=trials.packets,
        total_seconds=elapsed(),
    )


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


def _check_reach(trials: Trials, target: float, roomy: bool) -> None:
    """Refuse at once what no run could show."""
    spec, plain_packets = trials.spec, trials.plain_packets()
    if not spec.is_sampled:
        _check_time(trials, target, roomy)
    elif not spec.fading.fades and target * plain_packets < LEAST_ERRORS:
        expected = f"more for a target of {target:g} on AWGN, which has no fading to sample: "
        raise checks.refuse(
            "max_packets", expected + trials.price_of_plain(LEAST_ERRORS / target), plain_packets
        )
    elif spec.needs_slot and target < 100 * LEAST_ON_SLOT:
        raise checks.refuse("target", f"at least {100 * LEAST_ON_SLOT:g} on an OFDM slot", target)
    if spec.is_hopeless:
        raise theory.InfeasibleError(f"no power meets a target of {target:g}: {_why_not(spec)}")


def _check_time(trials: Trials, target: float, roomy: bool) -> None:
    """For a link that gets only plain packets: its search, two anchors and a check."""
    is_short = target * trials.plain_packets() < LEAST_ERRORS
    if is_short or roomy:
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
