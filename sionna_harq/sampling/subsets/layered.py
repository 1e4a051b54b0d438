"""A view's kernels for several layers, whose score must see each one's SINR.

The features of a point are the principal minors `m_S` of `H^H H`, for each set S of layers. At an
SNR s, the LMMSE equaliser leaves a layer the sum of `s^|S| m_S` over the sets that hold it, divided
by the same sum over all others. So they serve any power, and no term is negative, even where H is
singular. A set is numbered by its bits. The last axis of an array counts particles.
"""

import math

import numpy as np

from sionna_harq.jit import Array, bare, part
from sionna_harq.sampling.subsets.synthesis import fade, reshaped
from sionna_harq.sampling.subsets.tables import Tables


@part
def features(t: Tables, transmit: Array, w: Array, out: Array) -> None:
    """`out` has all points of each set from 1 on, and then any drift's power at an antenna."""
    (layers, sources), antennas, count = transmit.shape, len(t.amplitudes), w.shape[2]
    points, sets = len(t.round_of) * t.points, 1 << layers
    g, h = np.empty((sources, 2, count), w.dtype), np.empty((layers, 2, count), w.dtype)
    schur, minors = np.empty((sets // 2, layers, layers, 2, count)), np.ones((sets, count))
    out[(sets - 1) * points :].fill(0)
    for p in range(points):
        schur[0].fill(0)
        for antenna in range(antennas):
            _paths(t, transmit, p, w, antenna, g, h)
            for j in range(layers):
                for k in range(j, layers):
                    _add_product(schur[0, j, k], h[j], h[k])
            if t.drifts:
                _paths(t, transmit, points + p, w, antenna, g, h)
                drift, share = out[(sets - 1) * points + p], np.float32(1 / antennas)
                for j in range(layers):
                    for i in range(count):
                        drift[i] += share * (h[j, 0, i] * h[j, 0, i] + h[j, 1, i] * h[j, 1, i])
        _minors(schur, minors)
        for own in range(1, sets):
            for i in range(count):
                out[(own - 1) * points + p, i] = minors[own, i]


@part
def _paths(
    t: Tables, transmit: Array, row: int, w: Array, antenna: int, g: Array, h: Array
) -> None:
    """Each layer's fade `h` at one point and antenna, by way of each source's `g`."""
    antennas, count, zero = len(t.amplitudes), w.shape[2], t.mean.dtype.type(0)
    for source in range(len(g)):
        real, imag = g[source, 0], g[source, 1]
        fade(zero, t.amplitudes[antenna], t.basis[row], w[source * antennas + antenna], real, imag)
        for i in range(count if len(t.envelope) else 0):
            energy = max(real[i] ** 2 + imag[i] ** 2, 1e-35)
            scale = math.sqrt(reshaped(t.envelope, energy) / energy)
            real[i], imag[i] = scale * real[i], scale * imag[i]
    for layer in range(len(h)):
        direct, real, imag = t.mean[row] * t.direct[layer, antenna], h[layer, 0], h[layer, 1]
        for i in range(count):
            real[i], imag[i] = direct.real, direct.imag
        for source in range(len(g)):
            a, b = transmit[layer, source].real, transmit[layer, source].imag
            if a or b:
                for i in range(count):
                    x, y = g[source, 0, i], g[source, 1, i]
                    real[i], imag[i] = real[i] + a * x - b * y, imag[i] + a * y + b * x


@bare
def _add_product(out: Array, a: Array, b: Array) -> None:
    """`out += conj(a) b`, in double precision."""
    for i in range(out.shape[1]):
        p, q = np.float64(a[0, i]), np.float64(a[1, i])
        out[0, i] += p * b[0, i] + q * b[1, i]
        out[1, i] += p * b[1, i] - q * b[0, i]


@part
def _minors(schur: Array, minors: Array) -> None:
    """From the upper triangle in `schur[0]`.

    A set gains a layer by its pivot, which is in the Schur complement that the set has left.
    """
    layers, count = schur.shape[1], minors.shape[1]
    for k in range(layers):
        for own in range(1 << k):
            old, larger = schur[own], own + (1 << k)
            for i in range(count):
                minors[larger, i] = minors[own, i] * max(old[k, k, 0, i], 0.0)
            for j in range(k + 1, layers):
                for n in range(j, layers):
                    new, entry, a, b = schur[larger, j, n], old[j, n], old[k, j], old[k, n]
                    for i in range(count):
                        scale = 1 / max(old[k, k, 0, i], 1e-15 * old[j, j, 0, i], 1e-100)
                        new[0, i] = entry[0, i] - scale * (a[0, i] * b[0, i] + a[1, i] * b[1, i])
                        new[1, i] = entry[1, i] - scale * (a[0, i] * b[1, i] - a[1, i] * b[0, i])


@bare
def _harm(drift: float) -> float:
    """The noise that does as much harm as this drift, both over the true noise.

    The receiver does not know of the drift. Once that far exceeds the noise, its equaliser and its
    LLRs are overconfident, which costs more. The numbers are tuned to order real failures.
    """
    return drift * (1 + 7 * (drift / (drift + 16)) ** 2)


@part
def gains(t: Tables, layers: int, powers: Array, seen: Array) -> Array:
    """`[points * layers, particles]`: the gains that would give one layer the same SINRs.

    `powers` is `[rounds, particles]`. The drift counts as further noise.
    """
    points, sets, count = len(t.round_of) * t.points, 1 << layers, seen.shape[1]
    out = np.empty((points * layers, count), np.float32)
    snr, weights, sums = np.empty(count), np.ones((sets, count)), np.empty((layers, 2, count))
    clean = np.empty(count)
    for p in range(points):
        for i in range(count if p % t.points == 0 else 0):
            clean[i] = np.float64(powers[t.round_of[p // t.points], i]) / t.noise[p // t.points]
        for i in range(count):
            drift = seen[(sets - 1) * points + p, i] if t.drifts else 0
            snr[i] = clean[i] / (1 + _harm(clean[i] * drift)) if t.drifts else clean[i]
        sums[:, 0], sums[:, 1] = 1, 0
        for own in range(1, sets):
            weight, fewer = weights[own], weights[own & (own - 1)]
            minor = seen[(own - 1) * points + p]
            for i in range(count):
                weight[i] = fewer[i] * snr[i]
            for layer in range(layers):
                total = sums[layer, own >> layer & 1]
                for i in range(count):
                    total[i] += weight[i] * minor[i]
        for layer in range(layers):
            for i in range(count):
                out[p * layers + layer, i] = sums[layer, 1, i] / (sums[layer, 0, i] * clean[i])
    return out
