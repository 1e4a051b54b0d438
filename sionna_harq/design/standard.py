"""What `nr` makes of a design's settings: the standard's defaults, and what it forbids."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from sionna_harq import checks
from sionna_harq.design.options import DesignOptions
from sionna_harq.link import grids
from sionna_harq.link.declaring import Values
from sionna_harq.link.description import Description
from sionna_harq.link.typed import Typed
from sionna_harq.nr import conformity, mcs, pusch
from sionna_harq.nr.plan import MODULATIONS, SELF_DECODABLE
from sionna_harq.nr.tdd import SLOT, Pattern
from sionna_harq.nr.timing import Timeline

_ONLY_WITH_NR = "ue_capability", "gnb_symbols", "any_powers", "tdd", "special_slot", "arrival"
_DEFAULTS: Values = {"pusch": True, "pilot_symbols": (0,), "csi": "robust", "ue_capability": 2}


class Block(NamedTuple):
    """An MCS, and the transport block that it gives on round 1's allocation."""

    bits: int
    table: int
    mcs: int
    modulation: str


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
    allowed: Values = {
        "modulation": conformity.UPLINK_MODULATIONS,
        "mcs_table": conformity.UPLINK_TABLES,
        "repetitions": conformity.REPETITIONS + conformity.MORE_ACROSS_SLOTS,
    }
    for name in allowed.keys() & given:
        if given[name] not in allowed[name]:
            expected = f"one of {', '.join(map(str, allowed[name]))} on the uplink of `nr`"
            raise checks.refuse(name, expected, given[name])
    if given.get("rv") == SELF_DECODABLE:
        raise checks.refuse("rv", "3GPP's versions with `nr`", SELF_DECODABLE)
    if "bits" in given and given.get("crc", crc := conformity.block_crc(given["bits"])) != crc:
        expected = f"left out, or the standard's {crc} for {given['bits']:,} bits, with `nr`"
        raise checks.refuse("crc", expected, given["crc"])
    return _DEFAULTS | given


def timeline_of(given: Typed, options: DesignOptions) -> Timeline | None:
    if not (options.nr and given.pilot_symbols):
        return None
    is_type_a = pusch.placing(SLOT, given.pilot_symbols[:1]).mapping_type == "A"
    timing = given.scs_khz or 30, options.ue_capability or 2, options.gnb_symbols
    starts_with_dmrs = not (_among_pilots(given) or is_type_a)
    pattern = Pattern.of(options.tdd, options.special_slot)
    return Timeline.of(*timing, starts_with_dmrs, is_type_a, pattern)


def _among_pilots(given: Typed) -> int:
    """The elements with data that a resource block has in a symbol of DM-RS."""
    return max(12 - (given.cdm_groups or 2) * (4 if given.dmrs_type == 2 else 6), 0)


@lru_cache(maxsize=4096)
def block_of(given: Typed, symbols: int, prbs: int) -> Block | None:
    """The least that holds the payload, on the lowest modulation that has one."""
    pilots, layers = len(given.pilot_symbols or ()), given.layers or 1
    elements = 12 * (symbols - pilots) + pilots * _among_pilots(given)  # of one resource block
    tables: tuple[int, ...] = conformity.UPLINK_TABLES
    if given.mcs_table or given.mcs is not None:
        tables = (given.mcs_table or 1,)

    def holding(modulation: str, table: int) -> Iterator[Block]:
        for index, rate in mcs.of_modulation(q := MODULATIONS[modulation], table):
            if given.mcs in (None, index):
                size = mcs.block_size(min(elements, 156) * prbs * layers, q, rate)
                has_room = size + 16 <= conformity.MOST_CODE_RATE * q * elements * prbs * layers
                if size >= (given.bits or 0) and has_room:
                    yield Block(size, table, index, modulation)

    for modulation in [given.modulation] if given.modulation else conformity.UPLINK_MODULATIONS:
        if found := [own for table in tables if (own := next(holding(modulation, table), None))]:
            return min(found)
    return None


def check_candidate(spec: Description) -> None:
    """Refuse a link that no grant could ask for."""
    plan = spec.plan
    assert plan and plan.rv
    for m, sent in enumerate(spec.of_rounds):
        if not conformity.can_repeat(versions := [plan.rv[n] for n in sent], not m):
            raise ValueError(
                f"with `nr`, the repetitions of round {m + 1} step through the versions 0 2 3 1, "
                f"which needs the scheme ir; got {' '.join(map(str, versions))}"
            )
    allowed = [own for own in conformity.limited_buffers(plan.blocks) if own < plan.full_buffer]
    if plan.buffer_bits and plan.buffer_bits not in (*allowed, plan.full_buffer):
        sizes = ", ".join(map(str, (*allowed, plan.full_buffer)))
        expected = f"left out with `nr`, or what TS 38.212 5.4.2.1 gives this block ({sizes})"
        raise checks.refuse("buffer_bits", expected, plan.buffer_bits)


def notes(given: Typed, is_nr: bool, rounds: int) -> Iterator[str]:
    """Where a design's winner, of so many rounds, is not what NR would send."""
    symbol_ms = grids.symbol_ms(given)
    timeline, wait = Timeline.fastest(given.scs_khz or 30), given.first("feedback_time") or 0
    if not is_nr and rounds > 1 and timeline and wait < (timeline.gap - 0.01) * symbol_ms:
        yield (
            f"a feedback_time of {wait:g} ms is faster than NR allows: the phone alone needs "
            f"{timeline.phone * symbol_ms:.3g} ms, and with the base station it is about "
            f"{timeline.gap * symbol_ms:.3g} ms; `nr` designs with the standard's times"
        )
