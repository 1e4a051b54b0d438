"""Records one of Sionna's channel models, so that its rare fades can be sampled."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from sionna_harq.fading import Recorded
from sionna_harq.fading.recorded import reading
from sionna_harq.fading.recorded.in_time import LEAST_STEPS
from sionna_harq.link.description import Description
from sionna_harq.phy.host import backend, sionna
from sionna_harq.phy.ofdm.dataset import Dataset
from sionna_harq.progress import Report
from sionna_harq.sampling import seeds

_MOST_VALUES, _AT_ONCE = 2**26, 2**17  # of a recording, and of one call of the model
_TURN, _PROBED_ROWS = 0.3, 32  # radians between two time steps


def can_be_recorded(model: Any) -> bool:
    """Its rows must be independent, and so must the phases of their paths."""
    known = sionna.channel.tr38901.TDL, sionna.channel.tr38901.CDL
    return type(model) in known or isinstance(model, Dataset)


class Recorder:
    """It keeps its rows, so that a larger set only adds to them. Its gains stay as they come.

    Where the rounds fade independently, a row has a draw of the model for each.
    """

    def __init__(self, model: Any, spec: Description, seed: int) -> None:
        assert spec.slot
        self._model, self._seed, self._slot = model, seed, spec.slot
        self._draws = 1 if spec.intervals else len(spec.transmissions)
        self._parts: list[tuple[np.ndarray, np.ndarray]] = []
        seconds = math.fsum((spec.intervals or [0])[:-1])
        seconds += (spec.slot.symbols - 1) * spec.slot.symbol_time
        probe = self._called(_PROBED_ROWS, 2, 1 / spec.slot.symbol_time)[0]
        self.antennas = probe.shape[1:5]
        self._steps, self._rate = self._time_steps(probe, seconds)
        each = probe[0, ..., 0].size * self._steps
        self.most_rows, self._at_once = (
            _MOST_VALUES // each // self._draws,
            max(_AT_ONCE // each, 1),
        )

    def recorded(self, rows: int, report: Report | None) -> Recorded:
        wanted = rows * self._draws
        while (held := sum(len(gains) for gains, _ in self._parts)) < wanted:
            if report:
                report(f"recording {rows:,} channels", held / wanted)
            count = min(self._at_once, wanted - held)
            self._parts.append(self._called(count, self._steps, self._rate, 1 + len(self._parts)))
        gains, delays = map(np.concatenate, zip(*self._parts, strict=True))
        records = reading.of_paths(gains.astype("c8", copy=False), delays, None, self._rate, True)
        loss_db = self._model.path_loss_db if isinstance(self._model, Dataset) else 0.0
        still = np.zeros((1, gains.shape[-2]), "f4") if self._steps == 1 else None
        records = replace(records, doppler=still, draws=self._draws, is_known=bool(loss_db))
        return Recorded._of(records, loss_db, exhaustive=False)

    def _time_steps(self, probe: np.ndarray, seconds: float) -> tuple[int, float]:
        """As few as follow the channel over so many seconds, and their rate."""
        of_symbols = 1 / self._slot.symbol_time
        if isinstance(self._model, Dataset):
            return min(math.ceil(seconds * of_symbols - 1e-6) + 1, self._model.steps), of_symbols
        turn = np.linalg.norm(np.diff(probe)) / np.linalg.norm(probe[..., 0])
        if not (turn and seconds):
            return 1, of_symbols
        steps = max(math.ceil(seconds * of_symbols * turn / _TURN) + 1, LEAST_STEPS)
        return steps, (steps - 1) / seconds

    def _called(self, rows: int, steps: int, rate: float, number: int = 0) -> tuple[Any, Any]:
        if isinstance(self._model, Dataset):
            gains, delays = self._model.rows(rows)
            return gains[..., :steps].copy(), delays
        with backend.seeded(seeds.stream(self._seed, seeds.RECORDING, number)):
            gains, delays = backend.scoped(self._model, rows, steps, rate)
        return backend.to_numpy(gains), backend.to_numpy(delays)
