"""The parts of the OFDM receiver that are not Sionna's. Their tensors have its shapes."""

from typing import Any

import numpy as np

from sionna_harq.fading.slot import Slot
from sionna_harq.fading.wiener import Filter
from sionna_harq.phy import fading, symbols, tensors
from sionna_harq.phy.host import Tensor, backend, ops
from sionna_harq.phy.ofdm.grid import used_carriers


class WienerEstimator:
    """The sum of some filters of `fading.wiener`: `(y, no) -> (h_hat, err_var)`.

    `no` is a scalar, or has one value for each row.
    """

    def __init__(self, grid: Any, filters: list[Filter]) -> None:
        self._filters, self._places = filters, _places(grid)
        self._streams = int(grid.num_tx), int(grid.num_streams_per_tx)
        self._sizes = len(filters[0].time), len(filters[0].band)

    def __call__(self, y: Tensor, no: Tensor) -> tuple[Tensor, Tensor]:
        antennas, count = y.shape[2], self._streams[0] * self._streams[1]
        y = ops.reshape(y, (-1, antennas, y.shape[3] * y.shape[4]))
        no = ops.reshape(ops.cast(no, tensors.dtype_of(y)), (-1, 1))
        estimates: list[Any] = [0] * count
        errors: list[Any] = [0] * count
        for own in self._filters:
            h_hat, err_var = self._estimate(own, y, no), self._error_variance(own, no)
            for place, stream in enumerate(own.streams):
                estimates[stream] = estimates[stream] + h_hat[:, :, place]
                errors[stream] = errors[stream] + err_var[:, place]
        shape = *self._streams, *self._sizes
        h_hat = ops.reshape(ops.stack(estimates, axis=2), (-1, 1, antennas, *shape))
        return h_hat, ops.reshape(ops.stack(errors, axis=1), (-1, 1, 1, *shape))

    def at_gain(self, y: Tensor, no: Tensor, gain: Tensor) -> tuple[Tensor, Tensor]:
        """Where each row's mean gain is known, and is not 1."""
        h_hat, err_var = self(
            symbols.scale(y, ops.reshape(gain**-0.5, (-1, 1, 1, 1, 1))), no / gain
        )
        gain = ops.reshape(gain, (-1, *[1] * 6))
        return symbols.scale(h_hat, gain**0.5), err_var * gain

    def _estimate(self, own: Filter, y: Tensor, no: Tensor) -> Tensor:
        """`[batch, antennas, streams, symbols, subcarriers]`."""
        gains = ops.convert_to_tensor(own.gains, no.dtype)
        seen = tensors.times(ops.take(y, self._places[own.places], axis=-1), own.project)
        seen = symbols.scale(seen, (gains / (gains**2 + no + own.least_noise))[:, None])
        c = tensors.times(seen, own.coefficients.reshape(len(own.gains), -1))
        antennas, (_, streams, *modes) = y.shape[1], own.coefficients.shape
        h = fading.response(ops.reshape(c, (-1, antennas * streams, *modes)), own.time, own.band)
        return ops.reshape(h, (-1, antennas, streams, *self._sizes))

    def _error_variance(self, own: Filter, no: Tensor) -> Tensor:
        """`[1 or batch, streams, symbols, subcarriers]`."""
        gains, errors, unseen, by_symbol = (
            ops.convert_to_tensor(table, no.dtype)
            for table in (own.gains, own.errors, own.unseen, own.by_symbol)
        )
        left = (no + own.least_noise) / (gains**2 + no + own.least_noise)
        by_row = ops.cast(ops.tensordot(left, errors, 1), no.dtype) + unseen
        return ops.cast(ops.einsum("tr,bsrf->bstf", by_symbol, by_row), no.dtype)


class Combiner:
    """Sionna's `LMMSEEqualizer` for one stream, where it is maximum-ratio combining.

    That block builds a matrix over the antennas at every element, which a wide grid cannot hold.
    """

    def __init__(self, grid: Any, slot: Slot) -> None:
        self._data, self._elements = slot.data.astype(np.int32), slot.elements
        self._places = _places(grid)[slot.data]

    def __call__(self, y: Tensor, h_hat: Tensor, err_var: Any, no: Tensor) -> tuple[Tensor, Tensor]:
        antennas, dtype = y.shape[2], tensors.dtype_of(y)
        no = ops.reshape(ops.cast(no, dtype), (-1, *[1] * (len(h_hat.shape) - 1)))
        noise = ops.cast(err_var, dtype) + no + ops.zeros_like(ops.real(h_hat))
        h_hat, noise = (
            ops.take(ops.reshape(v, (-1, antennas, self._elements)), self._data, axis=-1)
            for v in (h_hat, noise)
        )
        y = ops.take(ops.reshape(y, (-1, antennas, y.shape[3] * y.shape[4])), self._places, axis=-1)
        least = ops.maximum(ops.min(noise, axis=1, keepdims=True), 1e-30)
        trust = least / ops.maximum(noise, 1e-30)
        gain = ops.maximum(ops.sum(trust * tensors.energy(h_hat), axis=1), 1e-30)
        matched = tensors.conjugate(h_hat) * y
        parts = (ops.sum(trust * part(matched), axis=1) / gain for part in (ops.real, ops.imag))
        return backend.make_complex(*parts), least[:, 0] / gain


def _places(grid: Any) -> np.ndarray:
    """Where each element of a slot lies among all the grid's, nulled subcarriers included."""
    starts = np.arange(grid.num_ofdm_symbols)[:, None] * grid.fft_size
    return (starts + used_carriers(grid)).ravel().astype(np.int32)
