"""One slot's arguments, as `PHYAbstraction` takes them, checked and with a row for each user."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sionna_harq import checks
from sionna_harq.nr.mcs import MAX_PRBS
from sionna_harq.nr.pusch import MAX_LAYERS
from sionna_harq.phy import system
from sionna_harq.theory.units import Floats

MAX_ELEMENTS = MAX_PRBS * 12 * 14 * MAX_LAYERS  # of one user in one slot
_EFFECTIVE_RANGE = 1e-3, 1e3  # that of Sionna's EESM


@dataclass(frozen=True)
class Slot:
    """`sinr` has the users' elements end to end: layers first, then subcarriers, then symbols."""

    users: tuple[int, ...]  # the shape of a value for each
    grid: tuple[int, ...] | None  # symbols, subcarriers and streams, unless `sinr_eff` was given
    elements: np.ndarray  # on all layers
    streams: np.ndarray  # that it sends on, or 1
    sinr: np.ndarray

    @classmethod
    def read(cls, sinr: Any, sinr_eff: Any, num_allocated_re: Any) -> Self:
        given = {"sinr": sinr, "sinr_eff": sinr_eff, "num_allocated_re": num_allocated_re}
        names = [name for name, value in given.items() if value is not None]
        if names == ["sinr"]:
            return cls._of_grid(_sinrs("sinr", sinr))
        if names != ["sinr_eff", "num_allocated_re"]:
            got = " and ".join(names) or "neither"
            raise ValueError(f"give either sinr, or sinr_eff and num_allocated_re, got {got}")
        each = _sinrs("sinr_eff", sinr_eff)
        counts = whole_numbers("num_allocated_re", num_allocated_re, each.shape, 0, MAX_ELEMENTS)
        counts = counts * (each.ravel() > 0)
        return cls(each.shape, None, counts, np.ones_like(counts), np.repeat(each.ravel(), counts))

    @classmethod
    def _of_grid(cls, sinr: np.ndarray) -> Self:
        users, grid = split_shape("sinr", sinr.shape)
        rows = np.moveaxis(sinr, -2, -4).reshape(math.prod(users), -1)
        is_used = rows > 0
        each = (is_used[:, stream :: grid[2]] for stream in range(grid[2]))
        of_streams = np.array([np.count_nonzero(own, axis=1) for own in each])
        elements, streams = of_streams.sum(axis=0), np.count_nonzero(of_streams, axis=0).clip(1)
        whole_numbers(
            "each user's elements in sinr", elements.reshape(users), users, 0, MAX_ELEMENTS
        )
        return cls(users, grid, elements, streams, rows[is_used])

    @property
    def layers(self) -> np.ndarray:
        """Of the rate matching. Streams that differ in length count as one."""
        return np.where(self.elements % self.streams, 1, self.streams)

    def effective_sinr(self, betas: Floats, powers: Floats) -> Floats:
        """Sionna's EESM, of the SINRs over these powers. It is 0 for a user without elements."""
        scaled = self.sinr / np.repeat(betas * powers, self.elements)
        least = self._reduced(np.minimum, scaled)  # taken out, so that no sum is rounded to 0
        mean = self._mean(np.exp(np.repeat(least, self.elements) - scaled))
        found = betas * (least - np.log(np.where(self.elements, mean, 1)))
        return np.where(self.elements, found.clip(*_EFFECTIVE_RANGE), 0)

    def steady_sinr(self) -> Floats:
        """The one SINR that has each user's mean capacity, which a graded NACK reports."""
        return np.expm1(self._mean(np.log1p(self.sinr, dtype=float)))

    def _mean(self, values: Floats) -> Floats:
        return self._reduced(np.add, values) / self.elements.clip(1)

    def _reduced(self, operation: np.ufunc, values: Floats) -> Floats:
        found, has_any = np.zeros(len(self.elements)), self.elements > 0
        found[has_any] = operation.reduceat(
            values, (self.elements.cumsum() - self.elements)[has_any]
        )
        return found


def split_shape(argument: str, shape: tuple[int, ...]) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Into that of the users, and that of one user's grid."""
    if len(shape) < 4 or not all(shape) or shape[-1] > MAX_LAYERS:
        expected = f"of shape [..., symbols, subcarriers, users, 1 to {MAX_LAYERS} streams]"
        raise checks.refuse(argument, expected, list(shape))
    return (*shape[:-4], shape[-2]), (*shape[-4:-2], shape[-1])


def require(argument: str, expected: str, values: Any, holds: Any, shape: tuple[int, ...]) -> None:
    """The error has the first value that does not hold, and its place."""
    if not holds.all():
        first = int(holds.argmin())
        place = [int(i) for i in np.unravel_index(first, shape)]
        raise ValueError(f"{checks.refuse(argument, expected, values.flat[first])} at {place}")


def real(argument: str, value: Any) -> np.ndarray:
    values = system.array(value)
    if values.dtype.kind not in "fiu":
        raise checks.refuse(argument, "real numbers", f"the type {values.dtype}")
    return values


def for_each(argument: str, value: Any, users: tuple[int, ...]) -> np.ndarray:
    """One value for all users, or one for each."""
    values = real(argument, value)
    if values.shape not in ((), users):
        raise checks.refuse(argument, f"one value, or of shape {list(users)}", list(values.shape))
    return np.broadcast_to(values, users).ravel()


def whole_numbers(
    argument: str, value: Any, users: tuple[int, ...], low: int, high: int
) -> np.ndarray:
    values = for_each(argument, value, users)
    holds = (low <= values) & (values <= high) & (values == values.round())
    require(argument, f"whole numbers from {low:,} to {high:,}", values, holds, users)
    return values.astype(int)


def _sinrs(argument: str, value: Any) -> np.ndarray:
    values = real(argument, value)
    if not values.size:
        raise checks.refuse(argument, "of a shape with at least one user", list(values.shape))
    if not 0 <= values.min() <= values.max() < math.inf:
        holds = np.isfinite(values) & (values >= 0)
        require(argument, "linear, finite and 0 or more, not in dB", values, holds, values.shape)
    return values
