"""A kept set of simulated packets, which can be reweighted to any nearby schedule.

On flat fading, a packet's fate depends on the powers only through its received SNRs. So the same
packets, with other likelihood ratios, estimate the outage of other powers.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sionna_harq.sampling.link import Link, LinkSpec, Packets
from sionna_harq.sampling.proposal import Proposal, weights
from sionna_harq.sampling.tally import Tally
from sionna_harq.theory.units import LOG_PER_DB, Floats


@dataclass(frozen=True)
class Sample:
    """Packets whose mean SNRs were drawn from `proposal`."""

    spec: LinkSpec
    proposal: Proposal
    packets: Packets

    @classmethod
    def drawn(
        cls, link: Link, proposal: Proposal, seed: np.random.SeedSequence, size: int
    ) -> tuple["Sample", np.random.Generator]:
        """New packets, and the generator that chose their SNRs."""
        for_host, for_link = seed.spawn(2)
        rng = np.random.default_rng(for_host)
        return cls(link.spec, proposal, link.send(proposal.draw(size, rng), for_link)), rng

    @classmethod
    def joined(cls, parts: Sequence["Sample"]) -> "Sample":
        return replace(parts[0], packets=Packets.joined([part.packets for part in parts]))

    @cached_property
    def log_density(self) -> Floats:
        return self.proposal.log_density(self.packets.snr)

    def tally(self, powers_db: Floats) -> Tally:
        powers, proposal = np.exp(LOG_PER_DB * powers_db), self.proposal
        if proposal.is_plain and np.allclose(powers, proposal.means[:, -1], rtol=1e-12, atol=0):
            return Tally.of(self.packets, self.spec, 1.0, 1.0, powers)
        weight = weights(self.packets.snr, self.log_density, powers, proposal.diversity)
        return Tally.of(self.packets, self.spec, weight, proposal.weight_bound(powers), powers)

    def response(self, powers_db: Floats) -> tuple[Floats, Floats]:
        """What the optimiser needs: a smooth estimate of each round's use and outage, as logs."""
        spec, log_nacked = self.spec, self._log_rates(self._nacked, powers_db)
        log_sent, log_lost = spec.feedback.apply_to_logs(log_nacked)
        if spec.crc:  # its floor counts as lost
            failed = np.exp(self._log_rates(self._failed, powers_db))
            floor = spec.false_pass * np.cumsum(spec.feedback.heard(spec.rounds) * failed)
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
                rates[m] -= self.proposal.diversity * log_powers[: m + 1].sum()
        return rates - math.log(len(self.log_density))
