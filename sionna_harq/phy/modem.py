"""Sionna's QAM mapper and demapper."""

from sionna_harq.phy.host import Tensor, ops, sionna


class Modem:
    """Bits `[batch, n]` to symbols `[batch, uses]` at unit power, and back to LLRs."""

    def __init__(self, num_bits_per_symbol: int, precision: str) -> None:
        self._bits = num_bits_per_symbol
        self._mapper = sionna.mapping.Mapper("qam", num_bits_per_symbol, precision=precision)
        self._demapper = sionna.mapping.Demapper(
            "app", "qam", num_bits_per_symbol, precision=precision
        )

    def map(self, bits: Tensor) -> Tensor:
        return ops.reshape(self._mapper(bits), (-1, bits.shape[-1] // self._bits))

    def demap(self, x_hat: Tensor, no_eff: Tensor) -> Tensor:
        return self._demapper(x_hat, no_eff)
