"""One round of each transport block, from its payload to its verdict (TS 38.212 7.2 and 5.4.2).

A `block` is a record of `formats.FORMAT`. Words and LLRs are whole mother codewords here, with
their filler bits, so that nothing needs a table of its own size.
"""

from typing import Any

import numpy as np
from numba import float32

from sionna_harq import noise
from sionna_harq.jit import Array, kernel, part
from sionna_harq.native.any_size.formats import Tables
from sionna_harq.native.decoder import ITERATIONS
from sionna_harq.native.encoding import append_parity
from sionna_harq.native.long_blocks import decode_mother, lay_out
from sionna_harq.native.modem import CLEAN, Modem, demodulate, modulate
from sionna_harq.native.verdict import passes, remainder
from sionna_harq.nr.base_graph import CORE

NOTHING, SYMBOLS, LLRS = range(3)  # what a scheme keeps

# What differs from round to round. The last three say where the block's values begin.
ROUND = np.dtype(
    [(name, "i8") for name in ("elements", "layers", "version", "sinr", "payload", "buffer")]
)
VERDICT = np.dtype([("accepted", "?"), ("right", "?"), ("failed_blocks", "i8")])


@part
def _append_crc(word: Array, masks: Array, length: int) -> None:
    """The last `length` bits of `word` are zero, and become its CRC."""
    found = remainder(word, masks[len(masks) - len(word) :])
    for place in range(length):
        word[len(word) - 1 - place] = found >> place & 1


@part
def _masks_of(block: Any, tables: Tables) -> Array:
    """Of the whole's CRC."""
    masks = tables.crc16 if block.crc_bits == 16 else tables.crc24a
    return masks[len(masks) - block.bits - block.crc_bits :]


