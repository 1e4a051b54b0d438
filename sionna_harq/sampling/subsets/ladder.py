"""Normal laws that stand in for a chain's moves, with one *rung* for each stratum.

A fade's density is known under each rung, so independent draws from all of them, with their
weights, are a sample of every stratum. That takes a tenth of the scores that moves do, but only
where a stratum is about normal. One that holds a notch here, or there, is not.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sionna_harq.sampling.subsets.view import View
from sionna_harq.theory.units import Floats

_COPIES = 3  # of a chain's particles say as much as one independent draw
_SURE = 2.0  # standard errors, within which a rung keeps to the true law
_DRAWS, _ELITE, _LEAST_ELITE = 1024, 0.12, 5  # of a step of `descend`; the last at equal weights


@dataclass(frozen=True)
class Ladder:
    """Along its `axes`, a rung's normals are independent. Rung 0 is the true law.

    `wastes` has the draws of each rung that are worth one exact draw of its stratum.
    """

    axes: Floats  # [size, size]
    means: Floats  # [rungs, sources, size]
    spreads: Floats
    wastes: Floats

    @classmethod
    def true(cls, view: View) -> "Ladder":
        return cls(view.axes, np.zeros((1, *view.shape)), np.ones((1, *view.shape)), np.ones(1))

    @classmethod
    def fitted(cls, view: View, strata: Sequence[np.ndarray], masses: Floats) -> "Ladder":
        """To the particles that a chain left in each stratum.

        They follow the true law there, wherever that lies. So their weights show what a rung
        misses, which its own draws would hardly ever do.
        """
        ladder = cls.true(view)
        turned = [ladder.axes.T.astype(view.dtype) @ w for w in strata]
        for u in turned[1:]:
            ladder = ladder._with_rung(view, u, np.ones(u.shape[-1]), u.shape[-1] / _COPIES)
        even = np.full(len(strata), 1 / len(strata))
        means = [ladder._weights(view, u, even).mean() for u in turned]
        return replace(ladder, wastes=means * even / masses)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Ladder":
        return cls(**{name: np.array(values) for name, values in stored.items()})

    def as_json(self) -> dict[str, Any]:
        return {name: values.tolist() for name, values in vars(self).items()}

    def first(self, rungs: int) -> "Ladder":
        return Ladder(self.axes, self.means[:rungs], self.spreads[:rungs], self.wastes[:rungs])

    def draw(
        self, view: View, counts: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, Floats]:
        """So many particles from each rung in turn, and their weights, whose mean is about 1."""
        u = self._turned_draws(view, counts, rng)
        return self.axes.astype(view.dtype) @ u, self._weights(view, u, counts / counts.sum())

    def _turned_draws(self, view: View, counts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        u = np.empty((*view.shape, counts.sum()), view.dtype)
        state = view.kernels.noise.seeded(rng.bit_generator)
        view.kernels.draw(*self._tables(view), counts, state, u.reshape(-1, u.shape[-1]))
        return u

    def _weights(self, view: View, u: np.ndarray, odds: Floats) -> Floats:
        """The true density over that of the rungs, which are drawn with these odds."""
        squares = np.zeros((len(odds), u.shape[-1]), view.dtype)
        view.kernels.distances(*self._tables(view), u.reshape(-1, u.shape[-1]), squares)
        logs = (squares[0] - squares) / 2 - np.log(self.spreads).sum(axis=(1, 2))[:, None]
        return 1 / np.maximum(odds @ np.exp(np.minimum(logs, 600)), 1e-300)

    def _tables(self, view: View) -> list[np.ndarray]:
        return [own.reshape(len(own), -1).astype(view.dtype) for own in (self.means, self.spreads)]

    def _with_rung(self, view: View, u: np.ndarray, weight: Floats, count: float) -> "Ladder":
        """The normal law of weighted particles that say as much as `count` independent ones.

        The two parts of a complex normal share their spread, and so do sources that are alike.
        """
        weight = (weight / weight.sum()).astype(u.dtype)
        mean = u @ weight
        mean = _shrunk(mean, np.sqrt((u - mean[..., None]) ** 2 @ weight / count))
        variances = ((u - mean[..., None]) ** 2 @ weight).reshape(len(u), 2, -1)
        shared = (0, 1) if view.spec.modes.paths.sources_are_alike else (1,)
        pooled = variances.mean(axis=shared, keepdims=True, dtype=float)
        error = (2 / count * pooled.size / variances.size) ** 0.5
        spread = np.exp(_shrunk(np.log(pooled + 1e-70), error) / 2)
        spread = np.broadcast_to(spread, variances.shape).reshape(mean.shape)
        return Ladder(
            self.axes, np.r_[self.means, [mean]], np.r_[self.spreads, [spread]], self.wastes
        )


def descend(
    view: View, least_mass: float, rng: np.random.Generator
) -> tuple[np.ndarray, Floats] | None:
    """Particles and their probabilities, down to a score under 1 or to `least_mass`.

    Each rung is fitted to the worst draws of the one before, which is the cross-entropy method. It
    gives None where a few of those outweigh the rest. Nothing shows what it has missed, so no
    reported figure may rest on it.
    """
    ladder, parts, level = Ladder.true(view), [], np.inf
    while True:
        last = np.eye(len(ladder.means), dtype=np.int64)[-1]
        parts.append(u := ladder._turned_draws(view, _DRAWS * last, rng))
        scores = view.scores(view.gains(ladder.axes.astype(view.dtype) @ u))[:, -1]
        before, level = level, np.quantile(scores, _ELITE)
        if not (elite := u[..., scores < level]).size:  # as where nothing fades
            return None
        weight = ladder._weights(view, elite, last.astype(float))
        if before < 1 or 0 < weight.sum() / _DRAWS < least_mass:
            break
        if _effective(weight) < _LEAST_ELITE or level > 0.98 * before:
            return None
        weight = np.minimum(weight, np.quantile(weight, 0.9))  # so that no one draw steers a rung
        ladder = ladder._with_rung(view, elite, weight, _effective(weight))
    u = np.concatenate(parts, axis=-1)
    weight = ladder._weights(view, u, np.full(len(parts), 1 / len(parts)))
    return ladder.axes.astype(view.dtype) @ u, weight / len(weight)


def _effective(weight: Floats) -> float:
    return float(weight.sum() ** 2 / max(weight @ weight, 1e-300))


def _shrunk(values: np.ndarray, errors: np.ndarray | float) -> np.ndarray:
    """Towards 0, as far as their errors could explain them."""
    return values * np.maximum(1 - (_SURE * errors) ** 2 / np.maximum(values**2, 1e-30), 0)
