"""Decoders: each takes the LLRs `[batch, width]` of a graph's bits, and returns new ones."""

from collections.abc import Callable
from functools import lru_cache

from sionna_harq.phy.code import Graph
from sionna_harq.phy.host import Tensor, sionna

Decoder = Callable[[Tensor], Tensor]


@lru_cache(maxsize=64)
def sionna_decoder(graph: Graph, precision: str) -> Decoder:
    """Sionna's belief propagation with its defaults, on the checks of `graph` alone."""
    return sionna.fec.ldpc.LDPCBPDecoder(graph.pcm, hard_out=False, precision=precision)
