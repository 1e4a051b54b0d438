"""The correlation between the antennas of one end, and the laws that take it."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from sionna_harq import checks
from sionna_harq.fading.law import Correlation, Law

_ROUNDING = 1e-6  # of a matrix that comes in single precision
_TABULATED = 5e-5  # the rounding of an entry with four decimals, as 3GPP prints them
_LEAST = 1e-12  # an eigenvalue that counts


@dataclass(frozen=True, kw_only=True)
class Correlated(Law):
    """A law whose scattered part is `H = sqrt(R_rx) G sqrt(R_tx)`, for independent fades G.

    Each correlation is a matrix, or the number `a` of TS 38.104 annex G. That is the correlation
    of the outermost two of N antennas, and `R[i, j] = a^(((i - j) / (N - 1))^2)`.
    """

    rx_correlation: Correlation = 0.0
    tx_correlation: Correlation = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._keep(
            rx_correlation=checked("rx_correlation", self.rx_correlation),
            tx_correlation=checked("tx_correlation", self.tx_correlation),
        )
        matrix_of("rx_correlation", self.rx_correlation, self.rx_antennas)
        if self.rx_antennas == 1 and isinstance(self.rx_correlation, float) and self.rx_correlation:
            expected = "left out on one receive antenna, or given with more rx_antennas"
            raise checks.refuse("rx_correlation", expected, self.rx_correlation)

    @property
    def eigenvalues(self) -> np.ndarray:
        """Of the receive antennas' correlation, without those that are zero."""
        return _eigenvalues(self.rx_correlation, self.rx_antennas)

    @property
    def is_correlated(self) -> bool:
        return bool(np.any(self.eigenvalues != 1))

    @property
    def effective_antennas(self) -> float:
        return self.rx_antennas**2 / float(np.square(self.eigenvalues).sum())


def checked(name: str, value: Any) -> Correlation:
    """A number, or a matrix as rows. A file holds a complex one as its "real" and "imag" parts."""
    expected = f"a number from 0 to 1, or a square matrix of up to {checks.MAX_ANTENNAS} rows"
    try:
        if isinstance(value, dict):
            value = np.array(value["real"]) + 1j * np.array(value["imag"])
        matrix = np.asarray(value)
    except (KeyError, TypeError, ValueError):
        raise checks.refuse(name, expected, value) from None
    if not matrix.ndim:
        return checks.number(name, matrix.item(), 0, 1)
    is_square = matrix.shape == (len(matrix),) * 2 and 0 < len(matrix) <= checks.MAX_ANTENNAS
    if not (is_square and np.issubdtype(matrix.dtype, np.number)):
        raise checks.refuse(name, expected, f"{matrix.dtype} of shape {list(matrix.shape)}")
    matrix = matrix.astype(complex)
    _check_matrix(name, matrix)
    matrix = (matrix + matrix.conj().T) / 2
    np.fill_diagonal(matrix, 1)
    return tuple(map(tuple, (matrix if matrix.imag.any() else matrix.real).tolist()))


def _check_matrix(name: str, matrix: np.ndarray) -> None:
    if not np.isfinite(matrix).all():
        raise checks.refuse(name, "a matrix of finite numbers", "a NaN or an infinity")
    if (skew := np.abs(matrix - matrix.conj().T).max()) > _ROUNDING:
        raise checks.refuse(name, "a Hermitian matrix", f"one that is off by {skew:.3g}")
    if np.abs(matrix.diagonal() - 1).max() > _ROUNDING:
        raise checks.refuse(name, "a matrix with a unit diagonal", matrix.diagonal().real.tolist())
    if (least := np.linalg.eigvalsh(matrix)[0]) < -_TABULATED * len(matrix):
        raise checks.refuse(name, "positive semi-definite", f"an eigenvalue of {least:.3g}")


def matrix_of(name: str, correlation: Correlation, antennas: int) -> np.ndarray:
    if not isinstance(correlation, tuple):
        apart = np.subtract.outer(*[np.arange(antennas)] * 2) / max(antennas - 1, 1)
        return correlation ** (apart**2)
    if (size := len(correlation)) != antennas:
        expected = f"{antennas} by {antennas}, for the link's antennas at that end"
        raise checks.refuse(name, expected, f"a matrix of {size} by {size}")
    return np.array(correlation)


def directions(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Its eigenvectors, and the amplitude along each. Together they are a root of it.

    Cholesky's root would not do, since 3GPP's matrices are singular to within rounding.
    """
    if not (covariance - np.diag(covariance.diagonal())).round(12).any():
        return np.eye(len(covariance)), np.sqrt(covariance.diagonal().real.round(12))
    values, vectors = np.linalg.eigh(covariance)
    return vectors, np.sqrt(np.where(values > _LEAST, values, 0))


@lru_cache(maxsize=64)
def _eigenvalues(correlation: Correlation, antennas: int) -> np.ndarray:
    amplitudes = directions(matrix_of("rx_correlation", correlation, antennas))[1]
    return amplitudes[amplitudes > 0] ** 2
