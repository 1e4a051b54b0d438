"""The stopping rule, and a run that takes in numbered chunks of packets until it is met."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sionna_harq import checks
from sionna_harq.link.description import Description
from sionna_harq.link.sending import Link
from sionna_harq.sampling import seeds
from sionna_harq.sampling.contract import Aim, Predictive, Sample, Sampler, WarmUp
from sionna_harq.sampling.losses import Totals
from sionna_harq.theory.policy import Policy

# Under graded NACKs, a run goes on until the mean power is so many times as precise as the BLER.
POWER_PRECISION = 4
# Where a set's rows leave more error than is asked, the packets' own need only be this share of it,
# or of what is asked. It is never rougher than the second number for that.
_UNDER_THE_ROWS, _ROUGHEST = 0.7, 0.2


class Interrupt(KeyboardInterrupt):
    """Ctrl-C during work whose state so far is the one argument."""


class Chunk(NamedTuple):
    number: int
    size: int

    def send(self, link: Link, sampler: Sampler, seed: int) -> Sample:
        return sampler.send(link, seeds.stream(seed, seeds.CHUNK, self.number), self.size)


@dataclass(frozen=True)
class Stopping:
    """Stop at a relative error (half the 95% interval over the estimate), or at `max_packets`.

    A BLER that is shown to be under `min_bler` needs no precision.
    """

    rel_error: float = 0.1
    max_packets: int = 1_000_000
    min_bler: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "rel_error", checks.fraction("rel_error", self.rel_error))
        object.__setattr__(self, "max_packets", checks.integer("max_packets", self.max_packets, 1))
        if self.min_bler is not None:
            object.__setattr__(self, "min_bler", checks.fraction("min_bler", self.min_bler))

    @property
    def warm_up_budget(self) -> int:
        return min(self.max_packets // 4, 6144)

    def aim(self, policies: Sequence[Policy], seed: int, known: Predictive | None = None) -> Aim:
        look = 32_768 if self.max_packets >= 400_000 else self.warm_up_budget
        return Aim(tuple(policies), seed, self.warm_up_budget, look, known)

    @property
    def events(self) -> float:
        """The errors of equal weight that give this precision."""
        return (1.96 / max(self.rel_error, 1e-100)) ** 2

    def affords(self, sampler: Sampler) -> bool:
        """False for plain packets that were chosen as the cheaper, but would run out too soon."""
        rare = 0 < sampler.chosen_at < 0.3  # above that, no sampler needs fewer
        return not (rare and self.events > 0.7 * self.max_packets * sampler.chosen_at)

    def is_under(self, high: float) -> bool:
        return high < (self.min_bler or 0)

    def chunk_size(self, spec: Description, packets: int) -> int:
        """The size of the chunk that follows so many packets.

        Chunks grow with the run, so it overshoots by at most a quarter, up to a fixed size.
        """
        batches = min(max(packets // (4 * spec.batch_size), 1), 16)
        batches = max(batches, -(-512 // spec.batch_size))
        return min(batches * spec.batch_size, self.max_packets - packets)


class Run:
    """The tallies of some schedules, which grow until each one's BLER is precise.

    Chunks count in their own order, up to the first that meets the stopping rule. So the result
    is the same wherever and whenever they were simulated. A run that only `guides` a search need
    not vouch for its figure, which a check does later.
    """

    def __init__(
        self, spec: Description, warm_up: WarmUp, stopping: Stopping, guides: bool = False
    ) -> None:
        self.spec, self.sampler, self.stopping = spec, warm_up.sampler, stopping
        self._guides = guides
        self.tallies: Sequence[Totals] = [warm_up.rough] if warm_up.rough else []
        self.chunks, self.packets = 0, warm_up.packets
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
            # In one step, so that Ctrl-C finds them whole.
            self.tallies, self.chunks, self.packets = (
                new,
                self.chunks + 1,
                self.packets + chunk.size,
            )
            self._judge()
            if watch:
                watch(self)

    def resume(self, stopping: Stopping) -> None:
        """Go on under another rule, unless that is met already."""
        self.stopping, self.stopped_by = stopping, None
        if self.chunks:
            self._judge()

    def _judge(self) -> None:
        errors = [self._error_with_rows(tally) for tally in self.tallies]
        error, wanted = max(errors), self.stopping.rel_error
        share = max(wanted / max(error, 1e-300), 0.01)
        spent = self.packets / self.stopping.max_packets
        self.progress = min(max(min(share, 1) ** 2, spent), 1)
        if error <= wanted or spent >= 1:
            reached = "precision" if any(errors) else "min_bler"
            if not self._guides and any(errors) and any(map(self._has_too_few_rows, self.tallies)):
                reached = "rows"
            self.stopped_by = reached if error <= wanted else "max_packets"

    @property
    def so_far(self) -> str:
        """Its best figure, for whoever is waiting."""
        bler = self.tallies[-1].lost()
        seen = f"BLER {bler.value:.2e} +-{min(bler.rel_error, 1):.0%}"
        return f"{seen if bler.value else 'no errors yet'}, {self.packets:,} packets"

    def gives_up(self, tally: Totals) -> bool:
        """Whether the BLER is beyond reach, so that only the throughput is left to measure."""
        stopping, found = self.stopping, tally.on_these_rows().lost()
        hopeless = found.value * stopping.max_packets * stopping.rel_error < 2
        is_unseen = self.sampler.reach and hopeless and found.value <= found.floor * 1.5
        return bool(is_unseen) or found.doubt == "reach"

    def _has_too_few_rows(self, tally: Totals) -> bool:
        most = (1 - _UNDER_THE_ROWS**2) ** 0.5 * self.stopping.rel_error
        return sum(tally.rows_errors()) / 2 > most or tally.lost().doubt == "rows"

    def _error_with_rows(self, tally: Totals) -> float:
        """`_error`, where the packets only get what the rows of a set leave of `rel_error`."""
        error, wanted = (
            self._error(own := tally.on_these_rows(), self.packets),
            self.stopping.rel_error,
        )
        if self._guides or own is tally or own.lost().doubt:
            return error
        of_rows = sum(tally.rows_errors()) / 2
        left = max(wanted**2 - of_rows**2, 0) ** 0.5
        futile = min(_UNDER_THE_ROWS * of_rows, _ROUGHEST)
        return error * wanted / max(left, _UNDER_THE_ROWS * wanted, futile)

    def _error(self, tally: Totals, packets: int) -> float:
        found, stopping = tally.lost().as_seen() if self._guides else tally.lost(), self.stopping
        if stopping.is_under(found.high):
            return 0.0
        if self.gives_up(tally):
            extra = tally.measured("extra_rounds")
            return max(10 * (extra.high - extra.low) / (2 * (1 + extra.value)), 1e-300)
        error = found.rel_error
        if found.passes * stopping.max_packets / packets < 2 * stopping.events:
            error = min(error, 2 * (error - found.least_error))  # no packets would remove that part
        if self.spec.is_graded:  # much of it lies in rare, strong rounds
            error = max(error, POWER_PRECISION * tally.mean_power().rel_error)
        # An estimate in doubt is never precise enough.
        return max(error, 1.2 * stopping.rel_error if found.doubt else 1e-300)

    def pending(self) -> Iterator[Chunk]:
        """The next chunk, and those after it that look needed, for workers that run ahead."""
        number, packets = self.chunks, self.packets
        expected = packets / self.progress if self.progress else 0
        while number == self.chunks or packets < min(expected, self.stopping.max_packets):
            yield (chunk := Chunk(number, self.stopping.chunk_size(self.spec, packets)))
            number, packets = number + 1, packets + chunk.size
