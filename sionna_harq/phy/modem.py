"""Sionna's QAM, mapped and demapped one axis at a time.

A symbol's even bits set its real part, and its odd bits its imaginary part. The noise on the two
is independent, so the exact LLRs need only the `sqrt(points)` levels of one axis.
"""

import numpy as np

from sionna_harq.phy.host import Tensor, backend, ops, sionna


class Modem:
    """Bits `[batch, n]` to symbols `[batch, uses]` at unit power, and back to LLRs."""

    def __init__(self, num_bits_per_symbol: int, precision: str) -> None:
        self._dtype = {"single": "float32", "double": "float64"}[precision]
        self._bits = depth = num_bits_per_symbol // 2  # on one axis
        labels = np.arange(2**depth)[:, None] >> np.arange(depth)[::-1] & 1
        points = sionna.mapping.qam(num_bits_per_symbol, precision="double")
        levels = np.asarray(points).real[labels @ (2 * 4 ** np.arange(depth)[::-1])]
        self._unit = float(np.abs(levels).min())
        # [bit's value, level, bit]: the levels whose label has that value at that bit
        self._levels = np.array([[levels[bit == v] for bit in labels.T] for v in (0, 1)])
        self._levels = self._levels.swapaxes(1, 2)

    def map(self, bits: Tensor) -> Tensor:
        uses = bits.shape[-1] // (2 * self._bits)
        signs = ops.reshape(1 - 2 * ops.cast(bits, self._dtype), (-1, uses, self._bits, 2))
        level = signs[:, :, -1]
        for place in range(1, self._bits):  # the Gray code of TS 38.211 5.1
            level = signs[:, :, -1 - place] * (2**place - level)
        return backend.make_complex(self._unit * level[..., 0], self._unit * level[..., 1])

    def demap(self, x_hat: Tensor, no_eff: Tensor) -> Tensor:
        """`no_eff` is `[batch, uses]` or `[batch, 1]`."""
        n = 2 * self._bits * x_hat.shape[-1]
        y, no = ops.stack([ops.real(x_hat), ops.imag(x_hat)], axis=-1), no_eff[..., None]
        if self._bits == 1:
            return ops.reshape(y * (-4 * self._unit / no), (-1, n))
        levels = ops.convert_to_tensor(self._levels[..., None, None, None], self._dtype)
        # The y^2 of each exponent is left out: it cancels, and would swamp the rest.
        sums = ops.logsumexp(levels * (2 * y - levels) / no, axis=1)
        return ops.reshape(ops.transpose(sums[1] - sums[0], (1, 2, 0, 3)), (-1, n))
