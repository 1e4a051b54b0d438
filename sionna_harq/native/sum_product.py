"""Layered sum-product in 16-bit fixed point, on `LANES` checks at once.

A check combines magnitudes by `a [+] b = min(a, b) + f(a + b) - f(|a - b|)`, where a parabola
stands for `f(x) = ln(1 + e^-x)`. It has f's slope at 0, so weak inputs combine to a multiple of
their product, as they should. Min-sum overrates them, which shows when fading leaves a round weak.

Inside, a negative value is a 1, so that a sign bit is a decision. The lanes of check c take their
bits from `totals`, at the flat indices `bits[starts[c]:starts[c + 1]]` and onward.
"""

from typing import Any

import numpy as np
from numba import float32, njit

from sionna_harq.jit import part
from sionna_harq.native.lanes import (
    LANES,
    add,
    bit_and,
    bit_or,
    bit_xor,
    load,
    maximum,
    minimum,
    mul,
    shift_right,
    splat,
    store,
    sub,
    sub_to_zero,
    where_equal,
)

SCALE = 40  # steps in an LLR of 1
# Sionna's limit of 20. A bit has at most 30 checks, so no sum can overflow.
LIMIT = 20 * SCALE
MOST_DEGREE, _SHORT_CHECK = 19, 6  # bits of a check
WORK_ROWS = 3 * MOST_DEGREE
_KNEE, _SHIFT = 128, 9  # f(x) is (_KNEE - x)^2 / (4 _KNEE) below the knee
_SIZES, _BEFORE = MOST_DEGREE * LANES, 2 * MOST_DEGREE * LANES  # in `work`, after the inputs


@part
def quantise(llr: Any, out: Any) -> None:
    for bit in range(len(out)):
        scaled = min(max(llr[bit] * float32(-SCALE), float32(-LIMIT)), float32(LIMIT))
        out[bit] = np.int32(np.rint(scaled))


@part
def dequantise(totals: Any, llr: Any) -> None:
    for bit in range(len(llr)):
        llr[bit] = min(max(float32(totals[bit]), float32(-LIMIT)), float32(LIMIT)) / float32(-SCALE)


@part
def zeros(count: int) -> Any:
    """`[count, LANES]`, with each row on a cache line of its own."""
    flat = np.zeros((count + 1) * LANES, np.int16)
    first = -np.int64(flat.ctypes.data) % 64 // 2
    return flat[first : first + count * LANES].reshape((count, LANES))


@njit
def _box_plus(a: Any, b: Any) -> Any:
    low, knee = minimum(a, b), splat(_KNEE)
    near, far = sub_to_zero(knee, sub(maximum(a, b), low)), sub_to_zero(knee, add(a, b))
    excess = add(mul(sub(near, far), add(near, far)), splat(1 << _SHIFT - 1))
    return sub(low, shift_right(excess, splat(_SHIFT)))


@njit
def _magnitude(value: Any) -> Any:
    return maximum(value, sub(splat(0), value))


@njit
def _signed(magnitude: Any, sign: Any) -> Any:
    """`magnitude`, negated where `sign` is negative."""
    ones = shift_right(sign, splat(15))
    return sub(bit_xor(magnitude, ones), ones)


@part
def update(starts: Any, bits: Any, totals: Any, messages: Any, work: Any, kept: Any) -> None:
    """Each check in turn. `kept` is 0 in lanes whose messages belong to an earlier frame."""
    keep = load(kept, 0)
    for check in range(len(starts) - 1):
        first, sign = np.uint64(starts[check]), splat(0)
        last = np.int64(starts[check + 1]) - np.int64(first) - 1
        for i in range(last + 1):
            edge = first + np.uint64(i)
            given = sub(
                load(totals, bits[edge]), bit_and(load(messages, edge * np.uint64(LANES)), keep)
            )
            store(work, LANES * i, given)
            size = minimum(_magnitude(given), splat(LIMIT))
            store(work, _SIZES + LANES * i, size)
            sign = bit_xor(sign, given)
        others = load(work, _SIZES)
        for i in range(1, last):
            store(work, _BEFORE + LANES * i, others)
            others = _box_plus(others, load(work, _SIZES + LANES * i))
        after = load(work, _SIZES + LANES * last)
        for i in range(last, -1, -1):
            edge, given = first + np.uint64(i), load(work, LANES * i)
            message = _signed(others, bit_xor(sign, given))
            store(messages, edge * np.uint64(LANES), message)
            store(totals, bits[edge], add(given, message))
            others = after
            if i > 1:  # the next bit has others on both sides
                others = _box_plus(load(work, _BEFORE + LANES * (i - 1)), after)
                after = _box_plus(after, load(work, _SIZES + LANES * (i - 1)))


@part
def update_weakest(starts: Any, bits: Any, totals: Any, messages: Any, work: Any) -> None:
    """`update`, but a check combines only its four weakest inputs, in four steps for all its bits.

    The two weakest get the combination of the others, and every other bit that of all. That
    overrates a check by the inputs that it leaves out, and underrates it by a bit's own. On a
    short check, the two cancel best without the fourth.
    """
    for check in range(len(starts) - 1):
        first, end, sign = np.uint64(starts[check]), np.uint64(starts[check + 1]), splat(0)
        weakest = second = third = fourth = splat(LIMIT)
        for edge in range(first, end):
            given = sub(load(totals, bits[edge]), load(messages, edge * np.uint64(LANES)))
            store(work, (edge - first) * np.uint64(LANES), given)
            sign, size = bit_xor(sign, given), _magnitude(given)
            weakest, size = minimum(weakest, size), maximum(weakest, size)
            second, size = minimum(second, size), maximum(second, size)
            third, fourth = minimum(third, size), minimum(fourth, maximum(third, size))
        if end - first > _SHORT_CHECK:
            third = _box_plus(third, fourth)
        to_weakest, to_second = _box_plus(second, third), _box_plus(weakest, third)
        to_others = _box_plus(to_weakest, weakest)
        for edge in range(first, end):
            given = load(work, (edge - first) * np.uint64(LANES))
            size = _magnitude(given)
            message = where_equal(size, second, to_second, to_others)
            message = _signed(where_equal(size, weakest, to_weakest, message), bit_xor(sign, given))
            store(messages, edge * np.uint64(LANES), message)
            store(totals, bits[edge], add(given, message))


@part
def violations(starts: Any, bits: Any, totals: Any, out: Any) -> None:
    """`out` is negative in the lanes where a check fails."""
    failed = splat(0)
    for check in range(len(starts) - 1):
        parity = splat(0)
        for edge in range(starts[check], starts[check + 1]):
            parity = bit_xor(parity, load(totals, bits[edge]))
        failed = bit_or(failed, parity)
    store(out, 0, failed)
