"""One round of many transport blocks. Only those that fail keep their memory."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sionna_harq import noise, threads
from sionna_harq.jit import Array
from sionna_harq.native.any_size import formats, steps
from sionna_harq.native.scratch import scratch

_TILE = 2**17  # values of the buffers that one thread takes together
_KEEPS = {"nothing": steps.NOTHING, "symbols": steps.SYMBOLS, "llrs": steps.LLRS}


class Held(NamedTuple):
    """Of a block that has failed."""

    payload: Array  # a bit a byte
    buffer: Array  # as `formats.buffer_sizes` has it


class Batch(NamedTuple):
    """Each array has a row for each block, but for `sinr`, which has their elements end to end."""

    formats: Array
    elements: Array
    layers: Array
    versions: Array
    sinr: Array
    held: Mapping[int, Held]  # by row; any other block is new


def held_bytes(blocks: Array, keeps: str) -> Array:
    """What each block takes, if it fails."""
    return blocks["bits"] + 4 * formats.buffer_sizes(blocks, keeps)


def send(
    batch: Batch, keeps: str, rng: np.random.Generator, in_threads: bool = True
) -> tuple[Array, dict[int, Held]]:
    """Each block's `steps.VERDICT`, and by row what is held of those that were not accepted.

    Each tile has its own draws, so no result depends on the number of threads.
    """
    blocks, verdicts = batch.formats, np.zeros(len(batch.formats), steps.VERDICT)
    if not len(blocks):
        return verdicts, {}
    sizes, tables = (
        formats.buffer_sizes(blocks, keeps),
        formats.tables_for(int(blocks["bits"].max())),
    )
    rounds = np.zeros(len(blocks), steps.ROUND)
    rounds["elements"], rounds["layers"] = batch.elements, batch.layers
    rounds["version"], rounds["sinr"] = batch.versions, _starts(batch.elements)
    sinr = np.require(batch.sinr, np.float32, ["C", "W"])

    def send_tile(work: tuple[slice, np.ndarray]) -> dict[int, Held]:
        rows, generator = work[0], np.random.SFC64(work[1])
        own, bits = rounds[rows], blocks["bits"][rows]
        own["payload"], own["buffer"] = _starts(bits), _starts(sizes[rows])
        payloads = np.unpackbits(generator.random_raw(bits.sum() // 64 + 1).view(np.uint8))
        buffers = scratch("buffers", (sizes[rows].sum(),))
        buffers.fill(0)

        def values_of(row: int) -> Held:
            payload = payloads[rounds["payload"][row] :][: blocks["bits"][row]]
            return Held(payload, buffers[rounds["buffer"][row] :][: sizes[row]])

        for row in filter(batch.held.__contains__, range(rows.start, rows.stop)):
            for place, kept in zip(values_of(row), batch.held[row], strict=True):
                place[:] = kept
        arrays = sinr, payloads, buffers, noise.seeded(generator), verdicts[rows]
        steps.send(blocks[rows], own, tables, _KEEPS[keeps], *arrays)
        failed = rows.start + np.flatnonzero(~verdicts["accepted"][rows])
        return {row: Held(*map(np.copy, values_of(row))) for row in failed.tolist()}

    firsts = np.flatnonzero(np.diff(_starts(sizes) // _TILE, prepend=-1)).tolist()
    tiles = map(slice, firsts, [*firsts[1:], len(blocks)])
    works = zip(tiles, rng.integers(2**63, size=(len(firsts), 2)), strict=True)
    parts = threads.spread(send_tile, works) if in_threads else map(send_tile, works)
    return verdicts, {row: own for part in parts for row, own in part.items()}


def _starts(sizes: Array) -> Array:
    return np.cumsum(sizes) - sizes
