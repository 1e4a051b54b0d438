"""A layered LDPC decoder in Numba, vectorised across frames. It needs no tensor backend."""

import numpy as np
from scipy import sparse

from sionna_harq import threads as cores
from sionna_harq.native.kernel import MOST_DEGREE, decode_frames
from sionna_harq.native.lanes import LANES

# A layered iteration does the work of nearly two flooding ones, so this matches Sionna's 20.
ITERATIONS = 12


class LayeredDecoder:
    """Called on LLRs `[frames, pcm.shape[1]]`, it returns those of the first `kept` bits.

    It uses `NUMBA_NUM_THREADS` threads, which is every core by default. A frame's result depends
    neither on the threads nor on the other frames.
    """

    def __init__(self, pcm: sparse.csr_matrix, kept: int) -> None:
        if (degree := np.diff(pcm.indptr).max()) > MOST_DEGREE:
            raise ValueError(f"pcm must have at most {MOST_DEGREE} bits a check, got {degree}")
        self._starts, self._bits = pcm.indptr.astype(np.uint32), pcm.indices.astype(np.uint32)
        self._width, self._kept = pcm.shape[1], kept

    def __call__(self, llr: np.ndarray, threads: int | None = None) -> np.ndarray:
        """Columns of `llr` past the matrix's are ignored."""
        if llr.ndim != 2 or llr.shape[1] < self._width:
            raise ValueError(f"llr must be of shape [frames, {self._width}], got {list(llr.shape)}")
        given = np.ascontiguousarray(llr, np.float32).view()
        given.flags.writeable = False  # so that one compiled signature serves every caller
        out = np.empty((len(llr), self._kept), np.float32)
        threads = min(threads or cores.count(), -(-len(llr) // (2 * LANES)))

        def decode(part: int) -> None:
            rows = slice(part * len(llr) // threads, (part + 1) * len(llr) // threads)
            decode_frames(self._starts, self._bits, self._width, ITERATIONS, given[rows], out[rows])

        cores.spread(decode, range(threads))
        return out.astype(llr.dtype, copy=False)
