"""Rounds that a scheduler chooses while a slot loop runs.

A controller's soft buffer holds only the bits that its own plan sends. A granted round may send any
bits of the mother code, so those are added up in a *whole* buffer beside it.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from sionna_harq import checks
from sionna_harq.layers.stages import Stages, State
from sionna_harq.link.round import Round
from sionna_harq.nr.plan import Plan
from sionna_harq.phy import tensors
from sionna_harq.phy.code import TensorCode, code_for
from sionna_harq.phy.host import Tensor, ops
from sionna_harq.phy.modem import Modem


class Grants:
    def __init__(self, stages: Stages) -> None:
        self._stages, self._spec = stages, stages.spec

    def checked(self, grant: Any) -> Round | None:
        """The grant, or None if it is the round that the controller would send anyway."""
        if grant is None:
            return None
        if not isinstance(grant, Round):
            raise checks.refuse("grant", "a Round", grant)
        spec, first = self._spec, self._spec.rounds[0]
        if spec.is_repeated:
            raise checks.refuse("grant", "left out on a link with repetitions", grant)
        is_usual = grant.size == first.size and grant.rv == (first.rv or 0)
        if is_usual and spec.keeps != "llrs" and len(set(spec.kinds)) == 1:
            return None
        if spec.keeps == "symbols":
            expected = "round 1's length, modulation and version, as chase repeats its symbols"
            raise checks.refuse("grant", expected, grant)
        fixed = {"encoder", "combiner"}
        if grant.bits_per_symbol != first.bits_per_symbol:
            fixed |= {"mapper", "demapper"}
        for part in sorted(fixed & set(spec.users_parts)):
            raise checks.refuse("grant", f"left out, as your own {part} cannot follow it", grant)
        self._code(grant)  # which refuses a size past the limits
        return grant

    def symbols(self, state: State, grant: Round) -> Tensor:
        frame, code = self._spec.frame, self._code(grant)
        message = ops.reshape(state["message"], (-1, frame.blocks * frame.block_bits))
        return self._modem(grant).map(code.select(code.encode(message), 1))

    def recovered(self, received: Any, grant: Round) -> Tensor:
        """A granted round's LLRs, at their places in the whole buffer."""
        return self._code(grant).recover(self._stages.demapped(self._modem(grant), received), 1)

    def decode(self, whole: Tensor, planned: Tensor | None) -> Tensor:
        """From the whole buffer, and the controller's own if it has one."""
        soft = ops.reshape(whole, (-1, self._whole.width))
        if planned is not None:
            rows = ops.reshape(planned, (-1, self._stages.codec.width // self._spec.frame.blocks))
            soft = soft + ops.take(tensors.padded(rows, rows.shape[-1] + 1), self._places, axis=-1)
        return self._stages.codec.decode_on(self._whole.graphs[0], soft)

    @property
    def _plan(self) -> Plan:
        assert self._spec.plan
        return self._spec.plan

    @property
    def _whole(self) -> TensorCode:
        return code_for(self._plan, whole=True)

    @cached_property
    def _places(self) -> np.ndarray:
        """Where each bit of the mother code lies in the controller's buffer, or one past that."""
        columns = code_for(self._plan).graphs[-1].columns
        places = np.full(self._whole.width, len(columns), np.int32)
        places[columns] = np.arange(len(columns))
        return places

    def _code(self, grant: Round) -> TensorCode:
        """Its second round is the granted one, since round 1 fixes the code."""
        versions = 0, checks.integer("the grant's rv", grant.rv, 0, 3)
        plan = replace(self._plan, rv=versions, num_rounds=2, retransmissions=[grant.size])
        return code_for(plan, whole=True)

    def _modem(self, grant: Round) -> Modem:
        own = self._stages.modems[0]
        bits = grant.bits_per_symbol
        return own if bits == own.bits else Modem(bits, self._spec.precision)
