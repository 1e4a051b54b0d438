"""From a controller's arguments to the parts of its stages. What does not fit is refused here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from sionna_harq import checks
from sionna_harq.fading import Law
from sionna_harq.layers.allocator import PowerAllocator
from sionna_harq.layers.combiners import ChaseCombiner, IRCombiner
from sionna_harq.layers.encoder import HARQEncoder, encoder_for
from sionna_harq.layers.stages import Stages
from sionna_harq.link.description import Description, describe
from sionna_harq.nr.conformity import block_crc
from sionna_harq.nr.crc import crc_length, crc_name
from sionna_harq.nr.plan import Plan, Size
from sionna_harq.phy import encoders, modem, validation
from sionna_harq.phy.channel import Channel, OwnChannel
from sionna_harq.phy.code import code_for
from sionna_harq.phy.codec import Codec
from sionna_harq.phy.decoding import is_built
from sionna_harq.phy.fading import FlatChannel
from sionna_harq.phy.host import ops
from sionna_harq.phy.modem import Modem
from sionna_harq.phy.ofdm import OFDMAdapter
from sionna_harq.phy.ofdm.pusch import PUSCHChannel
from sionna_harq.theory.feedback import Feedback
from sionna_harq.theory.schemes import SCHEMES
from sionna_harq.theory.schemes.scheme import Scheme

_COMBINERS: dict[str, Any] = {"nothing": None, "symbols": ChaseCombiner, "llrs": IRCombiner}
_TRIAL_BITS = 5040  # which any usual symbol divides


@dataclass(frozen=True, kw_only=True)
class Arguments:
    """A controller's, as they came."""

    encoder: Any
    allocator: PowerAllocator
    combiner: Any
    channel: Any
    mapper: Any
    demapper: Any
    decoder: Any
    crc: str | None
    num_bits_per_symbol: int | None
    k: int | None
    streams: int | None
    feedback: Feedback
    repetitions: tuple[int, ...]
    precision: str


def assemble(given: Arguments) -> tuple[Any, Stages]:
    """The encoder that the controller holds, and its stages with their description."""
    scheme, rounds = SCHEMES[given.allocator.scheme], sum(given.repetitions)
    precision, dtype = given.precision, "float64" if given.precision == "double" else "float32"
    bits = modulation(given.encoder, given.num_bits_per_symbol, given.mapper, given.demapper, dtype)
    held, made = codec(given, bits, scheme, rounds)
    if made.plan and made.plan.senders not in (1, given.streams):
        raise checks.refuse("streams", f"the encoder's {made.plan.senders} users", given.streams)
    sizes = made.plan.sizes if made.plan and made.encoder is None else [Size(made.n, bits)] * rounds
    medium = channel(given, [size.n for size in sizes]).repeated(given.repetitions)
    spec = describe(
        scheme.name, made.frame, sizes, made.plan, made.receiver, given.feedback, given.repetitions
    )
    spec = medium.described(spec, given.streams)
    adding = combiner(given.combiner, spec, held, precision)
    stages = Stages(spec, made, modems(given, sizes), medium, adding)
    spec = replace(spec, streams=given.streams, precision=precision, users_parts=_users(stages))
    return held, replace(stages, spec=spec.graded(given.allocator.feedback_bits > 1))


def on_a_recording(stages: Stages, law: Law) -> Stages:
    """The same link, where a recorded set stands for its channel model."""
    medium = stages.channel.on(law)
    stages = replace(stages, spec=medium.described(stages.spec, None), channel=medium)
    return replace(stages, spec=replace(stages.spec, users_parts=_users(stages)))


def _users(stages: Stages) -> tuple[str, ...]:
    codec, modem = stages.codec, stages.modems[0]
    is_users = {
        "encoder": codec.encoder is not None,
        "decoder": not codec.decoding or codec.decoding.runs_users_code,
        "mapper": modem.mapper is not None,
        "constellation": not modem.is_qam,
        "demapper": modem.demapper is not None,
        "combiner": type(stages.combiner) not in (ChaseCombiner, IRCombiner, type(None)),
        "channel": stages.channel.runs_users_code,
    }
    return tuple(name for name, holds in is_users.items() if holds)


def modems(given: Arguments, sizes: Sequence[Size]) -> tuple[Modem, ...]:
    each = [size.bits_per_symbol for size in sizes]
    if len(set(each)) > 1 and (given.mapper is not None or given.demapper is not None):
        expected = "the same in every round, beside a mapper or a demapper of your own"
        raise checks.refuse("num_bits_per_symbol", expected, each)
    made = {bits: Modem(bits, given.precision, given.mapper, given.demapper) for bits in set(each)}
    return tuple(made[bits] for bits in each)


