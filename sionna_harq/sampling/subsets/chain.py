"""Particles that go down through levels of the score, and cut the law into strata on the way.

Stratum i lies between levels i - 1 and i. At each level, the particles below it are copied back to
their full number, and then move by `w' = sqrt(1 - s^2) w + s z`, as long as they stay below. That
keeps their law, so the product of the shares kept is an unbiased estimate of a level's probability.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sionna_harq.sampling.subsets.view import View
from sionna_harq.theory.units import Floats

KEPT, MOVES, MOST_LEVELS = 0.25, 6, 48
_SCOUTS = 1024  # the particles that find the levels
_ACCEPTED = 0.35


@dataclass(frozen=True)
class Chain:
    """The levels for the score after `rounds` rounds. The last stratum has no lower end."""

    rounds: int
    levels: Floats
    steps: Floats  # [levels, normals]: s
    masses: Floats  # of the strata, roughly
    shares: Floats  # of all packets, for each stratum

    def stratum(self, scores: Floats) -> np.ndarray:
        return np.searchsorted(-self.levels, -scores)

    def cut(self, levels: int) -> "Chain":
        """With the strata below so many levels as one."""
        masses, shares = (np.r_[v[:levels], v[levels:].sum()] for v in (self.masses, self.shares))
        return Chain(self.rounds, self.levels[:levels], self.steps[:levels], masses, shares)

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
        replicate, stratum, place = wanted
        replicates = replicate.max() + 1
        w = rng.standard_normal((*view.shape, replicates * particles), np.float32)
        scores, mass = view.score(w), np.ones(replicates)
        picked, found = np.empty((*view.shape, len(place)), np.float32), np.empty(len(place))
        first = np.arange(replicates)[:, None] * particles
        for index, level in enumerate([*self.levels, -np.inf][: stratum.max() + 1]):
            order = first + scores.reshape(replicates, -1).argsort(axis=1, kind="stable")
            kept = (scores.reshape(replicates, -1) < level).sum(axis=1)
            own = replicate[mine := np.flatnonzero(stratum == index)]
            rank = kept[own] + (place[mine] * (particles - kept[own])).astype(int)
            picked[..., mine] = w[..., order[own, np.minimum(rank, particles - 1)]]
            found[mine] = mass[own] * (1 - kept[own] / particles)
            if index < stratum.max():
                mass *= kept / particles
                evenly = (np.arange(particles) + rng.random((replicates, 1))) / particles
                parents = np.take_along_axis(order, (evenly * kept[:, None]).astype(int), 1).ravel()
                w, scores = w.take(parents, axis=-1), scores[parents]
                for _ in range(MOVES):
                    _move(view, w, scores, level, self.steps[index], rng)
        return picked, found


def scout(
    view: View, least_mass: float, rng: np.random.Generator, most_levels: int = MOST_LEVELS
) -> tuple[Chain, Floats, np.ndarray]:
    """Levels down to `least_mass`, or until two lie below the rate.

    With fewer than `MOST_LEVELS`, it gives up once those are clearly too few to `reach` failures.
    It also returns eight typical scores of each stratum, and the normals of the last.
    """
    count = _SCOUTS // 3 if view.points > 128 else _SCOUTS
    w = rng.standard_normal((*view.shape, count), np.float32)
    scores, scale = view.score(w), 0.7
    levels: list[float] = []
    steps, masses, typical = [], [1.0], []
    octiles = (np.arange(8) + 0.5) / 8
    while len(levels) < most_levels and masses[-1] > least_mass and sum(v < 1 for v in levels) < 2:
        level = np.quantile(scores, KEPT)
        kept = np.flatnonzero(scores < level)
        if len(kept) < KEPT * count / 2:  # the score tells these particles apart no further
            break
        typical.append(np.quantile(scores[scores >= level], octiles))
        masses[-1:] = masses[-1] * (1 - len(kept) / count), masses[-1] * len(kept) / count
        spread = w[..., kept].reshape(len(w), 2, -1, len(kept)).var(axis=-1).mean(axis=(0, 1))
        spread = np.tile(np.sqrt(spread), 2)
        parents = np.resize(kept, count)
        w, scores = w.take(parents, axis=-1), scores[parents]
        for _ in range(2 * MOVES):
            step = np.minimum(scale * spread / np.sqrt(np.maximum(1 - spread**2, 0.1)), 1)
            scale = min(scale * np.exp(_move(view, w, scores, level, step, rng) - _ACCEPTED), 3)
        levels.append(level)
        steps.append(step)
        if most_levels < MOST_LEVELS and not reach(view, levels, most_levels):
            break
    typical.append(np.quantile(scores, octiles))
    arrays = np.array(levels), np.array(steps, float), np.array(masses), np.zeros(len(masses))
    return Chain(len(view.powers), *arrays), np.array(typical), w


def reach(view: View, levels: Sequence[float] | Floats, most_levels: int) -> bool:
    """Whether so many levels may come down to scores that fail, were they to go on as the last."""
    if len(levels) < 5:
        return True
    end = levels[-1] * (levels[-1] / levels[-5]) ** ((most_levels - len(levels)) / 4)
    failing = 1.1 + 12 / math.sqrt(view.spec.payload_bits)  # on our LDPC decoders, at the most
    return bool(end < failing * (1 if view.spec.plan else 3))


def _move(
    view: View, w: np.ndarray, scores: Floats, level: float, step: Floats, rng: np.random.Generator
) -> float:
    """One move of every particle, in place. It returns the share that was accepted."""
    moved = rng.standard_normal(w.shape, np.float32)
    moved *= step.astype(np.float32)[:, None]
    moved += np.sqrt(1 - step.astype(float) ** 2).astype(np.float32)[:, None] * w
    new = view.score(moved)
    accepted = new < level
    # The same as a masked copy, at several times its speed.
    w *= ~accepted
    moved *= accepted
    w += moved
    scores[accepted] = new[accepted]
    return float(accepted.mean())
