"""The layer that makes every round's coded bits."""

import warnings
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from scipy import sparse

from sionna_harq import checks
from sionna_harq.layers.base import Layer, check_bits, register
from sionna_harq.nr.plan import Plan
from sionna_harq.phy.code import code_for
from sionna_harq.phy.host import Tensor, ops


@register
class HARQEncoder(Layer):
    """Sionna's 5G LDPC code, rate-matched and interleaved for each round.

    `rv=[0, 2, 3, 1]` gives 3GPP's redundancy versions. `num_rounds=` without `rv` gives the
    self-decodable plan, which is not 3GPP signalling: round 1 is version 0, and each later round
    holds all information bits and the next parity bits not yet sent. With neither, the layer
    makes version 0, and a `HARQController` chooses the plan that suits its scheme.
    `base_graph` ("bg1" or "bg2") overrides the standard's choice. `buffer_bits` limits the circular
    buffer, as N_cb of TS 38.212 5.4.2.1 does.

    Call: bits `[..., k]` to coded bits `[..., rounds, n]`.
    """

    def __init__(
        self,
        k: int,
        n: int,
        num_bits_per_symbol: int = 2,
        *,
        rv: Sequence[int] | None = None,
        num_rounds: int | None = None,
        buffer_bits: int | None = None,
        base_graph: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        versions = None if rv is None else tuple(checks.per_round("rv", rv))
        self.plan = Plan(k, n, num_bits_per_symbol, versions, num_rounds, base_graph, buffer_bits)
        self.k, self.n, self.num_rounds = self.plan.k, self.plan.n, self.plan.rounds
        self.num_bits_per_symbol = self.plan.num_bits_per_symbol
        self.code = code_for(self.plan)
        if self.plan.num_rounds and (stuck := self.code.rounds_that_need_others()):
            advice = "" if 1 in stuck else "; the self-decodable plan (no rv) keeps it"
            warnings.warn(
                f"round{'s' * (len(stuck) > 1)} {', '.join(map(str, stuck))} of this plan cannot "
                f"be decoded alone at any SNR, so the plan loses diversity{advice}",
                stacklevel=2,
            )

    @property
    def pcm(self) -> sparse.csr_matrix:
        """The parity checks on `IRCombiner`'s soft buffer, for Sionna's `LDPCBPDecoder`."""
        return self.code.pcm.copy()

    def call(self, bits: Tensor) -> Tensor:
        check_bits(bits, self.k)
        coded = ops.take(self.code.encode(bits), self.code.positions.astype(np.int32), axis=-1)
        return ops.cast(coded, self.compute_dtype)

    def compute_output_shape(self, shape: tuple[int | None, ...]) -> tuple[int | None, ...]:
        return (*shape[:-1], self.num_rounds, self.n)

    def get_config(self) -> dict[str, Any]:
        return {**super().get_config(), **asdict(self.plan)}
