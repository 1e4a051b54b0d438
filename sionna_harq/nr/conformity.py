"""Where a link on the PUSCH's slot departs from the standard."""

import itertools
from collections.abc import Iterator, Sequence
from fractions import Fraction

from sionna_harq.nr.frame import Frame
from sionna_harq.nr.mcs import block_size
from sionna_harq.nr.plan import VERSIONS, Plan, repeated
from sionna_harq.nr.pusch import MAX_LAYERS

# TS 38.211 6.3.1.2, without DFT spreading.
UPLINK_MODULATIONS = ("qpsk", "16qam", "64qam", "256qam")
MOST_CODE_RATE = 0.95  # the highest MCS has 948 / 1024, and its block is rounded to whole sizes
VERSION_SEQUENCES = VERSIONS, (0, 3, 0, 3), (0, 0, 0, 0)  # TS 38.214 6.1.2.3
UPLINK_TABLES = 1, 2, 3  # of the MCS, without DFT spreading
# TS 38.331's numberOfRepetitions. Type A may also have the larger ones.
REPETITIONS, MORE_ACROSS_SLOTS = (1, 2, 3, 4, 7, 8, 12, 16), (20, 24, 28, 32)
# TS 38.101-1: a phone's least power (6.3.1), and what it may take off its most (table 6.2.2-1, for
# CP-OFDM on inner resource blocks).
LEAST_POWER_DBM = -40.0
POWER_REDUCTION_DB = dict(zip(UPLINK_MODULATIONS, (1.5, 2.0, 3.5, 6.5), strict=True))
POWER_STEPS_DB = (-4.0, -1.0, 1.0, 4.0)  # of absolute power control, in TS 38.213 table 7.1.1-1
_SYNCHRONISATION_HZ = 240e3  # a spacing that carries no data (TS 38.300 5.1)


def block_crc(payload_bits: int) -> str:
    """A transport block's CRC (TS 38.212 6.2.1)."""
    return "crc24a" if payload_bits > 3824 else "crc16"


def limited_buffers(blocks: int) -> list[int]:
    """The sizes that TS 38.212 5.4.2.1 can limit each of so many code blocks to."""
    bands, layers, modulations = (32, 66, 107, 162, 217, 273), range(1, MAX_LAYERS + 1), (6, 8)
    largest = (
        block_size(156 * prbs * count, q, Fraction(948, 1024))
        for prbs, count, q in itertools.product(bands, layers, modulations)
    )
    return sorted({3 * bits // (2 * blocks) for bits in largest})


def can_repeat(versions: Sequence[int], is_first_round: bool) -> bool:
    """Whether a round's repetitions may have these versions (TS 38.214 6.1.2.1 and 6.1.2.3).

    A grant names the first, and the others follow in a cycle. Round 1 may be configured ahead.
    """
    cycles = [VERSIONS[first:] + VERSIONS[:first] for first in range(len(VERSIONS))]
    cycles += VERSION_SEQUENCES if is_first_round else ()
    return any(tuple(versions) == repeated(own, len(versions)) for own in cycles)


def departures(
    plan: Plan | None, frame: Frame, modulation: str | None, spacing: float
) -> Iterator[str]:
    if plan is None:
        yield "its code is not 5G LDPC"
    elif plan.rv is None and plan.rounds > 1:
        yield "it sends the self-decodable plan, which 3GPP cannot signal"
    if frame.crc != (usual := block_crc(frame.payload_bits + frame.padding)):
        own = f"has {frame.crc}" if frame.crc else "has no CRC, so a genie acknowledges it"
        yield f"its packet {own}, where the standard has {usual}"
    if modulation not in UPLINK_MODULATIONS:
        yield f"its modulation is {modulation}, where the uplink has QPSK to 256-QAM"
    if round(spacing) == _SYNCHRONISATION_HZ:
        yield "its subcarriers are 240 kHz apart, which is for synchronisation signals only"
