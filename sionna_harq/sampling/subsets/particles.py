"""Fades that are only scored, and their moves below a level of the score."""

from abc import ABC, abstractmethod

import numpy as np

from sionna_harq.sampling.subsets.view import View
from sionna_harq.theory.units import Floats


class Particles(ABC):
    """States `w` of a view, with their `scores` after its last round.

    Each stands for the probability in `weights`, which add up to about 1 in each replicate.
    """

    w: np.ndarray
    scores: np.ndarray
    weights: Floats
    fewest: float  # the share that must lie below a level, for it to tell particles apart

    def favours(self, mass: float) -> Floats:
        """How much likelier each is copied than its weight asks, below a level of this mass."""
        return np.ones(len(self.weights))

    @abstractmethod
    def spread(self, kept: np.ndarray) -> Floats:
        """What a level has left of the spread of each part of the state, in these particles."""

    @abstractmethod
    def step(self, scale: float, spread: Floats) -> Floats:
        """The size of a move. `scale` is tuned until enough of them are accepted."""

    @abstractmethod
    def move(self, parents: np.ndarray, level: float, step: Floats, moves: int) -> float:
        """Become copies of `parents`, moved below `level`. It gives the share of moves taken."""

    def survivors(
        self, order: np.ndarray, level: float, mass: float, offsets: Floats
    ) -> np.ndarray:
        """Parents for all, from those below `level`. The weights become those of their copies.

        `order` has each replicate's particles by score, and `offsets` a number in [0, 1) for each.
        """
        favours, (replicates, count) = self.favours(mass), order.shape
        odds = (self.weights * favours * (self.scores < np.float32(level)))[order]
        places = (np.arange(count) + offsets[:, None]) / count
        parents = order.ravel()[picks(odds, np.arange(replicates)[:, None], places)]
        self.weights = (odds.sum(axis=1, keepdims=True) / count / favours[parents]).ravel()
        return parents.ravel()


def picks(odds: Floats, rows: np.ndarray, places: Floats) -> np.ndarray:
    """The flat indices at `places` in [0, 1) along `rows`, whose entries span their odds."""
    odds = odds + ~odds.any(axis=1, keepdims=True)  # a row without any is of no weight
    ends = odds.cumsum(axis=1)
    ends = ends / ends[:, -1:] + np.arange(len(odds))[:, None]
    return np.searchsorted(ends.ravel(), rows + np.minimum(places, 1 - 1e-12), "right")


class NormalParticles(Particles):
    """They move by `w' = sqrt(1 - s^2) w + s z`, which keeps the law of standard normals."""

    fewest = 0.125

    def __init__(self, view: View, replicates: int, count: int, rng: np.random.Generator) -> None:
        self._view, self._state = view, view.kernels.noise.seeded(rng.bit_generator)
        self.w, self.scores = np.zeros((*view.shape, 1), view.dtype), np.zeros(1, np.float32)
        self.weights = np.full(replicates * count, 1 / count)
        self.move(np.zeros(replicates * count, np.int64), np.inf, np.ones(view.shape[1]), 1)

    def spread(self, kept: np.ndarray) -> Floats:
        """Sources that are alike share theirs."""
        w = self.w[..., kept]
        variances = w.reshape(len(w), 2, -1, w.shape[-1]).var(axis=-1, dtype=float)
        are_alike = self._view.spec.modes.paths.sources_are_alike
        return np.tile(variances.mean(axis=(0, 1) if are_alike else 1) ** 0.5, 2).ravel()

    def step(self, scale: float, spread: Floats) -> Floats:
        return np.minimum(scale * spread / np.sqrt(np.maximum(1 - spread**2, 0.1)), 1)

    def move(self, parents: np.ndarray, level: float, step: Floats, moves: int) -> float:
        view, old = self._view, self.w
        self.w = np.empty((*view.shape, len(parents)), view.dtype)
        self.scores = self.scores[parents]
        both = np.array([step, np.sqrt(1 - step**2)], view.dtype)
        given = view.guide, old, parents, np.float32(level), both, moves, self._state
        return view.kernels.move(view.tables, *given, self.w, self.scores) / (moves * len(parents))
