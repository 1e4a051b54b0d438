"""Drives a controller's stages from the host, so that finished packets cost nothing."""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from sionna_harq import checks
from sionna_harq.layers import HARQController
from sionna_harq.layers.stages import State
from sionna_harq.measure.packets import Packets, Shape
from sionna_harq.phy.host import Tensor, backend, sionna
from sionna_harq.theory.units import Floats

# Compiled stages, by what they compute, so that rounds, schemes and controllers share them.
_COMPILED: OrderedDict[Hashable, Callable[..., Any]] = OrderedDict()
_MOST_COMPILED = 256
# Sionna has one generator for the whole process.
_GENERATOR = threading.Lock()


class RealLink:
    """A `HARQController` as a `Link`. Packets go through it in tiles of one fixed shape."""

    def __init__(self, harq: HARQController) -> None:
        if not isinstance(harq, HARQController):
            raise checks.refuse("harq", "a HARQController", harq)
        stages = self._stages = harq.stages
        self.shape = Shape.of(
            stages.plan,
            harq.allocator.rx_antennas,
            stages.crc,
            feedback=stages.feedback,
            biasable=stages.channel is None,
            decoder=stages.decoding.name,
        )
        self.compile_seconds = 0.0

    def send(self, mean_snr: Floats, seed: np.random.SeedSequence) -> Packets:
        packets = Packets(np.zeros(mean_snr.shape), *np.zeros((2, *mean_snr.shape), bool))
        stages, tile = self._stages, self.shape.tile
        alive = np.arange(len(mean_snr))
        kept: dict[str, np.ndarray] = {}
        with _GENERATOR, backend.seeded(seed):
            for index in range(self.shape.rounds):
                survivors = []
                for first in range(0, len(alive), tile):
                    if index == 0:
                        state = self._call("start", stages.key, self._start)
                    else:
                        state = {k: _filled(v[first : first + tile], tile) for k, v in kept.items()}
                    rows = alive[first : first + tile]
                    survivors.append(self._round(state, index, rows, mean_snr, packets))
                alive = alive[packets.nacked[alive, index]]
                if not len(alive):
                    break
                kept = {name: np.concatenate([s[name] for s in survivors]) for name in survivors[0]}
        return packets

    def _round(
        self, state: State, index: int, rows: np.ndarray, mean_snr: Floats, packets: Packets
    ) -> dict[str, np.ndarray]:
        """Run one round on one tile, record it in `packets`, and return the states that go on."""
        stages, count = self._stages, len(rows)
        no = _filled(1 / mean_snr[rows, index, None], self.shape.tile).astype(stages.dtype)
        no = no if self.shape.biasable else no[0, 0]  # a user's channel gets a scalar
        key = stages.key if stages.stock_front_end else None
        state, soft, no_eff = self._call("receive", key, self._receive, state, np.int32(index), no)
        llr = self._decode(backend.to_numpy(soft)[:count], index)
        accepted, right = self._call(
            "acknowledge", stages.key, stages.acknowledge, state, _filled(llr, self.shape.tile)
        )
        nacked = ~backend.to_numpy(accepted)[:count]
        packets.snr[rows, index] = 1 / backend.to_numpy(no_eff)[:count, 0]
        packets.nacked[rows, index] = nacked
        packets.wrong[rows, index] = ~nacked & ~backend.to_numpy(right)[:count]
        if index + 1 == self.shape.rounds:
            return {}
        return {name: backend.to_numpy(value)[:count][nacked] for name, value in state.items()}

    def _start(self) -> State:
        source = sionna.mapping.BinarySource(precision=self._stages.precision)
        return self._stages.start(source([self.shape.tile, self.shape.payload_bits]))

    def _receive(self, state: State, index: Tensor, no: Tensor) -> tuple[State, Tensor, Tensor]:
        x_hat, no_eff = self._stages.transmit(state, index, no)
        return *self._stages.combine(state, index, x_hat, no_eff), no_eff

    def _decode(self, soft: np.ndarray, index: int) -> np.ndarray:
        """Decoding costs the most, so it runs in smaller tiles, which leave less to pad."""
        stages, tile = self._stages, max(self.shape.tile // 8, 16)
        graph = stages.code.graphs[index]
        key, parts = stages.decoding.key and (stages.decoding.key, graph, stages.dtype, tile), []
        for first in range(0, len(soft), tile):
            part = _filled(soft[first : first + tile, : graph.width], tile)
            llr = self._call("decode", key, lambda soft: stages.decode(soft, index), part)
            parts.append(backend.to_numpy(llr))
        return np.concatenate(parts)[: len(soft)]

    def _call(self, name: str, key: Hashable, stage: Callable[..., Any], *args: Any) -> Any:
        """Run a stage. One with no `key` holds a user's code, and is not compiled.

        Compiling would freeze that code's NumPy draws and Python state, and drop our checks on it.
        """
        if key is None:
            return backend.eager(stage)(*args)
        key = name, key
        if key not in _COMPILED:
            began = time.perf_counter()
            function = backend.compiled(stage)
            with backend.seeded(np.random.SeedSequence(0)):  # compiling must not use up draws
                function(*args)
            _COMPILED[key] = function
            self.compile_seconds += time.perf_counter() - began
            if len(_COMPILED) > _MOST_COMPILED:
                _COMPILED.popitem(last=False)
        _COMPILED.move_to_end(key)
        return _COMPILED[key](*args)


def _filled(rows: np.ndarray, size: int) -> np.ndarray:
    """`rows`, with the last one repeated up to `size`."""
    return rows if len(rows) == size else rows[np.minimum(np.arange(size), len(rows) - 1)]
