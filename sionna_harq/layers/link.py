"""Drives a link's stages from the host, so that finished packets cost nothing."""

import threading
from dataclasses import replace
from typing import Any, cast

import numpy as np

from sionna_harq import progress
from sionna_harq.fading.recorded.modes import RecordedModes
from sionna_harq.layers.compiled import CompiledStages, filled
from sionna_harq.layers.stages import Stages, State
from sionna_harq.link.fades import Fades
from sionna_harq.link.sending import Flags, Outcomes, Verdicts
from sionna_harq.nr import erasures
from sionna_harq.nr.crc import DECIDED
from sionna_harq.phy import recorded
from sionna_harq.phy.channel import Drawn
from sionna_harq.phy.host import backend
from sionna_harq.theory.policy import Policy
from sionna_harq.theory.units import Floats

_MOST_KEPT = 2**25  # values of soft buffers that wait for their next round
_SLOW_SECONDS = 10
_OF_A_VERDICT = "message", "llr", "passed"
# Sionna has one generator for the whole process.
_GENERATOR = threading.Lock()


class LayerLink:
    """`Stages` as a `Link`. Packets go through them in batches of one fixed shape."""

    name = "layer"

    def __init__(self, stages: Stages, batch_size: int | None = None) -> None:
        spec, streams = stages.spec, stages.spec.streams or 1
        if streams > 1 and not spec.feedback.perfect:
            raise ValueError(
                "measure_bler takes no feedback errors with several streams, since a stream's "
                "errors change what the others hear; call the controller itself"
            )
        usual = min(spec.batch_size, stages.channel.most_rows(len(spec.transmissions)))
        self.spec = replace(spec, batch_size=(batch_size or usual) * streams)
        self.codec, self.stages = stages.codec, CompiledStages(stages, self.spec.batch_size)
        self._seconds = 0.0

    def send(self, fades: Fades, policy: Policy, seed: np.random.SeedSequence) -> Outcomes:
        spec, parts = self.spec, [Outcomes.blank(0, policy.rounds)]
        for_bits, for_noise = map(np.random.SeedSequence, seed.generate_state(8).reshape(2, 4))
        rng, elapsed = np.random.default_rng(for_bits), progress.stopwatch()
        # Where the channel draws its own fades, row i is one packet from its first round on.
        batches = _MOST_KEPT // (spec.batch_size * self.codec.width) if spec.is_sampled else 1
        together = spec.batch_size * max(batches, 1)
        with _GENERATOR, backend.seeded(for_noise):
            for first in range(0, len(fades), together):
                flight = _Flight(self, fades.rows(np.s_[first : first + together]), rng)
                parts.append(Outcomes.sent(spec, policy, len(flight.fades), flight.send_round))
        self._seconds += elapsed()
        if self._seconds > _SLOW_SECONDS and spec.receiver.decoder_name == "sionna":
            advice = 'try decoder="fast" (--decoder fast)'
            progress.say_once(f"this is slow on Sionna's decoder; {advice}")
        return Outcomes.joined(parts)


