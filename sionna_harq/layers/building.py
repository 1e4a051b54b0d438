"""The stages of a link whose parts are all ours, from its description."""

from typing import Any

from sionna_harq import checks
from sionna_harq.layers import assembly
from sionna_harq.layers.encoder import HARQEncoder, encoder_for
from sionna_harq.layers.pusch import PUSCHAdapter
from sionna_harq.layers.stages import Stages
from sionna_harq.link.description import Description
from sionna_harq.phy.codec import Codec
from sionna_harq.phy.fading import FlatChannel
from sionna_harq.phy.host import backend
from sionna_harq.phy.modem import Modem
from sionna_harq.phy.ofdm import OFDMAdapter, grid, pusch_configs
from sionna_harq.phy.ofdm.pusch import ThreeLayers
from sionna_harq.theory.schemes import SCHEMES

FOLLOWS = ("decoder", "iterations")  # of the receiver's options


def stages_of(spec: Description) -> Stages:
    for name in spec.receiver.options_beyond(FOLLOWS):
        value = getattr(spec.receiver, name)
        raise checks.refuse(name, "left out, as only the native link has it", value)
    return backend.scoped(_stages, spec)


def _stages(spec: Description) -> Stages:
    encoder, precision = encoder_of(spec), spec.precision
    codec = Codec(encoder, spec.plan, True, False, decoder_of(spec), crc_of(spec), None, precision)
    modems = tuple(Modem(own.bits_per_symbol, precision) for own in spec.rounds)
    combiner = assembly.combiner(None, SCHEMES[spec.scheme], encoder, precision)
    return Stages(spec, codec, modems, channel_of(spec), combiner)


def encoder_of(spec: Description) -> HARQEncoder:
    assert spec.plan
    return encoder_for(spec.plan, precision=spec.precision)


def crc_of(spec: Description) -> str | None:
    """The CRC that the encoder does not add by itself, as that of a transport block does."""
    return None if spec.plan and spec.plan.frame(None).crc else spec.frame.crc


def decoder_of(spec: Description) -> dict[str, Any]:
    iterations = spec.receiver.iterations
    return {"name": spec.receiver.decoder} | ({"num_iter": iterations} if iterations else {})


def channel_of(spec: Description) -> Any:
    assert spec.law
    slots = [own.slot for own in spec.rounds if own.slot]
    if not slots:
        return FlatChannel(spec.law, spec.precision)
    slots = slots if len(set(slots)) > 1 else slots[:1]
    gaps = spec.intervals and (spec.intervals[:-1] or spec.intervals)
    options: dict[str, Any] = {"estimator": spec.receiver.estimator, "round_interval": gaps}
    if not slots[0].cover:
        grids = [grid.grid_of(slot) for slot in slots]
        return OFDMAdapter(spec.law, grids, symbol_time=slots[0].symbol_time, **options)
    first, *later = map(pusch_configs.of_slot, slots)
    kind = ThreeLayers if spec.senders.layers == 3 else PUSCHAdapter
    options["total_power"] = bool(spec.senders.precoders)  # which is all that a flag can ask for
    return kind(first, spec.law, retransmissions=later or None, **options)
