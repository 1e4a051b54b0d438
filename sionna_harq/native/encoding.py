"""CRCs and LDPC encoding. A word may hold 32 packets at once: packet i is bit i of each value."""

from typing import Any

import numpy as np

from sionna_harq.jit import Array, bare, kernel, part
from sionna_harq.nr import base_graph
from sionna_harq.nr.base_graph import CORE
from sionna_harq.nr.code import Code
from sionna_harq.nr.crc import crc_length
from sionna_harq.nr.frame import Frame

GROUP = 32


class Encoder:
    """From payloads `[groups, payload_bits]` to words `[groups, blocks * width]`, as uint32."""

    def __init__(self, code: Code, frame: Frame) -> None:
        graph = code.graphs[-1]
        self._frame, self._places = frame, graph.places.astype(np.uint32)
        info = base_graph.INFO_COLUMNS[graph.base_graph]
        self._lifted = base_graph.shifts(graph.base_graph, graph.z), graph.z, info

    def __call__(self, payload: np.ndarray) -> np.ndarray:
        frame, groups = self._frame, len(payload)
        carried = np.zeros((groups, frame.blocks * frame.carried), np.uint32)
        carried[:, : frame.payload_bits] = payload
        if frame.crc:
            size = frame.payload_bits + frame.padding
            masks = frame.masks[:, : frame.carried].ravel()
            _append_crc(carried, size, masks, crc_length(frame.crc))
        words = np.zeros((groups * frame.blocks, len(self._places)), np.uint32)
        words[:, : frame.carried] = carried.reshape(len(words), -1)
        if frame.block_crc:
            _append_crc(words, frame.carried, frame.block_masks, crc_length(frame.block_crc))
        _encode(words, frame.block_bits, self._places, *self._lifted)
        return words.reshape(groups, -1)


@kernel
def _append_crc(words: Any, size: int, masks: Any, length: int) -> None:
    """Bits whose masks share a byte are summed first, which leaves 256 sums for each byte."""
    for word in words:
        sums = np.zeros((3, 256), np.uint32)
        for i in range(size):
            for byte in range(3):
                sums[byte, masks[i] >> 8 * byte & 255] ^= word[i]
        for place in range(length):
            for value in range(256):
                if value >> place % 8 & 1:
                    word[size + length - 1 - place] ^= sums[place // 8, value]


@kernel
def _encode(words: Array, k: int, places: Array, shifts: Array, z: int, info: int) -> None:
    mother = np.empty((np.int64(places.max()) // z + 1) * z, np.uint32)
    for word in words:
        mother.fill(0)
        for bit in range(k):
            mother[bit] = word[bit]
        append_parity(mother, shifts, z, info)
        for bit in range(k, len(word)):
            word[bit] = mother[places[bit]]


@bare
def _add_turned(word: Array, column: int, shift: int, z: int, total: int) -> None:
    """Add a column, turned by `shift`, to the column `total`."""
    source, target, rest = np.uint64(column * z), np.uint64(total * z), np.uint64(z - shift)
    for i in range(rest):
        word[target + i] ^= word[source + np.uint64(shift) + i]
    for i in range(np.uint64(shift)):
        word[target + rest + i] ^= word[source + i]


@part
def append_parity(word: Array, shifts: Array, z: int, info: int) -> None:
    """Fill the parity columns of a mother codeword, which are zero, as far as it is long.

    In the sum of the core's rows, every parity column cancels but one turn of the first. The core's
    first three rows then give its other three columns, and each later row its own.
    """
    turn = 0
    for row in range(CORE):
        turn ^= max(shifts[row, info], 0)  # two of its three shifts are equal
    for row in range(CORE):
        for column in range(info):
            if shifts[row, column] >= 0:
                _add_turned(word, column, (shifts[row, column] - turn) % z, z, info)
    for total in range(info + 1, len(word) // z):
        row = total - info - (total < info + CORE)
        for column in range(min(total, info + CORE)):
            if shifts[row, column] >= 0:
                _add_turned(word, column, np.int64(shifts[row, column]), z, total)