class _Flight:
    """Some packets on their way through the rounds, and their state from one to the next.

    With chosen fades, a packet leaves its batch once it is accepted. Otherwise all keep their rows.
    """

    def __init__(self, link: LayerLink, fades: Fades, rng: np.random.Generator) -> None:
        self.fades, self._rng = fades, rng
        self._spec, self._stages, self._dtype = link.spec, link.stages, link.codec.dtype
        self._kept: dict[str, np.ndarray] = {}  # of the packets that are held, in their order
        self._drawn: Drawn = {}

    def send_round(self, index: int, rows: np.ndarray, powers: Floats) -> Verdicts:
        size, is_sampled = self._spec.batch_size, self._spec.is_sampled
        held = rows if is_sampled else np.arange(len(self.fades))
        of_all = np.full(len(self.fades), powers.max())
        of_all[rows] = powers
        states, verdicts = [], []
        for first in range(0, len(held), size):
            packets = held[first : first + size]
            waiting = np.ones(len(packets), bool) if is_sampled else np.isin(packets, rows)
            state = self._resumed(first) if index else self._started()
            own = filled(of_all[packets], size)
            nats = np.zeros(size)
            for number in (sent := self._spec.of_rounds[index]):
                received = self._transmit(state["word"], number, packets, waiting, own)
                state, soft = self._combine(state, number, received)
                nats += np.log1p(own * self._gains(received, own)) / len(sent)
            state, found = self._acknowledge(state, sent[-1], soft, waiting)
            found = found._replace(gains=(np.expm1(nats) / own)[: len(packets)])
            verdicts.append([np.asarray(values)[waiting] for values in found])
            if sent[-1] + 1 < self.fades.gains.shape[1]:
                staying = np.flatnonzero(~found.accepted) if is_sampled else np.arange(size)
                states.append({name: _array(values)[staying] for name, values in state.items()})
        if states:
            self._kept = {name: np.concatenate([own[name] for own in states]) for name in states[0]}
        return Verdicts(*map(np.concatenate, zip(*verdicts, strict=True)))

    def _gains(self, received: Any, powers: Floats) -> np.ndarray:
        if not self._spec.is_graded:
            return np.zeros(len(powers))
        return _array(self._stages("gain", received, powers.astype(self._dtype)))

    def _started(self) -> State:
        """A batch of new packets with random bits."""
        rows, size = self._spec.batch_size, self._spec.frame.payload_bits
        octets = self._rng.integers(0, 256, (rows, -(-size // 8)), np.uint8)
        bits = np.unpackbits(octets, axis=1, count=size).view(np.int8)
        state = self._stages("start", bits)
        if not self._spec.is_sampled:
            self._drawn = self._stages("draw", bits)
        return state

    def _resumed(self, first: int) -> State:
        size = self._spec.batch_size
        return {name: filled(kept[first : first + size], size) for name, kept in self._kept.items()}

    def _index(self, index: int) -> Any:
        """A round, as the stages take it. Equal rounds share their compiled code by a tensor."""
        if not self._spec.has_equal_rounds:
            return index
        return np.int32(index if self._spec.keeps == "llrs" else 0)

    def _transmit(
        self, word: Any, index: int, packets: np.ndarray, waiting: Flags, powers: Floats
    ) -> Any:
        """Transmission `index` of these packets, as it reaches the receiver."""
        size = self._spec.batch_size
        fades = self.fades.of_round(index, filled(packets, size))
        no = (1 / np.maximum(powers * fades.gains, 1e-30)).astype(self._dtype)[:, None]
        told = no if self._spec.is_graded else no[0, 0]  # to a channel
        if not self._spec.is_sampled:
            sending = filled(waiting, size)
            return self._stages("transmit", word, index, told, self._drawn, sending)
        if fades.coefficients is None:  # compiled with the next stage, it is three times slower
            return self._stages("add_noise", word, self._index(index), no)
        drawn = {"fades": fades.coefficients[:, None].astype(np.result_type(no, 1j))}
        if fades.pushes is not None:
            drawn["pushes"] = fades.pushes.astype(no.dtype)
            drawn["knee"] = np.array(fades.knees[0], no.dtype)
        if fades.set_rows is not None:
            known = recorded.known(cast(RecordedModes, self._spec.modes), fades.set_rows)
            drawn |= {name: own.astype(no.dtype) for name, own in known.items()}
        return self._stages("through_fades", word, self._index(index), told, drawn)

    def _combine(self, state: State, index: int, received: Any) -> tuple[State, Any]:
        """The state with one more transmission in it, and the decoder's input."""
        others = {name: state.pop(name) for name in (*_OF_A_VERDICT, "word")}
        state, soft = self._stages("combine", state, self._index(index), received)
        return state | others, soft

    def _acknowledge(
        self, state: State, index: int, soft: Any, waiting: Flags
    ) -> tuple[State, Verdicts]:
        """End a round. Only the code blocks that still wait are decoded."""
        frame, count = self._spec.frame, len(waiting)
        verdict = {name: state.pop(name) for name in _OF_A_VERDICT}
        wanted = np.flatnonzero(waiting[:, None] & ~_array(verdict["passed"])[:count])
        llr = np.zeros((soft.shape[0], frame.block_bits), self._dtype)
        if len(wanted):
            llr[wanted] = self._stages.decode(backend.to_numpy(soft)[wanted], index)
        verdict, *flags = self._stages("acknowledge", verdict, llr)
        accepted, right, is_new = (backend.to_numpy(flag)[:count] for flag in flags)
        exposure = self._exposure(verdict)[:count] if frame.crc else ~right
        found = Verdicts(accepted, right, (is_new | accepted) * exposure)
        if self._spec.is_repeated:
            state = self._stages("forgotten", state)
        return {**state, **verdict}, found

    def _exposure(self, state: State) -> np.ndarray:
        """Each packet's chance to pass its CRC wrongly, as `Outcomes.exposed` counts it."""
        llr = _array(state["llr"])
        differs = (llr > 0) != _array(state["message"])
        wrong = differs.any(axis=-1)
        erased = wrong & ~(differs & (np.abs(llr) > DECIDED)).any(axis=-1)
        exposure = wrong.astype(np.float32)
        exposure[erased] = erasures.exposures(self._spec.frame, llr[erased])
        return exposure.max(axis=1)


def _array(value: Any) -> np.ndarray:
    return value if isinstance(value, np.ndarray) else backend.to_numpy(value)
