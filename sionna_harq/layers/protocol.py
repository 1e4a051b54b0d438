"""The protocol on tensors, a round at a time. Masks keep finished packets as they ended."""

import math
import uuid
from collections.abc import Callable
from typing import Any, NamedTuple

from sionna_harq import checks
from sionna_harq.layers.grants import Grants
from sionna_harq.layers.levels import Levels
from sionna_harq.layers.stages import Stages, State
from sionna_harq.link.round import Round
from sionna_harq.phy import tensors
from sionna_harq.phy.host import Tensor, ops


class HARQState(NamedTuple):
    """Packets between two rounds. A state is a value, so N HARQ processes are N states.

    Attributes
    ----------
    power : [...], float
        The linear power of each row's next round. Under graded NACKs it follows the report.
    rounds : [...], int32
        The rounds that were sent so far.
    done : [...], bool
        Whether the sender has heard an ACK, or has no round left.
    success : [...], bool
        Whether the right bits were delivered.
    bits : [..., k], float
        The receiver's decision so far.
    llr : [..., k], float
        Its soft values.
    kept : dict
        The receiver's buffers. Their form may change, so do not rely on it.
    """

    power: Tensor
    rounds: Tensor
    done: Tensor
    success: Tensor
    bits: Tensor
    llr: Tensor
    kept: State

    @property
    def transmissions(self) -> Tensor:
        """Those that were sent so far, `[...]`. Without repetitions they are the `rounds`."""
        return ops.reshape(self.kept.get("sent", self.rounds), ops.shape(self.rounds))


