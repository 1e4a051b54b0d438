"""What the kernel is told: a record for each transport block, and tables that fit every size."""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from sionna_harq import checks
from sionna_harq.jit import Array
from sionna_harq.native.long_blocks import speaking_order
from sionna_harq.nr import base_graph, mcs, qam
from sionna_harq.nr.crc import crc_length, remainders
from sionna_harq.nr.frame import BLOCK_CRC
from sionna_harq.nr.plan import BUFFER_COLUMNS, VERSION_STARTS
from sionna_harq.nr.transport import MAX_BITS, MAX_CODED_BITS, TransportPlan

GRAPHS = tuple(base_graph.INFO_COLUMNS)
LEAST_CODED_BITS = 40  # the smallest transport block, with its CRC

# What a block keeps through all its rounds.
FORMAT = np.dtype(
    [
        ("bits", "i8"),  # of the payload
        ("crc_bits", "i8"),
        ("code_blocks", "i8"),
        ("block_bits", "i8"),  # of a code block, with its CRC
        ("graph", "i8"),  # in `GRAPHS`
        ("z", "i8"),
        ("lifting", "i8"),  # the place of Z among the lifting sizes
        ("columns", "i8"),  # of a mother codeword
        ("bits_per_symbol", "i8"),
        ("elements", "i8"),  # of round 1, on all its layers
        ("layers", "i8"),
    ]
)


class Tables(NamedTuple):
    shifts: Array  # [graphs, lifting sizes, rows, columns]
    orders: Array  # [graphs, rows]: `speaking_order`, and then -1
    info: Array  # [graphs]: the columns of information bits
    starts: Array  # [graphs, versions], in columns of the circular buffer
    levels: Array  # [bits a symbol, ...]: `qam.levels_by_bit`, padded
    least: Array  # [bits a symbol]
    crc16: Array  # `crc.remainders` of the longest word; those of a shorter one are its end
    crc24a: Array
    crc24b: Array


def format_of(elements: int, layers: int, bits_per_symbol: int, rate: float) -> tuple[int, ...]:
    """The `FORMAT` of the standard's block, on so many elements of all layers."""
    bits = mcs.block_size(elements, bits_per_symbol, rate)
    return *_segmented(bits, base_graph.choose(bits, rate)), bits_per_symbol, elements, layers


@lru_cache(maxsize=4096)
def _segmented(bits: int, graph: str) -> tuple[int, ...]:
    checks.integer("the bits of a transport block", bits, 1, MAX_BITS)
    plan = TransportPlan(bits, MAX_CODED_BITS, base_graph=graph)
    frame, lifting = plan.frame(None), base_graph.LIFTING_SIZES.index(plan.z)
    sizes = bits, crc_length(frame.crc), frame.blocks, frame.block_bits
    return *sizes, GRAPHS.index(graph), plan.z, lifting, BUFFER_COLUMNS[graph] + 2


def buffer_sizes(formats: Array, keeps: str) -> Array:
    """The float32 values of each block's buffer.

    It holds each code block's flag of having passed, then their LLRs, and then Chase's sums.
    """
    sums = 3 * formats["elements"] * (keeps == "symbols")
    return formats["code_blocks"] * (1 + formats["columns"] * formats["z"]) + sums


def tables_for(bits: int) -> Tables:
    """For payloads of up to so many bits."""
    return _tables()._replace(crc24a=remainders("crc24a", 1 << max(bits + 24, 8191).bit_length()))


@cache
def _tables() -> Tables:
    sizes = base_graph.LIFTING_SIZES
    orders = np.full((len(GRAPHS), base_graph.ROWS), -1)
    for row, graph in zip(orders, GRAPHS, strict=True):
        row[: len(speaking_order(graph))] = speaking_order(graph)
    most = max(qam.BITS)
    levels = np.zeros((most + 1, *qam.levels_by_bit(most).shape), "f4")
    least = np.zeros(most + 1, "f4")
    for q in qam.BITS:
        own = qam.levels_by_bit(q)
        levels[q, :, : own.shape[1], : own.shape[2]], least[q] = own, np.abs(own).min()
    return Tables(
        shifts=np.array([[base_graph.shifts(graph, z) for z in sizes] for graph in GRAPHS]),
        orders=orders,
        info=np.array([base_graph.INFO_COLUMNS[graph] for graph in GRAPHS]),
        starts=np.array([VERSION_STARTS[graph] for graph in GRAPHS]),
        levels=levels,
        least=least,
        crc16=remainders("crc16", base_graph.MOST_BITS["bg2"]),
        crc24a=np.zeros(0, np.int32),
        crc24b=remainders(BLOCK_CRC, base_graph.MOST_BITS["bg1"]),
    )
