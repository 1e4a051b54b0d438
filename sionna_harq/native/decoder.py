"""A layered LDPC decoder in Numba. It needs no tensor backend."""

from functools import lru_cache

import numpy as np

from sionna_harq import threads as cores
from sionna_harq.native import long_blocks, short_blocks
from sionna_harq.native.lanes import LANES
from sionna_harq.native.support import LEAST_Z
from sionna_harq.nr.code import Graph

# A layered iteration does the work of nearly two flooding ones, so this matches Sionna's 20.
ITERATIONS = 12


class LayeredDecoder:
    """Called on LLRs `[frames, graph.width]`, it returns those of the information bits.

    It uses `NUMBA_NUM_THREADS` threads, which is every core by default. A frame's result depends
    neither on the threads nor on the other frames.
    """

    def __init__(self, graph: Graph, iterations: int | None = None) -> None:
        self._iterations = iterations or ITERATIONS
        self._graph, self.is_long = graph, graph.z >= LEAST_Z
        kind = long_blocks if self.is_long else short_blocks
        self._kernel, self._tables = kind.decode, kind.tables(graph)

    def __call__(self, llr: np.ndarray, threads: int | None = None) -> np.ndarray:
        """Columns of `llr` past the graph's are ignored."""
        if llr.ndim != 2 or llr.shape[1] < self._graph.width:
            expected = f"[frames, {self._graph.width}]"
            raise ValueError(f"llr must be of shape {expected}, got {list(llr.shape)}")
        given, out = np.ascontiguousarray(llr, "f4"), np.empty((len(llr), self._graph.k), "f4")
        count = min(threads or cores.count(), 1 + len(llr) // (1 if self.is_long else 2 * LANES))
        parts = zip(*(np.array_split(v, count) for v in (np.arange(len(llr)), out)), strict=True)
        cores.spread(lambda part: self.decode(given, *part), parts)
        return out.astype(llr.dtype, copy=False)

    def decode(self, llr: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
        """Some rows of contiguous float32 LLRs, on this thread."""
        given = llr.view()
        given.flags.writeable = False  # so that one compiled signature serves every caller
        self._kernel(*self._tables, self._iterations, given, rows, out)


decoder_of = lru_cache(maxsize=64)(LayeredDecoder)
