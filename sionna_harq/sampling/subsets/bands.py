"""Where the particles look under graded NACKs.

Packets then fail in separate places: at the lower edge of each level, and where noise reports a
deep fade as a better one. Particles that follow one score would crowd into the widest of those
places, and lose the others. So round 1's report is cut into *bands*, and each band gets a chain of
its own. Such a chain scores a particle by the worse of two things: the information that the policy
delivers, and how far the report lies outside the band.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from sionna_harq.link.description import Description
from sionna_harq.sampling.information import halfway
from sionna_harq.sampling.subsets.tables import Tables
from sionna_harq.theory.policy import Policy

Band = tuple[float, float]  # linear gains: the least in it, and the least above it

OPEN = 1e30  # the upper end of the last band
_MOST_BANDS, _MOST_EARLY_BANDS = 7, 3  # for the last round, and for each before it
# By what share of itself a report may differ from a view's, which sees only some points of a slot.
_SLOT_DOUBT, _FLAT_DOUBT = 0.03, 0.002


class Edges(NamedTuple):
    """A band's ends as linear gains, and how the score of a report outside them rises."""

    low: np.float32
    high: np.float32
    slope_below: np.float32
    slope_above: np.float32
    score_at_edge: np.float32


class Guide(NamedTuple):
    """A policy and any band, as the kernels take them."""

    levels: np.ndarray  # [rounds, levels], linear
    thresholds: np.ndarray  # [rounds, levels - 1], linear
    has_band: bool
    band: Edges


def bands_of(policy: Policy, rounds: int) -> list[Band | None]:
    """The bands of the chains that serve the first `rounds` rounds. None stands for all gains."""
    edges = np.unique(policy.thresholds[:rounds])
    if not len(edges := edges[edges < OPEN]):
        return [None]
    most = _MOST_BANDS if rounds == policy.rounds else _MOST_EARLY_BANDS
    kept = np.unique(np.linspace(0, len(edges) - 1, most - 1).round().astype(int))
    ends = [0.0, *edges[kept].tolist(), OPEN]
    return list(itertools.pairwise(ends))


def guide_of(spec: Description, tables: Tables, policy: Policy, band: Band | None) -> Guide:
    """A band's end scores as the middle of the decoder's waterfall.

    Outside it, one standard deviation of the report counts as one width of that waterfall.
    """
    numbers = [0.0] * len(Edges._fields)
    if band:
        power, width = policy.powers[0], 1 / math.sqrt(spec.frame.payload_bits)
        slopes = [width * power / _doubt(spec, tables, power * (end or 1)) for end in band]
        numbers = [band[0] or -math.inf, band[1] if band[1] < OPEN else math.inf, *slopes]
        numbers.append(halfway(spec))
    levels, thresholds = np.array(policy.levels, "f4"), np.array(policy.thresholds, "f4")
    return Guide(levels, thresholds, band is not None, Edges(*np.array(numbers, "f4")))


def _doubt(spec: Description, tables: Tables, snr: float) -> float:
    """The standard deviation of round 1's reported SNR, from what a view does not see.

    The estimate's noise adds its own energy, which scatters. Its part along the signal is a push,
    and is unseen only where the view has no pushes.
    """
    pilots, floor = float(tables.report_push[0]), float(tables.cross[0] * tables.noise[0])
    of_noise = pilots * math.sqrt(floor + (0 if tables.pushed else 2 * snr))
    return math.hypot(
        of_noise / math.sqrt(spec.repetitions[0]),
        snr * (_SLOT_DOUBT if spec.needs_slot else _FLAT_DOUBT),
    )
