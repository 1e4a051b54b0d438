"""Both ends of one resource grid: from a round's symbols, through a channel, to their estimates."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sionna_harq import checks
from sionna_harq.fading import Law, wiener
from sionna_harq.fading.paths import Senders
from sionna_harq.fading.slot import Slot
from sionna_harq.phy import symbols, tensors
from sionna_harq.phy.channel import Drawn
from sionna_harq.phy.host import Tensor, backend, ops, sionna
from sionna_harq.phy.ofdm import grid as grids
from sionna_harq.phy.ofdm.noise import in_pushed_noise
from sionna_harq.phy.ofdm.receiver import Combiner, WienerEstimator

Estimate = Callable[[], tuple[Tensor, Any]]  # gives the channel estimate and its error variance


class Response(NamedTuple):
    """The channel that one slot meets."""

    h: Tensor  # of each stream, [batch, 1, rx antennas, users, layers, symbols, fft]
    interference: Tensor | float  # that a unit of power causes; one value, or [batch, users]
    gain: Tensor | None = None  # [batch]: about the mean gain, where the receiver knows it is not 1


class Transceiver:
    """`estimator` is a name or a part. Without `senders`, each stream has its own antenna."""

    coded_bits: int | None = None  # of a packet's round, where the slot fixes its modulation

    def __init__(
        self,
        grid: Any,
        slot: Slot,
        law: Law | None,
        estimator: Any,
        interpolation: str = "nn",
        senders: Senders | None = None,
    ) -> None:
        self.grid, self.slot = grid, slot
        self._shape = int(grid.num_tx), int(grid.num_streams_per_tx), int(grid.num_data_symbols)
        self.senders = senders or Senders(*self._shape[:2])
        self.streams, self.channel_uses = math.prod(self._shape[:2]), math.prod(self._shape)
        pilots, same = grids.pilot_grids(grid), {"precision": grid.precision}
        sent = len(self.slot.data) + (np.abs(pilots) ** 2).sum(axis=(1, 2))
        self.energies = sent * self.senders.powers  # of each stream
        self._estimator = self._built(estimator, interpolation, law, pilots)
        self.estimator_name = "custom" if callable(estimator) else estimator
        if estimator == "ls" and interpolation != "nn":
            self.estimator_name += f"-{interpolation}"
        self._mapper = sionna.ofdm.ResourceGridMapper(grid, **same)
        self._channel = sionna.channel.ApplyOFDMChannel(**same)
        self._used = sionna.ofdm.RemoveNulledSubcarriers(grid, **same)
        self._is_pilot = np.zeros((self.slot.symbols, int(grid.fft_size)), bool)
        mask = grids.pilots_of(grid)[0][0].reshape(self.slot.symbols, -1)
        self._is_pilot[:, grids.used_carriers(grid)] = mask
        self._equaliser: Any = Combiner(grid, self.slot)
        if self.streams > 1:
            served = sionna.mimo.StreamManagement(np.ones((1, grid.num_tx), int), self._shape[1])
            self._equaliser = sionna.ofdm.LMMSEEqualizer(grid, served, **same)

    def _built(self, estimator: Any, interpolation: str, law: Law | None, pilots: Any) -> Any:
        if estimator in ("ls", "robust", "lmmse") and not self.slot.pilots:
            raise checks.refuse("estimator", '"perfect" on a grid without pilots', estimator)
        if estimator == "ls":
            return self._least_squares(interpolation)
        if estimator == "robust":
            return WienerEstimator(self.grid, wiener.robust(self.slot, pilots, self.senders))
        if estimator == "lmmse" and law:
            return WienerEstimator(self.grid, wiener.lmmse(law, self.slot, pilots, self.senders))
        return estimator

    def _least_squares(self, interpolation: str) -> Any:
        precision = self.grid.precision
        return sionna.ofdm.LSChannelEstimator(self.grid, interpolation, precision=precision)

    def send(self, x: Tensor, response: Response, no: Tensor, drawn: Drawn) -> Any:
        """`drawn` may hold a sampler's pushes. The receiver knows the noise and interference."""
        h, on, is_scalar = response.h, self._active_streams(x), not len(no.shape)
        no = no + self._interference(response.interference, on, no.dtype)
        if on is not None:
            h = symbols.scale(h, on)
        sent = self._mapper(self._to_streams(x))
        if "pushes" in drawn:
            y = in_pushed_noise(self._channel(sent, h), no, drawn, self._is_pilot)
        else:
            y = self._channel(sent, h, no)
        # A part of the user's may take only what the user gave, unless the rows differ widely.
        if is_scalar and self._has_users_parts and response.gain is None:
            no = ops.mean(no)
        return self._received(y, no, lambda: self._estimate(y, response._replace(h=h), no, on), x)

    @property
    def _has_users_parts(self) -> bool:
        return self.estimator_name == "custom"

    def _interference(self, each: Tensor | float, on: Tensor | None, dtype: Any) -> Tensor | float:
        """Of all streams that send: one value, or one for each row."""
        powers = self.senders.powers.reshape(self._shape[:2])
        if isinstance(each, float) and (on is None or not each):
            return each * float(powers.sum())
        sent = ops.convert_to_tensor(powers, dtype) * (
            1.0 if on is None else on[:, 0, 0, ..., 0, 0]
        )
        return ops.sum(each * ops.sum(sent, axis=-1), axis=-1)

    def _active_streams(self, x: Tensor) -> Tensor | None:
        """1 or 0 for each. A finished stream sends no pilots either, and the receiver knows it."""
        if len(x.shape) == 2:
            return None
        on = ops.cast(ops.any(tensors.energy(x) > 0, axis=-1), tensors.dtype_of(x))
        return ops.reshape(on, (-1, 1, 1, self._shape[0], x.shape[1] // self._shape[0], 1, 1))

    def _estimate(
        self, y: Tensor, true: Response, no: Tensor, on: Tensor | None
    ) -> tuple[Tensor, Any]:
        h, _, gain = true
        if self._estimator == "perfect":
            h_hat, err_var = self._used(h), ops.zeros((), tensors.dtype_of(h))
        elif gain is not None and isinstance(self._estimator, WienerEstimator):
            h_hat, err_var = self._estimator.at_gain(y, no, gain)
        else:
            h_hat, err_var = self._estimator(y, no)
        if on is None:
            return h_hat, err_var
        # A trace of a finished stream keeps the equaliser from dividing by zero.
        trace = backend.make_complex(1e-6 * (1 - on), 0 * on)
        return symbols.scale(h_hat, on) + trace, err_var * on

    def _received(self, y: Tensor, no: Tensor, estimate: Estimate, like: Tensor) -> Any:
        pair = self._equaliser(y, *estimate(), no)
        return tuple(ops.reshape(self._from_streams(v), (-1, *like.shape[1:])) for v in pair)

    def check_antennas(self, shape: Any) -> None:
        receivers, _, *senders = shape
        if (receivers, *senders) != (1, self.senders.users, self.senders.ports):
            raise ValueError(
                f"channel_model must have 1 receiver, and the grid's {self._shape[0]} "
                f"transmitters of {self._shape[1]} antennas, one a stream; got {receivers} "
                f"receivers, and {senders[0]} transmitters of {senders[1]} antennas. To precode, "
                "use PUSCHAdapter, or write the channel yourself as in docs/pipelines.md"
            )

    def precoded(self, h: Tensor) -> Tensor:
        """Each stream's channel, from that of each transmit antenna."""
        self.check_antennas(h.shape[1:5])
        if not self.senders.precoders:
            return h
        by_port, weights = ops.transpose(h, (0, 1, 2, 3, 5, 6, 4)), self.senders.weights
        each = [tensors.times(by_port[:, :, :, user], own) for user, own in enumerate(weights)]
        return ops.transpose(ops.stack(each, axis=3), (0, 1, 2, 3, 6, 4, 5))

    def _to_streams(self, x: Tensor) -> Tensor:
        return ops.reshape(x, (-1, *self._shape))

    def _from_streams(self, values: Tensor) -> Tensor:
        return values
