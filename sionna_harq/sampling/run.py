"""The run loop: a pilot, then numbered chunks of packets until the stopping rule is met."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from sionna_harq import checks
from sionna_harq.sampling import seeds
from sionna_harq.sampling.link import Link, LinkSpec
from sionna_harq.sampling.tally import Totals
from sionna_harq.theory.units import Floats

LEAST_ON_SLOT = 1e-14  # fades of an OFDM slot that are rarer than this are not sampled


class Sample(Protocol):
    """The packets of one chunk."""

    def tally(self, powers_db: Floats) -> Totals: ...


class Reweightable(Sample, Protocol):
    """A sample that also speaks for nearby schedules."""

    def joined(self, parts: Sequence[Self]) -> Self: ...

    def log_rates(self, powers_db: Floats) -> tuple[Floats, Floats]:
        """Smooth estimates of each round's rates of NACKs and of failed decodes, as logs."""
        ...


class Sampler(Protocol):
    """A way to choose packets' fades. Each chunk is an unbiased estimate by itself."""

    def send(self, link: Link, seed: np.random.SeedSequence, size: int) -> Sample: ...

    def as_json(self) -> dict[str, Any]: ...


class Pilot(NamedTuple):
    """A fitted sampler and the packets that the fit took. `rough` is its last step's tally."""

    sampler: Sampler
    packets: int = 0
    rough: Totals | None = None


class PilotInterrupt(KeyboardInterrupt):
    """Ctrl-C during a pilot, whose state so far is the one argument."""


class Chunk(NamedTuple):
    number: int
    size: int

    def send(self, link: Link, sampler: Sampler, seed: int) -> Sample:
        return sampler.send(link, seeds.stream(seed, seeds.CHUNK, self.number), self.size)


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

    def chunk_size(self, spec: LinkSpec, packets: int) -> int:
        """The size of the chunk that follows so many packets.

        Chunks grow with the run, so it overshoots by at most a quarter, up to a fixed size.
        """
        batches = min(max(packets // (4 * spec.batch_size), 1), 16)
        batches = max(batches, -(-512 // spec.batch_size))
        return min(batches * spec.batch_size, self.max_packets - packets)


class Run:
    """The tallies of some schedules, which grow until each one's `quantity` is precise.

    Chunks count in their own order, up to the first that meets the stopping rule. So the result
    is the same wherever and whenever they were simulated.
    """

    def __init__(self, spec: LinkSpec, pilot: Pilot, stopping: Stopping, quantity: str) -> None:
        self.spec, self.pilot, self.stopping, self.quantity = spec, pilot, stopping, quantity
        self.tallies: Sequence[Totals] = [pilot.rough] if pilot.rough else []
        self.chunks, self.packets = 0, pilot.packets
        self.progress = 0.0  # the share of the packets that look needed
        self.stopped_by: str | None = None

    def advance(
        self,
        fetch: Callable[[Chunk], Sequence[Totals] | None],
        watch: Callable[["Run"], None] | None = None,
    ) -> None:
        """Take in chunks until the run stops, or `fetch` lacks the next one."""
        while not self.stopped_by and (new := fetch(chunk := next(self.pending()))):
            if self.chunks:
                new = [old + more for old, more in zip(self.tallies, new, strict=True)]
            error = max(map(self._error, new))
            packets, stopping = self.packets + chunk.size, self.stopping
            # In one step, so that Ctrl-C finds them whole.
            self.tallies, self.chunks, self.packets = new, self.chunks + 1, packets
            share = max(stopping.rel_error / max(error, 1e-300), 0.1)
            self.progress = min(max(min(share, 1) ** 2, packets / stopping.max_packets), 1)
            self.stopped_by = stopping.reason(error, packets)
            if watch:
                watch(self)

    @property
    def beyond_reach(self) -> bool:
        return getattr(self.pilot.sampler, "beyond_reach", False)

    def _error(self, tally: Totals) -> float:
        found = tally.estimate(self.quantity)
        if self.beyond_reach and not found.value:  # what is left to measure is the throughput
            extra = tally.estimate("extra_rounds")
            return 10 * (extra.high - extra.low) / (2 * (1 + extra.value))
        # An estimate in doubt is never precise enough.
        return max(found.rel_error, 1.2 * self.stopping.rel_error if found.doubt else 0)

    def pending(self) -> Iterator[Chunk]:
        """The next chunk, and those after it that look needed, for workers that run ahead."""
        number, packets = self.chunks, self.packets
        expected = packets / self.progress if self.progress else 0
        while number == self.chunks or packets < min(expected, self.stopping.max_packets):
            yield (chunk := Chunk(number, self.stopping.chunk_size(self.spec, packets)))
            number, packets = number + 1, packets + chunk.size


def simulate(
    link: Link,
    fit: Callable[[], Pilot],
    schedules_db: Floats,
    stopping: Stopping,
    seed: int,
    quantity: str = "bler",
    watch: Callable[[Run], None] | None = None,
    kept: list[Any] | None = None,
) -> Run:
    """A whole run in this process. Ctrl-C ends it with what it has. Samples go into `kept`."""

    def fetch(chunk: Chunk) -> list[Totals]:
        assert run
        sample = chunk.send(link, run.pilot.sampler, seed)
        if kept is not None:
            kept.append(sample)
        return [sample.tally(powers_db) for powers_db in schedules_db]

    run = None
    try:
        run = Run(link.spec, fit(), stopping, quantity)
        run.advance(fetch, watch)
    except KeyboardInterrupt as interrupt:
        if isinstance(interrupt, PilotInterrupt):
            run = Run(link.spec, interrupt.args[0], stopping, quantity)
        if run is None or not (run.tallies if kept is None else run.chunks):
            raise
        run.stopped_by = "interrupt"
    return run
