"""The two base graphs of TS 38.212 5.3.2, the choice between them, and their lifting."""

from functools import cache, lru_cache
from pathlib import Path

import numpy as np
from scipy import sparse

INFO_COLUMNS = {"bg1": 22, "bg2": 10}
MOST_BITS = {"bg1": 8448, "bg2": 3840}
ROWS, COLUMNS = 46, 68  # of the larger graph
CORE = 4  # the first rows, whose parity bits every other row may use
_SETS = (2, 3, 5, 7, 9, 11, 13, 15)
_SET_OF = {a << j: index for index, a in enumerate(_SETS) for j in range(8) if a << j <= 384}
LIFTING_SIZES = tuple(sorted(_SET_OF))


def choose(payload_bits: int, rate: float) -> str:
    """The graph for a payload without its CRC (7.2.2)."""
    short = payload_bits <= 292 or (payload_bits <= 3824 and rate <= 0.67) or rate <= 0.25
    return "bg2" if short else "bg1"


def lifting_size(graph: str, k: int) -> int:
    """Z for a code block of `k` bits (5.2.2)."""
    columns = 22 if graph == "bg1" else 10 if k > 640 else 9 if k > 560 else 8 if k > 192 else 6
    return min(z for z in LIFTING_SIZES if z * columns >= k)


def edges(graph: str, z: int) -> np.ndarray:
    """`[edges, 3]`: the row, the column and the shift of each."""
    table = _table()[_table()[:, 0] == int(graph[-1])]
    return np.c_[table[:, 1:3], table[:, 3 + _SET_OF[z]] % z]


@cache
def shifts(graph: str, z: int) -> np.ndarray:
    """`[ROWS, COLUMNS]`: the same as a matrix, with -1 where there is no edge."""
    matrix, own = np.full((ROWS, COLUMNS), -1, np.int16), edges(graph, z)
    matrix[own[:, 0], own[:, 1]] = own[:, 2]
    return matrix


@lru_cache(maxsize=16)
def parity_checks(graph: str, z: int, k: int) -> sparse.csr_matrix:
    """The lifted matrix, without the columns of the filler bits that follow `k` bits."""
    row, column, shift = edges(graph, z).T[..., None]
    rows, columns = row * z + np.arange(z), column * z + (np.arange(z) + shift) % z
    pcm = sparse.csr_matrix((np.ones(rows.size), (rows.ravel(), columns.ravel())))
    return pcm[:, np.r_[:k, INFO_COLUMNS[graph] * z : pcm.shape[1]]].tocsr()


@cache
def _table() -> np.ndarray:
    return np.loadtxt(Path(__file__).with_name("base_graphs.txt"), np.int64)
