"""Sionna's 5G LDPC code, cut down to what a plan sends.

The *word* holds the k information bits, the 4Z core parity bits, and the further parity bits in
the order of the rounds that first send them. Filler bits are known, and a check whose own parity
bit is never received says nothing, so both are left out. Check i defines bit k + i, and the code
after any round is a top-left corner of one parity-check matrix.
"""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from sionna_harq import checks
from sionna_harq.nr.plan import Indices, Plan
from sionna_harq.phy.host import Tensor, ops, sionna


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
        mother = _mother_pcm(k, str(plan.base_graph))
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
        self._steps = _encoding_steps(self.pcm, k, z)
        self._sources = _sources(self.positions, self.width)

    def encode(self, bits: Tensor) -> Tensor:
        """Information bits `[..., k]` to the word `[..., width]`, as int8."""
        # With the batch last, a gather copies whole rows. Row 0 is the zero that pads the tables.
        rows = ops.transpose(ops.reshape(ops.cast(bits, "int8"), (-1, self.plan.k)))
        rows = ops.concatenate([ops.zeros_like(rows[:1]), rows])
        for step in self._steps:
            ones = ops.take(rows, ((step + 1) % rows.shape[0]).astype(np.int32), axis=0)
            rows = ops.concatenate([rows, ops.cast(ops.sum(ones, axis=0) & 1, "int8")])
        return ops.reshape(ops.transpose(rows[1:]), (*tuple(ops.shape(bits))[:-1], self.width))

    def select(self, word: Tensor, round_index: Tensor | int) -> Tensor:
        """The `n` interleaved bits that a round sends of `word`."""
        return ops.take(word, _of_round(self.positions, round_index), axis=-1)

    def recover(self, llr: Tensor, round_index: Tensor | int) -> Tensor:
        """A round's LLRs `[..., n]` at their places in the word; those of a repeated bit add."""
        return ops.sum(_take_or_zero(llr, _of_round(self._sources, round_index)), axis=-2)

    def rounds_that_need_others(self) -> list[int]:
        """The rounds, from 1, whose bits alone do not give the message by erasure peeling."""
        stuck = []
        for m, positions in enumerate(self.positions):
            unknown = np.ones(self.width)
            unknown[positions] = 0
            while (solved := unknown * (self.pcm.T @ (self.pcm @ unknown == 1)) > 0).any():
                unknown[solved] = 0
            if unknown[: self.plan.k].any():
                stuck.append(m + 1)
        return stuck


code_for = lru_cache(maxsize=16)(Code)


def plan_of(encoder: Any) -> Plan:
    """The open plan that matches one of Sionna's encoders."""
    if not isinstance(encoder, sionna.fec.ldpc.LDPC5GEncoder):
        raise checks.refuse("encoder", "a HARQEncoder or Sionna's LDPC5GEncoder", encoder)
    if encoder.num_bits_per_symbol is None:
        raise ValueError(
            "encoder must name its modulation, got num_bits_per_symbol=None; "
            f"for QPSK, use LDPC5GEncoder({encoder.k}, {encoder.n}, num_bits_per_symbol=2)"
        )
    graph = "bg1" if encoder.k_ldpc == 22 * encoder.z else "bg2"
    return Plan(encoder.k, encoder.n, encoder.num_bits_per_symbol, base_graph=graph)


@lru_cache(maxsize=16)
def _mother_pcm(k: int, base_graph: str) -> sparse.csr_matrix:
    # The matrix does not depend on n, so ask at a rate that Sionna accepts.
    encoder = sionna.fec.ldpc.LDPC5GEncoder(k, 2 * k, bg=base_graph)
    return encoder.pcm[:, np.r_[:k, encoder.k_ldpc : encoder.n_ldpc]].tocsr()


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


def _take_or_zero(values: Tensor, table: Tensor | Indices) -> Tensor:
    padded = ops.concatenate([values, ops.zeros_like(values[..., :1])], axis=-1)
    return ops.take(padded, ops.cast(table, "int32"), axis=-1)


def _of_round(table: Indices, round_index: Tensor | int) -> Tensor:
    if isinstance(round_index, int):
        return ops.convert_to_tensor(table[round_index], "int32")
    return ops.take(ops.convert_to_tensor(table, "int32"), round_index, axis=0)
