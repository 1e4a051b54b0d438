"""A packet's score: the information that its rounds deliver, over the rate.

An ideal code fails below 1. The score orders fades from bad to good, so that samplers know where
to look. Every failure that is counted comes from the real link, so a poor score only costs packets.
`limited` and `delivered` take arrays here, and single values in the kernels of `subsets`.
"""

import math
from typing import Any

import numpy as np

from sionna_harq.link.description import Description
from sionna_harq.theory.units import Floats

UNDECODABLE = 0.98  # what rounds score that cannot be decoded together: just too little
# How much of a round's score is its bits, and how much its margin over the noise. It is tuned for
# the fewest packets on the TDL rows of benchmarks/bench_channels.py.
_BITS, _MARGIN = np.float32(0.6), np.float32(0.4)
# Failures are common up to a gap over an ideal code, plus some widths of the waterfall, which
# narrows with the root of the bits. Both are measured on LDPC, and a user's code gets more.
_GAP, _WIDTHS, _OTHER_CODE = 1.1, 12, 3
_ONE, _LEAST = np.float32(1), np.float32(1e-3)


def limited(capacity: Any, ceiling: Any) -> Any:
    """`C / (1 + (C / ceiling)^8)^(1/8)`: a symbol carries `C = ln(1 + snr)`, but at most its bits.

    The exponent makes the corner as sharp as that of QAM's information, and needs only roots.
    """
    ratio = np.square(np.square(np.square(capacity / ceiling)))
    return capacity / np.sqrt(np.sqrt(np.sqrt(_ONE + ratio)))


def delivered(mean: Any, weakest: Any, ceiling: Any) -> Any:
    """A round's nats a symbol, from the mean of `limited` and the capacity of its weakest symbol.

    Past the ceiling a round brings no more bits, but grows safer against noise. So part of this is
    the capacity of the flat round that has the same mean, which is the inverse of `limited`.
    """
    ratio = np.square(np.square(np.square(mean / ceiling)))
    flat = mean / np.sqrt(np.sqrt(np.sqrt(np.maximum(_ONE - ratio, _LEAST))))
    return _BITS * mean + _MARGIN * np.maximum(flat, weakest)


def failing(spec: Description) -> float:
    """The highest score at which failures are still common: `gap + widths / sqrt(bits)`."""
    return (_GAP + _WIDTHS / math.sqrt(spec.frame.payload_bits)) * (1 if spec.plan else _OTHER_CODE)


def halfway(spec: Description) -> float:
    """About the score at which half of the packets fail."""
    return _GAP + _WIDTHS / 4 / math.sqrt(spec.frame.payload_bits)


def sums_of(spec: Description) -> Floats:
    """`[sums, 1 + transmissions]`: a score is the least of some sums, each of a start and parts.

    The first takes all transmissions. Each other counts an undecodable set as `UNDECODABLE`, or
    one that is only unsafe as a score at which failures end.
    """
    starts = dict.fromkeys(spec.unsafe, failing(spec)) | dict.fromkeys(
        spec.undecodable, UNDECODABLE
    )
    rounds = range(len(spec.transmissions))
    return np.array(
        [[at, *(m not in own for m in rounds)] for own, at in ({(): 0.0} | starts).items()]
    )


def score(spec: Description, snr: Floats) -> Floats:
    """From the SNRs of flat, unrepeated rounds to the score after each: `[packets, rounds]`."""
    capacity = np.log1p(snr.cumsum(axis=1) if spec.keeps == "symbols" else snr)
    ceilings, rates = spec.ceilings, spec.rate_nats / spec.lengths
    each = delivered(limited(capacity, ceilings), capacity, ceilings) / rates
    running = np.cumsum if spec.keeps == "llrs" else np.maximum.accumulate
    return np.min([own[0] + running(each * own[1:], axis=1) for own in sums_of(spec)], axis=0)


def equivalent_snr(spec: Description, scores: Floats) -> Floats:
    """The SNR that would give an ideal code these scores, were it the same in every round."""
    lengths = np.divide(spec.channel_uses, spec.channel_uses[0])
    so_far = (lengths * spec.repetitions).cumsum() if spec.keeps == "llrs" else lengths
    so_far = np.maximum.accumulate(so_far)[: scores.shape[1]]
    return np.maximum(np.expm1(scores.astype(float) * spec.rate_nats / so_far), 1e-300)
