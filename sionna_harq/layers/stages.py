"""The HARQ protocol, written once as the stages of a round.

`HARQController` chains the stages at a fixed shape. `LayerLink` drives the same stages from the
host, and drops finished packets between them.
"""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

from sionna_harq import checks
from sionna_harq.fading import Law
from sionna_harq.layers.combiners import ChaseCombiner, IRCombiner
from sionna_harq.layers.encoder import HARQEncoder
from sionna_harq.nr.crc import crc_length, crc_name
from sionna_harq.phy import symbols, validation
from sionna_harq.phy.crc import CRC
from sionna_harq.phy.decoding import Decoding
from sionna_harq.phy.fading import RayleighChannel
from sionna_harq.phy.host import Tensor, backend, ops
from sionna_harq.phy.modem import Modem
from sionna_harq.theory.feedback import Feedback
from sionna_harq.theory.schemes.scheme import Scheme

# All that is kept of a batch of packets between rounds. Each entry has the batch as its first axis.
State = dict[str, Tensor]


class Stages:
    """`start` once; then `transmit`, `combine`, `decode`, `acknowledge` and `hears_nack`."""

    def __init__(
        self,
        scheme: Scheme,
        encoder: HARQEncoder,
        combiner: ChaseCombiner | IRCombiner | None,
        fading: Law,
        *,
        channel: Callable[..., Any] | None,
        demapper: Callable[..., Any] | None,
        decoder: Any,
        crc: str | None,
        feedback: Feedback,
    ) -> None:
        for name, part in [("channel", channel), ("demapper", demapper)]:
            if part is not None and not callable(part):
                raise checks.refuse(name, "callable on symbols and a noise variance", part)
        self.fading, self.channel, self.demapper = fading, channel, demapper
        self.scheme, self.code, self.plan = scheme, encoder.code, encoder.plan
        self.dtype, self.precision = encoder.compute_dtype, encoder.precision
        self.crc, self.feedback = crc_name(crc), feedback
        self.payload_bits = encoder.k - crc_length(crc)
        if self.payload_bits < 1:
            raise checks.refuse("the encoder's k", f"more than the bits of {self.crc}", encoder.k)
        self._crc = CRC(self.crc, self.payload_bits) if self.crc else None
        self._combiner = combiner
        self._wants_round = validation.takes(channel, "round_index")
        self._modem = Modem(encoder.num_bits_per_symbol, self.precision)
        self._rayleigh = RayleighChannel(fading, self.precision)
        self.decoding = Decoding(decoder, self.code.graphs, self.precision)
        self.keys = self._keys()

    def _keys(self) -> dict[str, Hashable]:
        """For each stage, a key to share its compiled form by, or None if it runs a user's code."""
        plan = self.plan
        if self.scheme.repeats:
            plan = replace(plan, rv=plan.rv and plan.rv[:1], num_rounds=1)
        common, built_in = (plan, self.dtype), self.channel is None
        stock = type(self._combiner) in (ChaseCombiner, IRCombiner, type(None))
        return {
            "start": (*common, self.scheme, self.crc),
            "transmit": (*common, self.fading) if built_in else None,
            "add_noise": common,
            "combine": (*common, self.scheme, built_in)
            if stock and self.demapper is None
            else None,
            "acknowledge": (plan.k, plan.n, self.code.width, self.dtype, self.crc),
        }

    def start(self, bits: Tensor) -> State:
        """New packets `[batch, payload_bits]`, with empty buffers."""
        bits = self._crc.attach(ops.cast(bits, self.dtype)) if self._crc else bits
        state = {"word": self.code.encode(bits)}
        blank = ops.zeros_like(ops.cast(bits[:, :1], self.dtype))
        if self.scheme.keeps == "symbols":
            uses = ops.tile(blank, (1, self.plan.channel_uses))
            state["x_hat"], state["no_eff"] = symbols.erasures(uses)
        elif self.scheme.keeps == "llrs":
            state["soft"] = ops.tile(blank, (1, self.code.width))
        return state

    def transmit(self, state: State, index: Tensor | int, no: Tensor) -> tuple[Tensor, Tensor]:
        """Round `index` through the channel at noise `no`: the estimate and its variance."""
        x = self._modem.map(self.code.select(state["word"], index))
        if self.channel is None:
            return symbols.finite(*self._rayleigh(x, no))
        told = {"round_index": index} if self._wants_round else {}
        return validation.from_channel(self.channel(x, no, **told), x, self.dtype)

    def add_noise(self, state: State, index: Tensor | int, no: Tensor) -> tuple[Tensor, Tensor]:
        """`transmit`, for a flat fade that is already part of `no`, `[batch, 1]`."""
        x = self._modem.map(self.code.select(state["word"], index))
        return symbols.finite(symbols.noisy(x, no), no)

    def demap(self, x_hat: Tensor, no_eff: Tensor) -> Tensor:
        if self.demapper is None:
            return self._modem.demap(x_hat, no_eff)
        llr = self.demapper(x_hat, no_eff + ops.zeros_like(ops.real(x_hat)))
        return validation.from_receiver("demapper", llr, x_hat, self.plan.n, self.dtype)

    def combine(
        self, state: State, index: Tensor | int, x_hat: Tensor, no_eff: Tensor
    ) -> tuple[State, Tensor]:
        """The state with this round in its buffer, and the decoder's input `[batch, width]`."""
        if isinstance(self._combiner, ChaseCombiner):
            x_hat, no_eff = self._combiner(x_hat, no_eff, (state["x_hat"], state["no_eff"]))
            state = {**state, "x_hat": x_hat, "no_eff": no_eff}
        llr = self.demap(x_hat, no_eff)
        if isinstance(self._combiner, IRCombiner):
            soft = self._combiner(llr, state["soft"], round_index=index)
            return {**state, "soft": soft}, soft
        return state, self.code.recover(llr, index)

    def decode(self, soft: Tensor, index: int) -> Tensor:
        """The information bits' LLRs `[batch, k]`, from the checks that round `index` reaches."""
        graph = self.code.graphs[index]
        llr = self.decoding.of_graph[graph](soft[:, : graph.width])
        if self.decoding.key is None:
            llr = validation.from_receiver("decoder", llr, soft, graph.width, self.dtype)
        return llr[:, : self.plan.k]

    def acknowledge(self, state: State, llr: Tensor) -> tuple[Tensor, Tensor]:
        """Whether the receiver accepts each packet, and whether its bits are right."""
        right = ops.all(ops.equal(llr > 0, state["word"][:, : self.plan.k] > 0), axis=-1)
        return self._crc.accepts(llr) if self._crc else right, right

    def hears_nack(self, acked: Tensor) -> Tensor:
        """The feedback link. The estimator takes its exact mean instead, by `Feedback.apply`."""
        if self.feedback.perfect:
            return ~acked
        draw = backend.uniform(acked)
        return ops.where(acked, draw < self.feedback.ack_to_nack, draw >= self.feedback.nack_to_ack)
