"""The layer that runs the HARQ protocol."""

import math
import warnings
from collections.abc import Callable
from dataclasses import asdict
from typing import Any, NamedTuple

from sionna_harq import checks
from sionna_harq.fading import Law
from sionna_harq.layers import user_parts
from sionna_harq.layers.allocator import PowerAllocator
from sionna_harq.layers.base import Layer, check_bits, check_last_axis, register
from sionna_harq.layers.combiners import ChaseCombiner, IRCombiner
from sionna_harq.layers.encoder import HARQEncoder
from sionna_harq.layers.stages import Stages
from sionna_harq.phy.code import plan_of
from sionna_harq.phy.host import Tensor, backend, keras, ops, sionna
from sionna_harq.phy.validation import refuse_overrides
from sionna_harq.theory.feedback import Feedback
from sionna_harq.theory.schemes import SCHEMES

_COMBINERS: dict[str, Any] = {"nothing": None, "symbols": ChaseCombiner, "llrs": IRCombiner}
_PARTS = ("encoder", "allocator", "combiner", "channel", "demapper", "decoder")


class HARQOutput(NamedTuple):
    """What became of each packet."""

    bits: Tensor  # [..., k]: the final decision
    llr: Tensor  # [..., k]: its soft values, ln(P(1) / P(0))
    success: Tensor  # [...] bool: the right bits were delivered
    rounds: Tensor  # [...] int32: transmissions spent, from 1
    energy: Tensor  # [...]: the sum of their linear powers


