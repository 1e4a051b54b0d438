"""Measures the block error rate of one schedule."""

import itertools
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sionna_harq import checks, theory
from sionna_harq.measure import sampling
from sionna_harq.measure.measurement import Measurement, NoteWarning, floor_note, summarise
from sionna_harq.measure.packets import Link, Packets, stopwatch
from sionna_harq.measure.pilot import fit_proposal
from sionna_harq.measure.proposal import Proposal
from sionna_harq.measure.sampling import Stopping
from sionna_harq.measure.tally import Judge, Tally

if TYPE_CHECKING:
    from sionna_harq.layers import HARQController

Progress = Callable[[Measurement], None]

_PLAIN_NOTE = "a channel of your own cannot be biased, so this is plain Monte Carlo"


def measure_bler(
    harq: "HARQController",
    *,
    rel_error: float = 0.1,
    max_packets: int = 1_000_000,
    estimator: str | None = None,
    seed: int | None = None,
    progress: Progress | None = None,
) -> Measurement:
    """Measure `harq`'s block error rate on random bits, with a 95% interval.

    The run stops when half the interval is `rel_error` times the estimate, at `max_packets`, or
    at Ctrl-C, and `stopped_by` says which. `estimator` is "importance" (the default), or "plain"
    for ordinary Monte Carlo, which a `channel` of your own needs. A `seed` repeats a run exactly,
    and Sionna's own random state is left as it was. `progress` is called with the result so far
    after each chunk of packets.
    """
    from sionna_harq.measure.link import RealLink

    stopping, seed = Stopping(rel_error, max_packets), sampling.checked_seed(seed)
    link = RealLink(harq)
    notes: tuple[str, ...] = ()
    if estimator is None and not link.shape.biasable:
        estimator, notes = "plain", (_PLAIN_NOTE,)
        warnings.warn(_PLAIN_NOTE, NoteWarning, stacklevel=2)
    estimator = "importance" if estimator is None else estimator
    estimator = checks.choice("estimator", estimator, sampling.ESTIMATORS)
    if estimator == "importance":
        link.shape.require_biasable("the importance estimator")
    allocator = harq.allocator
    scenario = replace(allocator.scenario(link.shape.rate_nats), **vars(link.shape.feedback))
    schedule = theory.evaluate(scenario, allocator.powers_db, allocator.target_outage)
    if not link.shape.biasable:
        notes += ("outage_per_round is that of Rayleigh block fading, not of this channel",)
    schedule = replace(schedule, notes=schedule.notes + notes)
    result, _ = measure(link, schedule, stopping, estimator, seed, progress)
    if note := floor_note(result):
        warnings.warn(note, NoteWarning, stacklevel=2)
    return result


def measure(
    link: Link,
    schedule: theory.Schedule,
    stopping: Stopping,
    estimator: str,
    seed: int,
    progress: Progress | None = None,
    judge: Judge = Tally.bler,
) -> tuple[Measurement, Tally]:
    """`measure_bler` on any link. It returns the tally as well."""
    powers = 10 ** (np.array(schedule.powers_db) / 10)
    elapsed = stopwatch(link)
    # The latest tally and the packets spent, replaced in one step so that Ctrl-C finds them whole.
    latest: tuple[Tally | None, int] = None, 0

    def result(tally: Tally, stopped_by: str) -> Measurement:
        return summarise(
            schedule,
            link.shape,
            tally,
            packets=latest[1],
            seconds=elapsed(),
            seed=seed,
            stopped_by=stopped_by,
            estimator=estimator,
        )

    def keep_pilot(proposal: Proposal, packets: Packets) -> None:
        nonlocal latest
        tally = sampling.tally_of(packets, link.shape, proposal, powers)
        latest = tally, latest[1] + len(packets.snr)

    try:
        proposal = Proposal.plain(powers, link.shape.rx_antennas)
        if estimator == "importance":
            proposal, _ = fit_proposal(link, powers[None], seed, stopping.max_packets, keep_pilot)
        total: Tally | None = None
        for number in itertools.count():
            size = stopping.chunk_size(link.shape, latest[1])
            packets = sampling.send_chunk(link, proposal, seed, number, size)
            chunk = sampling.tally_of(packets, link.shape, proposal, powers)
            total = total + chunk if total else chunk
            latest = total, latest[1] + size
            reason = stopping.reason(judge(total).rel_error, latest[1])
            if progress:
                progress(result(total, reason or "running"))
            if reason:
                return result(total, reason), total
        raise AssertionError("unreachable")
    except KeyboardInterrupt:
        if latest[0] is None:
            raise
        return result(latest[0], "interrupt"), latest[0]
