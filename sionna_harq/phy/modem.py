"""From bits `[rows, n]` to symbols `[rows, uses]`, and back to LLRs: ours, or the user's."""

from typing import Any

import numpy as np

from sionna_harq import checks
from sionna_harq.nr import qam
from sionna_harq.phy import validation
from sionna_harq.phy.host import Tensor, backend, ops, sionna


class Modem:
    """A part that is left out follows the other's constellation, or else is that of `nr.qam`."""

    def __init__(self, bits: int, precision: str, mapper: Any = None, demapper: Any = None) -> None:
        self.bits, self._dtype = bits, {"single": "float32", "double": "float64"}[precision]
        sent, expected = map(_points, (mapper, demapper))
        if sent is not None and expected is not None and not np.allclose(sent, expected, atol=1e-4):
            raise checks.refuse("demapper", "one for the mapper's constellation", "another one")
        if mapper is None and expected is not None:
            mapper = sionna.mapping.Mapper(
                constellation=demapper.constellation, precision=precision
            )
        elif demapper is None and sent is not None:
            demapper = sionna.mapping.Demapper(
                "app", constellation=mapper.constellation, precision=precision
            )
        elif mapper is None and bits not in qam.BITS:
            expected_bits = f"one of {qam.BITS}, unless a mapper is given"
            raise checks.refuse("num_bits_per_symbol", expected_bits, bits)
        points = expected if sent is None else sent
        if points is not None and abs((power := np.mean(np.abs(points) ** 2)) - 1) > 0.01:
            raise checks.refuse("the constellation's mean power", "1", round(float(power), 3))
        self.is_qam = mapper is None or (
            points is not None
            and bits in qam.BITS
            and np.allclose(points, _qam_points(bits), atol=1e-4)
        )
        self.mapper, self.demapper = mapper, demapper

    def map(self, bits: Tensor) -> Tensor:
        uses, axes = bits.shape[-1] // self.bits, qam.axes(self.bits)
        if self.mapper is not None:
            return validation.from_mapper(
                self.mapper(ops.cast(bits, self._dtype)), bits, uses, self._dtype
            )
        depth = self.bits // axes
        signs = ops.reshape(1 - 2 * ops.cast(bits, self._dtype), (-1, uses, depth, axes))
        level = signs[:, :, -1]
        for place in range(1, depth):  # the Gray code of TS 38.211 5.1
            level = signs[:, :, -1 - place] * (2**place - level)
        level = level * float(np.abs(qam.levels(self.bits)).min())
        return backend.make_complex(level[..., 0], level[..., -1] * (axes - 1))

    def check_power(self, n: int) -> None:
        """Refuse a mapper whose symbols, from random rounds of `n` bits, lack unit mean power."""
        bits = np.random.default_rng(0).integers(0, 2, (-(-(2**14) * self.bits // n), n))
        symbols = backend.to_numpy(self.map(ops.convert_to_tensor(bits, self._dtype)))
        power = np.abs(symbols).astype(float) ** 2
        if abs(power.mean() - 1) > 0.01 + 6 * power.std() / power.size**0.5:
            expected = "1, as every reported power assumes"
            raise checks.refuse(
                "the mean power of mapper's symbols", expected, round(power.mean(), 3)
            )

    def demap(self, x_hat: Tensor, no_eff: Tensor) -> Tensor:
        """`no_eff` is `[rows, uses]` or `[rows, 1]`."""
        n = self.bits * x_hat.shape[-1]
        if self.demapper is not None:
            llr = self.demapper(x_hat, no_eff + ops.zeros_like(ops.real(x_hat)))
            return validation.from_receiver("demapper", llr, x_hat, n, self._dtype)
        if self.mapper is not None:
            raise ValueError(
                "a mapper that has no constellation needs a demapper, or a channel that returns "
                "LLRs; got neither"
            )
        y = ops.stack([ops.real(x_hat), ops.imag(x_hat)][: qam.axes(self.bits)], axis=-1)
        levels, no = qam.levels_by_bit(self.bits).swapaxes(1, 2), no_eff[..., None]
        if self.bits <= 2:
            return ops.reshape(y * (-4 * float(levels.max()) / no), (-1, n))
        levels = ops.convert_to_tensor(levels[..., None, None, None], self._dtype)
        # The y^2 of each exponent is left out: it cancels, and would swamp the rest.
        sums = ops.logsumexp(levels * (2 * y - levels) / no, axis=1)
        return ops.reshape(ops.transpose(sums[1] - sums[0], (1, 2, 0, 3)), (-1, n))


def modulation_of(part: Any) -> int | None:
    """The bits a symbol of a mapper or a demapper that has a constellation."""
    constellation: Any = getattr(part, "constellation", None)
    known = isinstance(constellation, sionna.mapping.Constellation)
    return int(constellation.num_bits_per_symbol) if known else None


def _points(part: Any) -> np.ndarray | None:
    return backend.to_numpy(part.constellation()) if modulation_of(part) else None


def _qam_points(bits: int) -> np.ndarray:
    return np.asarray(sionna.mapping.qam(bits) if bits > 1 else qam.levels(1))
