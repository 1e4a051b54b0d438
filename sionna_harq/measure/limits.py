"""What a search may choose: its unknowns, their peak, and any steps that its powers must keep."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sionna_harq import checks
from sionna_harq.theory.policy import Policy
from sionna_harq.theory.units import Floats
from sionna_harq.theory.unknowns import Unknowns


@dataclass(frozen=True)
class Limits:
    """A search moves a vector of `unknowns`, in dB.

    Each round's power lies from `floor_db` to its peak in `caps_db`. With `equal`, all rounds have
    one power. With `steps_db`, every power is one common base plus one of those steps, which the
    vector holds, and is then clipped to that range.
    """

    unknowns: Unknowns
    caps_db: tuple[float, ...]
    equal: bool = False
    steps_db: tuple[float, ...] = ()
    floor_db: float = checks.MIN_POWER_DB

    @classmethod
    def of(
        cls,
        rounds: int,
        cap_db: float | tuple[float, ...] | Floats,
        equal: bool = False,
        steps_db: tuple[float, ...] = (),
        floor_db: float = checks.MIN_POWER_DB,
    ) -> "Limits":
        """Of a fixed schedule. Powers that are tied to one another share the lowest peak."""
        caps = np.broadcast_to(np.min(cap_db) if equal or steps_db else cap_db, rounds)
        return cls(Unknowns(rounds), tuple(caps.tolist()), equal, steps_db, floor_db)

    def with_levels(self, levels: int) -> "Limits":
        """More levels than steps would only repeat one another."""
        levels = min(levels, len(self.steps_db) or levels)
        return replace(self, unknowns=replace(self.unknowns, levels=levels))

    def lifted(self, db: float) -> "Limits":
        """With every peak so much higher, as far as that is supported."""
        caps = np.minimum(np.add(self.caps_db, db), checks.MAX_POWER_DB)
        return replace(self, caps_db=tuple(caps.tolist()))

    @property
    def is_power(self) -> np.ndarray:
        return self.unknowns.is_power

    @cached_property
    def _range(self) -> tuple[Floats, Floats]:
        low, high = self.unknowns.bounds(np.array(self.caps_db))
        return np.where(self.is_power, self.floor_db, low), high

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        """Steps reach past the range, until the farthest one has come to its end."""
        (low, high), past = self._range, np.ptp(self.steps_db or [0]) * self.is_power
        return low - past, high + past

    def clipped(self, vector: Floats) -> Floats:
        return np.clip(vector, *self._range) if self.steps_db else vector

    def policy(self, vector: Floats) -> Policy:
        return self.unknowns.policy(self.clipped(vector))

    def peak(self, vector: Floats) -> Floats:
        """With every power at its peak."""
        return np.where(self.is_power, self._range[1], vector)

    def is_at_peak(self, vector: Floats) -> bool:
        return bool((vector >= self.peak(vector)).all())

    def is_at_floor(self, vector: Floats) -> bool:
        return bool((vector[self.is_power] <= self.floor_db).all())

    def raised(self, vector: Floats, db: float) -> Floats:
        """The allowed vector that is nearest to this one with all its powers so much higher."""
        moved = np.clip(vector + db * self.is_power, *self.bounds)
        if self.equal:
            moved[:] = moved.max()
        if self.steps_db:
            moved[self.is_power] = self._on_steps(moved[self.is_power])
        return self.clipped(moved) if self.is_at_peak(moved) or self.is_at_floor(moved) else moved

    def box(self, about: Floats, radius_db: float) -> tuple[Floats, Floats]:
        """The least and the most of each unknown, within `radius_db` of `about`."""
        low, high = self.bounds
        down = up = np.where(self.is_power | (not self.unknowns.is_interpolated), radius_db, 0.0)
        if self.steps_db:  # the powers move together, so the first to meet a bound stops all
            down = np.where(self.is_power, np.minimum(down, about - low)[self.is_power].min(), down)
            up = np.where(self.is_power, np.minimum(up, high - about)[self.is_power].min(), up)
        return np.maximum(about - down, low), np.minimum(about + up, high)

    def neighbours(self, vector: Floats) -> Iterator[Floats]:
        """The vectors on the steps that differ from this one in one power, by up to 3 dB."""
        gaps = np.unique(np.subtract.outer(self.steps_db, self.steps_db))
        changes = np.unique(np.subtract.outer(gaps, gaps))
        for place in np.flatnonzero(self.is_power):
            for change in changes[(changes != 0) & (np.abs(changes) <= 3)]:
                other = vector + change * (np.arange(len(vector)) == place)
                powers = other[self.is_power]
                if np.allclose(self._on_steps(powers), powers):
                    yield other - max(np.max(other - self.bounds[1]), 0) * self.is_power

    def _on_steps(self, powers: Floats) -> Floats:
        """The nearest powers on the steps, of which the highest stays as it is."""
        steps = np.array(self.steps_db)
        ladders = powers.max() + (steps - steps[:, None])  # the highest on each step in turn
        each = [own[np.abs(powers[:, None] - own).argmin(axis=1)] for own in ladders]
        return min(each, key=lambda own: float(np.sum((own - powers) ** 2)))
