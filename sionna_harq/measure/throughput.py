"""A result's `throughput_share`, which 3GPP's tests count on packets that are sent back to back."""

from dataclasses import replace

from sionna_harq.link.description import Description
from sionna_harq.measure.delay import Interval
from sionna_harq.measure.measurement import Measured, Measurement
from sionna_harq.sampling.losses import Estimate
from sionna_harq.sampling.run import Stopping

_HALF_WIDTH = 0.1  # of its interval, for each unit of `rel_error`
_LEFT_OUT = "throughput_share has only bounds, as it needs a process on fades that we choose"


def precision(stopping: Stopping, is_search: bool = False) -> float:
    """Half of the interval that is aimed at. A search's own precision is for its margin alone."""
    return _HALF_WIDTH * max(stopping.rel_error, Stopping.rel_error * is_search)


def with_share(
    result: Measured, spec: Description, half_width: float, process: Estimate | None = None
) -> Measured:
    """The share of a `process`; or else that of the result's packets, if it is as good."""
    ratio = (1 - result.bler) / result.mean_rounds
    share: float | None = ratio
    if process:
        share, interval = process.value, (process.low, process.high)
    elif spec.has_lasting_fades:
        low, high = interval = _bounds(result)
        share = min(max(ratio, low), high) if high - low <= 2 * half_width else None
    else:
        (fewest, most), (least_lost, most_lost) = result.mean_rounds_ci, result.bler_ci
        interval = (1 - most_lost) / most, (1 - least_lost) / fewest
    notes = [note for note in result.notes if note != _LEFT_OUT] + [_LEFT_OUT] * (share is None)
    return replace(result, throughput_share=share, throughput_share_ci=interval, notes=tuple(notes))


def _bounds(result: Measurement) -> Interval:
    """They hold however the fades of successive packets depend on one another.

    A process starts a packet in at most every transmission. And where a new packet would need a
    second round, a transmission earns at most half a packet, whether it is the first or not.
    """
    retried = 1 - result.rounds_distribution_ci[0][1]
    low = 2 - result.mean_rounds_ci[1] - result.bler_ci[1]
    return max(low, 0.0), min(1 - retried / 2, 1 - result.bler_ci[0])
