"""The arrays of a recorded set, and what follows from them alone."""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

MAX_VALUES, MAX_ROWS, MAX_PATHS = 2**28, 2**22, 8192
_KNOWN_STEP_DB, _WEAKEST = 6.0, 1e-20  # of the gain that a receiver knows


@dataclass(frozen=True, kw_only=True, eq=False)
class Records:
    """A *term* of `gains` is a path, or else a subcarrier of a response.

    The terms fall evenly, and in order, into as many groups as there are `phases`. A row of a model
    whose rounds fade independently has several `draws`, which follow one another in each array.
    """

    gains: np.ndarray  # [rows, receive antennas, transmit antennas, terms, time steps]
    delays: np.ndarray | None = None  # [rows or 1, terms], from a row's first arrival
    doppler: np.ndarray | None = None  # likewise
    sampling_frequency: float | None = None
    spacing: float | None = None  # of a response's subcarriers
    phases: int = 0  # that a packet draws anew
    draws: int = 1
    is_known: bool = True  # the receiver knows about how strong each row is

    @property
    def rows(self) -> int:
        return len(self.gains) // self.draws

    @property
    def seconds(self) -> float:
        """For how long it says what the channel does. It reaches half a step past its last."""
        if self.doppler is not None:
            return math.inf
        return (self.gains.shape[-1] - 0.5) / (self.sampling_frequency or math.inf)

    @cached_property
    def powers(self) -> np.ndarray:
        """`[rows, terms]`: each term's part in its row's mean gain."""
        return self._mean_energies(part for _, part in self.parts())

    @property
    def without_a_path(self) -> np.ndarray:
        return np.flatnonzero(~self.powers.reshape(self.rows, -1).any(axis=1))

    @cached_property
    def known_gains(self) -> np.ndarray:
        """Each row's mean gain as a receiver knows it, which is in steps."""
        gains = self.powers.sum(axis=1)
        levels_db = 10 * np.log10(np.where(gains * self.is_known > 0, gains.clip(_WEAKEST), 1))
        return 10 ** (np.round(levels_db / _KNOWN_STEP_DB) * _KNOWN_STEP_DB / 10)

    @cached_property
    def shares(self) -> np.ndarray:
        """`powers`, over the known gain."""
        return self.powers / self.known_gains[:, None]

    @cached_property
    def changes_in_time(self) -> np.ndarray:
        """Each row's mean squared change from one step to the next, over its known gain."""
        return self._changes(axis=-1)

    @cached_property
    def changes_in_frequency(self) -> np.ndarray:
        return self._changes(axis=-2)

    @cached_property
    def at_the_sender(self) -> np.ndarray:
        """The covariance of the transmit antennas."""
        ports, total = self.gains.shape[2], 0
        for rows, part in self.parts():
            each = self.evened(rows, part).swapaxes(0, 2).reshape(ports, -1).astype(complex)
            total += each.conj() @ each.T
        return total * ports / np.trace(total).real

    def turn(self, changes: np.ndarray) -> float:
        """The radians between two neighbouring values, which have these changes."""
        return math.sqrt(changes.sum() / self.shares.sum())

    def evened(self, rows: slice, part: np.ndarray) -> np.ndarray:
        """Some values of these rows, were each one's known gain 1."""
        scales = self.known_gains[rows].astype("f4") ** -0.5
        return part * scales.reshape(-1, *[1] * (part.ndim - 1))

    def parts(self) -> Iterator[tuple[slice, np.ndarray]]:
        """A few rows at a time, so that no step holds a copy of all."""
        step = max(2**19 // self.gains[0].size, 1)
        for first in range(0, len(self.gains), step):
            yield (rows := np.s_[first : first + step]), self.gains[rows]

    def of_rows(self, rows: np.ndarray) -> "Records":
        arrays: dict[str, Any] = {
            name: own[rows] if len(own) == len(self.gains) else own
            for name, own in self.stored().items()
            if isinstance(own, np.ndarray)
        }
        return replace(self, **arrays)

    def stored(self) -> dict[str, Any]:
        values = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return {name: own for name, own in values.items() if own is not None}

    def digest(self, *more: Any) -> str:
        found = hashlib.sha256(repr(more).encode())
        for name, own in self.stored().items():
            found.update(f"{name} {np.shape(own)}".encode())
            found.update(np.ascontiguousarray(own, None if np.ndim(own) else "<f8").data)
        return found.hexdigest()

    def _changes(self, axis: int) -> np.ndarray:
        if self.gains.shape[axis] == 1:
            return np.zeros(len(self.gains))
        steps = (np.diff(part, axis=axis) for _, part in self.parts())
        return self._mean_energies(steps).sum(axis=1) / self.known_gains

    def _mean_energies(self, parts: Iterator[np.ndarray]) -> np.ndarray:
        each = []
        for part in parts:
            values = np.ascontiguousarray(part).view("f4")
            count = part[0, :, :, :1].size * (part.shape[3] if self.spacing else 1)
            each.append(np.einsum("ranqt,ranqt->rq", values, values, dtype=float) / count)
        return np.concatenate(each)


def at_rows(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Of an array that has one entry for each row, or one for all."""
    return values if len(values) == 1 else values[rows]
