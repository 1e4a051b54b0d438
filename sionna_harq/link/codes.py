"""The code that a link's settings name."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

from sionna_harq import checks, repeating
from sionna_harq.link import grids
from sionna_harq.link.typed import Given, Typed
from sionna_harq.nr import mcs, pusch, transport
from sionna_harq.nr.base_graph import MOST_BITS, choose
from sionna_harq.nr.conformity import block_crc
from sionna_harq.nr.plan import (
    MAX_BITS,
    MAX_CODED_BITS,
    MIN_BITS,
    MODULATIONS,
    SELF_DECODABLE,
    Plan,
    Size,
    modulation_name,
)
from sionna_harq.nr.transport import TransportPlan

_scrambling = lru_cache(maxsize=16)(pusch.scrambling)


def completed(given: Given) -> Given:
    """The settings with the bits and the modulation of their MCS, if they have one."""
    if given.mcs is not None:
        given = replace(given, mcs_table=given.mcs_table or 1)
        bits, _, per_symbol, _ = _sizes(given)
        if given.bits is not None:
            name = f"bits (beside MCS {given.mcs}, whose block must hold them)"
            bits = checks.integer(name, given.bits, 1, bits)
        return replace(given, bits=bits, modulation=modulation_name(per_symbol))
    if given.mcs_table is not None:
        raise checks.refuse("mcs_table", "given with `mcs`", given.mcs_table)
    if given.bits is not None:
        name = f"bits (beside {given.crc})" if given.crc_bits else "bits"
        checks.integer(name, given.bits, max(MIN_BITS - given.crc_bits, 1), transport.MAX_BITS)
    return given


def check_crc(given: Typed) -> None:
    if is_transport(given) and given.crc not in (None, block_crc(given.bits or 0)):
        expected = f"left out, as {given.bits:,} bits are a transport block, which has its own"
        raise checks.refuse("crc", expected, given.crc)


def is_transport(given: Typed) -> bool:
    """Whether the packet is a transport block: by its MCS, or as one code block cannot hold it."""
    k = (given.bits or 0) + given.crc_bits
    n = MODULATIONS[given.first("modulation")] * (given.first("channel_uses") or 1)
    low = k > MOST_BITS["bg2"] and choose(k, k / n) == "bg2"
    return given.mcs is not None or k > MAX_BITS or low


def plan_of(given: Typed) -> Plan:
    """The plan of `completed` settings, before a link completes it."""
    first, *later = repeating.unrolled(_round_sizes(given), given.counts)
    common: dict[str, Any] = {
        "rv": given.versions,
        "wanted": SELF_DECODABLE if given.rv == SELF_DECODABLE else None,
        "buffer_bits": given.buffer_bits,
        "retransmissions": later if set(later) - {first} else (),
        "scrambling": _scrambling(first.n) if given.pusch else None,
    }
    if given.pusch and (longest := max(size.n for size in (first, *later))) > first.n:
        common["scrambling"] = _scrambling(longest + 8)  # a short round 1 could not be continued
    if not is_transport(given):
        return Plan((given.bits or 0) + given.crc_bits, *first, crc_bits=given.crc_bits, **common)
    if given.mcs is not None:
        size, *_, common["mcs_rate"] = _sizes(given)
        common["padding"] = size - (given.bits or 0)
    return TransportPlan(given.bits or 0, *first, layers=given.layers or 1, **common)


def _round_sizes(given: Typed) -> list[Size]:
    sizes = []
    for modulation, uses in zip(given.each("modulation"), given.each("channel_uses"), strict=True):
        per_symbol = MODULATIONS[modulation]
        if not is_transport(given):
            name = f"channel_uses with {modulation} ({MAX_CODED_BITS:,} coded bits at most)"
            checks.integer(name, uses, 1, MAX_CODED_BITS // per_symbol)
        sizes.append(Size(per_symbol * uses, per_symbol))
    return sizes


def _sizes(given: Typed) -> tuple[int, int, int, float]:
    """Those of `mcs.sizes`, for round 1."""
    for width in grids.widths(given):
        if width % 12 or not width:
            got = f"{width} subcarriers" if width else "no grid"
            raise ValueError(f"`mcs` needs whole resource blocks: give `prbs`, got {got}")
    prbs = grids.widths(given)[0] // 12
    data_symbols, more = divmod(len(grids.slots_of(given)[0].data) // prbs, 12)
    checks.integer("symbols, less pilot_symbols, beside mcs", data_symbols, 1, 14)
    table, layers = given.mcs_table or 1, given.layers or 1
    return mcs.sizes(given.mcs or 0, prbs, data_symbols, table, layers, more)
