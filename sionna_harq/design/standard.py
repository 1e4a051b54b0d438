"""What `nr` makes of a design's settings: the standard's defaults, and what it forbids."""

from collections.abc import Iterator

from sionna_harq import checks
from sionna_harq.design.options import DesignOptions
from sionna_harq.link import grids
from sionna_harq.link.declaring import Values
from sionna_harq.link.description import Description
from sionna_harq.link.typed import Typed
from sionna_harq.nr import conformity, mcs, pusch
from sionna_harq.nr.plan import SELF_DECODABLE
from sionna_harq.nr.timing import Timeline

_ONLY_WITH_NR = "ue_capability", "gnb_symbols", "any_powers"
_DEFAULTS: Values = {"pusch": True, "pilot_symbols": (0,), "csi": "robust", "ue_capability": 2}


def completed(given: Values) -> Values:
    if not given.get("nr"):
        for name in _ONLY_WITH_NR:
            if given.get(name, False) is not False:
                raise checks.refuse(name, "given with `nr`", given[name])
        return given
    if "feedback_time" in given:
        raise ValueError(
            "feedback_time conflicts with nr, which has the standard's own times: leave it out, "
            "or change them with ue_capability and gnb_symbols"
        )
    if given.get("pusch") is False:
        raise checks.refuse("pusch", "true with `nr`", False)
    if (modulation := given.get("modulation", "qpsk")) not in conformity.UPLINK_MODULATIONS:
        expected = f"one of {', '.join(conformity.UPLINK_MODULATIONS)} with `nr`"
        raise checks.refuse("modulation", expected, modulation)
    if given.get("rv") == SELF_DECODABLE:
        raise checks.refuse("rv", "3GPP's versions with `nr`", SELF_DECODABLE)
    if "bits" in given and given.get("crc", crc := conformity.block_crc(given["bits"])) != crc:
        expected = f"left out, or the standard's {crc} for {given['bits']:,} bits, with `nr`"
        raise checks.refuse("crc", expected, given["crc"])
    return _DEFAULTS | given


def timeline_of(given: Typed, options: DesignOptions) -> Timeline | None:
    if not (options.nr and given.pilot_symbols):
        return None
    is_type_a = pusch.placing(14, given.pilot_symbols[:1]).mapping_type == "A"
    holds_no_data = (given.cdm_groups or 2) == 1 + (given.dmrs_type or 1)
    timing = given.scs_khz or 30, options.ue_capability or 2, options.gnb_symbols
    return Timeline.of(*timing, holds_no_data and not is_type_a, at_slot_starts=is_type_a)


def check_candidate(spec: Description) -> None:
    """Refuse a link that no grant could ask for."""
    first = spec.rounds[0]
    if first.modulation not in conformity.UPLINK_MODULATIONS:
        raise checks.refuse("mcs", "one of up to 256-QAM with `nr`", first.modulation)
    rate = spec.frame.blocks * spec.frame.block_bits / first.coded_bits
    if rate > conformity.MOST_CODE_RATE:
        raise ValueError(
            f"round 1 would have a code rate of {rate:.2f}, and the standard's highest is "
            f"{conformity.MOST_CODE_RATE:.2f}; give more `prbs`"
        )


def notes(given: Typed, is_nr: bool, rounds: int) -> Iterator[str]:
    """Where a design's winner, of so many rounds, is not what NR would send."""
    symbol_ms = grids.symbol_ms(given)
    if is_nr and given.bits and (size := mcs.holding(given.bits)) != given.bits:
        yield f"no transport block has {given.bits:,} bits, so NR would pad them to {size:,}"
    timeline, wait = Timeline.fastest(given.scs_khz or 30), given.first("feedback_time") or 0
    if not is_nr and rounds > 1 and timeline and wait < (timeline.gap - 0.01) * symbol_ms:
        yield (
            f"a feedback_time of {wait:g} ms is faster than NR allows: the phone alone needs "
            f"{timeline.phone * symbol_ms:.3g} ms, and with the base station it is about "
            f"{timeline.gap * symbol_ms:.3g} ms; `nr` designs with the standard's times"
        )