def modulation(encoder: Any, given: int | None, mapper: Any, demapper: Any, dtype: str) -> int:
    """The bits a symbol, from every part that names them."""
    for name, part in [("encoder", encoder), ("mapper", mapper), ("demapper", demapper)]:
        if not callable(part) and (part is not None or name == "encoder"):
            raise checks.refuse(name, "a block, a layer or a function", part)
    named = {
        "encoder": encoders.modulation_of(encoder),
        "num_bits_per_symbol": given
        if given is None
        else checks.integer("num_bits_per_symbol", given, 1, 16),
        "mapper": modem.modulation_of(mapper),
        "demapper": modem.modulation_of(demapper),
    }
    found = {name: bits for name, bits in named.items() if bits is not None}
    if not found and mapper is not None:
        size = getattr(encoder, "n", None) or _TRIAL_BITS
        found["mapper"] = size // mapper(ops.zeros((1, size), dtype)).shape[-1]
    if len(set(found.values())) != 1:
        got = ", ".join(f"{bits} from {name}" for name, bits in found.items()) or "none"
        raise ValueError(
            "one modulation must come from the encoder, num_bits_per_symbol, the mapper or the "
            f"demapper; as bits a symbol, got {got}"
        )
    return next(iter(found.values()))


def codec(given: Arguments, bits: int, scheme: Scheme, rounds: int) -> tuple[Any, Codec]:
    """The encoder that a controller holds, and its codec."""
    encoder, precision = given.encoder, given.precision
    dtype = "float64" if precision == "double" else "float32"
    ours = isinstance(encoder, HARQEncoder)
    stock = not validation.overrides(encoder, HARQEncoder) if ours else encoders.is_stock(encoder)
    plan = encoder.plan if ours else encoders.plan_of(encoder, bits, dtype)
    if not scheme.repeats and not stock:
        raise ValueError(
            "IR needs a 5G LDPC encoder that keeps its own call, since other rounds send other "
            f"bits; got the encoder {type(encoder).__name__!r}, which works with arq and chase"
        )
    built = is_built(given.decoder, code_for(plan).graphs[0] if plan else None)
    if plan and (built or not stock):  # the user's part is made for the graph that it has
        plan = replace(plan)
    is_nr = isinstance(given.channel, PUSCHChannel)
    crc = usual_crc(plan, is_nr) if given.crc is checks.LEFT_OUT else crc_name(given.crc)
    plan = plan and plan.unrolled(given.repetitions).for_link(
        scheme.name, scheme.repeats, rounds, crc, is_nr
    )
    made = Codec(encoder, plan, stock, built, given.decoder, crc, given.k, precision)
    if not scheme.repeats and made.decoder is not None:
        raise ValueError(
            "IR needs 5G LDPC decoders of its own, since each round has more checks; decoder must "
            'be a name, options such as {"num_iter": 10}, or a function that makes a decoder from '
            f"a parity-check matrix, got {type(made.decoder).__name__!r}, which is built"
        )
    if made.n % bits:
        raise checks.refuse(
            "the encoder's n", f"a multiple of num_bits_per_symbol ({bits})", made.n
        )
    ready = ours and encoder.plan == plan and encoder.precision == precision
    if plan and made.encoder is None and not ready:
        encoder = encoder_for(plan, precision=precision)
    return encoder, made


def usual_crc(plan: Plan | None, is_nr: bool) -> str | None:
    """On a PUSCH, a 5G code block that has no CRC of its own gets the standard's."""
    if not (is_nr and plan) or plan.frame(None).crc:
        return None
    return block_crc(plan.k - crc_length(block_crc(0)))


def channel(given: Arguments, coded_bits: list[int]) -> Channel:
    usual = given.allocator.fading
    made = usual if given.channel is None else given.channel
    if isinstance(made, Law):
        made = FlatChannel(made, given.precision, given.streams or 1)
    elif not isinstance(made, Channel) or (
        isinstance(made, OFDMAdapter) and validation.overrides(made, OFDMAdapter)
    ):
        made = OwnChannel(made, coded_bits)
    if made.law and usual.rx_antennas not in (1, made.law.rx_antennas):
        expected = f"the channel's {made.law.rx_antennas}, or left out"
        raise checks.refuse("the allocator's rx_antennas", expected, usual.rx_antennas)
    return made


def _awaits_graph(theirs: HARQEncoder, ours: HARQEncoder) -> bool:
    """Whether a combiner's encoder is the controller's from before the CRC chose its graph."""
    left_open = theirs.plan.open_graph and theirs.base_graph != ours.base_graph
    return left_open and replace(theirs.plan, base_graph=ours.base_graph) == ours.plan


def combiner(given: Any, spec: Description, encoder: Any, precision: str) -> Any:
    """The given combiner, checked, or else the scheme's own."""
    kind = _COMBINERS["symbols" if any(spec.adds_symbols) else spec.keeps]
    if given is not None and not (kind and isinstance(given, kind)):
        expected = f"{kind and kind.__name__} for the scheme {spec.scheme}"
        raise checks.refuse("combiner", expected, type(given).__name__)
    if kind is None:
        return None
    made = kind(precision=precision) if given is None else given
    if kind is IRCombiner and (made.encoder is None or _awaits_graph(made.encoder, encoder)):
        # A copy, so that the user's combiner can serve other controllers.
        made = type(made)(
            **{**made.get_config(), "encoder": encoder, "dtype": encoder.dtype_policy}
        )
    if kind is IRCombiner and made.encoder.plan != encoder.plan:
        expected = f"that of the controller, {encoder.plan}"
        raise checks.refuse("the combiner's plan", expected, made.encoder.plan)
    if made.precision != precision:
        raise checks.refuse("the combiner's precision", precision, made.precision)
    return made
