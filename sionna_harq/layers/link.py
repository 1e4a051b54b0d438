"""Drives a controller's stages from the host, so that finished packets cost nothing."""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, cast

import numpy as np

from sionna_harq import checks
from sionna_harq.layers import HARQController
from sionna_harq.layers.stages import State
from sionna_harq.phy.host import backend
from sionna_harq.sampling.link import LinkSpec, Packets
from sionna_harq.theory.units import Floats

# Compiled stages, by what they compute, so that rounds, schemes and controllers share them.
_COMPILED: OrderedDict[Hashable, Any] = OrderedDict()
_MOST_COMPILED = 256
# Sionna has one generator for the whole process.
_GENERATOR = threading.Lock()


class LayerLink:
    """A `HARQController` as a `Link`. Packets go through it in batches of one fixed shape."""

    def __init__(self, harq: HARQController) -> None:
        if not isinstance(harq, HARQController):
            raise checks.refuse("harq", "a HARQController", harq)
        stages = self._stages = harq.stages
        self.spec = LinkSpec.of(
            stages.plan,
            stages.fading if stages.channel is None else None,
            stages.crc,
            feedback=stages.feedback,
            decoder=stages.decoding.name,
        )
        self.compile_seconds = 0.0

    def send(self, mean_snr: Floats, seed: np.random.SeedSequence) -> Packets:
        packets = Packets(np.zeros(mean_snr.shape), *np.zeros((2, *mean_snr.shape), bool))
        batch = self.spec.batch_size
        alive = np.arange(len(mean_snr))
        kept: dict[str, np.ndarray] = {}
        for_bits, for_noise = (
            np.random.SeedSequence(s) for s in seed.generate_state(8).reshape(2, 4)
        )
        rng = np.random.default_rng(for_bits)
        with _GENERATOR, backend.seeded(for_noise):
            for index in range(self.spec.rounds):
                survivors = []
                for first in range(0, len(alive), batch):
                    if index == 0:
                        bits = _random_bits(rng, batch, self.spec.payload_bits)
                        state = self._stage("start", bits)
                    else:
                        state = {
                            k: _filled(v[first : first + batch], batch) for k, v in kept.items()
                        }
                    rows = alive[first : first + batch]
                    survivors.append(self._round(state, index, rows, mean_snr, packets))
                alive = alive[packets.nacked[alive, index]]
                if not len(alive):
                    break
                kept = {name: np.concatenate([s[name] for s in survivors]) for name in survivors[0]}
        return packets

    def _round(
        self, state: State, index: int, rows: np.ndarray, mean_snr: Floats, packets: Packets
    ) -> dict[str, np.ndarray]:
        """Run one round on one batch, record it in `packets`, and return the states that go on."""
        stages, count = self._stages, len(rows)
        no = _filled(1 / mean_snr[rows, index, None], self.spec.batch_size).astype(stages.dtype)
        no = no if self.spec.fading else no[0, 0]  # a user's channel gets a scalar
        sent, word = np.int32(0 if stages.scheme.repeats else index), {"word": state["word"]}
        # Compiled as one, XLA would draw the noise inside a gather, at a third of the speed.
        x_hat, no_eff = self._stage("transmit", word, sent, no)
        state, soft = self._stage("combine", state, sent, x_hat, no_eff)
        llr = self._decode(backend.to_numpy(soft)[:count], index)
        accepted, right = self._stage("acknowledge", word, _filled(llr, self.spec.batch_size))
        nacked = ~backend.to_numpy(accepted)[:count]
        packets.snr[rows, index] = 1 / backend.to_numpy(no_eff)[:count, 0]
        packets.nacked[rows, index] = nacked
        packets.wrong[rows, index] = ~nacked & ~backend.to_numpy(right)[:count]
        if index + 1 == self.spec.rounds:
            return {}
        return {name: backend.to_numpy(value)[:count][nacked] for name, value in state.items()}

    def _decode(self, soft: np.ndarray, index: int) -> np.ndarray:
        """Decoding costs the most, so it runs in smaller batches, which leave less to pad."""
        stages, batch = self._stages, max(self.spec.batch_size // 8, 16)
        graph = stages.code.graphs[index]
        if stages.decoding.name == "fast":  # it takes any number of rows, and no tensors
            decode = cast(Any, stages.decoding.of_graph[graph]).decode
            self._once(("fast", graph), lambda: decode(soft[:1]))
            return decode(soft)
        key, parts = stages.decoding.key and (stages.decoding.key, graph, stages.dtype, batch), []
        for first in range(0, len(soft), batch):
            part = _filled(soft[first : first + batch, : graph.width], batch)
            llr = self._call("decode", key, lambda soft: stages.decode(soft, index), part)
            parts.append(backend.to_numpy(llr))
        return np.concatenate(parts)[: len(soft)]

    def _stage(self, name: str, *args: Any) -> Any:
        return self._call(name, self._stages.keys[name], getattr(self._stages, name), *args)

    def _call(self, name: str, key: Hashable, stage: Callable[..., Any], *args: Any) -> Any:
        """Run a stage. One with no `key` holds a user's code, and is not compiled.

        Compiling would freeze that code's NumPy draws and Python state, and drop our checks on it.
        """
        if key is None:
            return backend.eager(stage)(*args)

        def build() -> Callable[..., Any]:
            function = backend.compiled(stage)
            with backend.seeded(np.random.SeedSequence(0)):  # compiling must not use up draws
                function(*args)
            return function

        return self._once((name, key), build)(*args)

    def _once(self, key: Hashable, build: Callable[[], Any]) -> Any:
        """What `build` makes, kept under `key`. Its time counts as compilation."""
        if key not in _COMPILED:
            began = time.perf_counter()
            _COMPILED[key] = build()
            self.compile_seconds += time.perf_counter() - began
            if len(_COMPILED) > _MOST_COMPILED:
                _COMPILED.popitem(last=False)
        _COMPILED.move_to_end(key)
        return _COMPILED[key]


def _random_bits(rng: np.random.Generator, rows: int, columns: int) -> np.ndarray:
    octets = rng.integers(0, 256, (rows, -(-columns // 8)), np.uint8)
    return np.unpackbits(octets, axis=1, count=columns).view(np.int8)


def _filled(rows: np.ndarray, size: int) -> np.ndarray:
    """`rows`, with the last one repeated up to `size`."""
    return rows if len(rows) == size else rows[np.minimum(np.arange(size), len(rows) - 1)]
