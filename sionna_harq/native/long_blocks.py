"""Decodes one frame at a time, so that a long code's frame stays in the cache.

The Z checks of a base graph's row share no bit, and take each column's bits in turn from a shift
onward. So they fill the lanes. A column has room for two turns of its bits, of which a *window* of
Z is up to date, and before each row a copy moves the window to that row's shift.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from sionna_harq.jit import Array, bare, kernel, part
from sionna_harq.native.lanes import LANES, load, store
from sionna_harq.native.runs import runs_of
from sionna_harq.native.sum_product import (
    LIMIT,
    WORK_ROWS,
    dequantise,
    quantise,
    update_weakest,
    violations,
    zeros,
)
from sionna_harq.nr import base_graph
from sionna_harq.nr.base_graph import COLUMNS
from sionna_harq.nr.code import Graph

_MOST_EDGES = 316


class Layout(NamedTuple):
    """The tables of some rows of a lifted graph. Each row is a *layer* of the decoder."""

    starts: Array  # in `bits`, of each vector of checks
    bits: Array  # where in the totals each edge's lanes begin
    ends: Array  # in `moves`, of each layer, and of those that end an iteration
    moves: Array  # the vectors to copy, from and to
    z: int
    vectors: int  # of the totals


@cache
def speaking_order(graph: str) -> Array:
    """Rows with few punctured bits, and then few bits, have most to say, and so speak first."""
    rows, columns, _ = base_graph.edges(graph, 2).T
    return np.lexsort((np.bincount(rows), np.bincount(rows, columns < 2)))


@kernel
def column_start(column: Any, z: int) -> Any:
    """In the totals."""
    return column * (2 * z + 3 * LANES) + LANES


@part
def _move(moves: Array, count: int, column: int, z: int, old: int, new: int) -> int:
    """Add the moves of one window. The last vector's excess falls outside it."""
    first = column_start(column, z) + old
    for offset in range(0, abs(new - old), LANES):
        if new > old:
            moves[count, 0], moves[count, 1] = first + offset, first + offset + z
        else:
            moves[count, 0], moves[count, 1] = first - LANES - offset + z, first - LANES - offset
        count += 1
    return count


@kernel
def lay_out(shifts: Array, z: int, rows: Array) -> Layout:
    """For these `rows` of `base_graph.shifts`, in their order."""
    vectors, windows = -(-z // LANES), np.zeros(COLUMNS, np.int64)
    starts, ends = np.zeros(len(rows) * vectors + 1, np.uint32), np.zeros(len(rows) + 2, np.uint32)
    bits = np.empty(_MOST_EDGES * vectors, np.uint32)
    moves = np.empty(((_MOST_EDGES + 2 * COLUMNS) * (vectors + 1), 2), np.uint32)
    is_used, edges, moved, last = np.zeros(COLUMNS, np.bool_), 0, 0, 0
    for layer, row in enumerate(rows):
        first = edges
        for column in range(COLUMNS):
            shift = np.int64(shifts[row, column])
            if shift >= 0:
                moved = _move(moves, moved, column, z, windows[column], shift)
                bits[edges], windows[column] = column_start(column, z) + shift, shift
                is_used[column], edges, last = True, edges + 1, max(last, column)
        degree, ends[layer + 1] = edges - first, moved
        edges = first + vectors * degree
        for edge in range(first + degree, edges):
            bits[edge] = bits[edge - degree] + LANES
        for vector in range(1, vectors + 1):
            starts[layer * vectors + vector] = first + vector * degree
    for column in range(COLUMNS):  # both turns are brought up to date, for the test of all checks
        if is_used[column]:
            moved = _move(moves, moved, column, z, windows[column], np.int64(0))
            moved = _move(moves, moved, column, z, np.int64(0), z + LANES)
    ends[-1] = moved
    return Layout(starts, bits[:edges], ends, moves[:moved], z, column_start(last + 1, z) // LANES)


def tables(graph: Graph) -> tuple[Any, ...]:
    """A bit that the graph lacks has an LLR of 0, so that its check says nothing."""
    name, z = graph.base_graph, graph.z
    info, order = base_graph.INFO_COLUMNS[name], speaking_order(name)

    def place(bits: np.ndarray) -> np.ndarray:
        return (column_start(bits // z, z) + bits % z).astype(np.uint32)

    rows = order[np.isin(info + order, graph.places // z)]
    layout = lay_out(base_graph.shifts(name, z), z, rows)
    return layout, runs_of(place(graph.places)), place(np.arange(graph.k, info * z))


@bare
def _copy_run(source: Any, first: int, target: Any, start: int, count: int) -> None:
    given, own = source[first:], target[start:]
    for i in range(count):
        own[i] = given[i]


@part
def _copy(moves: Any, totals: Any) -> None:
    for i in range(len(moves)):
        store(totals, moves[i, 1], load(totals, moves[i, 0]))


@part
def iterate(layout: Layout, iterations: int, totals: Array, messages: Array) -> None:
    """Until all checks hold. Each column's window begins and ends at its `column_start`."""
    starts, bits, ends, moves, z, _ = layout
    work, failed = zeros(np.int64(WORK_ROWS)), zeros(np.int64(1))
    layers, vectors = len(ends) - 2, -(-z // LANES)
    for _ in range(iterations):
        for layer in range(layers):
            _copy(moves[ends[layer] : ends[layer + 1]], totals)
            own = starts[layer * vectors : (layer + 1) * vectors + 1]
            update_weakest(own, bits, totals, messages, work)
        _copy(moves[ends[layers] :], totals)
        signs = 0
        for layer in range(layers):
            violations(starts[layer * vectors : (layer + 1) * vectors + 1], bits, totals, failed)
            for lane in range(min(LANES, z)):
                signs |= failed[0, lane]
            if signs < 0:
                break
        if signs >= 0:
            return


@kernel
def decode(
    layout: Layout, runs: Array, fillers: Array, iterations: int, llr: Any, rows: Any, out: Any
) -> None:
    totals, messages = zeros(layout.vectors), zeros(len(layout.bits))
    flat, fresh = totals.ravel(), np.empty(runs[:, 2].sum(), np.int16)
    for frame in range(len(rows)):
        quantise(llr[rows[frame]], fresh)
        flat.fill(0)
        for run in range(len(runs)):
            _copy_run(fresh, runs[run, 0], flat, runs[run, 1], runs[run, 2])
        for at in fillers:
            flat[at] = LIMIT
        messages.ravel().fill(0)
        iterate(layout, iterations, totals, messages)
        for run in range(len(runs)):
            if runs[run, 0] < out.shape[1]:
                _copy_run(flat, runs[run, 1], fresh, runs[run, 0], runs[run, 2])
        dequantise(fresh, out[frame])


@part
def decode_mother(layout: Layout, info: int, iterations: int, llr: Array, out: Array) -> None:
    """One frame, from the LLRs `[columns, z]` of a mother codeword to those of its message."""
    totals, z = zeros(layout.vectors), layout.z
    flat = totals.ravel()
    for column in range(len(llr)):
        first = column_start(column, z)
        if first + z <= len(flat):
            quantise(llr[column], flat[first : first + z])
    for bit in range(len(out), info * z):
        flat[column_start(bit // z, z) + bit % z] = LIMIT
    iterate(layout, iterations, totals, zeros(len(layout.bits)))
    for column in range(-(-len(out) // z)):
        dequantise(flat[column_start(column, z) :], out[column * z : (column + 1) * z])
