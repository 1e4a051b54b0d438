"""One antenna's channel estimate, from what it received of the pilots."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numba import float32

from sionna_harq.fading import Law, filters
from sionna_harq.fading.paths import Senders
from sionna_harq.fading.slot import Slot
from sionna_harq.fading.wiener import Filter, filters_of
from sionna_harq.jit import Array, part, summing
from sionna_harq.native.response import as_rows, band_table, response

PERFECT, NEAREST, WIENER, DMRS = range(4)


class Estimator(NamedTuple):
    """The tables of one kind of estimate, at one noise variance. Other kinds' are empty.

    Each of the last five has the layers as its first axis.
    """

    kind: int
    source: np.ndarray  # the row of the estimate that each symbol with data takes
    trust: np.ndarray  # 1 over each data element's variance, with the errors of all layers
    band: np.ndarray  # the Wiener filters' modes in frequency
    project: np.ndarray  # for each filter, from its pilot symbols to its directions
    smoothing: np.ndarray  # from those to its coefficients
    time: np.ndarray  # [layers, filters or pilot symbols, symbols, modes in time]
    places: np.ndarray  # of `filters.least_squares`
    weights: np.ndarray


@lru_cache(maxsize=512)  # a policy may have 255 levels
def estimator_of(law: Law, senders: Senders, slot: Slot, name: str, no: float) -> Estimator:
    """For a slot that `is_regular`."""
    data_symbols, layers = np.unique(slot.data // len(slot.carriers)), range(senders.layers)

    def trust(error_variance: np.ndarray | float) -> np.ndarray:
        return (1 / (no + error_variance + np.zeros(slot.elements)))[slot.data].astype("f4")

    perfect = Estimator(
        kind=PERFECT,
        source=data_symbols,
        trust=trust(0.0),
        band=np.zeros((0,) * 3, "f4"),
        project=np.zeros((0,) * 6, "f4"),
        smoothing=np.zeros((0,) * 4, np.complex64),
        time=np.zeros((0,) * 4, "f4"),
        places=np.zeros((0,) * 3, "u4"),
        weights=np.zeros((0,) * 3, "f4"),
    )
    if name == "perfect":
        return perfect
    if name == "ls" and not slot.pusch:
        nearest = np.abs(data_symbols[:, None] - slot.pilot_symbols).argmin(axis=1)
        return perfect._replace(kind=NEAREST, source=nearest, trust=trust(no))
    if name == "ls":
        places, weights, errors = zip(
            *(filters.least_squares(slot, i) for i in layers), strict=True
        )
        time = _signs(slot)[..., None] * filters.in_time(slot, hold=False).T
        return perfect._replace(
            kind=DMRS,
            trust=trust(no * sum(errors)),
            time=time[..., None].astype("f4", "C"),
            places=np.array(places, "u4", order="C"),
            weights=np.array(weights, "f4", order="C"),
        )
    every = filters_of(law, slot, name, senders)
    each = _by_layer(every)
    smoothing = [[_smoothing(own, layer, no) for own in each[layer]] for layer in layers]
    return perfect._replace(
        kind=WIENER,
        trust=trust(np.sum([own.error_variance(no).sum(axis=0).ravel() for own in every], axis=0)),
        band=band_table(every[0].band),
        project=_projections(law, senders, slot, name),
        smoothing=_stacked(smoothing),
        time=np.array([[own.time for own in row] for row in each], "f4", order="C"),
    )


def _signs(slot: Slot) -> np.ndarray:
    """`[layers, pilot symbols]`: the cover code in time."""
    pilots = slot.pilot_grids[:, slot.pilot_symbols]
    return np.sign((pilots * pilots[:, :1]).sum(axis=-1))


def _by_layer(every: list[Filter]) -> list[list[Filter]]:
    layers = sorted({layer for own in every for layer in own.streams})
    return [[own for own in every if layer in own.streams] for layer in layers]


def _smoothing(own: Filter, layer: int, no: float) -> np.ndarray:
    coefficients = own.coefficients[:, own.streams == layer].reshape(len(own.gains), -1)
    return (own.shrinkage(no)[:, None] * coefficients).astype(np.complex64)


@lru_cache(maxsize=16)
def _projections(law: Law, senders: Senders, slot: Slot, name: str) -> np.ndarray:
    """`[layers, filters, directions, each one's pilot symbols, 2, 2 * subcarriers]`."""

    def table(own: Filter, symbols: np.ndarray) -> np.ndarray:
        whole = np.zeros((len(own.gains), slot.elements), np.complex64)
        whole[:, own.places] = own.project.T.conj()
        return as_rows(whole.reshape(len(whole), slot.symbols, -1)[:, symbols])

    each = _by_layer(filters_of(law, slot, name, senders))
    occasions = np.array_split(slot.pilot_symbols, len(each[0]))
    return _stacked([list(map(table, row, occasions)) for row in each])


def _stacked(tables: list[list[np.ndarray]]) -> np.ndarray:
    """Each layer's and filter's table. Those with fewer directions are padded with zeros."""
    most, first = max(len(own) for row in tables for own in row), tables[0][0]
    stacked = np.zeros((len(tables), len(tables[0]), most, *first.shape[1:]), first.dtype)
    for layer, row in enumerate(tables):
        for place, own in enumerate(row):
            stacked[layer, place, : len(own)] = own
    return stacked


@part
def estimate(
    e: Estimator, layer: int, y: Array, true: Array, c: Array, work: Array, out: Array
) -> Array:
    """A layer's estimate as rows, from the received pilots `y`. It may be one of the arguments."""
    if e.kind == PERFECT:
        return true
    if e.kind == NEAREST:
        return y
    if e.kind == DMRS:
        _interpolate(e.places[layer], e.weights[layer], e.time[layer], y, work, out)
        return out
    symbols = e.project.shape[3]
    for j in range(e.project.shape[1]):
        _smooth(y[j * symbols : (j + 1) * symbols], e.project[layer, j], e.smoothing[layer, j], c)
        response(c, e.time[layer, j], e.band, work, out, j > 0)
    return out


@summing
def _smooth(y: Array, project: Array, smoothing: Array, c: Array) -> None:
    """A Wiener filter's coefficients, from the pilots `y`."""
    c.fill(0)
    for j in range(len(project)):
        real = imag = float32(0)
        for pilot in range(len(y)):
            for f in range(project.shape[3]):
                real += y[pilot, f] * project[j, pilot, 0, f]
                imag += y[pilot, f] * project[j, pilot, 1, f]
        seen = np.complex64(complex(real, imag))
        for i in range(len(c)):
            c[i] += seen * smoothing[j, i]


@part
def _interpolate(
    places: Array, weights: Array, time: Array, y: Array, each: Array, h: Array
) -> None:
    """The estimate `h` of `filters.least_squares`, by way of `each` pilot symbol's own."""
    carriers = np.uint64(y.shape[1] // 2)
    for p in range(len(y)):
        for f in range(carriers):
            real = imag = float32(0)
            for j in range(4):
                real += weights[f, j] * y[p, places[f, j]]
                imag += weights[f, j] * y[p, places[f, j] + carriers]
            each[f], each[f + carriers] = real, imag
        for symbol in range(len(h)):
            share = time[p, symbol, 0]
            for f in range(y.shape[1]):
                h[symbol, f] = h[symbol, f] + share * each[f] if p else share * each[f]
