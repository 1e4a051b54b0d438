"""Decodes a long code one frame at a time, so that the frame stays in the cache.

The Z checks of a base graph's row share no bit, and take each column's bits in turn from a shift
onward. So they fill the lanes. A column has room for two turns of its bits, of which a *window* of
Z is up to date, and before each row a copy moves the window to that row's shift.
"""

from typing import Any

import numpy as np

from sionna_harq.jit import bare, kernel, part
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
from sionna_harq.nr.code import Graph


def tables(graph: Graph) -> tuple[Any, ...]:
    """A bit that the graph lacks has an LLR of 0, so that its check says nothing."""
    z, info = graph.z, base_graph.INFO_COLUMNS[graph.base_graph]
    stride, vectors = 2 * z + 3 * LANES, LANES * np.arange(-(-z // LANES))

    def place(bits: np.ndarray) -> np.ndarray:
        return (bits // z * stride + LANES + bits % z).astype(np.uint32)

    def move(column: int, old: int, new: int) -> np.ndarray:
        """The vectors to copy, from and to. The last one's excess falls outside the window."""
        first = column * stride + LANES + old
        if new >= old:
            return first + np.arange(0, new - old, LANES)[:, None] + [0, z]
        return first - LANES - np.arange(0, old - new, LANES)[:, None] + [z, 0]

    sent = np.where(graph.columns < graph.k, graph.columns, graph.columns + info * z - graph.k)
    windows = dict.fromkeys(np.unique(sent // z).tolist() + list(range(info)), 0)
    edges = base_graph.edges(graph.base_graph, z)
    moves, bits = [], []
    for row in _in_order([column - info for column in windows if column >= info], edges):
        own = edges[edges[:, 0] == row, 1:]
        moves.append(np.concatenate([move(c, windows[c], shift) for c, shift in own.tolist()]))
        bits += list(vectors[:, None] + place(own[:, 0] * z + own[:, 1]))
        windows |= dict(own.tolist())
    # After an iteration, both turns are brought up to date, for the test of all checks.
    moves.append(
        np.concatenate([np.r_[move(c, at, 0), move(c, 0, z + LANES)] for c, at in windows.items()])
    )
    starts, ends = (np.cumsum([0, *map(len, v)], dtype=np.uint32) for v in (bits, moves))
    known = place(np.arange(graph.k, info * z))
    flat = (np.concatenate(v).astype(np.uint32) for v in (bits, moves))
    return starts, ends, *flat, runs_of(place(sent)), known, (max(windows) + 1) * stride


def _in_order(rows: list[int], edges: np.ndarray) -> list[int]:
    """Rows with few punctured bits, and then few bits, have most to say, and so speak first."""
    degrees, punctured = np.bincount(edges[:, 0]), np.bincount(edges[:, 0], edges[:, 1] < 2)
    return sorted(rows, key=lambda row: (punctured[row], degrees[row], row))


@bare
def _copy_run(source: Any, first: int, target: Any, start: int, count: int) -> None:
    given, own = source[first:], target[start:]
    for i in range(count):
        own[i] = given[i]


@part
def _copy(moves: Any, totals: Any) -> None:
    for i in range(len(moves)):
        store(totals, moves[i, 1], load(totals, moves[i, 0]))


@kernel
def decode(
    starts: Any, ends: Any, bits: Any, moves: Any, runs: Any, fillers: Any, size: int,
    iterations: int, llr: Any, rows: Any, out: Any,
) -> None:  # fmt: skip
    totals, messages = zeros(size // LANES + 1), zeros(len(bits))
    work, failed = zeros(np.int64(WORK_ROWS)), zeros(np.int64(1))
    flat, fresh, layers = totals.ravel(), np.empty(runs[:, 2].sum(), np.int16), len(ends) - 2
    vectors = (len(starts) - 1) // layers
    for frame in range(len(rows)):
        quantise(llr[rows[frame]], fresh)
        flat.fill(0)
        for run in range(len(runs)):
            _copy_run(fresh, runs[run, 0], flat, runs[run, 1], runs[run, 2])
        for at in fillers:
            flat[at] = LIMIT
        messages.ravel().fill(0)
        for _ in range(iterations):
            for layer in range(layers):
                _copy(moves[ends[layer] : ends[layer + 1]], totals)
                own = starts[layer * vectors : (layer + 1) * vectors + 1]
                update_weakest(own, bits, totals, messages, work)
            _copy(moves[ends[layers] :], totals)
            signs = 0
            for layer in range(layers):
                violations(
                    starts[layer * vectors : (layer + 1) * vectors + 1], bits, totals, failed
                )
                for lane in range(LANES):
                    signs |= failed[0, lane]
                if signs < 0:
                    break
            if signs >= 0:
                break
        for run in range(len(runs)):
            if runs[run, 0] < out.shape[1]:
                _copy_run(flat, runs[run, 1], fresh, runs[run, 0], runs[run, 2])
        dequantise(fresh, out[frame])
