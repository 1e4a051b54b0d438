"""Confidence intervals for the mean of weighted, mostly zero, values."""

from scipy.special import betaincinv, gammaincinv


def binomial(events: int, trials: int, tail: float) -> tuple[float, float]:
    """The exact (Clopper-Pearson) interval, with probability `tail` on each side."""
    low = betaincinv(events, trials - events + 1, tail) if events else 0.0
    high = betaincinv(events + 1, trials - events, 1 - tail) if events < trials else 1.0
    return float(low), float(high)


def weighted(total: float, variance: float, heaviest: float, tail: float) -> tuple[float, float]:
    """An interval for a sum of weighted events, after Fay and Feuer's gamma interval.

    The upper end allows for one more event of the heaviest weight. With many even weights this is
    the normal interval. With a few heavy ones it is as wide as the Poisson interval of those few.
    """
    high = _gamma_quantile(max(total, 0) + heaviest, variance + heaviest**2, 1 - tail)
    if total <= 0:
        return 0.0, high
    return _gamma_quantile(total, variance, tail), high


def _gamma_quantile(mean: float, variance: float, level: float) -> float:
    spread = variance / mean / mean if mean > 0 else 0.0
    return mean if spread <= 1e-24 else float(gammaincinv(1 / spread, level)) * spread * mean
