"""BLER tables in the format of Sionna's `PHYAbstraction`, from real transport blocks."""

import bisect
import itertools
import json
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sionna_harq import checks, files, threads
from sionna_harq.native.any_size import formats
from sionna_harq.nr import base_graph
from sionna_harq.nr.mcs import block_size
from sionna_harq.phy import system
from sionna_harq.progress import Report, reporting
from sionna_harq.sampling import seeds
from sionna_harq.system import waterfall
from sionna_harq.system.mcs import checked_options

Scheme = tuple[int, float]  # the bits a symbol, and the code rate

# Sionna looks a code block up at 24, 124, 224 bits and so on, so the short ones lie near those.
PAYLOADS = 40, 104, 208, 304, 504, 808, 1288, 2088, 3824, 8424
_FINE_DB, _COARSE_DB, _SMALLEST_BLER = 0.1, 1.0, 1e-12


def write_bler_tables(
    path: str | Path,
    mcs: Iterable[int] | None = None,
    *,
    mcs_table_index: int = 1,
    mcs_category: int | Sequence[int] = (0, 1),
    least_bler: float = 1e-3,
    seed: int | None = 1,
    progress: Report | None = None,
    **options: bool,
) -> Path:
    """Measure the first round's BLER on AWGN, for `PHYAbstraction(load_bler_tables_from=)`.

    Each MCS gets up to ten sizes of code block, on a grid of 0.1 dB round their waterfalls. The
    blocks and the decoder are those of `SystemHARQ`. It returns the path.

    Parameters
    ----------
    path : str or Path
        The JSON file. One that is there already is kept beside it.
    mcs : list of int, optional
        The indices. By default it takes all that the table has.
    mcs_table_index : int, default 1
        From 1 to 4. `PHYAbstraction` takes a list of files, one for each table.
    mcs_category : int or list of int, default (0, 1)
        It is 0 for the PUSCH and 1 for the PDSCH. Each gets those of the indices that it has.
    least_bler : float, default 1e-3
        How far down each waterfall is measured, from 1e-7 to 0.05. The time goes as its inverse.
        Lower values continue the slope, and so know of no error floor.
    seed : int or None, default 1
        Of the payloads and the noise. None takes a fresh one.
    progress : callable, optional
        It is called with a text and the share that is done, in the place of the bar.
    **options
        `transform_precoding` and `pi2bpsk`, which are passed to Sionna's `MCSDecoderNR`.

    Examples
    --------
    >>> write_bler_tables("tables.json", mcs=[4], least_bler=0.05).name
    'tables.json'
    """
    table = checks.integer("mcs_table_index", mcs_table_index, 1, system.TABLES)
    wanted = _wanted(mcs, table, mcs_category, checked_options(options))
    least_bler, seed = checks.number("least_bler", least_bler, 1e-7, 0.05), seeds.checked_seed(seed)
    files.check_writable("path", path)
    schemes = sorted(set(wanted.values()))
    works = [(scheme, block) for scheme in schemes for block in _blocks(*scheme)]
    finished = itertools.count(1)

    with reporting(progress) as report:

        def measure(work: tuple[Scheme, np.ndarray]) -> waterfall.Waterfall:
            (q, rate), block = work
            stream = seeds.stream(seed, seeds.POINT, q, round(2048 * rate), int(block["bits"]))
            found = waterfall.measured(block, least_bler, np.random.default_rng(stream))
            report("measuring waterfalls", next(finished) / len(works))
            return found

        found = threads.spread(measure, works)

    of_scheme: dict[Scheme, dict[int, waterfall.Waterfall]] = {scheme: {} for scheme in schemes}
    for (scheme, block), own in zip(works, found, strict=True):
        of_scheme[scheme][int(block["block_bits"])] = own
    tables: dict[int, Any] = {}
    for (category, index), scheme in wanted.items():
        entries = tables.setdefault(category, {"index": {table: {"MCS": {}}}})
        entries["index"][table]["MCS"][index] = _entry(of_scheme[scheme])
    files.write(Path(path), json.dumps({"category": tables}).encode())
    return Path(path)


def _wanted(
    mcs: Any, table: int, category: Any, options: dict[str, bool]
) -> dict[tuple[int, int], Scheme]:
    """By category and index."""
    given = checks.listed("mcs_category", np.ravel(category), 2, "0, 1 or both")
    categories = sorted({checks.integer("mcs_category", own, 0, 1) for own in given})
    bits, rates = (own[:, table - 1] for own in system.mcs_tables(**options))
    known = np.flatnonzero((bits[categories] > 0).any(axis=0)).tolist()
    if not known:
        raise checks.refuse("mcs_table_index", f"a table of category {categories[0]}", table)
    indices = known if mcs is None else checks.listed("mcs", mcs, 1000, "a list of indices")
    indices = sorted(
        {checks.integer(f"each of mcs in table {table}", own, 0, known[-1]) for own in indices}
    )
    places = itertools.product(categories, indices)
    return {own: (int(bits[own]), float(rates[own])) for own in places if bits[own] > 0}


def _blocks(bits_per_symbol: int, rate: float) -> np.ndarray:
    """Transport blocks of one code block, each on the median of the grants that give its size."""
    size_of = partial(block_size, bits_per_symbol=bits_per_symbol, rate=rate)
    grants, found = range(1, 10**6), {}
    for payload in PAYLOADS:
        if payload <= base_graph.MOST_BITS[base_graph.choose(payload, rate)]:
            last = max(bisect.bisect_right(grants, payload, key=size_of) - 1, 0)
            first = bisect.bisect_left(grants, size_of(grants[last]), key=size_of)
            elements = grants[(first + last) // 2]
            found[size_of(elements)] = formats.format_of(elements, 1, bits_per_symbol, rate)
    return np.array(list(found.values()), formats.FORMAT)


def _entry(by_size: dict[int, waterfall.Waterfall]) -> dict[str, Any]:
    """The sizes of an MCS share one grid. Sionna holds the values at its ends, so it is wide."""
    low = min(own.snr_db[0] for own in by_size.values())
    fine = (np.arange(own.snr_db[0], own.snr_db[-1] + 0.5, _FINE_DB) for own in by_size.values())
    coarse = np.arange(low - _COARSE_DB, waterfall.HIGHEST_DB + _COARSE_DB, _COARSE_DB)
    snr_db = np.unique(np.concatenate([*fine, coarse]).round(1))
    blers = {size: own.at(snr_db).clip(_SMALLEST_BLER) for size, own in by_size.items()}
    sizes = {size: {"BLER": [float(f"{v:.3g}") for v in own]} for size, own in blers.items()}
    return {"CBS": sizes, "SNR_db": snr_db.tolist()}
