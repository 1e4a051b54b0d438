"""A packet's score: the information that its rounds deliver, over the rate.

An ideal code fails below 1. The score orders fades from bad to good, so that samplers know where
to look. Every failure that is counted comes from the real link.
"""

import math

import numpy as np

from sionna_harq.sampling.link import LinkSpec
from sionna_harq.theory.units import Floats

_UNDECODABLE = 0.9  # the most that rounds score which cannot be decoded together


def score(spec: LinkSpec, snr: Floats, shares: Floats | None = None) -> Floats:
    """From SNRs `[packets, rounds, symbols]` to the score after each round `[packets, rounds]`.

    `shares[block, symbol]` is a symbol's part in a code block, and the worst block counts.
    """
    if spec.keeps == "symbols":
        snr = _running(np.add, snr)
    capacity, scale = _log1p(snr), 1 / (spec.bits_per_symbol * math.log(2))
    weakest = capacity.min(axis=-1, keepdims=True)
    # No symbol carries more than its bits, however strong it is.
    capacity /= _eighth_root(1 + _eighth_power(capacity * scale))
    if shares is None:
        mean = capacity.mean(axis=-1, keepdims=True).astype(float)
    else:
        mean = (shares @ capacity.transpose(1, 2, 0)).transpose(2, 0, 1).astype(float)
    # A round that is strong throughout is safer than its bits say. `flat` undoes the limit.
    flat = mean / _eighth_root(np.maximum(1 - _eighth_power(mean * scale), 1e-3))
    flat = np.maximum(flat, weakest)
    each = (0.6 * mean + 0.4 * flat) / spec.rate_nats
    if spec.keeps != "llrs":
        best = _running(np.maximum, each).min(axis=-1)
        return np.minimum(best, _UNDECODABLE) if spec.undecodable else best
    total = _running(np.add, each)
    for rounds in spec.undecodable:
        others = each * np.array([[m not in rounds] for m in range(each.shape[1])])
        total = np.minimum(total, _UNDECODABLE + _running(np.add, others))
    return total.min(axis=-1)


def _log1p(values: Floats) -> Floats:
    """NumPy vectorises its own only for AVX-512. The second term undoes the rounding of the sum."""
    total = 1 + values
    return np.log(total) + (values - (total - 1)) / total


def _eighth_power(values: Floats) -> Floats:
    return np.square(np.square(np.square(values)))


def _eighth_root(values: Floats) -> Floats:
    return np.sqrt(np.sqrt(np.sqrt(values)))


def _running(operation: np.ufunc, values: Floats) -> Floats:
    """`operation.accumulate` over the rounds, which NumPy does slowly on so short an axis."""
    values = values.copy(order="K")
    for m in range(1, values.shape[1]):
        operation(values[:, m - 1], values[:, m], out=values[:, m])
    return values


def equivalent_snr(spec: LinkSpec, scores: Floats) -> Floats:
    """The SNR that would give an ideal code these scores, were it the same in every round."""
    rounds = np.arange(1, scores.shape[1] + 1) if spec.keeps == "llrs" else 1
    return np.maximum(np.expm1(scores * spec.rate_nats / rounds), 1e-300)
