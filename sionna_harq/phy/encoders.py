"""Reads the plan of one of Sionna's 5G encoders, and the sizes of any other encoder."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sionna_harq import checks
from sionna_harq.nr.plan import STANDARD, Plan
from sionna_harq.nr.transport import TransportPlan
from sionna_harq.phy.code import code_for
from sionna_harq.phy.crc import Framing
from sionna_harq.phy.host import Tensor, backend, ops, sionna
from sionna_harq.phy.validation import overrides

_LDPC, _TRANSPORT = sionna.fec.ldpc.LDPC5GEncoder, sionna.nr.TBEncoder


def is_stock(encoder: Any) -> bool:
    """Whether our tables give the very bits that `encoder` does, in every redundancy version."""
    return any(
        isinstance(encoder, kind) and not overrides(encoder, kind) for kind in (_LDPC, _TRANSPORT)
    )


def modulation_of(encoder: Any) -> int | None:
    """The bits a symbol that an encoder names."""
    if isinstance(encoder, _TRANSPORT):  # its interleaver sends the second bit one symbol later
        return int(backend.to_numpy(encoder.output_perm_inv)[1])
    bits = getattr(encoder, "num_bits_per_symbol", None)
    return None if bits is None else int(bits)


def plan_of(encoder: Any, num_bits_per_symbol: int, dtype: str) -> Plan | None:
    """The open plan of a 5G LDPC encoder, or None for another code."""
    if isinstance(encoder, _TRANSPORT):
        return _transport_plan(encoder, num_bits_per_symbol, dtype)
    if not isinstance(encoder, _LDPC):
        return None
    named = encoder.num_bits_per_symbol is not None
    return Plan(
        encoder.k, encoder.n, num_bits_per_symbol, base_graph=graph_of(encoder), interleaved=named
    )


def graph_of(encoder: Any) -> str:
    return "bg1" if encoder.k_ldpc == 22 * encoder.z else "bg2"


def _transport_plan(encoder: Any, num_bits_per_symbol: int, dtype: str) -> Plan:
    if int(encoder.num_tx) != 1:
        expected = "one value, as every packet has the same scrambling"
        raise checks.refuse("the TBEncoder's n_rnti", expected, f"{int(encoder.num_tx)} values")
    if int(encoder.k_padding) < 0:
        expected = f"at most its tb_size of {int(encoder.tb_size)}, or it drops the last bits"
        raise checks.refuse("the TBEncoder's target_tb_size", expected, int(encoder.k))
    plan = TransportPlan(
        *(int(encoder.k), int(encoder.n), num_bits_per_symbol),
        base_graph=graph_of(encoder.ldpc_encoder),
        padding=int(encoder.k_padding),
        lengths=tuple(int(length) for length in encoder.cw_lengths),
        wanted=STANDARD,
    )
    if not is_stock(encoder):
        return plan
    # A block of zeros shows the scrambling, and a random one that nothing else differs.
    bits = ops.convert_to_tensor(
        np.random.default_rng(0).integers(0, [[1], [2]], (2, plan.k)), dtype
    )
    theirs = backend.to_numpy(encoder(bits)).reshape(2, -1).astype(np.uint8)
    plan = replace(
        plan, scrambling=np.packbits(theirs[0]).tobytes().hex() if theirs[0].any() else None
    )
    code = code_for(plan)
    ours = code.select(code.encode(Framing(plan.frame(None)).attach(bits)), 0)
    if not np.array_equal(backend.to_numpy(ours), theirs):
        expected = "a TBEncoder whose bits are those of TS 38.212; TransportEncoder takes any size"
        raise checks.refuse("encoder", expected, f"one of {plan.k} bits in {plan.n} that differs")
    return plan


def probed(
    encoder: Callable[[Tensor], Any], k: int | None, dtype: str, rows: int = 2
) -> tuple[np.ndarray, Tensor]:
    """Random messages `[rows, k]`, and their coded bits `[rows, n]`."""
    if k is None:
        raise ValueError(
            "the encoder has no k until it is built: give HARQController k=, the information bits "
            "of a packet"
        )
    bits = np.random.default_rng(0).integers(0, 2, (rows, checks.integer("k", k, 1, 10**6)))
    coded = encoder(ops.convert_to_tensor(bits, dtype))
    shape = list(getattr(coded, "shape", ()))
    if len(shape) != 2 or shape[0] != rows:
        name = f"what encoder returns for bits {list(bits.shape)}"
        raise checks.refuse(name, f"of shape [{rows}, n]", shape)
    return bits, ops.cast(coded, dtype)


def systematic_places(encoder: Callable[[Tensor], Any], k: int, dtype: str) -> list[int] | None:
    """Where each information bit stands in a codeword, if they all do."""
    bits, coded = probed(encoder, k, dtype, 64)
    places = {column.tobytes(): i for i, column in enumerate(backend.to_numpy(coded).T > 0)}
    found = [places.get(column.tobytes(), -1) for column in bits.T > 0]
    return None if -1 in found else found
