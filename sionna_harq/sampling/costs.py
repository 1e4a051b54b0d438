"""What a packet costs, in seconds on the two cores of docs/performance.md.

Choices rest on this model and never on the clock, so that a seed repeats. Only ratios matter, and
a factor of two changes little.
"""

import math
from statistics import fmean

from sionna_harq.link.description import Description
from sionna_harq.native.support import link_name

_CODED_BIT = {"native": 5e-9, "layer": 5e-8}  # from its encoding to its verdict
_OTHER_DECODER = 4e-7  # for each coded bit, where the decoder is not the fast one
_ELEMENT = {"native": 4e-9, "layer": 5e-8}  # for each resource element, antenna and layer
_EAGER_PACKET, _EAGER_ELEMENT = 1e-4, 2e-6  # through a channel that draws its own fades
_COEFFICIENT = 2e-8  # of a packet's fading
HARD = 2.5  # what a round costs at a failing fade, where the decoder never stops early


def round_seconds(spec: Description) -> float:
    """One round of one packet, at a usual fade, on average over its rounds."""
    link, rounds, each = link_name(spec), spec.transmissions, fmean(spec.repetitions)
    bits = each * fmean(own.channel_uses * min(own.bits_per_symbol, 10) for own in rounds)
    seconds = bits * (_CODED_BIT[link] + _OTHER_DECODER * (spec.receiver.decoder != "fast"))
    elements = each * fmean(own.slot.elements if own.slot else 0 for own in rounds)
    if not spec.is_sampled:
        return seconds + each * _EAGER_PACKET + _EAGER_ELEMENT * elements
    if spec.needs_slot:
        seconds += _ELEMENT[link] * elements * spec.modes.paths.count
    return seconds + _COEFFICIENT * math.prod(spec.modes.shape)


def biased_seconds(spec: Description) -> float:
    """A packet of a sampler that seeks failures, and so goes through about half of its rounds."""
    return (
        round_seconds(spec)
        * (HARD if spec.receiver.decoder == "fast" else 1)
        * (1 + spec.num_rounds)
        / 2
    )


def plain_seconds(spec: Description, failures: float) -> float:
    """A plain packet, which fails so many rounds on average."""
    return (
        round_seconds(spec)
        * (1 + failures)
        * (1 + (HARD - 1) * min(2 * failures, 1) * (spec.receiver.decoder == "fast"))
    )


def duration(seconds: float) -> str:
    units = (86_400, "days"), (3600, "hours"), (60, "minutes"), (0, "seconds")
    size, name = next(unit for unit in units if seconds >= 2 * unit[0])
    return f"{float(f'{seconds / max(size, 1):.2g}'):,g} {name}"
