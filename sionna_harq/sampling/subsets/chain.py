"""Particles that go down through levels of the score, and cut the law into strata on the way.

Stratum i lies between levels i - 1 and i. At each level, the particles below it are copied back to
their full number, and then make small random moves, as long as they stay below. That
keeps their law, so the product of the shares kept is an unbiased estimate of a level's probability.
A chain with a `Ladder` makes no moves, and takes its strata from weighted draws.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sionna_harq.sampling.subsets.bands import Band
from sionna_harq.sampling.subsets.ladder import Ladder
from sionna_harq.sampling.subsets.particles import picks
from sionna_harq.sampling.subsets.view import View
from sionna_harq.sampling.subsets.views import particles_of
from sionna_harq.theory.units import Floats

KEPT, MOVES, MOST_LEVELS = 0.25, 4, 48
_SCOUTS = 1024  # the particles that find the levels
_STALLED = 0.997  # of the last level: a band's particles have gathered at its edge
_EVEN, _DRAW = 0.25, 1.5  # the share of draws that all rungs get alike, and a draw's cost in scores
_ACCEPTED = 0.35  # of the moves; random walks mix fastest between 0.23 and 0.44


@dataclass(frozen=True)
class Chain:
    """The levels for the score after `rounds` rounds. The last stratum has no lower end."""

    rounds: int
    levels: Floats
    steps: Floats  # of the moves below each level
    masses: Floats  # of the strata, roughly
    shares: Floats  # of all packets, for each stratum
    band: Band | None = None  # of round 1's report, under graded NACKs
    ladder: Ladder | None = None

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Chain":
        arrays = (np.array(stored[name]) for name in ("levels", "steps", "masses", "shares"))
        levels, steps, masses, shares = arrays
        band, ladder = stored.get("band"), stored.get("ladder")
        more = band and tuple(band), ladder and Ladder.from_json(ladder)
        return cls(stored["rounds"], levels, steps, masses, shares, *more)

    def as_json(self) -> dict[str, Any]:
        arrays = {name: np.asarray(own).tolist() for name, own in vars(self).items()}
        return arrays | {"ladder": self.ladder and self.ladder.as_json()}

    @property
    def odds(self) -> Floats:
        """With which a ladder's rungs are drawn."""
        return (1 - _EVEN) * self.shares / self.shares.sum() + _EVEN / len(self.shares)

    @property
    def waste(self) -> float:
        """The draws of its ladder that are worth one exact draw."""
        return float(self.odds @ self.ladder.wastes) if self.ladder else np.inf

    def scores(self, particles: int) -> float:
        """What a replicate of so many particles costs, in scores."""
        return particles * (_DRAW if self.ladder else MOVES * len(self.levels) + 1)

    def reaches(self, score: float, most_levels: int) -> bool:
        """Whether it came down to this score, or ended before its levels ran out."""
        return len(self.levels) < most_levels or bool(self.levels[-1] < score)

    def stratum(self, scores: Floats) -> np.ndarray:
        return np.searchsorted(-self.levels, -scores)

    def cut(self, levels: int) -> "Chain":
        """With the strata below so many levels as one."""
        masses, shares = (np.r_[v[:levels], v[levels:].sum()] for v in (self.masses, self.shares))
        kept, steps = self.levels[:levels], self.steps[:levels]
        ladder = self.ladder and self.ladder.first(levels + 1)
        return replace(self, levels=kept, steps=steps, masses=masses, shares=shares, ladder=ladder)

    def pick(
        self,
        view: View,
        particles: int,
        wanted: tuple[np.ndarray, np.ndarray, Floats],
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, Floats]:
        """The normals of some packets, and their stratum's probability as their replicate found it.

        `wanted` has each packet's replicate, its stratum, and its place in [0, 1) by score there.
        """
        return (self._drawn if self.ladder else self._moved)(view, particles, *wanted, rng)

    def _drawn(
        self,
        view: View,
        particles: int,
        replicate: np.ndarray,
        stratum: np.ndarray,
        place: Floats,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, Floats]:
        """A packet takes a draw of its replicate and stratum, with odds by their weights."""
        assert self.ladder
        replicates, strata = replicate.max() + 1, len(self.masses)
        counts = np.ceil(particles * self.odds).astype(np.int64)
        w, weight = self.ladder.draw(view, replicates * counts, rng)
        scores = view.scores(view.gains(w))[:, -1]
        cell = np.arange(len(scores)) % replicates * strata + self.stratum(scores)
        totals, order = np.bincount(cell, weight, replicates * strata), np.lexsort((scores, cell))
        ends = (weight / np.maximum(totals, 1e-300)[cell])[order].cumsum()  # each cell spans 1
        own = replicate * strata + stratum
        chosen = np.searchsorted(ends, np.r_[0, (totals > 0).cumsum()][own] + place, "right")
        return w[..., order[np.minimum(chosen, len(order) - 1)]], totals[own] / counts.sum()

    def _moved(
        self,
        view: View,
        particles: int,
        replicate: np.ndarray,
        stratum: np.ndarray,
        place: Floats,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, Floats]:
        replicates = replicate.max() + 1
        swarm, below = (
            particles_of(view, replicates, particles, rng),
            self.masses[::-1].cumsum()[::-1],
        )
        picked, found = np.empty((*view.shape, len(place)), view.dtype), np.empty(len(place))
        first = np.arange(replicates)[:, None] * particles
        for index, level in enumerate([*self.levels, -np.inf][: stratum.max() + 1]):
            order = first + swarm.scores.reshape(replicates, -1).argsort(axis=1)
            within = (swarm.weights * (swarm.scores >= np.float32(level)))[order]
            own = replicate[mine := np.flatnonzero(stratum == index)]
            picked[..., mine] = swarm.w[..., order.ravel()[picks(within, own, place[mine])]]
            found[mine] = within.sum(axis=1)[own]
            if index < stratum.max():
                parents = swarm.survivors(order, level, below[index + 1], rng.random(replicates))
                swarm.move(parents, level, self.steps[index], MOVES)
        return picked, found


