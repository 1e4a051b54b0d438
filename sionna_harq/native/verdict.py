"""What a decoded code block comes to: whether it is right, and what its CRCs say."""

from typing import Any

import numpy as np

from sionna_harq.jit import Array, kernel, part
from sionna_harq.native.encoding import GROUP
from sionna_harq.nr.crc import DECIDED


@kernel
def compare(llr: Any, blocks: Any, words: Any, right: Any, erased: Any) -> None:
    """`llr[i]` belongs to block `blocks[i]` of `right`, which is `[packets, blocks]`.

    `erased[i]` tells whether it is wrong, but only in bits that the decoder left undecided.
    """
    count = right.shape[1]
    for i, number in enumerate(blocks):
        row, block = divmod(number, count)
        word = words[row // GROUP, block * (words.shape[1] // count) :]
        mask, own = np.uint32(1 << row % GROUP), llr[i]
        wrong = misled = False
        for bit in range(len(own)):
            differs = (own[bit] > 0) != (word[bit] & mask != 0)
            wrong, misled = (
                wrong | differs,
                misled | (differs & (abs(own[bit]) > np.float32(DECIDED))),
            )
        right[row, block], erased[i] = not wrong, wrong and not misled


@part
def remainder(values: Array, masks: Array) -> Any:
    """Of a CRC, over bits or over the decisions of LLRs."""
    found = np.int32(0)
    for bit in range(len(values)):
        found = np.int32(found ^ (masks[bit] if values[bit] > 0 else 0))
    return found


@part
def passes(llr: Array, masks: Array) -> bool:
    """As `Framing.passes`: a word of zeros has no remainder, but fails if a bit is undecided."""
    ones = undecided = False
    for bit in range(len(llr)):
        ones, undecided = ones | (llr[bit] > 0), undecided | (llr[bit] >= np.float32(-DECIDED))
    return (ones or not undecided) and remainder(llr, masks) == 0


@kernel
def check(
    llr: Any, blocks: Any, block_masks: Any, masks: Any, passed: Any, remainders: Any
) -> None:
    """Whether each block passes, and its part in the whole's remainder."""
    for i, number in enumerate(blocks):
        row, block = divmod(number, passed.shape[1])
        passed[row, block] = passes(llr[i], block_masks)
        remainders[row, block] = remainder(llr[i], masks[block])
