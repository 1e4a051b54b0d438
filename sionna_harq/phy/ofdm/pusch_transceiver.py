"""Both ends of one PUSCH slot: its DM-RS, layers and precoding, from Sionna's public parts."""

import math
from dataclasses import dataclass
from typing import Any

from sionna_harq import checks
from sionna_harq.fading import Law
from sionna_harq.fading.dmrs import Dmrs
from sionna_harq.fading.paths import Senders
from sionna_harq.fading.slot import NORMAL_PREFIX, Slot
from sionna_harq.phy import tensors, validation
from sionna_harq.phy.host import Tensor, ops, sionna
from sionna_harq.phy.ofdm.grid import slot_of
from sionna_harq.phy.ofdm.transceiver import Estimate, Transceiver


@dataclass(frozen=True)
class ReceiverParts:
    """As in `PUSCHAdapter`."""

    estimator: Any
    detector: Any
    receiver: Any


def grid_for(configs: list[Any]) -> Any:
    first, spacing = configs[0], 1e3 * configs[0].carrier.subcarrier_spacing
    return sionna.ofdm.ResourceGrid(
        num_ofdm_symbols=first.symbol_allocation[1],
        fft_size=first.num_subcarriers,
        subcarrier_spacing=spacing,
        num_tx=len(configs),
        num_streams_per_tx=int(first.num_layers),
        cyclic_prefix_length=math.ceil(
            first.carrier.cyclic_prefix_length * (first.num_subcarriers * spacing)
        ),
        pilot_pattern=sionna.nr.PUSCHPilotPattern(configs),
    )


def slot_for(grid: Any, config: Any) -> Slot:
    prefix, dmrs = (
        0.25 if config.carrier.cyclic_prefix == "extended" else NORMAL_PREFIX,
        config.dmrs,
    )
    pattern = dmrs.config_type, dmrs.num_cdm_groups_without_data, config.num_layers, dmrs.length
    return slot_of(grid, (1 + prefix) / grid.subcarrier_spacing, Dmrs(*map(int, pattern)))


class PUSCHTransceiver(Transceiver):
    """Its streams are each user's layers."""

    def __init__(
        self,
        grid: Any,
        slot: Slot,
        configs: list[Any],
        law: Law | None,
        senders: Senders,
        parts: ReceiverParts,
    ) -> None:
        self._configs, self._parts, first = configs, parts, configs[0]
        self.users, self.layers = len(configs), int(first.num_layers)
        self.coded_bits = int(first.num_coded_bits)
        super().__init__(grid, slot, law, parts.estimator, senders=senders)

    @property
    def _has_users_parts(self) -> bool:
        return any(map(callable, vars(self._parts).values()))

    def check_layers(self, antennas: int) -> None:
        if self.layers > antennas:
            expected = f"at most the channel's {antennas} receive antennas"
            raise checks.refuse("config's num_layers", expected, self.layers)

    def check_antennas(self, shape: Any) -> None:
        receivers, antennas, *senders = shape
        ports = self.senders.ports
        if (receivers, *senders) != (1, self.users, ports):
            raise ValueError(
                "channel must have 1 receiver, and the config's {} users of {} antenna ports; got "
                "{} receivers, and {} transmitters of {} antennas".format(
                    self.users, ports, receivers, *senders
                )
            )
        self.check_layers(antennas)

    def _to_streams(self, x: Tensor) -> Tensor:
        """Consecutive symbols go to consecutive layers."""
        return ops.transpose(
            ops.reshape(x, (-1, self.users, self._shape[2], self.layers)), (0, 1, 3, 2)
        )

    def _from_streams(self, values: Tensor, each: int = 1) -> Tensor:
        return ops.transpose(ops.reshape(values, (-1, *self._shape, each)), (0, 1, 3, 2, 4))

    def _least_squares(self, interpolation: str) -> Any:
        first = self._configs[0]
        # A short slot has fewer than its configuration names.
        positions = len(first.dmrs_symbol_indices) // first.dmrs.length - 1
        sizes = first.dmrs.length, positions, first.dmrs.num_cdm_groups_without_data
        return sionna.nr.PUSCHLSChannelEstimator(self.grid, *sizes, interpolation_type="lin")

    def _received(self, y: Tensor, no: Tensor, estimate: Estimate, like: Tensor) -> Any:
        if self._parts.receiver is not None:
            name, llr = "receiver", self._parts.receiver(y, no)
        elif self._parts.detector is not None:
            name, llr = "detector", self._parts.detector(y, *estimate(), no)
        else:
            return super()._received(y, no, estimate, like)
        shape, q = list(getattr(llr, "shape", ())), int(self._configs[0].tb.num_bits_per_symbol)
        n = q * self.channel_uses // self.users
        if shape[1:] == [self.users, self.layers, n // self.layers]:
            llr = self._from_streams(llr, q)
        elif shape[1:] not in ([self.users, n], [self.users * n]):
            by_layer = f"[batch, {self.users}, {self.layers}, {n // self.layers}]"
            expected = f"of shape [batch, {self.users}, {n}], or by layer {by_layer}"
            raise checks.refuse(f"the LLRs that {name} returns", expected, shape)
        llr = ops.reshape(llr, (-1, *like.shape[1:-1], n))
        return validation.from_receiver(name, llr, like, n, tensors.dtype_of(like))

    def grid_of(self, x: Tensor) -> Tensor:
        """Symbols `[batch, users, uses]` as `[batch, users, ports, symbols, fft]`."""
        grid = self._mapper(self._to_streams(x))
        if not self.senders.precoders:
            return grid
        weights = list(self.senders.weights)
        return sionna.nr.PUSCHPrecoder(weights, precision=self.grid.precision)(grid)
