"""The HARQ protocol on tensors, as a chain of stages.

`Protocol` runs the chain at a fixed shape. `LayerLink` drives the same stages from the host,
and drops finished packets between them. A stage does not know whose parts it holds.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from sionna_harq.layers.combiners import ChaseCombiner, IRCombiner
from sionna_harq.link.description import Description
from sionna_harq.phy import symbols
from sionna_harq.phy.channel import Channel, Drawn
from sionna_harq.phy.codec import Codec
from sionna_harq.phy.crc import Framing
from sionna_harq.phy.host import Tensor, backend, ops
from sionna_harq.phy.modem import Modem

# All that is kept of packets between rounds. Each entry has a row for each stream of each packet.
State = dict[str, Tensor]


@dataclass(frozen=True)
class Stages:
    """`start`; `transmit` and `combine`; at a round's end `decode`, `acknowledge`, `hears_nack`.

    An `index` counts transmissions, which are the rounds unless there are repetitions.
    """

    spec: Description
    codec: Codec
    modems: tuple[Modem, ...]  # of each transmission
    channel: Channel
    combiner: ChaseCombiner | IRCombiner | None

    @cached_property
    def framing(self) -> Framing:
        return Framing(self.spec.frame)

    @property
    def adds_symbols(self) -> bool:
        return isinstance(self.combiner, ChaseCombiner)

    def _modem(self, index: Tensor | int) -> Modem:
        """An index may only be a tensor where the rounds are equal."""
        return self.modems[index if isinstance(index, int) else 0]

    def start(self, bits: Tensor) -> State:
        """New packets `[rows, payload_bits]`, with empty buffers."""
        codec, frame = self.codec, self.codec.frame
        message = self.framing.attach(ops.cast(bits, codec.dtype))
        blocks = ops.reshape(message, (-1, frame.blocks, frame.block_bits))
        state = {"word": codec.encode(message), "message": blocks > 0}
        state |= {"llr": ops.zeros_like(blocks), "passed": blocks[..., 0] < 0}
        blank = ops.zeros_like(message[:, :1])
        if self.adds_symbols:
            state["x_hat"], state["no_eff"] = symbols.erasures(
                ops.tile(blank, (1, self.spec.channel_uses[0]))
            )
        elif self.spec.keeps == "llrs":
            state["soft"] = ops.tile(blank, (1, codec.width))
        return state

    def draw(self, bits: Tensor) -> Drawn:
        """What these packets keep of their channel from round to round."""
        batch = ops.shape(bits)[0] // (self.spec.streams or 1)
        return self.channel.draw(batch, len(self.modems), self.codec.dtype)

    def symbols(self, word: Tensor, index: Tensor | int) -> Tensor:
        return self._modem(index).map(self.codec.select(word, index))

    def transmit(self, word: Tensor, index: int, no: Tensor, fades: Drawn, sending: Tensor) -> Any:
        return self.through_channel(self.symbols(word, index), index, no, fades, sending)

    def through_channel(
        self, x: Tensor, index: int, no: Tensor, fades: Drawn, sending: Tensor
    ) -> Any:
        """Round `index` at the receiver: an estimate and its variance, or LLRs.

        `no` is a scalar, or under graded NACKs has one value for each row.
        """
        if self.spec.streams:  # a finished stream is silent
            x = symbols.scale(x, ops.cast(sending, self.codec.dtype)[:, None])
            x = ops.reshape(x, (-1, self.spec.streams, x.shape[-1]))
        if len(no.shape):
            no = ops.reshape(no, (-1, *[1] * (len(x.shape) - 1)))
        return self.channel.send(x, no, index, self.channel.of_round(fades, index))

    def through_fades(self, word: Tensor, index: Tensor | int, no: Tensor, fades: Drawn) -> Any:
        """`transmit`, on one slot that a sampler has chosen."""
        grid = index if isinstance(index, int) else 0
        return self.channel.send(self.symbols(word, index), no, grid, fades)

    def add_noise(self, word: Tensor, index: Tensor | int, no: Tensor) -> Any:
        """`transmit`, for a flat fade that is already part of `no`, `[rows, 1]`."""
        return symbols.finite(symbols.noisy(self.symbols(word, index), no), no)

    def gain(self, received: Any, power: Tensor, uses: Tensor | None = None) -> Tensor:
        """What a graded NACK reports: `exp(mean(ln(1 + 1 / no_eff))) - 1`, over the power.

        `uses` has each row's channel uses, where erasures pad some rows.
        """
        if not isinstance(received, tuple):
            raise ValueError(
                "with graded NACKs, channel must return (x_hat, no_eff), since the receiver "
                "measures a round's gain from no_eff; got only LLRs"
            )
        nats = ops.log1p(1 / received[1])
        uses = nats.shape[-1] if uses is None else uses
        return ops.stop_gradient(ops.expm1(ops.sum(nats, axis=-1) / uses) / power)

    def combine(self, state: State, index: Tensor | int, received: Any) -> tuple[State, Tensor]:
        """The state with this round in its buffer, and the decoder's input for each code block."""
        if self.adds_symbols:
            state, llr = self._chase(state, received)
        else:
            llr = self.demapped(self._modem(index), received)
        if isinstance(self.combiner, IRCombiner):
            soft = self.combiner(llr, state["soft"], round_index=index)
            state = {**state, "soft": soft}
        else:
            soft = self.codec.recover(llr, index)
        return state, ops.reshape(soft, (-1, self.codec.width // self.spec.frame.blocks))

    def demapped(self, modem: Modem, received: Any) -> Tensor:
        """A round's LLRs, from an estimate and its variance, or from the channel's own LLRs."""
        if isinstance(received, tuple):
            return modem.demap(*received)
        passed_by = {"demapper", "combiner"} if self.adds_symbols else {"demapper"}
        if parts := sorted(passed_by & set(self.spec.users_parts), reverse=True):
            raise ValueError(
                f"channel returned LLRs, so the {parts[0]} would never be called; "
                "leave it out, or return (x_hat, no_eff)"
            )
        return received

    def _chase(self, state: State, received: Any) -> tuple[State, Tensor]:
        """Symbols are combined before they are demapped. Rounds that come as LLRs are added."""
        assert self.combiner
        if isinstance(received, tuple):
            x_hat, no_eff = self.combiner(*received, (state["x_hat"], state["no_eff"]))
            state, llr = (
                {**state, "x_hat": x_hat, "no_eff": no_eff},
                self.modems[0].demap(x_hat, no_eff),
            )
            if "demapped" not in state:  # only a slot loop can mix the two
                return state, llr
            return {**state, "demapped": llr}, llr + state["summed"]
        summed = self.demapped(self.modems[0], received) + state.get("summed", 0.0)
        return {**state, "summed": summed}, summed + state.get("demapped", 0.0)

    def forgotten(self, state: State) -> State:
        """After a round. ARQ adds the symbols of a round's repetitions, and then drops them."""
        if not (self.adds_symbols and self.spec.keeps == "nothing"):
            return state
        blank = {
            name: ops.zeros_like(state[name]) for name in ("summed", "demapped") if name in state
        }
        x_hat, no_eff = symbols.erasures(ops.zeros_like(state["no_eff"]))
        return state | blank | {"x_hat": x_hat, "no_eff": no_eff}

    def decode(self, soft: Tensor, index: int) -> Tensor:
        return self.codec.decode(soft, index)

    def acknowledge(self, state: State, decoded: Tensor) -> tuple[State, Tensor, Tensor, Tensor]:
        """The new state, and for each packet whether it is accepted, is right, and is decided anew.

        A code block that has passed keeps its decision, whatever `decoded` holds for it.
        """
        frame = self.codec.frame
        decoded = ops.reshape(decoded, (-1, frame.blocks, frame.block_bits))
        llr = ops.where(state["passed"][..., None], state["llr"], decoded)
        right = ops.all(ops.equal(llr > 0, state["message"]), axis=-1)
        passed = self.framing.passes(llr) if frame.crc else right
        accepted = ops.all(passed, axis=-1)
        if frame.block_crc:
            accepted = accepted & self.framing.whole_passes(llr)
        new = ops.any(ops.not_equal(llr > 0, state["llr"] > 0), axis=(1, 2)) | (not frame.crc)
        return {**state, "llr": llr, "passed": passed}, accepted, ops.all(right, axis=-1), new

    def hears_nack(self, acked: Tensor) -> Tensor:
        """The feedback link. The estimator takes its exact mean instead, by `Feedback.apply`."""
        if self.spec.feedback.perfect:
            return ~acked
        draw = backend.uniform(acked)
        return ops.where(
            acked, draw < self.spec.feedback.ack_to_nack, draw >= self.spec.feedback.nack_to_ack
        )
