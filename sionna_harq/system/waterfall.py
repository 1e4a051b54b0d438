"""The BLER of one transport block on AWGN, from where it always fails to where it seldom does."""

import math
from typing import NamedTuple

import numpy as np

from sionna_harq.native.any_size import formats, sending
from sionna_harq.theory.units import Floats

HIGHEST_DB = 45.0
_ERRORS, _LAST_ERRORS, _LOOK = 100, 4, 16  # that end a point; at the least BLER; packets of a look
_MOST_ELEMENTS = 2**18  # of one batch


class Waterfall(NamedTuple):
    snr_db: Floats
    bler: Floats  # it never rises

    def at(self, snr_db: Floats) -> Floats:
        """Past its last point it falls on at the mean slope of its points below 0.1."""
        logs = np.log(self.bler)
        first = max(min(int(np.sum(self.bler >= 0.1)), len(logs) - 1) - 1, 0)
        slope = (logs[-1] - logs[first]) / (self.snr_db[-1] - self.snr_db[first] or 1)
        beyond = slope * (snr_db - self.snr_db[-1]).clip(0)
        return np.exp(np.interp(snr_db, self.snr_db, logs, left=0) + beyond)


def measured(block: np.ndarray, least_bler: float, rng: np.random.Generator) -> Waterfall:
    """`block` is one `formats.FORMAT`. Longer blocks fall more steeply, and get finer steps."""
    step = max(round(60 / math.sqrt(block["block_bits"])), 1) / 10
    most = math.ceil(_LAST_ERRORS / least_bler)

    def bler_at(snr_db: float) -> float:
        errors = packets = 0
        while errors < _ERRORS and packets < most:
            count = min(
                max(packets // 2, _ERRORS), most - packets, _MOST_ELEMENTS // block["elements"] + 1
            )
            errors, packets = errors + _errors(block, snr_db, count, rng), packets + count
        return max(errors, 1) / packets

    start = float(round(10 * math.log10(2 ** (block["bits"] / block["elements"]) - 1)))  # Shannon's
    while _errors(block, start, _LOOK, rng) == _LOOK:
        if (start := start + 0.5) > HIGHEST_DB:
            return Waterfall(np.array([HIGHEST_DB]), np.ones(1))
    points = {start: bler_at(start)}
    while points[snr_db := min(points)] < 0.99:
        points[snr_db - step] = bler_at(snr_db - step)
    while points[snr_db := max(points)] > least_bler and snr_db < HIGHEST_DB:
        points[snr_db + step] = bler_at(snr_db + step)
    snrs, blers = np.transpose(sorted(points.items()))
    return Waterfall(snrs, np.minimum.accumulate(blers))


def _errors(block: np.ndarray, snr_db: float, count: int, rng: np.random.Generator) -> int:
    blocks, ones = np.full(count, block, formats.FORMAT), np.ones(count, int)
    sinr = np.full(count * block["elements"], 10 ** (snr_db / 10), "f4")
    batch = sending.Batch(blocks, blocks["elements"], ones, 0 * ones, sinr, {})
    verdicts, _ = sending.send(batch, "nothing", rng, in_threads=False)
    return int(np.count_nonzero(~verdicts["right"]))
