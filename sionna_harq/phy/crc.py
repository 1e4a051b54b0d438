"""`nr.frame` on tensors: the CRCs that decide an acknowledgement."""

import numpy as np

from sionna_harq.nr import crc
from sionna_harq.nr.frame import Frame
from sionna_harq.phy.host import Tensor, ops


class Framing:
    """Its sums are of integers, which no mixed precision rounds."""

    def __init__(self, frame: Frame) -> None:
        self._frame = frame

    def attach(self, bits: Tensor) -> Tensor:
        """A payload `[batch, payload_bits]` to its code blocks, end to end."""
        frame = self._frame
        if not frame.crc:
            return bits
        bits = ops.pad(bits, [[0, 0], [0, frame.padding]])
        bits = _appended(bits, frame.masks[:, : frame.carried].ravel(), frame.crc)
        if not frame.block_crc:
            return bits
        bits = ops.pad(bits, [[0, 0], [0, frame.blocks * frame.carried - bits.shape[-1]]])
        bits = _appended(ops.reshape(bits, (-1, frame.carried)), frame.block_masks, frame.block_crc)
        return ops.reshape(bits, (-1, frame.blocks * frame.block_bits))

    def payload(self, llr: Tensor) -> Tensor:
        """The reverse, from `[batch, blocks, block_bits]`."""
        frame = self._frame
        carried = ops.reshape(llr[..., : frame.carried], (-1, frame.blocks * frame.carried))
        return carried[:, : frame.payload_bits]

    def passes(self, llr: Tensor) -> Tensor:
        """Whether the decision on each code block `[batch, blocks, block_bits]` passes its CRC.

        A dead channel leaves LLRs of 0, and their all-zero decision passes any CRC. Real receivers
        refuse that word. So does this one, unless the decoder has really decided each of its bits.
        """
        ones = llr > 0
        alive = ops.any(ones, axis=-1) | ops.all(llr < -crc.DECIDED, axis=-1)
        return (_remainder(ones, self._frame.block_masks) == 0) & alive

    def whole_passes(self, llr: Tensor) -> Tensor:
        masks = self._frame.masks.ravel()
        return _remainder(ops.reshape(llr > 0, (-1, len(masks))), masks) == 0


def _appended(bits: Tensor, masks: np.ndarray, name: str) -> Tensor:
    places = ops.convert_to_tensor([1 << i for i in reversed(range(crc.crc_length(name)))], "int32")
    parity = (_remainder(bits, masks)[:, None] & places) > 0
    return ops.concatenate([bits, ops.cast(parity, bits.dtype)], axis=-1)


def _remainder(bits: Tensor, masks: np.ndarray) -> Tensor:
    """The sum of the set bits' own remainders, folded in halves."""
    size = bits.shape[-1]
    words = ops.cast(bits, "int32") * ops.convert_to_tensor(masks[:size], "int32")
    padding = [[0, 0]] * (len(bits.shape) - 1) + [[0, (1 << (size - 1).bit_length()) - size]]
    words = ops.pad(words, padding)
    while (half := words.shape[-1] // 2) > 0:
        words = words[..., :half] ^ words[..., half:]
    return words[..., 0]
