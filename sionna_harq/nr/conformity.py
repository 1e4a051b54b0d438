"""Where a link on the PUSCH's slot departs from the standard."""

from collections.abc import Iterator

from sionna_harq.nr.frame import Frame
from sionna_harq.nr.plan import VERSIONS, Plan

# TS 38.211 6.3.1.2, without DFT spreading.
UPLINK_MODULATIONS = ("qpsk", "16qam", "64qam", "256qam")
MOST_CODE_RATE = 0.95  # the highest MCS has 948 / 1024, and its block is rounded to whole sizes
VERSION_SEQUENCES = VERSIONS, (0, 3, 0, 3), (0, 0, 0, 0)  # TS 38.214 6.1.2.3
POWER_STEPS_DB = (-4.0, -1.0, 1.0, 4.0)  # of absolute power control, in TS 38.213 table 7.1.1-1
_SYNCHRONISATION_HZ = 240e3  # a spacing that carries no data (TS 38.300 5.1)


def block_crc(payload_bits: int) -> str:
    """A transport block's CRC (TS 38.212 6.2.1)."""
    return "crc24a" if payload_bits > 3824 else "crc16"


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
