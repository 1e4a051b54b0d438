"""The sampler: real packets through the strata of a few chains, in independent replicates."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sionna_harq import threads
from sionna_harq.sampling.link import Link, Packets, fitting_packets, send_fades
from sionna_harq.sampling.subsets.chain import Chain
from sionna_harq.sampling.subsets.sample import ScoredSample
from sionna_harq.sampling.subsets.view import View, view_of
from sionna_harq.theory.units import Floats

REPLICATE = 128  # packets
_TOGETHER = 4  # replicates whose particles move as one array


@dataclass(frozen=True)
class Subsets:
    """Each chain serves one round's failures, and the last chain the last round's.

    Any chain can reach any fade. So a packet weighs 1 over the sum of all chains' densities at its
    fade, times its stratum's probability as found over that probability as the pilot had it.
    """

    powers_db: tuple[float, ...]
    chains: tuple[Chain, ...]
    particles: tuple[int, ...]  # of a replicate, for each chain
    edges: Floats | None = None

    def send(self, link: Link, seed: np.random.SeedSequence, size: int) -> ScoredSample:
        spec, count = link.spec, max(round(size / REPLICATE), 1)
        views = [view_of(spec, self.powers_db, chain.rounds) for chain in self.chains]
        sizes = np.diff(np.arange(count + 1) * size // count)
        held = max(fitting_packets(spec) // REPLICATE, 1)
        parts = []
        for own in np.split(sizes, range(held, count, held)):
            groups = np.split(own, range(_TOGETHER, len(own), _TOGETHER))
            work = zip(groups, seed.spawn(len(groups)), strict=True)
            with threads.serial_blas():
                drawn = threads.spread(lambda pair: self._draw(views, *pair), work)
            whole, weight = map(np.concatenate, zip(*drawn, strict=True))
            packets, last = Packets.blank((0, spec.rounds)), views[-1]
            if size:
                packets = send_fades(link, last.powers, last.slots(whole), seed.spawn(1)[0])
            known = own[own > 0], self._bound, self.edges
            parts.append(
                ScoredSample(last, last.gains(last.active(whole)), packets, weight, *known)
            )
        return parts[0].joined(parts)

    def _draw(
        self, views: list[View], sizes: np.ndarray, seed: np.random.SeedSequence
    ) -> tuple[np.ndarray, Floats]:
        """The normals and the weights of replicates of these sizes."""
        rng = np.random.Generator(np.random.SFC64(seed))
        # Evenly spaced from a random start, so that each stratum gets its share on average.
        replicate = np.repeat(np.arange(len(sizes)), sizes)
        spots = np.concatenate([(np.arange(size) + rng.random()) / size for size in sizes])
        whole = np.empty((len(spots), *views[0].whole_shape), np.complex64)
        if not len(spots):
            return whole, spots
        shares = np.concatenate([chain.shares for chain in self.chains])
        ends = shares.cumsum()
        strata = np.minimum(np.searchsorted(ends, spots, "right"), len(ends) - 1)
        place = np.clip(1 - (ends[strata] - spots) / shares[strata], 0, 1)
        weight, density, own = np.empty(len(spots)), np.zeros(len(spots)), []
        for chain, view, particles in zip(self.chains, views, self.particles, strict=True):
            own.append(
                (mine := np.flatnonzero((strata >= 0) & (strata < len(chain.shares))), strata)
            )
            if len(mine):
                w, found = chain.pick(
                    view, particles, (replicate[mine], strata[mine], place[mine]), rng
                )
                whole[mine], weight[mine] = (
                    view.completed(w, rng),
                    found / chain.masses[strata[mine]],
                )
            strata = strata - len(chain.shares)
        for chain, view, (mine, strata) in zip(self.chains, views, own, strict=True):
            stratum = chain.stratum(view.score(view.active(whole)))
            stratum[mine] = strata[mine]
            density += (chain.shares / chain.masses)[stratum]
        return whole, weight / density

    @property
    def _bound(self) -> float:
        return max(1 / float(sum((c.shares / c.masses).min() for c in self.chains)), 1.001)

    def as_json(self) -> dict[str, Any]:
        chains = [{k: np.asarray(v).tolist() for k, v in vars(c).items()} for c in self.chains]
        return {**vars(self), "chains": chains, "edges": np.asarray(self.edges).tolist()}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Subsets":
        chains = tuple(
            Chain(
                chain["rounds"],
                *(np.array(chain[k]) for k in ("levels", "steps", "masses", "shares")),
            )
            for chain in stored["chains"]
        )
        edges = np.array(stored["edges"], float)
        return cls(tuple(stored["powers_db"]), chains, tuple(stored["particles"]), edges)
