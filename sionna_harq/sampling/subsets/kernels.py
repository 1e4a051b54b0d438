"""The particles' hot loops. The last axis of an array counts particles, so that loops vectorise."""

import math
from typing import Any

import numpy as np
from numba import float32, int32

from sionna_harq import noise
from sionna_harq.jit import Array, kernel, part
from sionna_harq.sampling import information
from sionna_harq.sampling.subsets import layered
from sionna_harq.sampling.subsets.bands import Guide
from sionna_harq.sampling.subsets.synthesis import fade, reshaped
from sionna_harq.sampling.subsets.tables import Tables

_BLOCK = 256  # particles whose normals stay in the cache
_limited, _delivered = part(information.limited), part(information.delivered)


@part
def _log1p(x: Any) -> Any:
    """`ln(m 2^e) = e ln 2 + 2 artanh((m - 1) / (m + 1))`. A call to `log` is not vectorised."""
    bits = np.float32(float32(1) + x).view(np.int32)
    exponent = int32(int32(bits - noise.ROOT_HALF) >> 23)
    excess = np.int32(bits - (exponent << 23)).view(np.float32) - float32(1) if exponent else x
    s, series = excess / (excess + float32(2)), float32(0)
    for term in noise.LOG_SERIES:
        series = series * (s * s) + term
    return series * s + float32(exponent) * float32(math.log(2))


@part
def _gains(t: Tables, w: Array, out: Array) -> None:
    """The rows of `View.gains`, for one layer."""
    (antennas, size, count), points = w.shape, len(t.round_of) * t.points
    real, imag = np.empty(count, w.dtype), np.empty(count, w.dtype)
    late, turned = np.empty(count, w.dtype), np.empty(count, w.dtype)
    along, across = np.empty(count, np.float32), np.empty(count, np.float32)
    mean, basis, drifts = t.mean, t.basis, t.drifts
    out.fill(0)
    for p in range(points):
        for i in range(count * drifts):
            along[i] = across[i] = 0
        for antenna in range(antennas):
            direct, amplitude, own = t.direct[0, antenna], t.amplitudes[antenna], w[antenna]
            fade(direct * mean[p], amplitude, basis[p], own, real, imag)
            if len(t.envelope):
                for i in range(count):
                    out[p, i] += reshaped(t.envelope, real[i] ** 2 + imag[i] ** 2)
            else:
                for i in range(count):
                    out[p, i] += real[i] * real[i] + imag[i] * imag[i]
            if drifts:
                fade(direct * mean[points + p], amplitude, basis[points + p], own, late, turned)
                for i in range(count):
                    along[i] += real[i] * late[i] + imag[i] * turned[i]
                    across[i] += real[i] * turned[i] - imag[i] * late[i]
        for i in range(count * drifts):
            scale = float32(1) / max(out[p, i], float32(1e-18))
            a, b = along[i] * scale, across[i] * scale
            out[points + p, i] = min(a * a + b * b, float32(1e6))
    for push in range(len(out) - len(t.mean)):
        row = t.basis.shape[1] + push // 2 + push % 2 * (size // 2)
        for antenna in range(antennas):
            for i in range(count):
                out[len(t.mean) + push, i] += w[antenna, row, i] * float32(antennas**-0.5)


@part
def _pushes(t: Tables, m: int, power: Array, gains: Array, on: tuple[Any, Any], out: Array) -> None:
    """The share by which the pushes change a weak point's SNR, `on` the pilots and the data."""
    points, count, knee = t.portions.shape[2], len(out), t.knee[m]
    out.fill(1e-20)
    scale = t.noise[m] / float32(2 * points)
    for p in range(points):
        for i in range(count):
            snr = gains[m * points + p, i] * power[i]
            share = np.square(np.square(knee / (knee + snr)))
            out[i] += snr * share * scale
    pilots, data = gains[len(t.mean) + 2 * m], gains[len(t.mean) + 2 * m + 1]
    for i in range(count):
        out[i] = (pilots[i] * on[0] + data[i] * on[1]) / np.sqrt(out[i])


