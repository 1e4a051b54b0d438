"""Layered sum-product decoding in 16-bit fixed point, on `LANES` frames at once.

A check combines magnitudes by `a [+] b = min(a, b) + f(a + b) - f(|a - b|)`, where a parabola
stands for `f(x) = ln(1 + e^-x)`. It has f's slope at 0, so weak inputs combine to a multiple of
their product, as they should. Min-sum overrates them, which shows when fading leaves a round weak.

Inside, a negative value is a 1, so that a sign bit is a decision.
"""

from typing import Any

import numpy as np
from numba import njit

from sionna_harq.native.jit import kernel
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
)

SCALE = 40  # steps in an LLR of 1
# Sionna's limit of 20. A bit has at most 30 checks, so no sum can overflow.
LIMIT = 20 * SCALE
MOST_DEGREE = 19  # of a check
_KNEE, _SHIFT = 128, 9  # f(x) is (_KNEE - x)^2 / (4 _KNEE) below the knee
_NEUTRAL = LIMIT + _KNEE  # a [+] _NEUTRAL is a


@njit(inline="always")
def _box_plus(a: Any, b: Any) -> Any:
    low, knee = minimum(a, b), splat(_KNEE)
    near, far = sub_to_zero(knee, sub(maximum(a, b), low)), sub_to_zero(knee, add(a, b))
    excess = add(mul(sub(near, far), add(near, far)), splat(1 << _SHIFT - 1))
    return sub(low, shift_right(excess, splat(_SHIFT)))


@njit(inline="always")
def _signed(magnitude: Any, sign: Any) -> Any:
    """`magnitude`, negated where `sign` is negative."""
    ones = shift_right(sign, splat(15))
    return sub(bit_xor(magnitude, ones), ones)


@njit(inline="always")
def _magnitude(value: Any) -> Any:
    return minimum(maximum(value, sub(splat(0), value)), splat(LIMIT))


@njit(inline="always")
def _rows(count: int) -> Any:
    """Zeros `[count, LANES]`, with each row on a cache line of its own."""
    flat = np.zeros((count + 1) * LANES, np.int16)
    first = -np.int64(flat.ctypes.data) % 64 // 2
    return flat[first : first + count * LANES].reshape((count, LANES))


@njit(inline="always")
def _iterate(starts: Any, bits: Any, totals: Any, messages: Any, work: Any, keep: Any) -> None:
    """Update each check in turn. `keep` is 0 in lanes whose messages belong to an earlier frame."""
    for check in range(len(starts) - 1):
        first, last = np.int64(starts[check]), np.int64(starts[check + 1])
        sign, before = splat(0), splat(_NEUTRAL)
        for edge in range(first, last):
            given = sub(load(totals, bits[edge]), bit_and(load(messages, edge), keep))
            store(work, 2 * (edge - first), given)
            store(work, 2 * (edge - first) + 1, before)
            sign, before = bit_xor(sign, given), _box_plus(before, _magnitude(given))
        after = splat(_NEUTRAL)
        for edge in range(last - 1, first - 1, -1):
            given = load(work, 2 * (edge - first))
            others = _box_plus(load(work, 2 * (edge - first) + 1), after)
            message = _signed(others, bit_xor(sign, given))
            store(messages, edge, message)
            store(totals, bits[edge], add(given, message))
            after = _box_plus(after, _magnitude(given))


@njit(inline="always")
def _violations(starts: Any, bits: Any, totals: Any) -> Any:
    """Negative in the lanes where a check fails."""
    failed = splat(0)
    for check in range(len(starts) - 1):
        parity = splat(0)
        for edge in range(starts[check], starts[check + 1]):
            parity = bit_xor(parity, load(totals, bits[edge]))
        failed = bit_or(failed, parity)
    return failed


@kernel
def decode_frames(starts: Any, bits: Any, width: int, iterations: int, llr: Any, out: Any) -> None:
    """Check c joins `bits[starts[c]:starts[c + 1]]`. A lane whose frame ends takes the next one."""
    totals, messages, work = _rows(width), _rows(len(bits)), _rows(2 * MOST_DEGREE)
    keep, failed, fresh = _rows(1), _rows(1), np.empty(width, np.int16)
    frames, spent = np.empty(LANES, np.int64), np.zeros(LANES, np.int64)
    limit, scale = np.float32(LIMIT), np.float32(-SCALE)
    started = finished = 0
    while True:
        for lane in range(LANES):
            keep[0, lane] = -1
            if spent[lane] and (failed[0, lane] >= 0 or spent[lane] == iterations):
                row = out[frames[lane]]
                for bit in range(len(row)):
                    fresh[bit] = totals[bit, lane]
                for bit in range(len(row)):
                    row[bit] = min(max(np.float32(fresh[bit]), -limit), limit) / scale
                spent[lane], finished = 0, finished + 1
            if spent[lane]:
                spent[lane] += 1
            elif started < len(llr):
                given = llr[started]
                for bit in range(width):
                    fresh[bit] = np.int32(np.rint(min(max(given[bit] * scale, -limit), limit)))
                for bit in range(width):
                    totals[bit, lane] = fresh[bit]
                frames[lane], spent[lane], keep[0, lane], started = started, 1, 0, started + 1
        if finished == len(llr):
            return
        _iterate(starts, bits, totals, messages, work, load(keep, 0))
        store(failed, 0, _violations(starts, bits, totals))