@register
class HARQController(Layer):
    """Sends, fades, combines, decodes and acknowledges each packet, in at most M rounds.

    `encoder` is Sionna's `LDPC5GEncoder` or a `HARQEncoder`, and sets the precision.
    `allocator` gives the scheme and the powers. The combiner follows the scheme unless given.

    `channel` is a law of `sionna_harq.fading` (by default the allocator's), an `OFDMAdapter`, or
    `(x, no) -> (x_hat, no_eff)`: a round's unit-power symbols `[batch, uses]` and the scalar
    `1 / rho_m`, to an unbiased estimate and its variance.
    `demapper` is `(x_hat, no_eff) -> llr`. `decoder` is "sionna", "fast", options for
    Sionna's decoder such as `{"num_iter": 10}`, or a factory `pcm -> (llr -> llr)`.

    With a `crc`, such as "crc16", the last bits of the encoder's k hold it, and it decides the
    acknowledgement in place of a genie. `harq.k` is then the payload. `nack_to_ack` and
    `ack_to_nack` are the chances that the feedback is misread.

    Call: bits `[..., harq.k]` to a `HARQOutput`.
    """

    def __init__(
        self,
        encoder: Any,
        allocator: PowerAllocator,
        *,
        combiner: ChaseCombiner | IRCombiner | None = None,
        channel: Law | Callable[..., Any] | None = None,
        demapper: Callable[..., Any] | None = None,
        decoder: Any = "sionna",
        crc: str | None = None,
        nack_to_ack: float = 0,
        ack_to_nack: float = 0,
        **kwargs: Any,
    ) -> None:
        plan = encoder.plan if isinstance(encoder, HARQEncoder) else plan_of(encoder)
        if not isinstance(allocator, PowerAllocator):
            raise checks.refuse("allocator", "a PowerAllocator", allocator)
        refuse_overrides("allocator", allocator, PowerAllocator)
        if isinstance(encoder, HARQEncoder):
            refuse_overrides("encoder", encoder, HARQEncoder)
        if not {"precision", "dtype"} & set(kwargs):
            kwargs["precision"] = encoder.precision
        super().__init__(**kwargs)
        scheme = SCHEMES[allocator.scheme]
        plan = plan.for_scheme(scheme.name, scheme.repeats, allocator.num_rounds)
        if getattr(encoder, "plan", None) != plan or encoder.precision != self.precision:
            encoder = HARQEncoder(**asdict(plan), precision=self.precision)
        self.encoder, self.allocator = encoder, allocator
        self.combiner = self._fitting(combiner)
        self.stages = backend.scoped(
            Stages,
            scheme,
            encoder,
            self.combiner,
            allocator.fading,
            channel=channel,
            demapper=demapper,
            decoder=decoder,
            crc=crc,
            feedback=Feedback(nack_to_ack, ack_to_nack),
        )
        self.parts = backend.scoped(user_parts.adopt, self.stages)
        self.supports_jit = self.stages.decoding.name != "fast"
        self.k = self.stages.payload_bits
        if allocator.rate_nats and not math.isclose(
            allocator.rate_nats, plan.rate_nats, rel_tol=0.01
        ):
            warnings.warn(
                f"the allocator's rate is {allocator.rate_nats:.4g} nats a channel use, but the "
                f"encoder's is {plan.rate_nats:.4g}; its rate_bits is {plan.k}/{plan.channel_uses}",
                stacklevel=2,
            )

        if self.stages.feedback.perfect and (allocator.nack_to_ack or allocator.ack_to_nack):
            warnings.warn(
                "the allocator is designed for feedback errors, but the controller simulates none; "
                "give it nack_to_ack and ack_to_nack too",
                stacklevel=2,
            )

    def _fitting(self, combiner: Any) -> Any:
        """The given combiner, checked, or else the scheme's own."""
        scheme = self.allocator.scheme
        kind = _COMBINERS[SCHEMES[scheme].keeps]
        if combiner is not None and not (kind and isinstance(combiner, kind)):
            expected = f"{kind and kind.__name__} for the scheme {scheme}"
            raise checks.refuse("combiner", expected, type(combiner).__name__)
        if kind is None:
            return None
        if combiner is None:
            combiner = kind(precision=self.precision)
        if kind is IRCombiner and combiner.encoder is None:
            # A copy, so that the user's combiner can serve other controllers.
            config = {**combiner.get_config(), "encoder": self.encoder, "dtype": self.dtype_policy}
            combiner = type(combiner)(**config)
        if kind is IRCombiner and combiner.encoder.plan != self.encoder.plan:
            expected = f"that of the controller, {self.encoder.plan}"
            raise checks.refuse("the combiner's plan", expected, combiner.encoder.plan)
        if combiner.precision != self.precision:
            raise checks.refuse("the combiner's precision", self.precision, combiner.precision)
        return combiner

    def call(self, bits: Tensor) -> HARQOutput:
        check_bits(bits, self.k)
        powers = self.allocator.powers(self.compute_dtype)
        out = self._run(ops.reshape(bits, (-1, self.k)), powers)
        batch = tuple(ops.shape(bits))[:-1]
        return HARQOutput(*(ops.reshape(value, (*batch, *value.shape[1:])) for value in out))

    def mc_fun(self, batch_size: Tensor | int, ebno_db: Tensor | float) -> tuple[Tensor, Tensor]:
        """What Sionna's `sim_ber` takes: random bits `[batch_size, k]`, and their final decision.

        Round 1 has this Eb/N0 for each payload bit, and later rounds keep their ratios to it.
        """

        def run() -> tuple[Tensor, Tensor]:
            bits = sionna.mapping.BinarySource(precision=self.precision)([batch_size, self.k])
            first = 10.0 ** (ops.cast(ebno_db, self.compute_dtype) / 10)
            first = first * self.k / self.stages.plan.channel_uses
            backend.require(ops.isfinite(ops.log(first)), "ebno_db must be finite")
            powers = self.allocator.powers(self.compute_dtype)
            return bits, self._run(bits, first * (powers / powers[0])).bits

        return backend.scoped(run)

    def _run(self, bits: Tensor, powers: Tensor) -> HARQOutput:
        """Every round runs on every packet, and masks keep finished packets as they ended."""
        stages, dtype = self.stages, self.compute_dtype
        state = stages.start(bits) | stages.draw(bits)
        llr = ops.zeros_like(ops.cast(bits, dtype))
        energy = llr[:, 0]
        rounds, success = ops.cast(energy, "int32"), energy > 0
        acked, sending = success, ~success
        for index in range(self.allocator.num_rounds):
            received = stages.transmit(state, index, 1 / powers[index])
            state, soft = stages.combine(state, index, *received)
            decoded = stages.decode(soft, index)
            if (
                None in stages.keys.values() or stages.channel.slot
            ):  # XLA cannot raise, so there a fault shows as NaN
                faulty = ops.any(ops.isnan(soft), axis=-1, keepdims=True)
                decoded = ops.where(faulty, math.nan, decoded)
            accepted, right = stages.acknowledge(state, decoded)
            rounds = rounds + ops.cast(sending, "int32")
            energy = energy + ops.cast(sending, dtype) * powers[index]
            listening = sending & ~acked  # a needless round changes nothing at the receiver
            llr = ops.where(listening[:, None], decoded[:, : self.k], llr)
            success = success | (listening & accepted & right)
            acked = acked | (listening & accepted) | ops.isnan(llr[:, 0])
            sending = sending & stages.hears_nack(acked)
        decision = ops.where(ops.isnan(llr), math.nan, ops.cast(llr > 0, dtype))
        return HARQOutput(decision, llr, success, rounds, energy)

    def compute_output_spec(self, bits: Tensor) -> HARQOutput:
        check_last_axis("bits", bits, self.k)
        shapes = [bits.shape] * 2 + [bits.shape[:-1]] * 3
        dtypes = [self.compute_dtype] * 2 + ["bool", "int32", self.compute_dtype]
        return HARQOutput(*map(keras.KerasTensor, shapes, dtypes))

    def get_config(self) -> dict[str, Any]:
        stages = self.stages
        given = [self.encoder, self.allocator, self.combiner]
        given += stages.given_channel, stages.demapper, stages.decoding.choice
        saved = {name: user_parts.to_config(name, v) for name, v in zip(_PARTS, given, strict=True)}
        return {**super().get_config(), **saved, "crc": stages.crc, **vars(stages.feedback)}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "HARQController":
        return cls(**{name: user_parts.from_config(name, value) for name, value in config.items()})
