"""Sionna's PUSCH as a channel."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from sionna_harq import checks
from sionna_harq.fading.paths import Senders, law_as_saved
from sionna_harq.phy.host import Tensor, backend, sionna
from sionna_harq.phy.ofdm import pusch_configs
from sionna_harq.phy.ofdm.adapter import OFDMAdapter
from sionna_harq.phy.ofdm.pusch_transceiver import (
    PUSCHTransceiver,
    ReceiverParts,
    grid_for,
    slot_for,
)
from sionna_harq.phy.ofdm.responses import Gaps, OfModel


class PUSCHChannel(OFDMAdapter):
    """`OFDMAdapter` with DM-RS, whose streams are each user's layers. See `PUSCHAdapter`."""

    _MODEL = "channel"

    def __init__(
        self,
        config: Any,
        channel: Any,
        *,
        estimator: Any = "ls",
        detector: Any = None,
        receiver: Any = None,
        round_interval: float | Sequence[float] | None = checks.LEFT_OUT,
        normalize_channel: bool = False,
        retransmissions: Sequence[Any] | None = None,
        total_power: bool = False,
        hop_prbs: int = 0,
        repetition_interval: float | Sequence[float] | None = None,
    ) -> None:
        for name, part in {"detector": detector, "receiver": receiver}.items():
            checks.instance(name, part)
            if not (part is None or callable(part)):
                raise checks.refuse(name, "a block, a layer or a function", part)
        if receiver is not None and (detector is not None or estimator != "ls"):
            other = "estimator" if detector is None else "detector"
            raise ValueError(f"{other} conflicts with receiver, which replaces it: give only one")
        self._total_power = checks.flag("total_power", total_power)
        self._rounds = backend.scoped(pusch_configs.by_round, config, retransmissions)
        self._configs, self._detector, self._receiver = self._rounds[0], detector, receiver
        self.users, self.layers = len(self._configs), int(self._configs[0].num_layers)
        each = [backend.scoped(grid_for, configs) for configs in self._rounds]
        self.resource_grid = each[0]
        super().__init__(
            channel,
            each,
            estimator=estimator,
            normalize_channel=normalize_channel,
            round_interval=round_interval,
            hop_prbs=hop_prbs,
            repetition_interval=repetition_interval,
        )
        self.channel_uses //= self.users
        self.channel_uses_per_round = tuple(n // self.users for n in self.channel_uses_per_round)
        self._check_antennas(channel)

    def _transceiver(self, index: int, grid: Any) -> PUSCHTransceiver:
        configs, parts = self._rounds[index], ReceiverParts(*self.parts)
        senders = self._senders().with_total_power() if self._total_power else self._senders()
        return PUSCHTransceiver(grid, slot_for(grid, configs[0]), configs, self.law, senders, parts)

    def _senders(self) -> Senders:
        if self._configs[0].precoding != "codebook":
            return Senders(self.users, self.layers)
        return Senders.of(np.array([own.precoding_matrix for own in self._configs]))

    @property
    def _first(self) -> PUSCHTransceiver:
        return cast(PUSCHTransceiver, self._transceivers[0])

    @property
    def parts(self) -> tuple[Any, ...]:
        return self._estimator, self._detector, self._receiver

    def _check_streams(self, streams: int | None) -> None:
        if (streams or 1) != self.users:
            raise checks.refuse("streams", f"the {self.users} users of config", streams)

    def _check_antennas(self, channel: Any) -> None:
        if self.law:
            self._first.check_layers(self.law.rx_antennas)
        elif not isinstance(channel, sionna.channel.tr38901.SystemLevelChannel):  # it needs a drop
            channel = cast(OfModel, self._responses).model
            with backend.seeded(np.random.SeedSequence(0)):
                gains, _ = backend.scoped(channel, 1, 1, self.slot.spacing)
            self._first.check_antennas(gains.shape[1:5])

    def grid_of(self, x: Tensor) -> Tensor:
        """Round 1's symbols `[batch, users, uses]` as `[batch, users, ports, symbols, fft]`."""
        return self._first.grid_of(x)

    def get_config(self) -> dict[str, Any]:
        assert self.law
        first, *later = ([pusch_configs.to_settings(own) for own in row] for row in self._rounds)
        return {
            "config": first,
            "channel": self.law.as_config(),
            "estimator": self._estimator,
            **self._gaps.as_config(),
            "retransmissions": later or None,
            "total_power": self._total_power,
            "hop_prbs": self._hop_prbs,
        }

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "PUSCHChannel":
        stored = config["config"], *(config.get("retransmissions") or ())
        first, *later = ([pusch_configs.from_settings(own) for own in row] for row in stored)
        made: dict[str, Any] = {"config": first, "retransmissions": later or None}
        law = law_as_saved(config["channel"], ports=int(first[0].num_antenna_ports))
        return cls(**{**config, **made, "channel": law, "round_interval": Gaps.saved(config, law)})
