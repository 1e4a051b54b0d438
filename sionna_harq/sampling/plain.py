"""Ordinary Monte Carlo."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sionna_harq import threads
from sionna_harq.link.description import Description
from sionna_harq.link.fades import Fades, fitting_packets
from sionna_harq.link.sending import Link, Outcomes
from sionna_harq.sampling.contract import Aim, Sample, Sampler, WarmUp
from sionna_harq.sampling.rows import joined_rows
from sionna_harq.sampling.tally import Tally
from sionna_harq.theory.policy import Policy

LEAST_ON_SLOT = 1e-14  # fades of an OFDM slot that are rarer than this are not sampled
_NOTED = "note", "reach", "chosen_at"


@dataclass(frozen=True)
class PlainSample(Sample):
    spec: Description
    packets: Outcomes
    set_rows: np.ndarray | None = None  # as in `Fades`

    def tally(self, policy: Policy) -> Tally:
        """Packets that may share draws count as one: a row's streams, or all rows of a call."""
        spec, count = self.spec, self.spec.streams or 0
        rows = spec.batch_size // (count or 1) if spec.shares_draws else 1

        def of(packets: Outcomes, own: Description, together: int) -> Tally:
            starts = np.arange(0, len(packets.nacked), together) if together > 1 else None
            return Tally.of(packets, own, policy, group_starts=starts, set_rows=self.set_rows)

        streams = (
            of(self.packets.rows(np.s_[stream::count]), spec.of_stream(stream), rows)
            for stream in range(count)
        )
        return replace(of(self.packets, spec, rows * (count or 1)), streams=tuple(streams))


@dataclass(frozen=True)
class Plain(Sampler):
    """Fades as they come, under one policy."""

    policy: Policy
    note: str = ""
    reach: float = 0.0
    chosen_at: float = 0.0

    name, estimator, serves_searches = "plain", "plain", False

    @classmethod
    def suits(cls, spec: Description) -> bool:
        return True

    @classmethod
    def fit(cls, link: Link, aim: Aim) -> Iterator[WarmUp]:
        yield WarmUp(cls(aim.policy))

    def send(self, link: Link, seed: np.random.SeedSequence, size: int) -> PlainSample:
        for_fades, for_link = seed.spawn(2)
        spec, policy, rng = link.spec, self.policy, np.random.default_rng(for_fades)
        shape = size, len(spec.transmissions)
        if not (spec.is_sampled and size):  # the link draws its own
            return PlainSample(spec, link.send(Fades(np.ones(shape)), policy, for_link))
        if spec.is_gamma:
            gains = rng.gamma(spec.fading.diversity, spec.fading.scale, shape)
            return PlainSample(spec, link.send(Fades(gains), policy, for_link))
        sizes = np.diff(np.arange(0, size, fitting_packets(spec)), append=size).tolist()
        parts, set_rows = [], []
        for count, child in zip(sizes, for_link.spawn(len(sizes)), strict=True):
            parts.append(link.send(fades := _drawn(spec, count, rng), policy, child))
            set_rows.append(fades.set_rows)
        return PlainSample(spec, Outcomes.joined(parts), joined_rows(set_rows))

    def as_json(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _NOTED} | self.policy.as_json()

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Plain":
        noted = {name: stored[name] for name in _NOTED if name in stored}
        return cls(Policy.from_json(stored), **noted)


def _drawn(spec: Description, count: int, rng: np.random.Generator) -> Fades:
    sizes, modes = np.diff(np.arange(0, count, 1024), append=count).tolist(), spec.modes
    work = zip(sizes, rng.spawn(len(sizes)), strict=True)
    with threads.serial_blas() if spec.recorded else nullcontext():
        coefficients, rows = zip(*threads.spread(lambda pair: modes.draw(*pair), work), strict=True)
    return Fades.of_modes(spec, np.concatenate(coefficients), joined_rows(rows))
