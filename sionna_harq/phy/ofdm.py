"""A ready `channel=` for OFDM pipelines."""

from typing import Any

import numpy as np

from sionna_harq import checks
from sionna_harq.phy.host import Tensor, backend, ops, sionna


class OFDMAdapter:
    """Sends a round on `resource_grid` through any Sionna `channel_model`, and equalises it.

    Each round is one slot, with a channel of its own. The model sets the receive antennas of the
    one receiver, whose equaliser is LMMSE. `estimator` is "ls" (least squares, with Sionna's
    `interpolation_type`), "perfect", or your own `(y, no) -> (h_hat, err_var)`.

    A round must have `channel_uses` symbols: the grid's data symbols, over all of its streams.

    Call: `(x, no)` to `(x_hat, no_eff)`, all `[batch, channel_uses]` but the scalar `no`.
    """

    def __init__(
        self,
        channel_model: Any,
        resource_grid: Any,
        *,
        estimator: Any = "ls",
        interpolation_type: str = "nn",
        normalize_channel: bool = False,
    ) -> None:
        ofdm, grid = sionna.ofdm, resource_grid
        if not isinstance(grid, ofdm.ResourceGrid):
            raise checks.refuse("resource_grid", "Sionna's ResourceGrid", type(grid).__name__)
        if not callable(channel_model):
            raise checks.refuse("channel_model", "one of Sionna's channel models", channel_model)
        same = {"precision": grid.precision}
        self._streams = int(grid.num_tx), int(grid.num_streams_per_tx), int(grid.num_data_symbols)
        self.channel_uses = int(np.prod(self._streams))
        if not callable(estimator):
            estimator = checks.choice("estimator", estimator, ("ls", "perfect"))
        if estimator == "ls":
            if not int(grid.num_pilot_symbols):
                raise checks.refuse("estimator", '"perfect" on a grid without pilots', estimator)
            estimator = ofdm.LSChannelEstimator(grid, interpolation_type, **same)
        self._estimator = estimator
        self._mapper = ofdm.ResourceGridMapper(grid, **same)
        self._fading = sionna.channel.GenerateOFDMChannel(
            channel_model, grid, normalize_channel, **same
        )
        self._channel = sionna.channel.ApplyOFDMChannel(**same)
        self._used = ofdm.RemoveNulledSubcarriers(grid, **same)
        streams = sionna.mimo.StreamManagement(np.ones((1, grid.num_tx), int), self._streams[1])
        self._equaliser = ofdm.LMMSEEqualizer(grid, streams, **same)

    def __call__(self, x: Tensor, no: Tensor) -> tuple[Tensor, Tensor]:
        if x.shape[-1] != self.channel_uses:
            expected = f"the grid's {self.channel_uses} data symbols (n / num_bits_per_symbol)"
            raise checks.refuse("a round's channel uses", expected, x.shape[-1])
        h = self._fading(ops.shape(x)[0])
        if tuple(h.shape[3:5]) != self._streams[:2] or h.shape[1] != 1:
            raise ValueError(
                f"channel_model must have 1 receiver, and the grid's {self._streams[0]} "
                f"transmitters of {self._streams[1]} antennas, one a stream; got {h.shape[1]} "
                f"receivers, and {h.shape[3]} transmitters of {h.shape[4]} antennas"
            )
        y = self._channel(self._mapper(_reshaped(x, self._streams)), h, no)
        perfect = self._estimator == "perfect"
        h_hat, err_var = (self._used(h), 0.0) if perfect else self._estimator(y, no)
        x_hat, no_eff = self._equaliser(y, h_hat, err_var, no)
        return _reshaped(x_hat, (self.channel_uses,)), _reshaped(no_eff, (self.channel_uses,))


def _reshaped(x: Tensor, shape: tuple[int, ...]) -> Tensor:
    return backend.scoped(ops.reshape, x, (-1, *shape))
