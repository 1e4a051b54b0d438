"""When a link's rounds are sent. The fading and the delay share one clock."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sionna_harq import checks, repeating
from sionna_harq.link import grids
from sionna_harq.link.settings import checked_interval
from sionna_harq.link.timing import Timing
from sionna_harq.link.typed import Given, Typed

_AGREEMENT = 0.01  # the share by which two typed times may differ


def completed(given: Given) -> Given:
    """With the times that follow from the others, for settings whose grid is completed."""
    if grids.has_grid(given):
        given = _with_slots_time(given)
    elif given.round_time is None and given.feedback_time is not None:
        raise ValueError("feedback_time needs round_time as well, or a grid")
    if given.law.flat or given.independent_rounds:
        return given
    if given.round_interval_ms is not None:
        given = _with_waits(given)
    elif given.feedback_time is not None:
        for interval in (apart := _intervals(given)):
            checked_interval("round_time plus feedback_time", interval)
        given = given.with_each("round_interval_ms", apart)
    if given.num_rounds > 1 and (given.round_interval_ms is None or lacks_doppler(given)):
        raise _no_clock(given)
    if max(given.counts) > 1 and lacks_doppler(given):
        raise ValueError(
            f"repetitions on {given.fading} fading need doppler_hz, since it decides how alike "
            "their fades are. A frozen channel has doppler_hz = 0"
        )
    return given


def lacks_doppler(given: Typed) -> bool:
    """A recorded set has its own, or is refused for its length."""
    return given.doppler_hz is None and not given.channel_file


def intervals(given: Typed) -> tuple[float, ...]:
    """Milliseconds from each transmission's start to the next one's, where the fading has time."""
    if given.law.flat or not (given.round_interval_ms or max(given.counts) > 1):
        return ()
    between = given.each("round_interval_ms") if given.round_interval_ms else ()
    return repeating.intervals(_within_rounds(given), between, _of_transmissions(given))


def _no_clock(given: Typed) -> ValueError:
    missing = ["round_interval_ms"] * (given.round_interval_ms is None)
    missing += ["doppler_hz"] * lacks_doppler(given)
    remedy = "A frozen channel has doppler_hz = 0"
    if given.round_interval_ms is None:
        remedy = "For the idealisation that each round fades anew, give independent_rounds = true"
    return ValueError(
        f"several rounds on {given.fading} fading need {' and '.join(missing)}, since the time "
        f"between them and the Doppler decide how alike their fades are. {remedy}"
    )


def _of_transmissions(given: Typed) -> list[float]:
    """The time of one transmission of each round."""
    return [symbols * grids.symbol_ms(given) for symbols in given.each("symbols")]


def _within_rounds(given: Typed) -> list[Sequence[float]]:
    typed = np.ravel(given.repetition_interval_ms or ()).tolist()
    name = "repetition_interval_ms"
    return repeating.within_rounds(name, typed, _of_transmissions(given), given.counts)


def _durations(given: Typed) -> list[float]:
    """From each round's start to the end of its last transmission."""
    pairs = zip(_within_rounds(given), _of_transmissions(given), strict=True)
    return [math.fsum(within) + last for within, last in pairs]


def _with_slots_time(given: Given) -> Given:
    own = _durations(given)[0]
    if given.round_time is None:
        only_delays = given.repetition_interval_ms is not None and given.law.flat
        is_asked = given.feedback_time is not None or only_delays
        return replace(given, round_time=own) if is_asked else given
    if not math.isclose(given.round_time, own, rel_tol=_AGREEMENT):
        expected = f"left out, or the slot's own {own:.4g} ms"
        if not given.law.flat and given.round_interval_ms is None:
            apart = given.round_time + (given.first("feedback_time") or 0)
            expected += f" (for rounds as far apart, give round_interval_ms = {apart:.10g})"
        raise checks.refuse("round_time", expected, given.round_time)
    return given


def _of_gaps(given: Typed) -> list[float]:
    """The time of the round that each gap follows. The last gap is repeated, as in `each`."""
    lengths = _durations(given)
    first = given.round_time or lengths[0]
    return [first * (own / lengths[0]) for own in lengths[:-1] + lengths[-2:-1] or lengths]


def _intervals(given: Typed) -> tuple[float, ...]:
    pairs = zip(_of_gaps(given), given.each("feedback_time"), strict=True)
    return tuple(own + wait for own, wait in pairs)


def _with_waits(given: Given) -> Given:
    """Where the delay is asked for, the wait for feedback is what a round leaves of its gap."""
    pairs = list(zip(_of_gaps(given), given.each("round_interval_ms"), strict=True))
    for own, interval in pairs:
        if interval < own * (1 - 1e-6):
            raise checks.refuse("round_interval_ms", f"at least the slot's {own:.4g} ms", interval)
    if given.round_time is None:
        return given
    if given.feedback_time is None:
        return given.with_each("feedback_time", tuple(max(gap - own, 0) for own, gap in pairs))
    for apart, (_, interval) in zip(_intervals(given), pairs, strict=True):
        if not math.isclose(apart, interval, rel_tol=_AGREEMENT):
            expected = f"left out, or the {apart:.4g} ms of round_time plus feedback_time"
            raise checks.refuse("round_interval_ms", expected, interval)
    return given


def timing(given: Typed) -> Timing | None:
    if given.round_time is None:
        return None
    has_gaps = given.repetition_interval_ms is not None and given.num_rounds > 1
    own = tuple(_durations(given)) if has_gaps else given.round_time
    return Timing(own, given.feedback_time or 0)


def cautions(given: Typed) -> Iterator[str]:
    for name, values in vars(own).items() if (own := timing(given)) else ():
        is_the_slots = name == "round_time" and grids.has_grid(given)
        if 0 < (value := np.min(values)) < 0.008 and not is_the_slots:  # one symbol at 120 kHz
            yield f"a {name} of {value:g} ms is under any symbol's; seconds were likely given"
