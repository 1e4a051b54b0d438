"""A run as a pilot and a row of chunks, each with a seed and a size of its own."""

import secrets
from dataclasses import dataclass

import numpy as np

from sionna_harq import checks
from sionna_harq.measure.packets import Link, Packets, Shape
from sionna_harq.measure.proposal import Proposal, weights
from sionna_harq.measure.tally import Tally
from sionna_harq.theory.units import Floats

ESTIMATORS = ("importance", "plain")
PILOT, CHUNK, SEARCH, CHECK = range(4)  # the streams of a seed


@dataclass(frozen=True)
class Stopping:
    """Stop at a relative error (half the 95% interval over the estimate), or at `max_packets`."""

    rel_error: float = 0.1
    max_packets: int = 1_000_000

    def __post_init__(self) -> None:
        object.__setattr__(self, "rel_error", checks.fraction("rel_error", self.rel_error))
        object.__setattr__(self, "max_packets", checks.integer("max_packets", self.max_packets, 1))

    def reason(self, rel_error: float, packets: int) -> str | None:
        """Why a run ends here, or None if it goes on."""
        if rel_error <= self.rel_error:
            return "precision"
        return "max_packets" if packets >= self.max_packets else None

    def chunk_size(self, shape: Shape, packets: int) -> int:
        """The size of the chunk that follows so many packets.

        Chunks grow with the run, so it overshoots by at most a quarter, up to a fixed size.
        """
        tiles = min(packets // (4 * shape.tile), 16)
        return min(max(tiles * shape.tile, shape.tile, 512), self.max_packets - packets)


def checked_seed(seed: int | None) -> int:
    """The user's seed, or a fresh one to report."""
    return secrets.randbits(32) if seed is None else checks.integer("seed", seed, 0, 2**64 - 1)


def stream(seed: int, *path: int) -> np.random.SeedSequence:
    """An independent stream of `seed`."""
    return np.random.SeedSequence(seed, spawn_key=path)


def derived_seed(seed: int, *path: int) -> int:
    """The seed of a whole run within a larger one."""
    return int(stream(seed, *path).generate_state(1, np.uint64)[0])


def send_chunk(link: Link, proposal: Proposal, seed: int, number: int, size: int) -> Packets:
    for_host, for_link = stream(seed, CHUNK, number).spawn(2)
    return link.send(proposal.draw(size, np.random.default_rng(for_host)), for_link)


def tally_of(packets: Packets, shape: Shape, proposal: Proposal, powers: Floats) -> Tally:
    """The tally at the linear `powers` of packets that were drawn from `proposal`."""
    if proposal.is_plain:
        return Tally.of(packets, shape, 1.0, 1.0, powers)
    weight = weights(packets.snr, proposal.log_density(packets.snr), powers, proposal.antennas)
    return Tally.of(packets, shape, weight, proposal.weight_bound(powers), powers)
