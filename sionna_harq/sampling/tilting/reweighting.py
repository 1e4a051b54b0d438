"""Packets at tilted SNRs, which can be reweighted to any nearby schedule.

On flat fading, a packet's fate depends on the powers only through its received SNRs. So the same
packets, with other likelihood ratios, estimate the outage of other powers.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sionna_harq.sampling import unseen
from sionna_harq.sampling.information import equivalent_snr, score
from sionna_harq.sampling.link import Link, LinkSpec, Packets
from sionna_harq.sampling.tally import Tally
from sionna_harq.sampling.tilting.proposal import Proposal, weights
from sionna_harq.theory.units import LOG_PER_DB, Floats


@dataclass(frozen=True)
class TiltedSample:
    """Packets whose SNRs `[packets, rounds]` were drawn from `proposal`."""

    spec: LinkSpec
    proposal: Proposal
    snr: Floats
    edges: Floats  # of the histogram's bins
    packets: Packets

    def joined(self, parts: Sequence["TiltedSample"]) -> "TiltedSample":
        snr, packets = (
            np.concatenate([part.snr for part in parts]),
            [part.packets for part in parts],
        )
        return replace(self, snr=snr, packets=Packets.joined(packets))

    @cached_property
    def equivalent(self) -> Floats:
        return equivalent_snr(self.spec, score(self.spec, self.snr[..., None]))

    @cached_property
    def log_density(self) -> Floats:
        return self.proposal.log_density(self.snr)

    def tally(self, powers_db: Floats) -> Tally:
        powers, proposal = np.exp(LOG_PER_DB * powers_db), self.proposal
        means = powers * self.spec.law().scale
        if proposal.is_plain and np.allclose(means, proposal.means[:, -1], rtol=1e-12, atol=0):
            return Tally.of(self.packets, self.spec, powers)
        weight = weights(self.snr, self.log_density, means, proposal.diversity)
        bound = proposal.weight_bound(means)
        histogram = unseen.Histogram.of(self.equivalent, self.edges, self.packets.failed, weight)
        return Tally.of(self.packets, self.spec, powers, weight, bound, histogram)

    def log_rates(self, powers_db: Floats) -> tuple[Floats, Floats]:
        """Smooth estimates of each round's rates of NACKs and of failed decodes, as logs."""
        nacked = self._log_rates(self._nacked, powers_db)
        return nacked, self._log_rates(self._failed, powers_db) if self.spec.crc else nacked

    @cached_property
    def _failed(self) -> list[tuple[Floats, Floats]]:
        return self._events(self.packets.failed)

    @cached_property
    def _nacked(self) -> list[tuple[Floats, Floats]]:
        return self._events(self.packets.nacked)

    def _events(self, flags: np.ndarray) -> list[tuple[Floats, Floats]]:
        """For each round, the SNRs so far and the log density of the flagged packets."""
        return [
            (self.snr[rows, : m + 1], self.log_density[rows, m]) for m, rows in enumerate(flags.T)
        ]

    def _log_rates(self, events: list[tuple[Floats, Floats]], powers_db: Floats) -> Floats:
        log_powers = LOG_PER_DB * powers_db + math.log(self.spec.law().scale)
        rates = np.full(len(events), -600.0)  # for a round with no event
        for m, (snr, log_density) in enumerate(events):
            if len(snr):
                logs = -np.einsum("im,m->i", snr, np.exp(-log_powers[: m + 1])) - log_density
                rates[m] = logs.max() + math.log(np.exp(logs - logs.max()).sum())
                rates[m] -= self.proposal.diversity * log_powers[: m + 1].sum()
        return rates - math.log(len(self.log_density))


class Tilting:
    """The sampler of a fitted proposal."""

    def __init__(self, proposal: Proposal) -> None:
        self.proposal = proposal
        self._edges: Floats | None = None

    def send(self, link: Link, seed: np.random.SeedSequence, size: int) -> TiltedSample:
        spec, (for_fades, for_link) = link.spec, seed.spawn(2)
        if self._edges is None:  # from a fixed seed, so that all chunks have the same bins
            usual = self.proposal.draw(2048, np.random.default_rng(0))
            self._edges = unseen.edges_of(equivalent_snr(spec, score(spec, usual[..., None])))
        snr = self.proposal.draw(size, np.random.default_rng(for_fades))
        return TiltedSample(spec, self.proposal, snr, self._edges, link.send(snr, for_link))

    def as_json(self) -> dict[str, Any]:
        stored = {name: np.asarray(value).tolist() for name, value in vars(self.proposal).items()}
        return {"antennas": stored.pop("diversity"), **stored}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Tilting":
        arrays = {name: np.array(stored[name]) for name in ("means", "shares", "prior")}
        return cls(Proposal(**arrays, diversity=stored["antennas"]))