@part
def _report(t: Tables, m: int, powers: Array, gains: Array, out: Array) -> None:
    """The SNR that the receiver measures in round m. Its estimate's noise counts as signal."""
    (_, blocks, points), count = t.portions.shape, len(out)
    sent, push = np.flatnonzero(t.round_of == m), np.zeros(count, "f4")
    out.fill(0)
    for n in sent:
        power, floor, knee = powers[m] / t.noise[n], t.cross[n] * t.noise[n], t.knee[n]
        if t.pushed:
            _pushes(t, n, power, gains, (t.report_push[n], float32(0)), push)
        for p in range(points):
            portion = float32(0)
            for block in range(blocks):
                portion += t.portions[n, block, p] / float32(blocks * len(sent))
            for i in range(count):
                snr = gains[n * points + p, i] * power[i]
                amplitude = float32(1) + float32(0.5) * push[i] * np.square(knee / (knee + snr))
                out[i] += portion * _log1p(snr * amplitude * amplitude + floor)
    for i in range(count):
        out[i] = math.expm1(out[i])


@part
def _scores(t: Tables, powers: Array, gains: Array, drifts: bool, out: Array) -> None:
    """`information.score` of the SNRs that `View` describes, for the worst code block."""
    (_, blocks, points), count, one = t.portions.shape, gains.shape[1], float32(1)
    kept = np.zeros((points if t.adds_snrs.any() else 1, count), np.float32)
    mean = np.empty((blocks, count), np.float32)
    totals = np.zeros((len(t.sums), blocks, count), np.float32)
    push, weakest, each = np.zeros(count, "f4"), np.empty(count, "f4"), np.empty(count, "f4")
    still, power = np.zeros(count, "f4"), np.empty(count, "f4")
    for n, m in enumerate(t.round_of):
        first = n * points
        knee, cross, ceiling, rate = t.knee[n], t.cross[n], t.ceiling[n], t.rate[n]
        for i in range(count):
            power[i] = powers[m, i] / t.noise[n]
        if t.pushed:
            _pushes(t, n, power, gains, (t.pilot_push[n], t.data_push[n]), push)
        mean.fill(0)
        weakest.fill(np.inf)
        for p in range(points):
            distortion = gains[len(t.round_of) * points + first + p] if drifts else still
            summed, keep = kept[p % len(kept)], float32(t.adds_snrs[n])
            for i in range(count):
                snr = gains[first + p, i] * power[i] + float32(1e-30)
                change = one + push[i] * np.square(knee / (knee + snr))
                snr /= one + cross / snr + snr * distortion[i]
                summed[i] = keep * summed[i] + snr * min(max(change, float32(0.05)), float32(20))
            for i in range(count):
                capacity = _log1p(summed[i])
                weakest[i], each[i] = min(weakest[i], capacity), _limited(capacity, ceiling)
            for block in range(blocks):
                portion = t.portions[n, block, p]
                for i in range(count * (portion > 0)):
                    mean[block, i] += portion * each[i]
        out[m].fill(np.inf)
        for block in range(blocks):
            for i in range(count):
                each[i] = _delivered(mean[block, i], weakest[i], ceiling) / rate
            for j in range(len(t.sums)):
                total, start, counts = totals[j, block], t.sums[j, 0], t.sums[j, n + 1]
                for i in range(count):
                    own = counts * each[i]
                    total[i] = total[i] + own if t.adds_nats else max(total[i], own)
                    out[m, i] = min(out[m, i], start + total[i])


@part
def _see(t: Tables, transmit: Array | None, w: Array, out: Array) -> None:
    """`transmit` is that of the tables. As an argument, it lets Numba compile one branch only."""
    if transmit is None:
        _gains(t, w, out)
    else:
        layered.features(t, transmit, w, out)


@part
def _of_points(t: Tables, transmit: Array | None, powers: Array, seen: Array) -> Array:
    """The gains that a round's SNRs follow from. With layers, they depend on the powers."""
    if transmit is None:
        return seen
    return layered.gains(t, len(transmit), powers, seen)


@part
def _over_interference(t: Tables, powers: Array, seen: Array) -> Array:
    """From powers over the noise, to powers over the noise and the interference that they cause."""
    if not t.interference:
        return powers
    if t.own_interference:
        return powers / (float32(1) + seen[len(seen) - 1] * powers)
    return powers / (float32(1) + t.interference * powers)


