"""The least average power that meets a target, for any function from powers to outage."""

import math
from collections.abc import Callable, Iterable
from functools import lru_cache

import numpy as np
from scipy.optimize import Bounds, brentq, minimize
from scipy.special import logsumexp

from sionna_harq import checks
from sionna_harq.theory.units import LOG_PER_DB, Floats

# From a vector in dB to two logs for each round: of its mean energy, and of the chance that the
# packet is undelivered after it. More power must not raise the last outage.
Response = Callable[[Floats], tuple[Floats, Floats]]


class InfeasibleError(ValueError):
    """No schedule within the peak power meets the target. It is a `ValueError`.

    Parameters
    ----------
    message : str
        What was asked, and what would do.
    best_outage : float, default 1
        The lowest outage or BLER that the peak power allows. It is kept as an attribute.
    least_cap_db : float, optional
        The least peak power of round 1 that would do, if any would. It is kept too.

    Examples
    --------
    >>> from sionna_harq.theory import Scenario, design
    >>> try:
    ...     design(Scenario("arq", 1, "exact"), rounds=1, target=1e-5, max_power_db=30)
    ... except InfeasibleError as error:
    ...     print(error.least_cap_db)
    52.36
    """

    def __init__(
        self, message: str, best_outage: float = 1, least_cap_db: float | None = None
    ) -> None:
        super().__init__(message)
        self.best_outage, self.least_cap_db = best_outage, least_cap_db
        self._short_db: float | None = None  # by which every round's peak must rise

    @classmethod
    def of(
        cls, target: float, cap_db: float, best: float, least_cap_db: float | None, what: str
    ) -> "InfeasibleError":
        advice = "no supported power would do"
        if least_cap_db is not None:
            least_cap_db = math.ceil(100 * least_cap_db) / 100
            advice = f"the least max_power_db that would do is {least_cap_db:.2f} dB"
        peak = "the supported power" if cap_db >= checks.MAX_POWER_DB else "a peak power"
        error = cls(
            f"a target of {target:g} cannot be met under {peak} of {cap_db:g} dB: the best "
            f"{what} that it allows is {best:.3g}, and {advice}",
            best,
            least_cap_db,
        )
        error._short_db = None if least_cap_db is None else least_cap_db - cap_db
        return error


def total_db(log_energies: Floats) -> float:
    return float(logsumexp(log_energies) / LOG_PER_DB)


def meet(
    response: Response,
    target: float,
    shape_db: Floats,
    low: Floats | float,
    high: Floats | float,
    digits: int = 12,
    moves: np.ndarray | bool = True,
) -> Floats | None:
    """`shape_db`, moved as a whole within its bounds until it just meets `target`, if it can.

    `moves` marks the entries that are powers. The others stay.
    """

    def moved(shift: float) -> Floats:
        return np.clip(shape_db + shift * moves, low, high)

    @lru_cache(maxsize=64)
    def excess(shift: float) -> float:
        return float(response(moved(shift))[1][-1]) - math.log(target)

    upward = excess(0.0) > 0
    near, far = 0.0, 0.5 if upward else -0.5
    while (excess(far) > 0) == upward:
        if np.array_equal(moved(far), moved(far * 1e6)):  # every power is at its bound
            return None if upward else moved(far)
        near, far = far, 3 * far
    tolerance = 10 ** (-digits / 2 - 1)
    shift, nudge = brentq(excess, near, far, xtol=tolerance), 2 * tolerance
    while excess(shift) > 0:  # the root may lie a hair on the wrong side
        shift, nudge = min(shift + nudge, max(near, far)), 4 * nudge
    return moved(shift)


def optimise(
    response: Response,
    target: float,
    starts: Iterable[Floats],
    low: Floats | float,
    high: Floats | float,
    searches: int,
    digits: int = 12,
    moves: np.ndarray | bool = True,
) -> Floats | None:
    """The cheapest powers within the bounds that meet `target`, or None if none do.

    Each start is moved onto the target, and a local search runs from the cheapest `searches` of
    them. Its answer is moved onto the target again, so the constraint never rests on the solver.
    The response has so many smooth `digits`.
    """

    def cost(powers: Floats) -> float:
        return total_db(response(powers)[0])

    met = (meet(response, target, start, low, high, digits, moves) for start in starts)
    found = sorted({p.round(2).tobytes(): p for p in met if p is not None}.values(), key=cost)
    for start in found[:searches]:
        better = _search(response, target, start, low, high, 10 ** (-digits / 2))
        if (repaired := meet(response, target, better, low, high, digits, moves)) is not None:
            found.append(repaired)
    return min(found, key=cost, default=None)


def _search(
    response: Response,
    target: float,
    start: Floats,
    low: Floats | float,
    high: Floats | float,
    step: float,
) -> Floats:
    """Sequential quadratic programming on the logs of power, cost and outage."""

    @lru_cache(maxsize=128)  # the cost and the constraint ask at the same points
    def logs(key: bytes) -> tuple[float, float]:
        powers = np.frombuffer(key) / LOG_PER_DB
        log_energies, log_outage = response(powers)
        return LOG_PER_DB * total_db(log_energies), math.log(target) - log_outage[-1]

    # Scaled by the rounds, the cost has a curvature near the 1 that the solver starts from.
    result = minimize(
        lambda x: len(x) * logs(x.tobytes())[0],
        LOG_PER_DB * start,
        method="SLSQP",
        bounds=Bounds(LOG_PER_DB * low, LOG_PER_DB * high),
        constraints={"type": "ineq", "fun": lambda x: logs(x.tobytes())[1]},
        options={"maxiter": 200, "ftol": step / 10 * len(start), "eps": step},
    )
    return result.x / LOG_PER_DB if np.isfinite(result.x).all() else start
