"""The tables of `nr.code`, applied to tensors."""

from functools import lru_cache

import numpy as np

from sionna_harq.nr.code import Code
from sionna_harq.nr.plan import Indices
from sionna_harq.phy.host import Tensor, ops


class TensorCode(Code):
    def encode(self, bits: Tensor) -> Tensor:
        """Code blocks `[..., blocks * k]` to their words `[..., blocks * width]`, as int8."""
        # With the batch last, a gather copies whole rows. Row 0 is the zero that pads the tables.
        rows = ops.transpose(ops.reshape(ops.cast(bits, "int8"), (-1, self.plan.block_bits)))
        rows = ops.concatenate([ops.zeros_like(rows[:1]), rows])
        for step in self.steps:
            ones = ops.take(rows, ((step + 1) % rows.shape[0]).astype(np.int32), axis=0)
            rows = ops.concatenate([rows, ops.cast(ops.sum(ones, axis=0) & 1, "int8")])
        shape = *tuple(ops.shape(bits))[:-1], self.blocks * self.width
        return ops.reshape(ops.transpose(rows[1:]), shape)

    def select(self, word: Tensor, round_index: Tensor | int) -> Tensor:
        """The `n` interleaved bits that a round sends of `word`."""
        bits = ops.take(word, _of_round(self.positions, round_index), axis=-1)
        added = self.plan.scrambled
        return bits if added is None else bits ^ ops.convert_to_tensor(added.astype(np.int8))

    def recover(self, llr: Tensor, round_index: Tensor | int) -> Tensor:
        """A round's LLRs `[..., n]` at their places in the word; those of a repeated bit add."""
        if (added := self.plan.scrambled) is not None:
            llr = llr * ops.cast(1 - 2 * added.astype(np.int32), llr.dtype)
        padded = ops.concatenate([llr, ops.zeros_like(llr[..., :1])], axis=-1)
        return ops.sum(ops.take(padded, _of_round(self.sources, round_index), axis=-1), axis=-2)


code_for = lru_cache(maxsize=16)(TensorCode)


def _of_round(table: Indices, round_index: Tensor | int) -> Tensor:
    if isinstance(round_index, int):
        return ops.convert_to_tensor(table[round_index], "int32")
    return ops.take(ops.convert_to_tensor(table, "int32"), round_index, axis=0)
