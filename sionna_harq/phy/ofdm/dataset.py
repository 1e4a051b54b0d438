"""Sionna's `CIRDataset`, as a channel model like the others."""

import math
from typing import Any
from weakref import WeakKeyDictionary, ref

import numpy as np

from sionna_harq import checks
from sionna_harq.fading.recorded.law import LEAST_PATH_LOSS_DB
from sionna_harq.phy import symbols, tensors
from sionna_harq.phy.host import Tensor, backend, ops

_FIRST_ROWS, _ROWS_FOR_A_LOSS = 64, 4096  # that show whether it has a path loss, and how much
_KNOWN: WeakKeyDictionary[Any, "Dataset"] = WeakKeyDictionary()


class Dataset:
    """It gives any number of rows, whatever the dataset's own batch, and takes out its path loss.

    Its time steps are OFDM symbols, as in Sionna's `OFDMChannel`. One step holds for a whole slot.
    """

    def __init__(self, dataset: Any) -> None:
        self._dataset, self._waiting = ref(dataset), [self._next_batch(dataset)]
        self.steps, self.path_loss_db = self._waiting[0][0].shape[-1], 0.0
        if self._loss_db(_FIRST_ROWS) >= LEAST_PATH_LOSS_DB:
            self.path_loss_db = self._loss_db(_ROWS_FOR_A_LOSS)
        self._scale = 10 ** (self.path_loss_db / 20)

    @property
    def notes(self) -> tuple[str, ...]:
        text = f"the dataset's gains hold a path loss of {self.path_loss_db:.2f} dB, taken out here"
        return (text,) if self.path_loss_db else ()

    def check_steps(self, last_start: int, symbols: int) -> None:
        if last_start + symbols > self.steps and (last_start or self.steps > 1):
            expected = f"at least the {last_start + symbols:,} OFDM symbols that a packet spans"
            remedy = "; for other steps or for a frozen channel, use fading.Recorded.from_cir"
            error = checks.refuse("the dataset's num_time_steps", expected, self.steps)
            raise ValueError(f"{error}{remedy}")

    def __call__(self, batch: Tensor | int, steps: int, rate: float) -> tuple[Tensor, Tensor]:
        if backend.is_tracing():  # so its own batch must do
            gains, delays = self._dataset()()  # type: ignore[misc]
            gains = symbols.scale(gains, self._scale)
        else:
            gains, delays = map(tensors.converted, self.rows(int(batch)))
        return ops.take(gains, np.arange(steps).clip(max=self.steps - 1), axis=-1), delays

    def rows(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The next gains and delays."""
        gains, delays = self._at_least(count)
        self._waiting = [(gains[count:], delays[count:])]
        return gains[:count] * self._scale, delays[:count]

    def _at_least(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        held = sum(len(gains) for gains, _ in self._waiting)
        while held < count:
            self._waiting.append(self._next_batch(self._dataset()))
            held += len(self._waiting[-1][0])
        if len(self._waiting) > 1:
            gains, delays = map(np.concatenate, zip(*self._waiting, strict=True))
            self._waiting = [(gains, delays)]
        return self._waiting[0]

    def _loss_db(self, count: int) -> float:
        gains = np.abs(self._at_least(count)[0]).astype(float)
        if not (mean := float(np.square(gains).sum(axis=-2).mean())) and count > _FIRST_ROWS:
            raise checks.refuse("the dataset", "one with a path in some row", "only zeros")
        return -10 * math.log10(mean) if mean else math.inf

    @staticmethod
    def _next_batch(dataset: Any) -> tuple[np.ndarray, np.ndarray]:
        try:
            gains, delays = map(backend.to_numpy, dataset())
        except Exception as error:  # each host has errors of its own for a generator's
            cause = str(error).partition("Traceback")[0].strip()[-300:] or type(error).__name__
            raise ValueError(
                "the dataset's generator must go on giving gains and delays of the shapes that the "
                f"CIRDataset was made for, got: {cause}"
            ) from None
        if not (np.isfinite(gains).all() and np.isfinite(delays).all()):
            raise checks.refuse("the dataset's gains and delays", "finite", "a NaN or an infinity")
        return gains, delays


def dataset_of(dataset: Any) -> Dataset:
    """All adapters of one dataset share its path loss, so that their powers mean the same."""
    if dataset not in _KNOWN:
        _KNOWN[dataset] = Dataset(dataset)
    return _KNOWN[dataset]