def scout(
    view: View,
    least_mass: float,
    rng: np.random.Generator,
    most_levels: int = MOST_LEVELS,
) -> tuple[Chain, Floats, list[np.ndarray]]:
    """Levels down to `least_mass`, or until two lie below the rate.

    It also returns eight typical scores of each stratum, and states that follow its law.
    """
    count = _SCOUTS // 3 if view.tables.features > 256 else _SCOUTS
    swarm, scale = particles_of(view, 1, count, rng), 0.7
    levels: list[float] = []
    steps, masses, typical, strata = [], [1.0], [], []

    def evenly(order: np.ndarray, size: int) -> np.ndarray:
        """So many of these particles, with odds by their weights."""
        places = (np.arange(size) + 0.5) / size
        return order[picks(swarm.weights[order][None], np.zeros(size, int), places)]

    while len(levels) < most_levels and masses[-1] > least_mass and sum(v < 1 for v in levels) < 2:
        order = swarm.scores.argsort()
        shares = swarm.weights[order].cumsum() / swarm.weights.sum()
        level = float(swarm.scores[order[np.searchsorted(shares, KEPT + 1e-9)]])
        kept, rest = np.split(order, [np.count_nonzero(swarm.scores < level)])
        if len(kept) < swarm.fewest * count:  # the score tells these particles apart no further
            break
        if view.guide.has_band and levels and level > _STALLED * levels[-1]:
            break
        typical.append(swarm.scores[evenly(rest, 8)])
        strata.append(swarm.w[..., evenly(rest, len(rest))])
        share = float(shares[len(kept) - 1])
        masses[-1:] = masses[-1] * (1 - share), masses[-1] * share
        spread = swarm.spread(kept)
        parents = swarm.survivors(order[None], level, masses[-1], np.full(1, 0.5))
        for _ in range(4):
            accepted = swarm.move(parents, level, step := swarm.step(scale, spread), MOVES // 2)
            scale, parents = min(scale * np.exp(2 * (accepted - _ACCEPTED)), 3), np.arange(count)
        levels.append(level)
        steps.append(step)
    typical.append(swarm.scores[evenly(swarm.scores.argsort(), 8)])
    chain = Chain(
        rounds=len(view.powers),
        levels=np.array(levels),
        steps=np.array(steps, float),
        masses=np.array(masses),
        shares=np.zeros(len(masses)),
    )
    return chain, np.array(typical, float), [*strata, swarm.w[..., evenly(np.arange(count), count)]]
