"""The layers of a described link. Sionna's objects are built from it, and nothing is read back."""

from dataclasses import replace
from typing import Any

from sionna_harq import checks
from sionna_harq.fading.slot import Slot
from sionna_harq.layers import assembly
from sionna_harq.layers.allocator import PowerAllocator
from sionna_harq.layers.base import backend_scoped, register
from sionna_harq.layers.controller import HARQController
from sionna_harq.layers.encoder import encoder_for
from sionna_harq.layers.stages import Stages
from sionna_harq.link.config import LinkConfig, resolved
from sionna_harq.link.description import Description
from sionna_harq.link.resolved import Resolved, check_schedule
from sionna_harq.phy.channel import Channel, Drawn
from sionna_harq.phy.codec import Codec
from sionna_harq.phy.fading import FlatChannel
from sionna_harq.phy.host import Tensor, backend
from sionna_harq.phy.modem import Modem
from sionna_harq.phy.ofdm import grid, pusch_configs
from sionna_harq.phy.ofdm.pusch_transceiver import PUSCHTransceiver, ReceiverParts, grid_for
from sionna_harq.phy.ofdm.responses import Gaps
from sionna_harq.phy.ofdm.slots import SlotChannel
from sionna_harq.phy.ofdm.transceiver import Transceiver

FOLLOWS = ("decoder", "iterations", "hop_prbs")  # beside `link.settings.DESCRIBED`


@register
class LinkChannel(Channel):
    """The channel of a `LinkConfig`'s controller. It is saved as the link's settings."""

    runs_users_code = False

    def __init__(self, **settings: Any) -> None:
        self._settings, self._spec = settings, resolved(LinkConfig(**settings)).spec
        self.law, self._channel = self._spec.law, backend.scoped(_channel_of, self._spec)

    def described(self, spec: Description, streams: int | None) -> Description:
        own = self._spec
        if spec.repetitions != own.repetitions:
            raise checks.refuse("repetitions", f"the link's {own.repetitions}", spec.repetitions)
        if spec.channel_uses != own.channel_uses or streams:
            expected = f"one packet of the link's {list(own.channel_uses)} channel uses"
            raise checks.refuse("the rounds", expected, list(spec.channel_uses))
        pairs = zip(spec.transmissions, own.transmissions, strict=True)
        rounds = tuple(
            replace(of_link, modulation=sent.modulation, rv=sent.rv) for sent, of_link in pairs
        )
        receiver = replace(spec.receiver, estimator=own.receiver.estimator)
        code = {name: getattr(spec, name) for name in ("scheme", "frame", "plan", "feedback")}
        return replace(own, transmissions=rounds, receiver=receiver, **code)

    def send(self, x: Tensor, no: Tensor, index: int, drawn: Drawn) -> Any:
        return self._channel.send(x, no, index, drawn)

    def draw(self, batch: Tensor | int, rounds: int, dtype: str) -> Drawn:
        return self._channel.draw(batch, rounds, dtype)

    def of_round(self, drawn: Drawn, index: int) -> Drawn:
        return self._channel.of_round(drawn, index)

    def most_rows(self, rounds: int) -> int:
        return self._channel.most_rows(rounds)

    def get_config(self) -> dict[str, Any]:
        recorded = self._spec.recorded
        return self._settings | ({"channel_file": recorded.as_config()} if recorded else {})

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "LinkChannel":
        return cls(**config)


def controller_of(link: Resolved, target: float | None = None) -> HARQController:
    """`target` is one that the link's own powers were made for."""
    check_schedule(link.stated(), "powers_db", "snr_db")
    link.check_formula()
    spec, schedule = link.spec, link.schedule()
    assert spec.plan
    allocator = PowerAllocator(
        link.scheme,
        link.num_rounds,
        target or schedule.target,
        rate_nats=spec.rate_nats,
        model=link.model,
        channel_uses=link.channel_uses,
        max_power_db=link.max_power_db,
        fading=spec.law,
        repetitions=spec.repetitions,
        **schedule.policy.as_json(),
        **vars(spec.feedback),
    )
    encoder, channel = (
        encoder_for(spec.plan, precision=spec.precision),
        LinkChannel(**link.explicit()),
    )
    return HARQController(
        encoder, allocator, channel=channel, decoder=_decoder_of(spec), crc=_crc_of(spec)
    )


@backend_scoped
def stages_of(spec: Description) -> Stages:
    assert spec.plan
    precision = spec.precision
    encoder = encoder_for(spec.plan, precision=precision)
    codec = Codec(
        encoder,
        spec.plan,
        stock=True,
        built=False,
        decoder=_decoder_of(spec),
        crc=_crc_of(spec),
        k=None,
        precision=precision,
    )
    modems = tuple(Modem(own.bits_per_symbol, precision) for own in spec.transmissions)
    combiner = assembly.combiner(None, spec, encoder, precision)
    return Stages(spec, codec, modems, _channel_of(spec), combiner)


def _crc_of(spec: Description) -> str | None:
    """The CRC that the encoder does not add by itself, as that of a transport block does."""
    return None if spec.plan and spec.plan.frame(None).crc else spec.frame.crc


def _decoder_of(spec: Description) -> dict[str, Any]:
    iterations = spec.receiver.iterations
    return {"name": spec.receiver.decoder} | ({"num_iter": iterations} if iterations else {})


def _channel_of(spec: Description) -> Channel:
    assert spec.law
    for name, value in spec.unfollowed(FOLLOWS).items():
        raise checks.refuse(name, "left out, as the layers do not follow it", value)
    if not (slots := [own.slot for own in spec.transmissions if own.slot]):
        return FlatChannel(spec.law, spec.precision)
    made = {slot: _transceiver(spec, slot) for slot in dict.fromkeys(slots)}
    gaps = spec.intervals and (spec.intervals[:-1] or spec.intervals)
    return SlotChannel([made[slot] for slot in slots], spec.law, Gaps(gaps or ()))


def _transceiver(spec: Description, slot: Slot) -> Transceiver:
    estimator = spec.receiver.estimator
    if not slot.pusch:
        return Transceiver(grid.grid_of(slot), slot, spec.law, estimator)
    configs, parts = [pusch_configs.of_slot(slot)], ReceiverParts(estimator, None, None)
    return PUSCHTransceiver(grid_for(configs), slot, configs, spec.law, spec.senders, parts)
