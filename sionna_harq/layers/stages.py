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
from sionna_harq.phy.channel import Channel, OwnChannel
from sionna_harq.phy.crc import CRC
from sionna_harq.phy.decoding import Decoding
from sionna_harq.phy.fading import FlatChannel
from sionna_harq.phy.host import Tensor, backend, ops
from sionna_harq.phy.modem import Modem
from sionna_harq.phy.ofdm import OFDMAdapter
from sionna_harq.theory.feedback import Feedback
from sionna_harq.theory.schemes.scheme import Scheme

# All that is kept of a batch of packets between rounds. Each entry has the batch as its first axis.
State = dict[str, Tensor]


class Stages:
    """`start` and `draw`; then `transmit`, `combine`, `decode`, `acknowledge`, `hears_nack`."""

    def __init__(
        self,
        scheme: Scheme,
        encoder: HARQEncoder,
        combiner: ChaseCombiner | IRCombiner | None,
        fading: Law,
        *,
        channel: Any,
        demapper: Callable[..., Any] | None,
        decoder: Any,
        crc: str | None,
        feedback: Feedback,
    ) -> None:
        if demapper is not None and not callable(demapper):
            raise checks.refuse("demapper", "callable on symbols and a noise variance", demapper)
        self.given_channel, self.demapper = channel, demapper
        self.channel = _channel(channel, fading, encoder.precision)
        self.channel.check(encoder.plan.channel_uses, encoder.plan.rounds)
        self.scheme, self.code, self.plan = scheme, encoder.code, encoder.plan
        self.dtype, self.precision = encoder.compute_dtype, encoder.precision
        self.crc, self.feedback = crc_name(crc), feedback
        self.payload_bits = encoder.k - crc_length(crc)
        if self.payload_bits < 1:
            raise checks.refuse("the encoder's k", f"more than the bits of {self.crc}", encoder.k)
        self._crc = CRC(self.crc, self.payload_bits) if self.crc else None
        self._combiner = combiner
        self._modem = Modem(encoder.num_bits_per_symbol, self.precision)
        self.decoding = Decoding(decoder, self.code.graphs, self.precision)
        self.keys = self._keys()

    def _keys(self) -> dict[str, Hashable]:
        """For each stage, a key to share its compiled form by, or None if it runs a user's code."""
        plan = self.plan
        if self.scheme.repeats:
            plan = replace(plan, rv=plan.rv and plan.rv[:1], num_rounds=1)
        common = plan, self.dtype
        stock = type(self._combiner) in (ChaseCombiner, IRCombiner, type(None))
        return {
            "start": (*common, self.scheme, self.crc),
            "through_fades": self.channel.key and (*common, self.channel.key),
            "add_noise": common,
            "combine": (*common, self.scheme, isinstance(self.channel, FlatChannel))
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

    def draw(self, bits: Tensor) -> State:
        """What these packets keep of their channel from round to round."""
        return self.channel.draw(ops.shape(bits)[0], self.plan.rounds, self.dtype)

    def transmit(self, state: State, index: int, no: Tensor) -> tuple[Tensor, Tensor]:
        """Round `index` through the channel at noise `no`: the estimate and its variance."""
        x = self._modem.map(self.code.select(state["word"], index))
        return self.channel.send(x, no, index, state)

    def through_fades(
        self, state: State, index: Tensor | int, no: Tensor, fades: Tensor
    ) -> tuple[Tensor, Tensor]:
        """`transmit`, on a slot whose coefficients a sampler has chosen."""
        x = self._modem.map(self.code.select(state["word"], index))
        return self.channel.send(x, no, 0, {"fades": fades[:, None]})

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


def _channel(given: Any, usual: Law, precision: str) -> Channel:
    """`channel=` in the form that the stages use. `usual` is the allocator's law."""
    channel = usual if given is None else given
    if isinstance(channel, Law):
        channel = FlatChannel(channel, precision)
    elif not isinstance(channel, Channel) or validation.overrides(channel, OFDMAdapter):
        channel = OwnChannel(channel)
    if channel.law and usual.rx_antennas not in (1, channel.law.rx_antennas):
        expected = f"the channel's {channel.law.rx_antennas}, or left out"
        raise checks.refuse("the allocator's rx_antennas", expected, usual.rx_antennas)
    return channel
