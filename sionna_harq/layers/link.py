"""Drives a controller's stages from the host, so that finished packets cost nothing."""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any, cast

import numpy as np

from sionna_harq import checks
from sionna_harq.layers import HARQController
from sionna_harq.layers.stages import State
from sionna_harq.phy.host import backend
from sionna_harq.phy.validation import refuse_overrides
from sionna_harq.sampling.link import LinkSpec, Packets
from sionna_harq.theory.units import Floats

# Compiled stages, by what they compute, so that rounds, schemes and controllers share them.
_COMPILED: OrderedDict[Hashable, Any] = OrderedDict()
_MOST_COMPILED = 256
_MOST_KEPT = 2**25  # values of soft buffers that wait for their next round
# The rows of a call to a user's channel count as one unit, so a run needs many calls.
_OWN_BATCH = 128
# Sionna has one generator for the whole process.
_GENERATOR = threading.Lock()


class LayerLink:
    """A `HARQController` as a `Link`. Packets go through it in batches of one fixed shape."""

    def __init__(self, harq: HARQController, batch_size: int | None = None) -> None:
        if not isinstance(harq, HARQController):
            raise checks.refuse("harq", "a HARQController", harq)
        refuse_overrides("harq", harq, HARQController, "_run")
        stages = self._stages = harq.stages
        channel = stages.channel
        self.spec = LinkSpec.of(
            *(stages.scheme.name, stages.plan, stages.crc),
            fading=channel.law if channel.streams == 1 else None,
            slot=channel.slot,
            feedback=stages.feedback,
            decoder=stages.decoding.name,
        )
        usual = min(self.spec.batch_size, channel.most_rows(self.spec.rounds))
        usual = usual if self.spec.fading else min(usual, _OWN_BATCH)
        self.spec = replace(self.spec, batch_size=batch_size or usual)
        self.compile_seconds = 0.0

    def send(
        self, snr: Floats, seed: np.random.SeedSequence, fades: np.ndarray | None = None
    ) -> Packets:
        packets, rows = Packets.blank(snr.shape), np.arange(len(snr))
        for_bits, for_noise = map(np.random.SeedSequence, seed.generate_state(8).reshape(2, 4))
        rng = np.random.default_rng(for_bits)
        # On a user's channel, row i is one packet from its first round to its last.
        size = self.spec.batch_size
        together = size * max(_MOST_KEPT // (size * self._stages.code.width), 1)
        together = together if self.spec.fading else size
        with _GENERATOR, backend.seeded(for_noise):
            for first in range(0, len(snr), together):
                self._send(rows[first : first + together], snr, fades, rng, packets)
        return packets

    def _send(
        self,
        rows: np.ndarray,
        snr: Floats,
        fades: np.ndarray | None,
        rng: np.random.Generator,
        packets: Packets,
    ) -> None:
        """Take these packets through their rounds, and record their fate in `packets`."""
        size = self.spec.batch_size
        kept: dict[str, np.ndarray] = {}
        for index in range(snr.shape[1]):
            states = []
            for first in range(0, len(rows), size):
                part = np.s_[first : first + size]
                state = {name: _filled(value[part], size) for name, value in kept.items()}
                if index == 0:
                    bits = _random_bits(rng, size, self.spec.payload_bits)
                    state = self._stage("start", bits)
                    state |= {} if self.spec.fading else self._stage("draw", bits)
                state = self._round(state, index, rows[part], snr, fades, packets)
                if index + 1 < snr.shape[1]:
                    stay = np.flatnonzero(packets.nacked[rows[part], index])
                    stay = stay if self.spec.fading else np.arange(size)
                    states.append({name: backend.to_numpy(v)[stay] for name, v in state.items()})
            if not states or not packets.nacked[rows, index].any():
                return
            rows = rows[packets.nacked[rows, index]] if self.spec.fading else rows
            kept = {name: np.concatenate([state[name] for state in states]) for name in states[0]}

    def _round(
        self,
        state: State,
        index: int,
        rows: np.ndarray,
        snr: Floats,
        fades: np.ndarray | None,
        packets: Packets,
    ) -> State:
        """Run one round on one batch, and record it for the packets that still wait."""
        stages, size, word = self._stages, self.spec.batch_size, {"word": state["word"]}
        no = _filled(1 / np.maximum(snr[rows, index, None], 1e-30), size).astype(stages.dtype)
        sent = np.int32(0 if stages.scheme.repeats else index)
        if fades is not None:
            own = _filled(fades[rows, index], size).astype(np.result_type(no, 1j))
            x_hat, no_eff = self._stage("through_fades", word, sent, no[0, 0], own)
        elif self.spec.fading:
            # Compiled as one, XLA would draw the noise inside a gather, at a third of the speed.
            x_hat, no_eff = self._stage("add_noise", word, sent, no)
        else:
            x_hat, no_eff = self._stage("transmit", state, index, no[0, 0])
        state, soft = self._stage("combine", state, sent, x_hat, no_eff)
        waiting = np.flatnonzero(packets.nacked[rows, index - 1] if index else rows >= 0)
        llr = np.zeros((size, stages.plan.k), stages.dtype)
        llr[waiting] = self._decode(backend.to_numpy(soft)[waiting], index)
        accepted, right = (
            backend.to_numpy(v)[waiting] for v in self._stage("acknowledge", word, llr)
        )
        packets.nacked[rows[waiting], index] = ~accepted
        packets.wrong[rows[waiting], index] = accepted & ~right
        return state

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
        key = self._stages.keys.get(name)
        return self._call(
            name, key and (key, self.spec.batch_size), getattr(self._stages, name), *args
        )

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
