"""The 5G LDPC code, cut down to what a plan sends.

The *word* holds the k information bits, the 4Z core parity bits, and the further parity bits in
the order of the rounds that first send them. Filler bits are known, and a check whose own parity
bit is never received says nothing, so both are left out. Check i defines bit k + i, and the code
after any round is a top-left corner of one parity-check matrix.
"""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from sionna_harq.nr.base_graph import parity_checks
from sionna_harq.nr.plan import Indices, Plan


@dataclass(frozen=True)
class Graph:
    """The checks that the bits received so far can reach. Equal graphs share a decoder."""

    k: int
    key: bytes = field(repr=False)
    pcm: sparse.csr_matrix = field(compare=False)

    @property
    def width(self) -> int:
        return int(self.pcm.shape[1])


class Code:
    """A plan's index tables: for encoding, for filling the soft buffer, and for decoding."""

    def __init__(self, plan: Plan) -> None:
        self.plan, k, z = plan, plan.k, plan.z
        mother = parity_checks(str(plan.base_graph), z, k)
        sent = plan.positions()
        first_round = np.full(mother.shape[1], plan.rounds)
        for m in reversed(range(plan.rounds)):
            first_round[sent[m]] = m
        first_round[: k + 4 * z] = 0
        columns = np.argsort(first_round, kind="stable")
        widths = [np.count_nonzero(first_round <= m) for m in range(plan.rounds)]
        self.positions: Indices = np.argsort(columns)[sent]
        self.width = int(widths[-1])
        columns = columns[: self.width]
        self.pcm = mother[columns[k:] - k][:, columns]
        corners = {
            width: Graph(k, np.r_[z, columns[:width]].tobytes(), self.pcm[: width - k, :width])
            for width in set(widths)
        }
        self.graphs = [corners[width] for width in widths]
        self.steps = _encoding_steps(self.pcm, k, z)
        self.sources = _sources(self.positions, self.width)

    def decodes(self, rounds: Iterable[int]) -> bool:
        """Whether these rounds' bits, from 0, give the message by erasure peeling."""
        unknown = np.ones(self.width)
        unknown[self.positions[list(rounds)]] = 0
        while (solved := unknown * (self.pcm.T @ (self.pcm @ unknown == 1)) > 0).any():
            unknown[solved] = 0
        return not unknown[: self.plan.k].any()

    def rounds_that_need_others(self) -> list[int]:
        """The rounds, from 1, that cannot be decoded alone at any SNR."""
        return [m + 1 for m in range(self.plan.rounds) if not self.decodes([m])]

    @cached_property
    def undecodable(self) -> tuple[tuple[int, ...], ...]:
        """The largest sets of rounds, from 0, that cannot be decoded together at any SNR."""
        kinds = self.plan.rv or (0, *[1] * (self.plan.rounds - 1))
        found: list[tuple[int, ...]] = []
        for size in range(len(set(kinds)), 0, -1):
            for chosen in itertools.combinations(sorted(set(kinds)), size):
                rounds = tuple(m for m, kind in enumerate(kinds) if kind in chosen)
                if not any({*rounds} <= {*other} for other in found) and not self.decodes(rounds):
                    found.append(rounds)
        return tuple(found)


code_for = lru_cache(maxsize=16)(Code)


def _encoding_steps(pcm: sparse.csr_matrix, k: int, z: int) -> list[Indices]:
    """For each block of parity bits in turn, the earlier bits whose sum it is.

    In the sum of the four core blocks of checks, every parity block cancels but the first. The
    first three blocks of checks then give the other three, and each later check its own bit.
    """
    core = [pcm[i * z : (i + 1) * z] for i in range(4)]
    total = core[0] + core[1] + core[2] + core[3]
    total.data %= 2
    total.eliminate_zeros()
    steps, known = [], k
    for block in [total, *core[:3], pcm[4 * z :]]:
        if size := block.shape[0]:
            by_own_bit = block[:, known : known + size].T @ block[:, :known]
            steps.append(_padded(by_own_bit.tocsr()))
            known += size
    return steps


def _sources(positions: Indices, width: int) -> Indices:
    """`[rounds, repeats, width]`: the sent bits that land on each bit of the word."""
    n = positions.shape[1]
    repeats = max(np.bincount(row).max() for row in positions)
    landings = (
        sparse.csr_matrix((np.ones(n), (row, np.arange(n))), (width, n)) for row in positions
    )
    return np.stack([_padded(matrix, repeats) for matrix in landings])


def _padded(matrix: sparse.csr_matrix, depth: int = 1) -> Indices:
    """`[depth or more, rows]`: each row's columns, padded with the index past the last column."""
    counts = np.diff(matrix.indptr)
    table = np.full((matrix.shape[0], max(depth, counts.max())), matrix.shape[1])
    table[np.arange(table.shape[1]) < counts[:, None]] = matrix.indices
    return np.ascontiguousarray(table.T)
