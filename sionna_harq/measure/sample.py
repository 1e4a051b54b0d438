"""A kept set of simulated packets, which can be reweighted to any nearby schedule.

On flat fading, a packet's fate depends on the powers only through its received SNRs. So the same
packets, with other likelihood ratios, estimate the outage of other powers.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sionna_harq.measure import sampling
from sionna_harq.measure.packets import Link, Packets, Shape
from sionna_harq.measure.pilot import fit_proposal
from sionna_harq.measure.proposal import Proposal, weights
from sionna_harq.measure.sampling import Stopping
from sionna_harq.measure.tally import Judge, Tally
from sionna_harq.theory.units import LOG_PER_DB, Floats

# Called with the packets spent so far, and the worst relative error.
Watch = Callable[[int, float], None]


@dataclass(frozen=True)
class Sample:
    """Packets, with the log density `[packets, rounds]` at which `proposal` drew their SNRs."""

    shape: Shape
    proposal: Proposal
    packets: Packets
    log_density: Floats

    def tally(self, powers_db: Floats) -> Tally:
        powers = np.exp(LOG_PER_DB * powers_db)
        weight = weights(self.packets.snr, self.log_density, powers, self.shape.rx_antennas)
        return Tally.of(
            self.packets, self.shape, weight, self.proposal.weight_bound(powers), powers
        )

    def response(self, powers_db: Floats) -> tuple[Floats, Floats]:
        """What the optimiser needs: a smooth estimate of each round's use and outage, as logs."""
        shape, log_nacked = self.shape, self._log_rates(self._nacked, powers_db)
        log_sent, log_lost = shape.feedback.apply_to_logs(log_nacked)
        if shape.crc:  # its floor counts as lost
            failed = np.exp(self._log_rates(self._failed, powers_db))
            floor = shape.false_pass * np.cumsum(shape.feedback.reach(shape.rounds) * failed)
            log_lost = np.logaddexp(log_lost, np.log(floor))
        return log_sent, log_lost

    @cached_property
    def _failed(self) -> list[tuple[Floats, Floats]]:
        return self._events(self.packets.failed)

    @cached_property
    def _nacked(self) -> list[tuple[Floats, Floats]]:
        return self._events(self.packets.nacked)

    def _events(self, flags: np.ndarray) -> list[tuple[Floats, Floats]]:
        """For each round, the SNRs so far and the log density of the flagged packets."""
        return [
            (self.packets.snr[rows, : m + 1], self.log_density[rows, m])
            for m, rows in enumerate(flags.T)
        ]

    def _log_rates(self, events: list[tuple[Floats, Floats]], powers_db: Floats) -> Floats:
        log_powers = LOG_PER_DB * powers_db
        rates = np.full(len(events), -600.0)  # for a round with no event
        for m, (snr, log_density) in enumerate(events):
            if len(snr):
                logs = -np.einsum("im,m->i", snr, np.exp(-log_powers[: m + 1])) - log_density
                rates[m] = logs.max() + math.log(np.exp(logs - logs.max()).sum())
                rates[m] -= self.shape.rx_antennas * log_powers[: m + 1].sum()
        return rates - math.log(len(self.log_density))


def collect(
    link: Link,
    covered_db: Floats,
    judged_db: Floats,
    stopping: Stopping,
    seed: int,
    watch: Watch | None = None,
    judge: Judge = Tally.bler,
) -> tuple[Sample, int, str]:
    """A sample that suits the schedules `covered_db`, grown until all of `judged_db` are precise.

    It comes with the packets spent, and the reason for stopping.
    """
    proposal, spent = fit_proposal(
        link, np.exp(LOG_PER_DB * covered_db), seed, stopping.max_packets
    )
    chunks: list[Sample] = []
    totals: list[Tally] = []
    pilot_packets, reason = spent, None
    try:
        while not reason:
            size = stopping.chunk_size(link.shape, spent)
            packets = sampling.send_chunk(link, proposal, seed, len(chunks), size)
            chunks.append(Sample(link.shape, proposal, packets, proposal.log_density(packets.snr)))
            tallies = [chunks[-1].tally(powers) for powers in judged_db]
            totals = [a + b for a, b in zip(totals, tallies, strict=True)] if totals else tallies
            spent, worst = spent + size, max(judge(total).rel_error for total in totals)
            reason = stopping.reason(worst, spent)
            if watch:
                watch(spent, worst)
    except KeyboardInterrupt:
        if not chunks:
            raise
        reason = "interrupt"
    log_density = np.concatenate([chunk.log_density for chunk in chunks])
    packets = Packets.joined([chunk.packets for chunk in chunks])
    return (
        Sample(link.shape, proposal, packets, log_density),
        pilot_packets + len(log_density),
        reason,
    )