@part
def _score(t: Tables, powers: Array, seen: Array, out: Array) -> None:
    """At each particle's own `powers`, which are `[rounds, particles]`."""
    drifts = t.drifts and t.transmit is None
    sinrs = _over_interference(t, powers, seen)
    _scores(t, sinrs, _of_points(t, t.transmit, sinrs, seen), drifts, out)


@part
def _guided_score(t: Tables, guide: Guide, seen: Array, out: Array) -> None:
    """At the levels that each particle's reports pick, and no better than its band allows.

    `seen` is `[features, particles]`, and `out` gets the scores as `[rounds, particles]`.
    """
    count, (levels, thresholds, has_band, band) = seen.shape[1], guide
    powers, report = np.empty((t.rounds, count), "f4"), np.empty(count, "f4")
    outside = np.zeros(count, "f4")
    for m in range(t.rounds):
        powers[m].fill(levels[m, 0])
    for m in range(t.rounds - 1 if levels.shape[1] > 1 else 0):
        sinrs = _over_interference(t, powers, seen)
        _report(t, m, sinrs, _of_points(t, t.transmit, sinrs, seen), report)
        for i in range(count):
            gain = report[i] / powers[m, i]
            if m == 0 and has_band:
                below = (band.low - gain) * band.slope_below
                above = (gain - band.high) * band.slope_above
                outside[i] = band.score_at_edge + max(below, above)
                gain = min(max(gain, band.low), band.high * float32(1 - 1e-6))
            level = 0
            while level < thresholds.shape[1] and thresholds[m + 1, level] <= gain:
                level += 1
            powers[m + 1, i] = levels[m + 1, level]
    _score(t, powers, seen, out)
    for m in range(1, t.rounds if has_band else 0):
        for i in range(count):
            out[m, i] = max(out[m, i], outside[i])


@part
def _copy(source: Array, first: int, target: Array, start: int, count: int) -> None:
    for row in range(len(source)):
        given, own = source[row, first:], target[row, start:]
        for i in range(count):
            own[i] = given[i]


@kernel
def scores(t: Tables, guide: Guide, powers: Array, gains: Array, reports: bool, out: Array) -> None:
    """Each round's score, or else its report. With no `powers`, the guide picks them."""
    for first in range(0, out.shape[1], _BLOCK):
        count = min(_BLOCK, out.shape[1] - first)
        own, found = np.empty((len(gains), count), "f4"), np.empty((t.rounds, count), "f4")
        given = np.empty((len(powers), count), "f4")
        _copy(gains, first, own, 0, count)
        _copy(powers, first, given, 0, count)
        if reports:
            sinrs = _over_interference(t, given, own)
            at_points = _of_points(t, t.transmit, sinrs, own)
            for m in range(t.rounds):
                _report(t, m, sinrs, at_points, found[m])
        elif len(powers):
            _score(t, given, own, found)
        else:
            _guided_score(t, guide, own, found)
        _copy(found, 0, out, first, count)


@kernel
def gains(t: Tables, w: Array, out: Array) -> None:
    (antennas, size, total), rows = w.shape, w.shape[0] * w.shape[1]
    for first in range(0, total, _BLOCK):
        count = min(_BLOCK, total - first)
        own, found = np.empty((rows, count), w.dtype), np.empty((len(out), count), "f4")
        _copy(w.reshape((rows, total)), first, own, 0, count)
        _see(t, t.transmit, own.reshape((antennas, size, count)), found)
        _copy(found, 0, out, first, count)