@part
def _share(elements: int, layers: int, code_blocks: int, index: int) -> int:
    """The symbols of one code block. It ends on the last layer, and later ones may be longer."""
    units, longer = divmod(elements // layers, code_blocks)
    return layers * (units + (index >= code_blocks - longer))


@part
def _rate_matched(block: Any, tables: Tables, uses: int, version: int) -> Modem:
    """Interleaving gives each bit of a symbol its own stretch of the circular buffer."""
    q, k, z = block.bits_per_symbol, block.block_bits, block.z
    fillers, axes = tables.info[block.graph] * z - k, min(q, 2)
    # Without the filler bits, the buffer runs from the first bit that is not punctured to `end`.
    first, end, start = (
        2 * z,
        block.columns * z - fillers,
        (2 + tables.starts[block.graph, version]) * z,
    )
    start = start if start < k else max(start - fillers, k)
    places = np.empty((axes, q // axes, uses), np.uint32)
    runs, count = np.empty((2 * q * (uses // (end - first) + 2), 3), np.int64), 0
    for axis in range(axes):
        for bit in range(q // axes):
            at, use = first + (start - first + (bit * axes + axis) * uses) % (end - first), 0
            while use < uses:
                length = min((k if at < k else end) - at, uses - use)
                place, row = at + fillers * (at >= k), places[axis, bit, use:]
                for i in range(length):
                    row[i] = place + i
                runs[count, 0], runs[count, 1], runs[count, 2] = use, place, length
                at, use, count = (
                    at + length if at + length < end else first,
                    use + length,
                    count + 1,
                )
    levels = tables.levels[q, :, : q // axes, : 1 << q // axes - 1].copy()
    signs = np.ones(places.shape, np.float32)  # the payloads are random, and need no scrambling
    return Modem(places, signs, runs[:count], levels, tables.least[q], True, True, True)


@part
def _encoded(block: Any, tables: Tables, carried: Array, modem: Modem) -> Array:
    """`[1, bits]`: a code block's word, as far as this round sends it."""
    z, info = block.z, tables.info[block.graph]
    columns = info + CORE
    for run in range(len(modem.runs)):
        columns = max(columns, -(-(modem.runs[run, 1] + modem.runs[run, 2]) // z))
    words = np.zeros((1, columns * z), np.uint8)
    word = words[0]
    for bit in range(len(carried)):
        word[bit] = carried[bit]
    if block.code_blocks > 1:
        _append_crc(word[: block.block_bits], tables.crc24b, block.block_bits - len(carried))
    append_parity(word, tables.shifts[block.graph, block.lifting], z, info)
    return words


@part
def _receive(modem: Modem, words: Array, sinr: Array, state: Array, sums: Array) -> None:
    """Add each symbol, in normal noise at its own SINR, to `sums`."""
    uses = len(sinr)
    x, z = np.zeros((2, uses), np.float32), np.empty((2, uses), np.float32)
    modulate(modem, words, np.zeros(1, np.int64), np.int64(0), np.empty_like(modem.places), x)
    noise.fill(state, z.ravel())
    for axis in range(2):
        for use in range(uses):
            gain = min(sinr[use], float32(CLEAN))
            sums[axis, use] += gain * x[axis, use] + np.sqrt(gain * float32(0.5)) * z[axis, use]
    for use in range(uses):
        sums[2, use] += min(sinr[use], float32(CLEAN))


@part
def _is_heard(llr: Array) -> bool:
    heard = False
    for bit in range(len(llr)):
        heard |= llr[bit] != 0
    return heard


@part
def _decoded(block: Any, tables: Tables, llr: Array) -> Array:
    """A check whose own parity bits have not come says nothing, and is left out."""
    info, columns = tables.info[block.graph], llr.reshape((block.columns, block.z))
    rows, count = np.empty_like(tables.orders[0]), 0
    for row in tables.orders[block.graph]:
        if row >= 0 and (row < CORE or _is_heard(columns[info + row])):
            rows[count], count = row, count + 1
    layout = lay_out(tables.shifts[block.graph, block.lifting], block.z, rows[:count])
    decided = np.empty(block.block_bits, np.float32)
    decode_mother(layout, info, np.int64(ITERATIONS), columns, decided)
    return decided


@part
def _combined(
    block: Any, tables: Tables, carried: Array, version: int, sinr: Array, state: Array,
    soft: Array, kept: Array,
) -> Array:  # fmt: skip
    """A code block's LLRs, with this round in them.

    Chase has `kept` sums, to which a round of round 1's length adds its symbols. Any other length
    interleaves the bits in another way, so such a round's LLRs are added instead.
    """
    uses, repeated = len(sinr), kept.shape[1]
    if uses:
        modem = _rate_matched(block, tables, uses, version)
        sums = kept if uses == repeated else np.zeros((3, uses), np.float32)
        _receive(modem, _encoded(block, tables, carried, modem), sinr, state, sums)
        if uses != repeated:
            demodulate(modem, sums, np.empty((2, uses), np.float32), soft)
    if not repeated:
        return soft
    llr, modem = soft.copy(), _rate_matched(block, tables, repeated, version)
    demodulate(modem, kept, np.empty((2, repeated), np.float32), llr)
    return llr


@part
def _send(
    block: Any, sent: Any, tables: Tables, keeps: int, sinr: Array, payload: Array, buffer: Array,
    state: Array, verdict: Any,
) -> None:  # fmt: skip
    """A code block that has passed keeps its decision, in the place of its LLRs."""
    count, width, masks = block.code_blocks, block.columns * block.z, _masks_of(block, tables)
    message, size = np.zeros(len(masks), np.uint8), len(masks) // count
    for bit in range(block.bits):
        message[bit] = payload[bit]
    _append_crc(message, masks, block.crc_bits)
    own_masks = tables.crc24b[len(tables.crc24b) - block.block_bits :] if count > 1 else masks
    passed, sums, whole, right, failed = buffer[:count], buffer[count * (1 + width) :], 0, True, 0
    for index in range(count):
        uses = _share(sent.elements, sent.layers, count, index)
        repeated = _share(block.elements, block.layers, count, index) if keeps == SYMBOLS else 0
        soft, carried = buffer[count + index * width :][:width], message[index * size :][:size]
        if not passed[index]:
            if keeps == NOTHING:
                soft.fill(0)
            kept = sums[: 3 * repeated].reshape((3, repeated))
            llr = _combined(block, tables, carried, sent.version, sinr[:uses], state, soft, kept)
            decided = _decoded(block, tables, llr)
            if passes(decided, own_masks):
                passed[index] = 1
                for bit in range(size):
                    soft[bit] = decided[bit]
        failed += not passed[index]
        if passed[index]:
            whole ^= remainder(soft[:size], masks[index * size :])
            for bit in range(size):
                right &= (soft[bit] > 0) == (carried[bit] > 0)
        sinr, sums = sinr[uses:], sums[3 * repeated :]
    verdict.accepted, verdict.right = not failed and not whole, not failed and right
    verdict.failed_blocks = failed


@kernel
def send(
    blocks: Array, rounds: Array, tables: Tables, keeps: int, sinr: Array, payloads: Array,
    buffers: Array, state: Array, verdicts: Array,
) -> None:  # fmt: skip
    for i in range(len(blocks)):
        sent = rounds[i]
        own = sinr[sent.sinr :], payloads[sent.payload :], buffers[sent.buffer :]
        _send(blocks[i], sent, tables, keeps, own[0], own[1], own[2], state, verdicts[i])
