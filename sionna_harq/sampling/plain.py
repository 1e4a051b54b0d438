"""Ordinary Monte Carlo."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sionna_harq import threads
from sionna_harq.sampling.link import Link, LinkSpec, Packets, Slots, fitting_packets, send_fades
from sionna_harq.sampling.tally import Tally
from sionna_harq.theory.units import LOG_PER_DB, Floats


@dataclass(frozen=True)
class PlainSample:
    spec: LinkSpec
    packets: Packets

    def tally(self, powers_db: Floats) -> Tally:
        """The rows of one call to a user's channel may share draws, so they count as a group."""
        spec, starts = self.spec, np.arange(0, len(self.packets.nacked), self.spec.batch_size)
        shared = spec.fading is None and spec.batch_size > 1
        powers = np.exp(LOG_PER_DB * powers_db)
        whole = Tally.of(self.packets, spec, powers, group_starts=starts if shared else None)
        count, flags = spec.streams or 0, vars(self.packets).values()
        each = (Packets(*(f[stream::count] for f in flags)) for stream in range(count))
        own = starts // count if spec.batch_size > count > 0 else None
        return replace(
            whole, streams=tuple(Tally.of(p, spec, powers, group_starts=own) for p in each)
        )


@dataclass(frozen=True)
class Plain:
    """Fades as they come, at one schedule."""

    powers_db: tuple[float, ...]
    beyond_reach: bool = False  # it stands in for a sampler that could not reach the failures

    def send(self, link: Link, seed: np.random.SeedSequence, size: int) -> PlainSample:
        for_fades, for_link = seed.spawn(2)
        spec, powers = link.spec, np.exp(LOG_PER_DB * np.array(self.powers_db))
        rng, snr = np.random.default_rng(for_fades), np.tile(powers, (size, 1))
        if not (law := spec.fading):
            return PlainSample(spec, link.send(snr, for_link))
        if spec.tilts or not size:
            snr *= rng.gamma(law.diversity, law.scale, size=snr.shape)
            return PlainSample(spec, link.send(snr, for_link))
        sizes = np.diff(np.arange(0, size, fitting_packets(spec)), append=size).tolist()
        parts = [
            send_fades(link, powers, Slots(_drawn(spec, count, rng)), child)
            for count, child in zip(sizes, for_link.spawn(len(sizes)), strict=True)
        ]
        return PlainSample(spec, Packets.joined(parts))

    def as_json(self) -> dict[str, Any]:
        return dict(vars(self))


def _drawn(spec: LinkSpec, count: int, rng: np.random.Generator) -> np.ndarray:
    sizes, modes = np.diff(np.arange(0, count, 1024), append=count).tolist(), spec.modes
    work = zip(sizes, rng.spawn(len(sizes)), strict=True)
    return np.concatenate(threads.spread(lambda pair: modes.draw(*pair), work))
