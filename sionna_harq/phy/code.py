"""The tables of `nr.code`, applied to tensors."""

from functools import lru_cache
from typing import Any

import numpy as np

from sionna_harq import checks
from sionna_harq.nr.code import Code
from sionna_harq.nr.plan import Indices, Plan
from sionna_harq.phy.host import Tensor, ops, sionna
from sionna_harq.phy.validation import refuse_overrides


class TensorCode(Code):
    def encode(self, bits: Tensor) -> Tensor:
        """Information bits `[..., k]` to the word `[..., width]`, as int8."""
        # With the batch last, a gather copies whole rows. Row 0 is the zero that pads the tables.
        rows = ops.transpose(ops.reshape(ops.cast(bits, "int8"), (-1, self.plan.k)))
        rows = ops.concatenate([ops.zeros_like(rows[:1]), rows])
        for step in self.steps:
            ones = ops.take(rows, ((step + 1) % rows.shape[0]).astype(np.int32), axis=0)
            rows = ops.concatenate([rows, ops.cast(ops.sum(ones, axis=0) & 1, "int8")])
        return ops.reshape(ops.transpose(rows[1:]), (*tuple(ops.shape(bits))[:-1], self.width))

    def select(self, word: Tensor, round_index: Tensor | int) -> Tensor:
        """The `n` interleaved bits that a round sends of `word`."""
        return ops.take(word, _of_round(self.positions, round_index), axis=-1)

    def recover(self, llr: Tensor, round_index: Tensor | int) -> Tensor:
        """A round's LLRs `[..., n]` at their places in the word; those of a repeated bit add."""
        return ops.sum(_take_or_zero(llr, _of_round(self.sources, round_index)), axis=-2)


code_for = lru_cache(maxsize=16)(TensorCode)


def plan_of(encoder: Any) -> Plan:
    """The open plan that matches one of Sionna's encoders."""
    if not isinstance(encoder, sionna.fec.ldpc.LDPC5GEncoder):
        raise checks.refuse("encoder", "a HARQEncoder or Sionna's LDPC5GEncoder", encoder)
    refuse_overrides("encoder", encoder, sionna.fec.ldpc.LDPC5GEncoder)
    if encoder.num_bits_per_symbol is None:
        raise ValueError(
            "encoder must name its modulation, got num_bits_per_symbol=None; "
            f"for QPSK, use LDPC5GEncoder({encoder.k}, {encoder.n}, num_bits_per_symbol=2)"
        )
    graph = "bg1" if encoder.k_ldpc == 22 * encoder.z else "bg2"
    return Plan(encoder.k, encoder.n, encoder.num_bits_per_symbol, base_graph=graph)


def _take_or_zero(values: Tensor, table: Tensor | Indices) -> Tensor:
    padded = ops.concatenate([values, ops.zeros_like(values[..., :1])], axis=-1)
    return ops.take(padded, ops.cast(table, "int32"), axis=-1)


def _of_round(table: Indices, round_index: Tensor | int) -> Tensor:
    if isinstance(round_index, int):
        return ops.convert_to_tensor(table[round_index], "int32")
    return ops.take(ops.convert_to_tensor(table, "int32"), round_index, axis=0)