class Protocol:
    """On states with one batch axis. `index` is all rows' transmission, if they are in step."""

    def __init__(self, stages: Stages) -> None:
        self._stages, self._mark = stages, f"of {uuid.uuid4().hex}"
        self._spec, self.grants = stages.spec, Grants(stages)

    def check(self, state: Any) -> None:
        """The mark is a key, so that it is known in graph mode too."""
        if not isinstance(state, HARQState):
            raise checks.refuse("state", "what start or receive returned", type(state).__name__)
        if self._mark not in state.kept:
            raise ValueError("state must be this controller's own, got one from another controller")

    def start(self, bits: Tensor, levels: Levels, old: HARQState | None = None) -> HARQState:
        stages = self._stages
        kept, llr = stages.start(bits), ops.zeros_like(ops.cast(bits, stages.codec.dtype))
        zero = llr[:, 0]
        kept |= {self._mark: zero, "acked": zero > 0}
        if self._spec.is_repeated:  # with the mean of ln(1 + snr) over the round so far
            kept |= {"sent": ops.cast(zero, "int32"), "nats": zero}
        if stages.adds_symbols:  # its rounds may come as symbols or as LLRs
            kept |= dict.fromkeys(("summed", "demapped"), ops.tile(llr[:, :1], (1, stages.codec.n)))
        new = HARQState(
            zero + levels.first, ops.cast(zero, "int32"), zero > 0, zero > 0, llr, llr, kept
        )
        if old is None:
            return new
        if "whole" in old.kept:
            kept["whole"] = ops.zeros_like(old.kept["whole"])
        fields = tensors.each_by_row(old.done, tuple(new[:-1]), tuple(old[:-1]))
        return HARQState._make([*fields, tensors.each_by_row(old.done, kept, dict(old.kept))])

    def transmit(
        self, state: HARQState, index: int | None = None, grant: Round | None = None
    ) -> Tensor:
        """Each row's next round, at unit power, whether or not it is done."""
        if grant:
            return self.grants.symbols(state.kept, grant)
        longest = max(self._spec.channel_uses) if index is None else 0

        def symbols(own: Tensor | int) -> Tensor:
            return tensors.padded(self._stages.symbols(state.kept["word"], own), longest)

        return self._in_its_round(symbols, state, index)

    def _in_its_round(
        self, stage: Callable[[Tensor | int], Any], state: HARQState, index: int | None
    ) -> Any:
        """What `stage` gives for each row's own round. Rounds that differ are run one by one."""
        spec = self._spec
        if spec.has_equal_rounds and spec.keeps != "llrs":
            return stage(0)
        if index is not None:
            return stage(index)
        if spec.has_equal_rounds:
            return stage(ops.minimum(state.transmissions, len(spec.transmissions) - 1))
        found = stage(0)
        for later in range(1, len(spec.transmissions)):
            found = tensors.each_by_row(state.transmissions >= later, stage(later), found)
        return found

    def _combined(self, state: HARQState, received: Any, index: int | None) -> tuple[State, Tensor]:
        """The buffers with this round in them, and the decoder's input, with a row a packet."""

        def combine(own: Tensor | int) -> tuple[State, Tensor]:
            size = self._spec.transmissions[own if isinstance(own, int) else 0].size
            if isinstance(received, tuple):
                part: Any = tuple(values[:, : size.channel_uses] for values in received)
            else:
                part = received[:, : size.n]
            kept, soft = self._stages.combine(dict(state.kept), own, part)
            return kept, ops.reshape(soft, (-1, self._stages.codec.width))

        return self._in_its_round(combine, state, index)

    def _decoded(
        self, state: HARQState, received: Any, index: int | None, grant: Round | None
    ) -> tuple[State, Tensor, Tensor]:
        """The buffers with this round in them, what the decoder got, and what it gave."""
        spec, kept = self._spec, dict(state.kept)
        if grant:
            soft = self.grants.recovered(received, grant)
            if spec.keeps == "llrs":
                soft = kept["whole"] = soft + kept.get("whole", 0.0)
            return kept, soft, self.grants.decode(soft, kept.get("soft"))
        kept, soft = self._combined(state, received, index)
        if "whole" in kept:
            return kept, soft, self.grants.decode(kept["whole"], soft)
        # The last round's checks include those of all others, and one without its bit says nothing.
        blocks = ops.reshape(soft, (-1, soft.shape[-1] // spec.frame.blocks))
        return (
            kept,
            soft,
            self._stages.decode(blocks, len(spec.transmissions) - 1 if index is None else index),
        )

    def receive(
        self,
        state: HARQState,
        received: Any,
        levels: Levels,
        index: int | None = None,
        grant: Round | None = None,
    ) -> HARQState:
        """A row decodes only at the end of its round. Before that, its buffers just fill."""
        spec, is_padded = self._spec, index is None and not grant
        gain = self._gain(state, received, is_padded)
        if not spec.is_repeated:
            return self._ended(state, received, levels, index, grant, gain)
        counts = ops.convert_to_tensor(spec.repetitions, gain.dtype)
        count = ops.take(counts, ops.minimum(state.rounds, spec.num_rounds - 1))
        nats = state.kept["nats"] + ops.log1p(gain * ops.stop_gradient(state.power)) / count
        counted = {"sent": state.transmissions + ops.cast(~state.done, "int32")}
        ends = [number == own[-1] for own in spec.of_rounds for number in own]
        if index is None or not ends[index]:
            kept = self._combined(state, received, index)[0] | counted | {"nats": nats}
            going_on = state._replace(kept=kept)
            if index is not None:
                return going_on
        gain = ops.expm1(nats) / ops.stop_gradient(state.power)
        ended = self._ended(state, received, levels, index, None, gain)
        kept = self._stages.forgotten(ended.kept) | counted | {"nats": ops.zeros_like(nats)}
        if index is not None:
            return ended._replace(kept=kept)
        has_ended = ops.take(ops.convert_to_tensor([*ends, True]), state.transmissions)
        fields = tensors.each_by_row(has_ended, tuple(ended[:-1]), tuple(going_on[:-1]))
        return HARQState._make([*fields, tensors.each_by_row(has_ended, kept, going_on.kept)])

    def _ended(
        self,
        state: HARQState,
        received: Any,
        levels: Levels,
        index: int | None,
        grant: Round | None,
        gain: Tensor,
    ) -> HARQState:
        stages, sending, acked = self._stages, ~state.done, state.kept["acked"]
        kept, soft, decoded = self._decoded(state, received, index, grant)
        # XLA cannot raise an error, so there a fault of the user's parts shows as NaN.
        faulty = ops.any(ops.isnan(soft), axis=-1, keepdims=True)
        decoded = ops.reshape(decoded, (-1, self._spec.frame.blocks * decoded.shape[-1]))
        kept, accepted, right, _ = stages.acknowledge(kept, ops.where(faulty, math.nan, decoded))
        listening = sending & ~acked  # a needless round changes nothing at the receiver
        llr = ops.where(listening[:, None], stages.framing.payload(kept["llr"]), state.llr)
        acked = acked | (listening & accepted) | ops.any(ops.isnan(llr), axis=-1)
        rounds = state.rounds + ops.cast(sending, "int32")
        return HARQState(
            power=self._next_power(state, levels, acked, gain),
            rounds=rounds,
            done=~(sending & stages.hears_nack(acked)) | (rounds >= self._spec.num_rounds),
            success=state.success | (listening & accepted & right),
            bits=ops.where(ops.isnan(llr), math.nan, ops.cast(llr > 0, llr.dtype)),
            llr=llr,
            kept=kept | {"acked": acked},
        )

    def _gain(self, state: HARQState, received: Any, is_padded: bool) -> Tensor:
        """What the receiver measures of this transmission, where it grades its NACKs."""
        if not self._spec.is_graded:
            return ops.zeros_like(state.power)
        each = ops.convert_to_tensor(self._spec.channel_uses, state.power.dtype)
        uses = (
            ops.take(each, ops.minimum(state.rounds, self._spec.num_rounds - 1))
            if is_padded
            else None
        )
        if uses is not None and isinstance(received, tuple):
            is_sent = ops.arange(received[1].shape[-1], dtype=uses.dtype) < uses[:, None]
            received = received[0], ops.where(is_sent, received[1], math.inf)
        return self._stages.gain(received, state.power, uses)

    def _next_power(self, state: HARQState, levels: Levels, acked: Tensor, gain: Tensor) -> Tensor:
        """After the round that `state` was due to send. A row that is done keeps its power."""
        last = self._spec.num_rounds - 1
        gain = ops.where(acked, math.inf, gain)  # a misread ACK is the NACK of the best gain
        rounds = state.rounds + ops.cast(~state.done, "int32")
        power = levels.after(ops.minimum(rounds, last), gain)
        return ops.where(state.done | (rounds > last), state.power, power)


def reshaped(state: HARQState, batch: tuple[Any, ...]) -> HARQState:
    """With these batch axes on its public fields."""
    flags = (ops.reshape(value, batch) for value in state[:4])
    rows = (ops.reshape(value, (*batch, value.shape[-1])) for value in state[4:6])
    return HARQState._make([*flags, *rows, state.kept])
