"""The steps of a user's slot loop, on states with any batch axes."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from sionna_harq.layers.allocator import PowerAllocator, levels_of
from sionna_harq.layers.base import check_bits
from sionna_harq.layers.protocol import HARQState, Protocol, reshaped
from sionna_harq.layers.stages import Stages
from sionna_harq.link.round import Round
from sionna_harq.phy import symbols, tensors, validation
from sionna_harq.phy.host import Tensor, backend, ops


class SlotLoop:
    """Each step runs as a graph, unless that would freeze a part of the user's.

    The allocator's weight is an input of the graph, so that it may change and learn.
    """

    def __init__(self, stages: Stages, protocol: Protocol, allocator: PowerAllocator) -> None:
        self._spec, self._dtype = stages.spec, stages.codec.dtype
        self._protocol, self._allocator = protocol, allocator
        is_ours = set(stages.spec.users_parts) <= {"channel"}
        self._run: Callable[..., Any] = backend.as_graph if is_ours else operator.call

    def start(self, bits: Tensor, state: HARQState | None) -> HARQState:
        if state is not None:
            self._protocol.check(state)
        return self._run(self._start, bits, state, self._weight())

    def transmit(self, state: HARQState, grant: Round | None) -> Tensor:
        self._protocol.check(state)
        return self._run(self._transmit, state, self._protocol.grants.checked(grant))

    def receive(self, state: HARQState, x_hat: Any, no_eff: Any, grant: Round | None) -> HARQState:
        self._protocol.check(state)
        no_eff = no_eff if no_eff is None or ops.is_tensor(no_eff) else np.asarray(no_eff)
        grant = self._protocol.grants.checked(grant)
        return self._run(self._receive, state, x_hat, no_eff, grant, self._weight())

    def _weight(self) -> Tensor:
        return ops.convert_to_tensor(self._allocator.log_powers.value)

    def _start(self, bits: Tensor, state: HARQState | None, weight: Tensor) -> HARQState:
        check_bits(bits, size := self._spec.frame.payload_bits)
        if state is not None:
            validation.check_shape("bits", bits, state.bits, size)
        levels = levels_of(self._allocator, self._dtype, weight)
        old = state and reshaped(state, (-1,))
        new = self._protocol.start(ops.reshape(bits, (-1, size)), levels, old)
        return reshaped(new, tuple(ops.shape(bits))[:-1])

    def _transmit(self, state: HARQState, grant: Round | None) -> Tensor:
        rows = reshaped(state, (-1,))
        x = self._protocol.transmit(rows, grant=grant)
        x = symbols.scale(x, ops.cast(~rows.done, self._dtype)[:, None])
        return ops.reshape(x, (*ops.shape(state.done), x.shape[-1]))

    def _receive(
        self, state: HARQState, x_hat: Any, no_eff: Any, grant: Round | None, weight: Tensor
    ) -> HARQState:
        rounds = [grant] if grant else self._spec.rounds
        uses, n = max(own.channel_uses for own in rounds), max(own.coded_bits for own in rounds)
        like = ops.repeat(state.llr[..., :1], uses, axis=-1)
        given = tensors.converted(x_hat) if no_eff is None else (tensors.converted(x_hat), no_eff)
        received = validation.from_channel(given, like, n, self._dtype, state.done, "the loop")
        levels = levels_of(self._allocator, self._dtype, weight)
        new = self._protocol.receive(reshaped(state, (-1,)), received, levels, grant=grant)
        return reshaped(new, tuple(ops.shape(state.done)))
