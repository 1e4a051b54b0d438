"""The throughput of one HARQ process that sends packets back to back, while the fading runs on.

Fewer packets start in a bad fade, since each of them takes longer. So the share of transmissions
that deliver a packet is not that of packets which each meet a fresh channel. Here many independent
processes run for a while. Each transmission is credited with its packet's delivery, divided by the
packet's rounds. The first ones do not count, as every process begins with a new packet.
"""

import math

import numpy as np

from sionna_harq.fading.modes import Modes
from sionna_harq.fading.recorded.in_time import TooShortError
from sionna_harq.fading.sources import modes_of
from sionna_harq.link.description import Description
from sionna_harq.link.fades import Fades
from sionna_harq.link.sending import Link, Outcomes
from sionna_harq.sampling import intervals, seeds
from sionna_harq.sampling.losses import TAIL, Estimate
from sionna_harq.theory.policy import Policy
from sionna_harq.theory.units import Floats

_UNCOUNTED, _COUNTED = 2, 4  # rounds of a process, for each round that a packet may have
_FIRST_PROCESSES, _LEAST_PROCESSES = 256, 16
_MOST_COEFFICIENTS = 2**22  # of the processes that run together
# Unequal gaps are rounded to a common step: by at most this share, and on a bounded timeline.
_ROUNDING, _MOST_MODES = 0.05, 2048


def throughput_share(
    link: Link, policy: Policy, half_width: float, max_packets: int, seed: int
) -> Estimate | None:
    """It runs until its interval has that `half_width`.

    It gives None if the gaps have no common step, or if a recorded set is too short.
    """
    try:
        timeline = _timeline(link.spec)
    except TooShortError:
        return None
    if not timeline:
        return None
    modes, strides = timeline
    together = max(_MOST_COEFFICIENTS // math.prod(modes.shape), 1)
    each = (_UNCOUNTED + _COUNTED) * policy.rounds  # the most packets of a process
    most = max(max_packets // each, _LEAST_PROCESSES)
    credits, wanted = np.zeros(0), min(_FIRST_PROCESSES, most)
    while True:
        while len(credits) < wanted:
            stream = seeds.stream(seed, seeds.PROCESS, len(credits))
            count = min(wanted - len(credits), together)
            credits = np.r_[credits, _credits(link, policy, modes, strides, count, stream)]
        found = _estimate(credits)
        excess = (found.high - found.low) / (2 * half_width)
        if excess <= 1 or wanted == most:
            is_sample = (law := link.spec.recorded) and not law.exhaustive
            return _estimate(credits, law.rows) if law and is_sample else found
        wanted = min(math.ceil(wanted * min(1.1 * excess**2, 4)), most)


def _timeline(spec: Description) -> tuple[Modes, np.ndarray] | None:
    """The fading at evenly spaced steps, and the steps from each transmission to the next."""
    rounds, one = spec.num_rounds, spec.modes
    sent = (_UNCOUNTED + _COUNTED + 1) * rounds
    slot = spec.slot if spec.needs_slot else None
    gaps = np.array(spec.intervals or [1.0] * len(spec.transmissions))
    for parts in range(1, 9):
        step = gaps.min() / parts
        strides = np.round(gaps / step).astype(int)
        steps = sent * max(int(strides[own].sum()) for own in spec.of_rounds)
        if strides.max() > 1 and steps * one.shape[2] > _MOST_MODES:
            break
        if np.allclose(strides * step, gaps, rtol=_ROUNDING, atol=0):
            seconds = (step,) * steps if spec.intervals else None
            return modes_of(spec.fading, slot, steps, seconds, spec.senders), strides
    return None


def _credits(
    link: Link,
    policy: Policy,
    modes: Modes,
    strides: np.ndarray,
    processes: int,
    seed: np.random.SeedSequence,
) -> Floats:
    """`[processes]`: each one's mean credit for a counted round."""
    rng, offsets = np.random.default_rng(seed.spawn(1)[0]), np.r_[0, strides.cumsum()]
    first, end = _UNCOUNTED * policy.rounds, (_UNCOUNTED + _COUNTED) * policy.rounds
    (fading, set_rows), credits = modes.draw(processes, rng), np.zeros(processes)
    sent, now = np.zeros((2, processes), int)  # the rounds so far, and the step
    while len(rows := np.flatnonzero(sent < end)):
        ahead = fading[rows[:, None], now[rows, None] + offsets[:-1]]
        fades = Fades.of_modes(link.spec, ahead, None if set_rows is None else set_rows[rows])
        packets = link.send(fades, policy, seed.spawn(1)[0])
        rounds, delivered = _with_feedback_errors(link.spec, packets, rng)
        counted = np.clip(sent[rows] + rounds, first, end) - np.clip(sent[rows], first, end)
        credits[rows] += delivered / rounds * counted
        sent[rows] += rounds
        now[rows] += offsets[np.cumsum(link.spec.repetitions)[rounds - 1]]
    return credits / (end - first)


def _with_feedback_errors(
    spec: Description, packets: Outcomes, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Each packet's rounds, and whether it was delivered."""
    draws, feedback = rng.random(packets.nacked.shape), spec.feedback
    hears_nack = np.where(
        packets.nacked, draws >= feedback.nack_to_ack, draws < feedback.ack_to_nack
    )
    rounds = 1 + hears_nack[:, :-1].cumprod(axis=1).sum(axis=1)
    is_acked = ~packets.nacked[np.arange(len(rounds)), rounds - 1]
    return rounds, is_acked & ~packets.wrong.any(axis=1)


def _estimate(credits: Floats, set_rows: float = math.inf) -> Estimate:
    """From what the processes lack of the most, which is often nothing.

    The rows of a recorded set scatter no more than its processes do.
    """
    lacks, count = 1 - credits, len(credits)
    heaviest = max(float(lacks.max()), 0.5) - float(lacks.mean())
    variance = count * lacks.var(ddof=1) * (1 + count / set_rows)
    low, high = intervals.weighted(
        lacks.sum(), variance, max(heaviest, 0) * max(count / set_rows, 1), TAIL
    )
    if not credits.any():  # no scatter, though the next process might have delivered
        low = count * TAIL ** (1 / count)
    return Estimate(float(credits.mean()), max(1 - high / count, 0.0), min(1 - low / count, 1.0))
