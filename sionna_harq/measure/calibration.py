"""The least power at which a real link meets a target, checked on fresh packets."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

from sionna_harq import checks
from sionna_harq.fading import Recorded
from sionna_harq.link import config
from sionna_harq.link.budget import Budget, PowerLimit
from sionna_harq.link.config import LinkConfig
from sionna_harq.link.declaring import documented
from sionna_harq.link.description import Description
from sionna_harq.link.resolved import Resolved
from sionna_harq.measure import throughput
from sionna_harq.measure.bler import SHARED_PARAMETERS
from sionna_harq.measure.calibrated import Calibration
from sionna_harq.measure.calibrator import Calibrator, checked_levels
from sionna_harq.measure.goal import REL_ERROR, Goal
from sionna_harq.measure.measurement import warn_of, warnings_of
from sionna_harq.measure.options import RunOptions
from sionna_harq.measure.question import Question, Started
from sionna_harq.measure.recordings import on_recordings
from sionna_harq.measure.runner import Runner
from sionna_harq.measure.setup import Setup, cautions_of
from sionna_harq.progress import Report, reporting
from sionna_harq.sampling import seeds

if TYPE_CHECKING:
    from sionna_harq.layers import HARQController

_ERROR_OF_ROWS = 0.3  # up to which the margin for a recording costs less than recording more


@documented(**SHARED_PARAMETERS)
def calibrate(
    harq: "LinkConfig | HARQController",
    target_outage: float,
    *,
    max_power_db: float | None = None,
    equal_power: bool = False,
    feedback_bits: int | None = None,
    rel_error: float | None = None,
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
    rel_error : float, optional
        The precision of the check. A smaller one needs less margin, and so less power. By default
        it is the one whose margin costs about 0.1 dB, within 0.03 and 0.15.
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

    def of_controller(harq: "HARQController", recording: Recorded | None) -> Calibration:
        if max_power_db is not None and max_power_dbm is not None:
            raise ValueError("max_power_db conflicts with max_power_dbm: give only one of them")
        setup = Setup.of(harq, batch_size, independent_rows, feedback_bits, recording)
        cap = harq.allocator.max_power_db if max_power_db is None else max_power_db
        scenario = replace(setup.scenario, rate_nats=setup.link.spec.rate_nats)
        setup = replace(setup, scenario=scenario, budget=Budget.of(setup.link.spec, **budget))
        question = Calibrating.on(setup, target, checks.cap_db(cap), options)
        found = Runner(question, seed).finish(report)
        return replace(found, allocator=_holding(harq.allocator, found, harq.stages.spec, cap))

    warn_of(cautions_of(harq))
    with reporting(progress) as report:
        if isinstance(harq, LinkConfig):
            more = {"max_power_db": max_power_db, "feedback_bits": feedback_bits}
            link = config.with_given(config.aimed_at(harq, target), **more, **budget)
            question = Calibrating.of(config.resolved(link), options, batch_size)
            result = Runner(question, seed).finish(report)
            result = replace(result, config=config.with_policy(link, result.policy))
        else:
            stopping = options.stopping(_ERROR_OF_ROWS)
            result = on_recordings(harq, of_controller, lambda own: [own], stopping, seed, report)
    warn_of(warnings_of(result))
    return result


def _holding(allocator: Any, result: Calibration, spec: Description, cap_db: float | None) -> Any:
    """A copy of the allocator, for this link and with these powers."""
    changes: dict[str, Any] = {
        "max_power_db": cap_db,
        "rate_nats": spec.rate_nats,
        "repetitions": spec.repetitions,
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
        goal = Goal.of(target, limit.caps_db, asking["stopping"], options)
        return cls(**asking, setup=setup, goal=goal, limit=limit)

    def start(self, seed: int, report: Report | None) -> Started:
        with self.limit.explaining(self.goal.target):
            calibrator = Calibrator(self.setup, self.goal, seed, report)
            calibrator.search()
            found = calibrator.verified()
        return Started(throughput.with_share(found, self.setup.link.spec, self.half_width))
