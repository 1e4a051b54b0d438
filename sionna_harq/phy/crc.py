"""The CRC that decides an acknowledgement, on tensors."""

from sionna_harq.nr import crc
from sionna_harq.phy.host import Tensor, ops


class CRC:
    """Its sums are of integers, which no mixed precision rounds."""

    def __init__(self, name: str, payload_bits: int) -> None:
        self._length = crc.crc_length(name)
        self._masks = crc.remainders(name, payload_bits + self._length)

    def attach(self, bits: Tensor) -> Tensor:
        parity = self._remainder(bits)
        return ops.concatenate([bits, ops.cast(parity, bits.dtype)], axis=-1)

    def accepts(self, llr: Tensor) -> Tensor:
        """Whether each decision `[..., k]` passes.

        A dead channel leaves LLRs of 0, and their all-zero decision passes any CRC. Real receivers
        refuse that word. So does this one, unless the decoder has really decided each of its bits.
        """
        ones = llr > 0
        alive = ops.any(ones, axis=-1) | ops.all(llr < -crc.DECIDED, axis=-1)
        return ops.all(self._remainder(ones) == 0, axis=-1) & alive

    def _remainder(self, bits: Tensor) -> Tensor:
        """The sum of the set bits' own remainders, folded in halves."""
        size = bits.shape[-1]
        words = ops.cast(bits, "int32") * ops.convert_to_tensor(self._masks[:size], "int32")
        padding = [[0, 0]] * (len(bits.shape) - 1) + [[0, (1 << (size - 1).bit_length()) - size]]
        words = ops.pad(words, padding)
        while (half := words.shape[-1] // 2) > 0:
            words = words[..., :half] ^ words[..., half:]
        places = ops.convert_to_tensor([1 << i for i in reversed(range(self._length))], "int32")
        return ops.cast((words & places) > 0, "int32")
