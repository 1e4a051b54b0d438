"""A scheduler's choice, rearranged for the processes. Each cell is one grid, shared by its users.

A *resource* is one of the scheduler's cells in time and frequency, with all its streams. Here they
are in the order of frequency, so that a retransmission takes whole subcarriers.
"""

from typing import NamedTuple

import numpy as np

from sionna_harq.phy.host import Tensor
from sionna_harq.system.processes import Turn


class Grant(NamedTuple):
    """Who sends where in this slot, and how strongly.

    Attributes
    ----------
    is_scheduled : [..., symbols, resources, users, streams], bool
        The scheduler's choice, with the retransmissions in it.
    power : [..., users], float
        Each user's linear power, over that of a first round. Multiply its transmit power by it.
    is_retransmission : [..., users], bool
        Whether a user sends an old block again.
    """

    is_scheduled: Tensor
    power: Tensor
    is_retransmission: Tensor


def rearranged(
    wished: np.ndarray, metric: np.ndarray | None, turn: Turn, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The new `is_scheduled`, and for each user whether it retransmits.

    Without a metric, each retransmission looks for room from a random subcarrier on. If all began
    at the band's edge, those of neighbouring cells would always meet.
    """
    *_, symbols, carriers, users, streams = wished.shape
    resources = symbols * carriers
    cells = wished.reshape(-1, symbols, carriers, users, streams).transpose(0, 3, 2, 1, 4).copy()
    grids = cells.reshape(-1, users, resources, streams)
    if metric is not None:
        metric = metric.reshape(-1, symbols, carriers, users).transpose(0, 3, 2, 1)
    needs = (turn.is_due * np.ceil(turn.states["share"] * resources - 1e-6)).astype(int)
    is_busy, sends = turn.is_due | turn.is_stalled, np.zeros_like(turn.is_due)
    for index in np.flatnonzero(is_busy.reshape(-1, users).any(axis=1)).tolist():
        own = np.s_[index * users : (index + 1) * users]
        cell = _Cell(grids[index], None if metric is None else metric[index].reshape(users, -1))
        cell.release(turn.is_stalled[own])
        due = sorted(np.flatnonzero(needs[own]).tolist(), key=turn.states["began"][own].__getitem__)
        orders = {user: cell.preference(user, symbols * rng.integers(carriers)) for user in due}
        for user in due:
            cell.trim(user, needs[own][user], orders[user])
        for user in due:
            had = turn.states["streams"][own][user]
            sends[own][user] = cell.fill(user, needs[own][user], orders[user], had, due)
        cell.hand_on(~is_busy[own])
    return np.ascontiguousarray(cells.transpose(0, 3, 2, 1, 4)).reshape(wished.shape), sends


class _Cell:
    """It changes `grid`, `[users, resources, streams]`, in place."""

    def __init__(self, grid: np.ndarray, metric: np.ndarray | None) -> None:
        self._grid, self._metric, self._has = grid, metric, np.asarray(grid.any(axis=2))
        self._offered, self._taken = self._has.any(axis=0), np.zeros(grid.shape[1], bool)

    def preference(self, user: int, start: int) -> np.ndarray:
        if self._metric is None:
            return np.roll(np.arange(len(self._taken)), -start)
        return np.argsort(-self._metric[user], kind="stable")

    def release(self, users: np.ndarray | int, resources: np.ndarray | slice = np.s_[:]) -> None:
        self._grid[users, resources], self._has[users, resources] = False, False

    def trim(self, user: int, need: int, order: np.ndarray) -> None:
        self.release(user, order[self._has[user, order]][need:])

    def fill(self, user: int, need: int, order: np.ndarray, streams: int, due: list[int]) -> bool:
        """Idle resources go first, and those of a younger retransmission last.

        A retransmission that finds too few waits for the next slot.
        """
        has = self._has
        missing = need - np.count_nonzero(has[user])
        others = order[~(self._taken | has[user])[order]]
        if missing > len(others):
            self.release(user)
            return False
        if missing:
            cost = np.add(has.any(axis=0), has[due].any(axis=0), dtype=np.int8)
            chosen = others[np.argsort(cost[others], kind="stable")[:missing]]
            self._grid[:, chosen], has[:, chosen] = False, False
            has[user, chosen] = True
        self._grid[user] = has[user, :, None] & (np.arange(self._grid.shape[2]) < streams)
        self._taken |= has[user]
        return True

    def hand_on(self, is_free: np.ndarray) -> None:
        """What is left over goes to the free user with the best metric, if that is above 0."""
        if self._metric is None:
            return
        left = np.flatnonzero(self._offered & ~self._has.any(axis=0))
        metrics = np.where(is_free[:, None], self._metric[:, left], 0)
        self._grid[metrics.argmax(axis=0), left] = (metrics.max(axis=0) > 0)[:, None]
