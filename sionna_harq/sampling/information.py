"""A packet's score: the information that its rounds deliver, over the rate.

An ideal code fails below 1. The score orders fades from bad to good, so that samplers know where
to look. Every failure that is counted comes from the real link.
"""

import math

import numpy as np

from sionna_harq.sampling.link import LinkSpec
from sionna_harq.theory.units import Floats

_UNDECODABLE = 0.9  # the most that rounds score which cannot be decoded together


def score(spec: LinkSpec, snr: Floats) -> Floats:
    """From SNRs `[packets, rounds, symbols]` to the score after each round `[packets, rounds]`."""
    if spec.keeps == "symbols":
        snr = snr.cumsum(axis=1)
    capacity, scale = np.log1p(snr), 1 / (spec.bits_per_symbol * math.log(2))
    # No symbol carries more than its bits, however strong it is.
    limited = capacity / np.sqrt(np.sqrt(1 + np.square(np.square(capacity * scale))))
    mean = limited.mean(axis=-1, dtype=float)
    # A round that is strong throughout is safer than its bits say. `flat` undoes the limit.
    flat = mean / np.maximum(1 - (mean * scale) ** 4, 1e-6) ** 0.25
    each = (0.6 * mean + 0.4 * flat) / spec.rate_nats
    if spec.keeps != "llrs":
        best = np.maximum.accumulate(each, axis=1)
        return np.minimum(best, _UNDECODABLE) if spec.undecodable else best
    total = each.cumsum(axis=1)
    for rounds in spec.undecodable:
        others = (each * ~np.isin(np.arange(each.shape[1]), rounds)).cumsum(axis=1)
        total = np.minimum(total, _UNDECODABLE + others)
    return total


def equivalent_snr(spec: LinkSpec, scores: Floats) -> Floats:
    """The SNR that would give an ideal code these scores, were it the same in every round."""
    rounds = np.arange(1, scores.shape[1] + 1) if spec.keeps == "llrs" else 1
    return np.maximum(np.expm1(scores * spec.rate_nats / rounds), 1e-300)