@kernel
def move(
    t: Tables, guide: Guide, old: Array, parents: Array, level: np.float32, step: Array,
    moves: int, state: Array, w: Array, last: Array,
) -> int:  # fmt: skip
    """Copies of `old[..., parents]` make `moves` moves into `w`. It counts the accepted ones.

    `last` holds the copies' scores, and is kept up to date.
    """
    (antennas, size, total), rows, accepted = w.shape, w.shape[0] * w.shape[1], 0
    given = old.reshape((rows, old.shape[2]))
    for first in range(0, total, _BLOCK):
        count = min(_BLOCK, total - first)
        now, new = np.empty((rows, count), w.dtype), np.empty((rows, count), w.dtype)
        z, found = np.empty((rows, count), "f4"), np.empty((t.rounds, count), "f4")
        seen, own = np.empty((t.features, count), "f4"), last[first:]
        for row in range(rows):
            for i in range(count):
                now[row, i] = given[row, np.uint64(parents[np.uint64(first + i)])]
        for _ in range(moves):
            noise.fill(state, z.ravel())
            for row in range(rows):
                s, rest = step[0, row % step.shape[1]], step[1, row % step.shape[1]]
                for i in range(count):
                    new[row, i] = rest * now[row, i] + s * z[row, i]
            _see(t, t.transmit, new.reshape((antennas, size, count)), seen)
            _guided_score(t, guide, seen, found)
            score = found[t.rounds - 1]
            for row in range(rows):
                for i in range(count):
                    now[row, i] = new[row, i] if score[i] < level else now[row, i]
            for i in range(count):
                if score[i] < level:
                    own[i], accepted = score[i], accepted + 1
        _copy(now, 0, w.reshape((rows, total)), first, count)
    return accepted


@kernel
def draw(means: Array, spreads: Array, counts: Array, state: Array, out: Array) -> None:
    """`out` is `[normals, particles]`, and gets so many particles of each rung in turn."""
    z = np.empty(out.shape[1] + out.shape[1] % 2, "f4")
    for row in range(len(out)):
        noise.fill(state, z)
        first = 0
        for rung, count in enumerate(counts):
            own, given = out[row, first:], z[first:]
            for i in range(count):
                own[i] = means[rung, row] + spreads[rung, row] * given[i]
            first += count


@kernel
def distances(means: Array, spreads: Array, u: Array, out: Array) -> None:
    """Add each particle's squared distance from each rung's mean, in that rung's spreads."""
    for first in range(0, u.shape[1], _BLOCK):
        count = min(_BLOCK, u.shape[1] - first)
        for row in range(len(u)):
            given = u[row, first:]
            for rung in range(len(out)):
                own, mean = out[rung, first:], means[rung, row]
                scale = u.dtype.type(1) / spreads[rung, row]
                for i in range(count):
                    own[i] += np.square((given[i] - mean) * scale)


@kernel
def normals(state: Array, out: Array) -> None:
    noise.fill(state, out)


@kernel
def superpose(effects: Array, slots: Array, cosines: Array, sines: Array, out: Array) -> None:
    """Each particle's sum of `effects[slot]` `[phases, sources, 2 * active]`, turned by its phases.

    There, real and imaginary parts take turns. `out` is `[sources, 2, active or more, particles]`.
    """
    _, phases, sources, size = effects.shape
    flat, width = effects.reshape(-1), np.uint64(sources * size)
    along, across = np.empty(width, "f4"), np.empty(width, "f4")
    for i, slot in enumerate(slots):
        along.fill(0)
        across.fill(0)
        first = np.uint64(slot * phases) * width
        for p in range(0, phases - 3, 4):  # four at a time spare most of the stores
            c0, c1, c2, c3 = cosines[p, i], cosines[p + 1, i], cosines[p + 2, i], cosines[p + 3, i]
            s0, s1, s2, s3 = sines[p, i], sines[p + 1, i], sines[p + 2, i], sines[p + 3, i]
            second = first + width
            third, fourth = second + width, second + width + width
            for f in range(width):
                a, b, c, d = flat[first + f], flat[second + f], flat[third + f], flat[fourth + f]
                along[f] += c0 * a + c1 * b + c2 * c + c3 * d
                across[f] += s0 * a + s1 * b + s2 * c + s3 * d
            first = fourth + width
        for p in range(phases - phases % 4, phases):
            for f in range(width):
                along[f] += cosines[p, i] * flat[first + f]
                across[f] += sines[p, i] * flat[first + f]
            first += width
        for source in range(sources):
            for j in range(size // 2):
                real = np.uint64(source * size + 2 * j)
                imag = real + np.uint64(1)
                out[source, 0, j, i] = along[real] - across[imag]
                out[source, 1, j, i] = along[imag] + across[real]
