"""Measures the block error rate of one schedule."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from sionna_harq import theory
from sionna_harq.link.budget import Budget
from sionna_harq.link.sending import Link
from sionna_harq.measure import throughput
from sionna_harq.measure.measurement import Measurement, warn_of, with_budget
from sionna_harq.measure.setup import Setup
from sionna_harq.measure.summary import summarise
from sionna_harq.progress import Report, reporting, stopwatch
from sionna_harq.sampling import samplers, seeds
from sionna_harq.sampling.contract import WarmUp
from sionna_harq.sampling.losses import Totals
from sionna_harq.sampling.run import Run, Stopping, simulate

if TYPE_CHECKING:
    from sionna_harq.layers import HARQController

Progress = Callable[[Measurement], None]


def measure_bler(
    harq: "HARQController",
    *,
    rel_error: float = 0.1,
    max_packets: int = 1_000_000,
    estimator: str | None = None,
    seed: int | None = None,
    progress: Progress | None = None,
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
    harq : HARQController
        The link, with the powers of its allocator.
    rel_error : float, default 0.1
        The precision to reach, as half the interval over the estimate.
    max_packets : int, default 1,000,000
        The most packets to send.
    estimator : str, optional
        "plain" sends packets through fades as they come. "importance" makes bad fades common, and
        weights them. A sampler's name picks that one. By default the cheaper of the two runs.
    progress : callable, optional
        It gets the result so far, after each chunk of packets, in place of the progress bar.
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
    setup = Setup.of(harq, batch_size, independent_rows)
    stopping, estimator = setup.checked(stopping), samplers.checked(estimator, setup.link.spec)
    if harq.allocator.designed:
        setup.check_designs_of(harq.allocator)
    schedule = setup.of_allocator(harq.allocator)
    if budget := Budget.of(setup.link.spec, path_loss_db, noise_figure_db, max_power_dbm):
        budget.check(schedule.powers_db)
    with reporting() as report:
        watch = progress or watcher(report, "measuring", stopping)
        result, _ = measure(setup.link, schedule, stopping, estimator, seed, watch)
        result = with_process(result, setup.link, stopping)
    warn_of(result)
    return with_budget(result, budget)


def measure(
    link: Link,
    schedule: theory.Schedule,
    stopping: Stopping,
    estimator: str | None,
    seed: int,
    progress: Progress | None = None,
) -> tuple[Measurement, Totals]:
    """`measure_bler` on any link. It returns the tally as well."""
    policies, elapsed = [schedule.policy], stopwatch()

    def result(run: Run) -> Measurement:
        return summarise(schedule, run, run.tallies[0], elapsed(), seed)

    def fit() -> WarmUp:
        aim = stopping.aim(policies, seed)
        found = samplers.fit(estimator, link, aim)
        return found if stopping.affords(found.sampler) else samplers.fit("importance", link, aim)

    watch = (lambda run: progress(result(run))) if progress else None
    run = simulate(link, fit, policies, stopping, seed, watch)
    return result(run), run.tallies[0]


def with_process(result: Measurement, link: Link, stopping: Stopping) -> Measurement:
    return throughput.measured(result, link, throughput.precision(stopping), stopping.max_packets)


def watcher(report: Report | None, stage: str, stopping: Stopping) -> Progress | None:
    """What tells `report` of each result so far."""

    def watch(found: Measurement) -> None:
        assert report
        precise = min(stopping.rel_error / max(found.rel_error, 1e-300), 1) ** 2
        done = max(precise, found.packets / stopping.max_packets)
        report(so_far(stage, found.powers_db, found.bler), min(done, 1))

    return watch if report else None


def so_far(stage: str, powers_db: Any, bler: float) -> str:
    powers = ", ".join(f"{power:.1f}" for power in powers_db[:4])
    if len(powers_db) > 4:
        powers += ", ..."
    return f"{stage}: {f'BLER {bler:.2e}' if bler else 'no errors yet'} at {powers} dB"
