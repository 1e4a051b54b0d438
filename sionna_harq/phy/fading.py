"""The built-in channel: Sionna's Rayleigh block fading, with a receiver that knows it."""

import math

from sionna_harq.fading import Law
from sionna_harq.phy import symbols
from sionna_harq.phy.host import Tensor, ops, sionna


class RayleighChannel:
    """One fade a packet on each antenna, then maximum-ratio combining.

    Combining `y = h x + w` gives `x + h^H w / |h|^2`, whose noise is exactly `CN(0, no / |h|^2)`.
    So the noise is drawn once, after combining, whatever the number of antennas.
    """

    def __init__(self, law: Law, precision: str) -> None:
        self._antennas = antennas = law.rx_antennas
        self._fading = sionna.channel.RayleighBlockFading(1, antennas, 1, 1, precision=precision)

    def __call__(self, x: Tensor, no: Tensor) -> tuple[Tensor, Tensor]:
        """`x` is `[batch, uses]`; `no` is a scalar or `[batch, 1]`; `no_eff` is `[batch, 1]`."""
        h, _ = self._fading(ops.shape(x)[0], 1)
        h = ops.reshape(h, (-1, self._antennas))
        gain = ops.sum(ops.real(h) ** 2 + ops.imag(h) ** 2, axis=-1, keepdims=True)
        alive = gain > 0
        no_eff = no / ops.where(alive, gain, 1.0)
        return symbols.noisy(x, no_eff), ops.where(alive, no_eff, math.inf)
