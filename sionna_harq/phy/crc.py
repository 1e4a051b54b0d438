"""The CRC that decides an acknowledgement, through Sionna's blocks."""

from sionna_harq.phy.host import Tensor, ops, sionna

# An LLR below this is no decision: its bit is as good as a coin toss.
_DECIDED = 1e-3


class CRC:
    def __init__(self, name: str, payload_bits: int, precision: str) -> None:
        blocks, same = sionna.fec.crc, {"precision": precision}
        self._encoder = blocks.CRCEncoder(name.upper(), **same)
        self._decoder = blocks.CRCDecoder(blocks.CRCEncoder(name.upper(), **same), **same)
        # They build their matrices on first use, which must not happen inside a traced function.
        self._decoder(self._encoder(ops.zeros((1, payload_bits))))

    def attach(self, bits: Tensor) -> Tensor:
        return self._encoder(bits)

    def accepts(self, llr: Tensor) -> Tensor:
        """Whether each decision `[batch, k]` passes.

        A dead channel leaves LLRs of 0, and their all-zero decision passes any CRC. Real receivers
        refuse that word. So does this one, unless the decoder has really decided each of its bits.
        """
        ones = llr > 0
        _, valid = self._decoder(ops.cast(ones, llr.dtype))
        alive = ops.any(ones, axis=-1) | ops.all(llr < -_DECIDED, axis=-1)
        return ops.reshape(valid, (-1,)) & alive
