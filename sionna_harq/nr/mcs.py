"""The MCS tables of TS 38.214 5.1.3.1, and the transport block size of 5.1.3.2."""

import bisect
import math
from collections.abc import Iterator
from fractions import Fraction

from sionna_harq import checks
from sionna_harq.nr.pusch import MAX_LAYERS

MAX_PRBS = 275

# For each table and number of bits a symbol, the code rates times 1024, in the order of the index.
_RATES: dict[int, dict[int, tuple[float, ...]]] = {
    1: {
        2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        4: (340, 378, 434, 490, 553, 616, 658),
        6: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
    },
    2: {
        2: (120, 193, 308, 449, 602),
        4: (378, 434, 490, 553, 616, 658),
        6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
        8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
    },
    3: {
        2: (30, 40, 50, 64, 78, 99, 120, 157, 193, 251, 308, 379, 449, 526, 602),
        4: (340, 378, 434, 490, 553, 616),
        6: (438, 466, 517, 567, 616, 666, 719, 772),
    },
    4: {
        2: (120, 193, 449),
        4: (378, 490, 616),
        6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
        8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
        10: (805.5, 853, 900.5, 948),
    },
}
# Table 5.1.3.2-1.
_SMALL_SIZES = (
    *range(24, 193, 8), *range(208, 385, 16), *range(408, 577, 24), *range(608, 769, 32),
    808, 848, 888, 928, 984, 1032, 1064, 1128, 1160, 1192, 1224, 1256, 1288, 1320, 1352, 1416, 1480,
    1544, 1608, 1672, 1736, 1800, 1864, 1928, 2024, 2088, 2152, 2216, 2280, 2408, 2472, 2536, 2600,
    2664, 2728, 2792, 2856, 2976, 3104, 3240, 3368, 3496, 3624, 3752, 3824,
)  # fmt: skip


def modulation_and_rate(mcs: int, table: int) -> tuple[int, Fraction]:
    table = checks.integer("the MCS table", table, 1, len(_RATES))
    rows = [(q, Fraction(rate) / 1024) for q, rates in _RATES[table].items() for rate in rates]
    if mcs in range(len(rows), 32):
        raise checks.refuse(
            "mcs", f"0 to {len(rows) - 1} in table {table}, where the rest are reserved", mcs
        )
    return rows[checks.integer("mcs", mcs, 0, len(rows) - 1)]


def block_size(elements: int, bits_per_symbol: int, rate: Fraction | float) -> int:
    """The transport block's bits, on so many resource elements of all layers."""
    bits = elements * bits_per_symbol * float(rate)  # exact, as every rate is a number of 2048ths
    if bits <= 3824:
        step = 2 ** max(3, int(bits).bit_length() - 7)
        return _SMALL_SIZES[bisect.bisect_left(_SMALL_SIZES, bits // step * step)]
    step = 2 ** (int(bits - 24).bit_length() - 6)
    whole = max(3840, step * math.floor((bits - 24) / step + 0.5)) + 24  # ties go up
    blocks = -(-whole // 3816) if rate <= 0.25 else -(-whole // 8424) if whole > 8448 else 1
    return 8 * blocks * -(-whole // (8 * blocks)) - 24


def of_modulation(bits_per_symbol: int, table: int) -> Iterator[tuple[int, Fraction]]:
    """The index and the code rate of each such MCS, rising."""
    rows = enumerate((q, own) for q, rates in _RATES[table].items() for own in rates)
    return ((index, Fraction(own) / 1024) for index, (q, own) in rows if q == bits_per_symbol)


def nearest(bits_per_symbol: int, rate: float) -> tuple[int, int]:
    """The table and the index of the MCS that has this modulation, and about this code rate."""
    found = [
        (abs(own - rate), table, index)
        for table in _RATES
        for index, own in of_modulation(bits_per_symbol, table)
    ]
    return min(own for own in found if own[1] < 4 or bits_per_symbol > 8)[1:]  # 4 is the downlink's


def sizes(
    mcs: int, prbs: int, data_symbols: int, table: int = 1, layers: int = 1, among_pilots: int = 0
) -> tuple[int, int, int, float]:
    """The block's bits, a round's coded bits, the bits a symbol, and the code rate.

    `among_pilots` is a resource block's further elements with data, in the symbols of its DM-RS.
    """
    q, rate = modulation_and_rate(mcs, table)
    prbs = checks.integer("prbs", prbs, 1, MAX_PRBS) * checks.integer(
        "layers", layers, 1, MAX_LAYERS
    )
    per_prb = 12 * checks.integer("data_symbols", data_symbols, 1, 14) + among_pilots
    bits = block_size(min(per_prb, 156) * prbs, q, rate)
    return bits, q * per_prb * prbs, q, float(rate)
