"""The view and the particles of a recorded set.

A particle's state is its unit, its new phases and its pushes. It keeps its unit, since another row
would need other phases to fade as deeply. So a bad row must be among the first particles, however
rare it is. The units are therefore ranked, and the worst are drawn far more often than the others,
with as much less weight. That favour shrinks with each level's mass, or they would crowd out the
rest.
"""

import math
from functools import lru_cache
from typing import cast

import numpy as np

from sionna_harq.fading.recorded.modes import RecordedModes
from sionna_harq.link.description import Description
from sionna_harq.link.fades import Fades
from sionna_harq.sampling.subsets.particles import Particles
from sionna_harq.sampling.subsets.view import View
from sionna_harq.theory.policy import Policy
from sionna_harq.theory.units import Floats

_AT_ONCE = 512  # units that are ranked together
_LOOKS, _DESCENT = 4, np.geomspace(1.5, 0.1, 12)  # random phases of a unit, then moves in radians
_WEAK_SHARE, _MARGIN_DB = 0.01, 10.0  # units are ranked where so weak a one has so much to spare
_LEAST_PUSH_STEP, _FULL_TURN = 0.3, np.float32(2 * math.pi)


class RecordedView(View):
    """Its `normals` only say which coefficients are looked at. A whole state is a particle's."""

    def __init__(self, spec: Description, policy: Policy, rounds: int) -> None:
        super().__init__(spec, policy, rounds)
        self.modes = cast(RecordedModes, spec.modes)
        self.pushes = 2 * self.normals.all_pushes
        self.shape = 1, 1 + self.modes.phases + self.pushes
        self.whole_shape, self.whole_dtype, self.may_be_normal = self.shape, self.dtype, False
        known = self.modes.known(np.arange(len(self.modes.known_gains)))
        self._interference = known.interference * spec.senders.powers.sum()
        # From a visit's coefficients in time to each active normal.
        analysis = self.normals.analysis().astype(np.complex64)
        self._analysis = analysis.reshape(self.modes.visits, -1, analysis.shape[1])
        # The gain that a unit of each active normal brings, for its real and its imaginary part.
        each = (np.abs(self.tables.basis) ** 2).mean(axis=0) / self.normals.shape[0]
        self.strengths = each.repeat(2).astype("f4")

    @property
    def cost(self) -> int:
        return 3 * super().cost + self.modes.phases * math.prod(self.normals.shape) // 2

    def completed(self, w: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return w.transpose(2, 0, 1)

    def active(self, whole: np.ndarray) -> np.ndarray:
        return whole.transpose(1, 2, 0)

    def split(self, w: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The units, the angles `[phases, particles]`, and the pushes likewise."""
        end = 1 + self.modes.phases
        return w[0, 0].astype(np.int64), w[0, 1:end], w[0, end:]

    def gains(self, w: np.ndarray) -> np.ndarray:
        units, slots = np.unique(self.split(w)[0], return_inverse=True)
        return self.gains_from(self.effects(units), slots, w)

    def effects(self, units: np.ndarray) -> np.ndarray:
        """`[units, phases or 1, sources, active]`: what each phase's paths add to those normals."""
        modes, active = self.modes, len(self.normals.bands)
        out = np.empty((len(units), max(modes.phases, 1), modes.paths.count, active), np.complex64)
        for part in modes.parts(len(units), math.prod(out.shape[1:])):
            out[part] = self._effects_on_paths(units[part])
        if self.tables.transmit is None:
            out *= np.linalg.pinv(modes.paths.transmit).astype(np.complex64).item()
            return out
        by_layer = out.reshape(-1, len(modes.paths.transmit), modes.law.rx_antennas * active)
        return (np.linalg.pinv(self.tables.transmit) @ by_layer).reshape(out.shape)

    def _effects_on_paths(self, units: np.ndarray) -> np.ndarray:
        modes, bands = self.modes, self.normals.bands
        if not modes.phases:
            c = modes.coefficients(units, np.zeros((len(units), 0))).swapaxes(1, 2)[..., bands]
            return (c.reshape(*c.shape[:2], -1, len(bands)) * self._analysis[0]).sum(axis=2)[
                :, None
            ]
        in_time, in_band = modes.factors(units)
        count, _, terms, paths, steps = in_time.shape
        each = in_time.swapaxes(0, 1).reshape(-1, count * terms * paths, steps) @ self._analysis
        each = each.reshape(modes.visits, count, terms, paths, -1).swapaxes(0, 1)
        each *= in_band[..., None, bands]
        each = each.reshape(count, modes.phases, -1, paths, len(bands))
        return each[:, :, 0] if each.shape[2] == 1 else each.sum(axis=2)

    def gains_from(self, effects: np.ndarray, slots: np.ndarray, w: np.ndarray) -> np.ndarray:
        """`gains`, where the particles' units have `effects[slots]`."""
        (units, angles, pushes), (sources, size) = self.split(w), self.normals.shape
        angles = angles if len(angles) else np.zeros((1, len(units)), "f4")
        normals = np.empty((sources, 2, size // 2, len(units)), "f4")
        self.kernels.superpose(effects.view("f4"), slots, np.cos(angles), np.sin(angles), normals)
        if count := self.normals.pushes:
            own = pushes[: 2 * count].reshape(count, 2, -1).swapaxes(0, 1)
            normals[:, :, -count:] = own * np.float32(sources**-0.5)
        out = super().gains(normals.reshape(sources, size, -1))
        if self.tables.own_interference:
            out[-1] = self._interference[self.modes.rows_of(units)]
        return out

    def fades(self, whole: np.ndarray) -> Fades:
        units, angles, pushes = self.split(self.active(whole))
        coefficients, rows = self.modes.coefficients(units, angles.T), self.modes.rows_of(units)
        if not self.pushes:
            return Fades.of_modes(self.spec, coefficients, rows)
        return Fades.of_modes(
            self.spec, coefficients, rows, pushes.T.reshape(len(rows), -1, 2), self.knees
        )

    def fresh(self, units: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """States of these units, with phases and pushes as they come."""
        angles = _FULL_TURN * rng.random((self.modes.phases, len(units)), np.float32)
        pushes = rng.standard_normal((self.pushes, len(units)), np.float32)
        return np.concatenate([units[None].astype("f4"), angles, pushes])[None]


class RecordedParticles(Particles):
    """A phase moves by less, the stronger its path. Pushes move as normal particles do."""

    fewest = 0.008

    def __init__(
        self, view: RecordedView, replicates: int, count: int, rng: np.random.Generator
    ) -> None:
        self._view, self._state = view, view.kernels.noise.seeded(rng.bit_generator)
        ends = _first_odds(total := view.modes.units)
        places = (np.arange(count) + rng.random((replicates, 1))).ravel() / count
        self._ranks = np.minimum(np.searchsorted(ends, places * ends[-1], "right"), total - 1)
        self.weights = ends[-1] / (total * count * self.favours(1))
        worst_first = _ranked(view.spec.graded(False))[view.tables.rounds - 1]
        units, self._slots = np.unique(worst_first[self._ranks], return_inverse=True)
        self._effects = view.effects(units)
        parts = self._effects.view("f4")[:, : view.modes.phases]
        self._leeway = 1 / np.sqrt(
            np.einsum("upsd,upsd,d->pu", parts, parts, view.strengths) + 1e-30
        )
        self.w = view.fresh(units[self._slots], rng)
        self.scores = self._scored(self.w)

    def favours(self, mass: float) -> Floats:
        return _favours(self._ranks, self._view.modes.units, mass)

    def spread(self, kept: np.ndarray) -> Floats:
        """The amplitude of their fades, which a move must not undo."""
        view = self._view
        gains = view.gains_from(self._effects, self._slots[kept], self.w[..., kept])
        return np.sqrt(
            np.median(gains[: len(view.tables.round_of) * view.tables.points], None, keepdims=True)
        ).ravel()

    def step(self, scale: float, spread: Floats) -> Floats:
        return np.array(
            [
                scale * spread[0] / math.sqrt(self._view.modes.phases + 1),
                np.clip(scale, _LEAST_PUSH_STEP, 1),
            ]
        )

    def move(self, parents: np.ndarray, level: float, step: Floats, moves: int) -> float:
        self.w, self.scores = self.w.take(parents, axis=-1), self.scores[parents]
        self._slots, self._ranks = self._slots[parents], self._ranks[parents]
        if not (size := self.w.shape[1] - 1):
            return 1.0
        phases, (of_fade, of_pushes) = self._view.modes.phases, step.astype("f4")
        sizes = np.minimum(of_fade * self._leeway.take(self._slots, axis=1), _FULL_TURN)
        accepted, z = 0, np.empty((size + size % 2, len(parents)), "f4")
        for _ in range(moves):
            self._view.kernels.normals(self._state, z.ravel())
            new = self.w.copy()
            new[0, 1 : 1 + phases] += sizes * z[:phases]
            new[0, 1 + phases :] *= np.sqrt(1 - of_pushes**2)
            new[0, 1 + phases :] += of_pushes * z[phases:size]
            taken = (scores := self._scored(new)) < np.float32(level)
            self.w, self.scores = np.where(taken, new, self.w), np.where(taken, scores, self.scores)
            accepted += int(np.count_nonzero(taken))
        return accepted / (moves * len(parents))

    def _scored(self, w: np.ndarray) -> np.ndarray:
        view = self._view
        return view.scores(view.gains_from(self._effects, self._slots, w))[:, -1].astype("f4")


def _favours(ranks: np.ndarray, units: int, mass: float) -> Floats:
    """The worst units then get up to as many particles as all others, by `1 / rank`."""
    return 1 + mass * units / (math.log(units) + 1) / (ranks + 1)


@lru_cache(maxsize=4)
def _first_odds(units: int) -> Floats:
    return _favours(np.arange(units), units, 1).cumsum()


@lru_cache(maxsize=8)
def _ranked(spec: Description) -> np.ndarray:
    """`[rounds, units]`: the units after each round, worst first.

    A unit is bad if its usual score is low, or if a short descent finds a low one. Neither shows
    the other: a single weak path never fades, and two strong ones seldom cancel.
    """
    assert spec.recorded
    gains = spec.recorded._records.powers.sum(axis=1)
    needed = math.expm1(spec.rate_nats) / np.quantile(gains[gains > 0], _WEAK_SHARE)
    power_db = min(10 * math.log10(needed) + _MARGIN_DB, 100)
    view = RecordedView(spec, Policy.of_db([power_db] * spec.num_rounds), spec.num_rounds)
    total, rng = view.modes.units, np.random.default_rng(0)
    parts = np.split(np.arange(total), range(_AT_ONCE, total, _AT_ONCE))
    logs = np.concatenate([_usual_and_least(view, units, rng) for units in parts], axis=1)
    ranks = logs.argsort(axis=1, kind="stable").argsort(axis=1).min(axis=0)
    return np.argsort(ranks.T, kind="stable").astype(np.int32)


def _usual_and_least(view: RecordedView, units: np.ndarray, rng: np.random.Generator) -> Floats:
    """`[2, units, rounds]`: the logs of those two scores."""
    effects, slots, phases = view.effects(units), np.arange(len(units)), view.modes.phases

    def logs_of(w: np.ndarray) -> Floats:
        w[0, 1 + phases :] = 0  # the pushes
        return np.log(view.scores(view.gains_from(effects, slots, w)) + 1e-30)

    looks = np.array([view.fresh(units, rng) for _ in range(_LOOKS if phases else 1)])
    logs = np.array([logs_of(w) for w in looks])
    best = logs[..., -1].argmin(axis=0)
    w, last, least = looks[best, 0, :, slots].T[None], logs[best, slots, -1], logs.min(axis=0)
    for step in _DESCENT if phases else ():
        new = w.copy()
        new[0, 1 : 1 + phases] += step * rng.standard_normal((phases, len(units)), np.float32)
        found = logs_of(new)
        w = np.where(found[:, -1] < last, new, w)
        last, least = np.minimum(found[:, -1], last), np.minimum(found, least)
    return np.array([logs.mean(axis=0), least])
