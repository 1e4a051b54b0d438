"""The whole link in Numba, for packets whose parts are all ours."""

from dataclasses import replace

import numpy as np

from sionna_harq import noise, threads
from sionna_harq.link.description import Description
from sionna_harq.link.fades import Fades, known_of
from sionna_harq.link.sending import Outcomes, Verdicts
from sionna_harq.native import flat, verdict
from sionna_harq.native.decoder import decoder_of
from sionna_harq.native.encoding import GROUP, Encoder
from sionna_harq.native.modem import Buffers, Modem
from sionna_harq.native.ofdm import SlotReceiver
from sionna_harq.native.scratch import scratch
from sionna_harq.native.support import link_name
from sionna_harq.nr import erasures
from sionna_harq.nr.code import code_for
from sionna_harq.theory.policy import Policy
from sionna_harq.theory.units import Floats

_MOST_PACKETS, _MOST_VALUES = 512, 2**20  # of a tile


class NativeLink:
    """A `Link` that splits its packets into *tiles*, each of which one thread takes to its end.

    A tile has its own seed, and a size that follows from the link alone. So no result depends on
    the number of threads.
    """

    name = "native"

    def __init__(self, spec: Description) -> None:
        assert spec.plan and link_name(spec) == self.name
        self.spec, self.code, self.frame = spec, code_for(spec.plan), spec.frame
        self.encoder = Encoder(self.code, self.frame)
        self.modems = [Modem.of(self.code, n, spec) for n in range(len(spec.transmissions))]
        self.keeps_sums = any(spec.adds_symbols)
        self.decoders = [decoder_of(graph, spec.receiver.iterations) for graph in self.code.graphs]
        slots = [own.slot for own in spec.transmissions if own.slot and spec.needs_slot]
        receivers = {slot: SlotReceiver(spec, slot) for slot in set(slots)}
        self.receivers = [receivers[slot] for slot in slots]
        self.interference = spec.interference
        values = max(self.code.blocks * self.code.width, 3 * max(spec.channel_uses))
        self.tile = min(1 << max((_MOST_VALUES // values).bit_length() - 1, 0), _MOST_PACKETS)

    def send(self, fades: Fades, policy: Policy, seed: np.random.SeedSequence) -> Outcomes:
        def send_tile(work: tuple[int, np.ndarray]) -> Outcomes:
            first, own_seed = work
            tile = Tile(self, fades.rows(np.s_[first : first + self.tile]), own_seed)
            return Outcomes.sent(self.spec, policy, len(tile.fades), tile.send_round)

        firsts = range(0, len(fades), self.tile)
        seeds = seed.generate_state(4 * len(firsts)).reshape(-1, 4)
        parts = threads.spread(send_tile, zip(firsts, seeds, strict=True))
        return Outcomes.joined([Outcomes.blank(0, policy.rounds), *parts])


class Tile:
    """Some packets, and all that is kept of them between rounds."""

    def __init__(self, link: NativeLink, fades: Fades, seed: np.ndarray) -> None:
        self.link, self.fades, code, generator = link, fades, link.code, np.random.SFC64(seed)
        packets = len(fades)
        payloads = generator.random_raw((-(-packets // GROUP), link.frame.payload_bits))
        self.words = link.encoder(payloads.astype(np.uint32))
        self.noise = noise.seeded(generator)
        self.soft = scratch("soft", (packets, code.blocks * code.width))
        self.right, self.passed = np.zeros((2, packets, code.blocks), bool)
        self.remainders = np.zeros((packets, code.blocks), np.int32)
        self.known = None if fades.set_rows is None else known_of(link.spec, fades.set_rows)
        self.reported = np.zeros(packets if link.spec.is_graded else 0)

    def send_round(self, index: int, rows: np.ndarray, powers: Floats) -> Verdicts:
        spec, nats = self.link.spec, np.zeros(len(rows))
        for number in (own := spec.of_rounds[index]):
            self.receive(number, rows, powers)
            nats += np.log1p(self.reported[rows]) / len(own) if spec.is_graded else 0
        gains = np.expm1(nats) / powers if spec.is_graded else None
        return self.acknowledge(own[-1], rows)._replace(gains=gains)

    def receive(self, index: int, rows: np.ndarray, powers: Floats) -> None:
        """One transmission, from the words to the soft buffers."""
        link, modem = self.link, self.link.modems[index]
        # Transmissions whose symbols add are equal, so each gets the same sums.
        kept = len(self.fades) if link.keeps_sums else 1
        sums = scratch("sums", (kept, 3, link.spec.transmissions[index].channel_uses))
        buffers = Buffers(self.words, sums, self.soft, self.noise, self.reported)
        if not link.receivers:
            return flat.send(modem, buffers, rows, powers * self.fades.gains[rows, index])
        snrs = powers * self.known.gains[rows] if self.known else powers
        for snr in np.unique(snrs).tolist():  # the estimator's tables are made for one
            own, no = rows[snrs == snr], 1 / snr + link.interference
            fades = self._at_this_noise(self.fades.of_round(index, own), own, snr, no)
            link.receivers[index].send(modem, buffers, own, fades, no)

    def _at_this_noise(self, fades: Fades, rows: np.ndarray, snr: float, no: float) -> Fades:
        """A recorded row has its own gain and interference. Scaled so, it keeps its SINR."""
        if not self.known:
            return fades
        assert fades.coefficients is not None
        sent = self.link.spec.senders.powers.sum()
        scales = np.sqrt(no / (self.known.gains[rows] / snr + sent * self.known.interference[rows]))
        return replace(
            fades, coefficients=fades.coefficients * scales.astype("f4")[:, None, None, None]
        )

    def acknowledge(self, index: int, rows: np.ndarray) -> Verdicts:
        """Decode the code blocks that have not passed."""
        frame, waiting = self.link.frame, np.zeros_like(self.passed)
        waiting[rows] = ~self.passed[rows]
        blocks, before = np.flatnonzero(waiting), self.remainders[rows]
        llr = scratch("llr", (len(blocks), frame.block_bits))
        self.link.decoders[index].decode(self.soft.reshape(waiting.size, -1), blocks, llr)
        verdict.compare(llr, blocks, self.words, self.right, erased := np.empty(len(llr), bool))
        exposure = (~self.right).astype(np.float32)
        if frame.crc:
            exposure.flat[blocks[erased]] = erasures.exposures(frame, llr[erased])
            verdict.check(llr, blocks, frame.block_masks, frame.masks, self.passed, self.remainders)
        else:
            self.passed = self.right
        whole = np.bitwise_xor.reduce(self.remainders[rows], axis=1) == 0
        new = (self.remainders[rows] != before).any(axis=1) | (not frame.crc)
        accepted, right = self.passed[rows].all(axis=1) & whole, self.right[rows].all(axis=1)
        return Verdicts(accepted, right, (new | accepted) * exposure[rows].max(axis=1))
