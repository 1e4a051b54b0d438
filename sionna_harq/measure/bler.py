"""Measures the block error rate of one schedule."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

from sionna_harq import theory
from sionna_harq.fading import Recorded
from sionna_harq.link import config
from sionna_harq.link.budget import Budget
from sionna_harq.link.config import LinkConfig
from sionna_harq.link.declaring import documented
from sionna_harq.link.resolved import Resolved, check_schedule
from sionna_harq.link.sending import Link
from sionna_harq.measure.measurement import Measurement, warn_of, warnings_of
from sionna_harq.measure.question import Question, Started
from sionna_harq.measure.recordings import on_recordings
from sionna_harq.measure.runner import Runner, Watch, watcher
from sionna_harq.measure.setup import Setup, cautions_of, schedule_of
from sionna_harq.progress import Report, reporting, stopwatch
from sionna_harq.sampling import samplers, seeds
from sionna_harq.sampling.contract import Predictive
from sionna_harq.sampling.losses import Totals
from sionna_harq.sampling.run import Interrupt, Stopping

if TYPE_CHECKING:
    from sionna_harq.layers import HARQController

SHARED_PARAMETERS = {
    "run": """
seed : int, optional
    It repeats a run exactly. By default a fresh one is drawn, and reported. Sionna's own
    random state is left as it was.
batch_size : int, optional
    The rows of each call to a channel of your own. By default there are at most 128.
independent_rows : bool, default False
    Whether the rows of one such call have independent draws. If not, the interval counts the
    whole call as one trial.
""",
    "budget": """
path_loss_db, noise_figure_db, max_power_dbm : float, optional
    A link budget, for a link on a resource grid: the loss from the sender to a receive
    antenna, the receiver's noise figure (default 5 dB), and the sender's limit (default
    23 dBm). With a path loss, the result has powers in dBm, and no round may pass the limit.
""",
}


@documented(**SHARED_PARAMETERS)
def measure_bler(
    harq: "LinkConfig | HARQController",
    *,
    rel_error: float = 0.1,
    max_packets: int = 1_000_000,
    estimator: str | None = None,
    seed: int | None = None,
    progress: Callable[[Measurement], None] | None = None,
    batch_size: int | None = None,
    independent_rows: bool = False,
    path_loss_db: float | None = None,
    noise_figure_db: float | None = None,
    max_power_dbm: float | None = None,
) -> Measurement:
    """Measure a link's block error rate (BLER) on random bits, with a 95% interval.

    The run stops at `rel_error`, at `max_packets` or at Ctrl-C. Where it cannot vouch for its
    estimate, the result's `resolved` is false and a warning says why.

    Parameters
    ----------
    harq : LinkConfig or HARQController
        The link, with its powers.
    rel_error : float, default 0.1
        The precision to reach, as half the interval divided by the estimate.
    max_packets : int, default 1,000,000
        The most packets to send.
    estimator : str, optional
        "plain" sends packets through fades as they come. "importance" makes bad fades common, and
        weights them. A sampler's name picks that one. By default the cheaper of the two runs. Only
        "plain" calls Sionna's `TDL`, `CDL` or `CIRDataset` itself, and the others record it.
    progress : callable, optional
        It gets the result so far, after each chunk of packets, in place of the progress bar.
    {run}
    {budget}

    Returns
    -------
    Measurement
        The BLER, the power that was spent, the throughput and more.

    Examples
    --------
    >>> allocator = PowerAllocator("ir", num_rounds=2, target_outage=1e-5, rate_bits=288 / 200)
    >>> harq = HARQController(HARQEncoder(288, 400), allocator, decoder="fast")
    >>> 1.5e-5 < measure_bler(harq, seed=1).bler < 3e-5
    True
    """
    stopping, seed = Stopping(rel_error, max_packets), seeds.checked_seed(seed)
    budget = {
        "path_loss_db": path_loss_db,
        "noise_figure_db": noise_figure_db,
        "max_power_dbm": max_power_dbm,
    }

    def answer(question: Simulation) -> Measurement:
        runner = Runner(question, seed)
        watch: Any = progress and (lambda _: progress(runner.result()))  # type: ignore[arg-type]
        return runner.finish(watch=watch or watcher(report, "measuring"))

    def of_controller(harq: "HARQController", recording: Recorded | None) -> Measurement:
        setup = Setup.of(harq, batch_size, independent_rows, recording=recording)
        setup = replace(setup, budget=Budget.of(setup.link.spec, **budget))
        schedule = setup.of_allocator(harq.allocator)
        return answer(Simulation.on(setup, lambda: schedule, stopping, estimator))

    warn_of(cautions_of(harq))
    with reporting() as report:
        if isinstance(harq, LinkConfig):
            link = config.resolved(config.with_given(harq, **budget))
            result = answer(Simulation.of(link, stopping, estimator, batch_size))
        elif samplers.is_plain(estimator):
            result = of_controller(harq, None)
        else:
            result = on_recordings(harq, of_controller, lambda own: [own], stopping, seed, report)
    warn_of(warnings_of(result))
    return result


@dataclass(frozen=True, kw_only=True)
class Simulation(Question):
    """The BLER of one schedule. Its start is the schedule and the sampler's warm-up."""

    link: Link
    schedule: Callable[[], theory.Schedule]
    estimator: str | None
    known: Predictive | None = None  # as in `Aim`

    @classmethod
    def of(
        cls,
        link: Resolved,
        stopping: Stopping,
        estimator: str | None,
        batch_size: int | None = None,
    ) -> Self:
        check_schedule(link.stated(), "powers_db", "snr_db")
        link.check_formula()
        return cls.on(
            Setup.of_link(link, batch_size), partial(schedule_of, link), stopping, estimator
        )

    @classmethod
    def on(
        cls,
        setup: Setup,
        schedule: Callable[[], theory.Schedule],
        stopping: Stopping,
        estimator: str | None,
    ) -> Self:
        asking = setup.asking(stopping)
        return cls(
            **asking, schedule=schedule, estimator=samplers.checked(estimator, setup.link.spec)
        )

    def start(self, seed: int, report: Report | None) -> Started:
        schedule, elapsed = self.schedule(), stopwatch()
        aim = self.stopping.aim([schedule.policy], seed, self.known)
        try:
            return Started(schedule, samplers.fit(self.estimator, self.link, aim), elapsed())
        except Interrupt as interrupt:
            raise Interrupt(Started(schedule, interrupt.args[0], elapsed())) from None


def measure(
    link: Link,
    schedule: theory.Schedule,
    stopping: Stopping,
    estimator: str | None,
    seed: int,
    watch: Watch | None = None,
    known: Predictive | None = None,
) -> tuple[Measurement, Totals]:
    """One step of a search: the result and its tally, with no processes for the throughput."""
    question = Simulation(
        link=link,
        schedule=lambda: schedule,
        stopping=stopping,
        estimator=estimator,
        known=known,
        runs_processes=False,
    )
    result = (runner := Runner(question, seed)).finish(watch=watch)
    assert runner.run
    return result, runner.run.tallies[0]
