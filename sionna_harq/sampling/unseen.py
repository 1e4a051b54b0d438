"""A bound on the failures that a biased sample has not seen.

A biased sampler sends few packets through typical fades. If those fail now and then from noise,
they can hold most of the BLER, and the sample shows no sign of it. So packets are sorted by their
equivalent SNR, and the failure rate is followed from the last failures up to the best fades, as an
exponential in the SNR. Errors from noise fall at least that fast, and ever faster, so the slowest
fall that the packets allow gives an upper bound. It holds near the failures that were seen. Where
it lies far above all that they add up to, the rate is taken as level from the last of them on.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv

from sionna_harq.link.sending import Flags
from sionna_harq.sampling.losses import LEAST_EVENTS, TAIL
from sionna_harq.theory.units import Floats

BINS = 64
_ANCHOR = 20  # the failures of the best scores, from which the rate is followed
_SLOPES = np.r_[0, np.geomspace(0.05, 3000, 100)]
_FAR = 100  # times the seen rate; a bound past that rests on the shape of the fall alone
_DROP = 1.92  # in log likelihood, for one side of a 95% interval


def edges_of(snr: Floats) -> Floats:
    """`[rounds, BINS - 1]`: equivalent SNRs that split such packets `[packets, rounds]` evenly."""
    return np.quantile(snr, np.arange(1, BINS) / BINS, axis=0).T


@dataclass(frozen=True)
class Histogram:
    """`counts[:, round, bin]` sums 1, the failures, the weights and the log SNRs of a bin."""

    counts: Floats

    @classmethod
    def of(cls, snr: Floats, edges: Floats, failed: Flags, weight: Floats) -> "Histogram":
        """From the packets' equivalent SNRs `[packets, rounds]`."""
        rounds = len(edges)
        places = np.transpose(
            [np.searchsorted(edges[m], snr[:, m]) + BINS * m for m in range(rounds)]
        )
        values = 1, failed, weight, np.log(snr)
        counts = [
            np.bincount(places.ravel(), np.broadcast_to(v, snr.shape).ravel(), rounds * BINS)
            for v in values
        ]
        return cls(np.reshape(counts, (4, rounds, BINS)))

    def __add__(self, other: "Histogram") -> "Histogram":
        return Histogram(self.counts + other.counts)

    def as_json(self) -> list:
        return self.counts.tolist()

    @property
    def rates(self) -> Floats:
        """Of each round's failures, as its bins have them."""
        packets, failures, weight, _ = self.counts
        failing = (weight * failures / np.maximum(packets, 1)).sum(axis=1)
        return failing / np.maximum(packets.sum(axis=1), 1)

    def unseen(self, seen: Floats) -> Floats:
        """For each round, the most that scores above those of its failures may add to `seen`."""
        bounds, before = [], 1.0
        for m, (packets, failures, weight, logs) in enumerate(self.counts.swapaxes(0, 1)):
            bound, count = beyond(packets, failures, weight, logs).sum(), max(packets.sum(), 1)
            if bound > _FAR * seen[m]:
                clean = failures[::-1].cumsum()[::-1] == 0
                level = np.minimum(_most(0) / np.maximum((packets * clean).cumsum(), 1), 1) * clean
                bound = max(bound, weight @ level / count)
            bounds.append(min(bound, before))
            before = 2 * self.rates[m] + bounds[-1]  # a round only fails after the one before it
        return np.array(bounds)


def _most(failures: float) -> float:
    """Poisson's upper bound on the mean of such a count."""
    return float(gammaincinv(failures + 1, 1 - TAIL))


def beyond(packets: Floats, failures: Floats, weight: Floats, logs: Floats) -> Floats:
    """For each bin above the last with a failure, a bound on the BLER that it holds."""
    bound, used = np.zeros(len(packets)), packets > 0
    if not used.any():
        return bound + 1 / len(bound)
    packets, failures = packets[used], failures[used]
    below = np.minimum(weight[used].cumsum() / packets.sum(), 1)
    mass = np.diff(np.r_[0, below[:-1], 1])  # what the weights lack lies in the best fades
    from_top = failures[::-1].cumsum()[::-1]
    if from_top[0] < LEAST_EVENTS:  # too few for a slope: we only know that better fades fail less
        bound[used] = mass * np.minimum(_most(from_top[0]) / packets.cumsum(), 1) * (from_top == 0)
        return bound
    logs = logs[used] / packets

    base = logs[np.flatnonzero(from_top >= min(_ANCHOR, from_top[0]))[-1]]

    def fitted(anchor: int) -> tuple[Floats, int, int]:
        """From so many failures on: the rates at each slope, the least slope, and the likeliest."""
        first = np.flatnonzero(from_top >= min(anchor, from_top[0]))[-1]
        x, total = np.exp(np.minimum(logs[first:] - base, 100)), from_top[first]
        x = np.maximum(x - x[0], 0)
        fall = np.exp(-_SLOPES[:, None] * x)
        exposure = fall @ packets[first:]
        likelihood = -_SLOPES * (failures[first:] @ x) - total * np.log(exposure)
        rates = np.pad(fall * total / exposure[:, None], [(0, 0), (first, 0)])
        allowed = likelihood >= likelihood.max() - _DROP
        return rates, int(allowed.argmax()), int(likelihood.argmax())

    rates, least, likeliest = fitted(_ANCHOR)
    # Further down the fall is no faster, and better known. The last failures must bear it out.
    pick = max(least, min(fitted(8 * _ANCHOR)[1], likeliest))
    bound[used] = mass * rates[pick] * (from_top == 0)
    return bound
