"""Plain packets on a channel that does not fade, and probes that trace its waterfall."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sionna_harq.sampling.link import Link, Packets, Slots, fitting_packets, send_fades
from sionna_harq.sampling.subsets.sample import ScoredSample
from sionna_harq.sampling.subsets.view import Gains, view_of
from sionna_harq.theory.units import LOG_PER_DB


@dataclass(frozen=True)
class Dithered:
    """For a search. One packet in 16 is a probe, at a gain a tenth of a dB to some dB off."""

    powers_db: tuple[float, ...]

    def send(self, link: Link, seed: np.random.SeedSequence, size: int) -> ScoredSample:
        spec, rng = link.spec, np.random.default_rng(seed.spawn(1)[0])
        view, probes = view_of(spec, self.powers_db, spec.rounds), size // 16
        shifts = rng.standard_normal(probes) * 10 ** rng.uniform(-1, 0.8, probes)
        gain = np.exp(LOG_PER_DB * np.r_[shifts, np.zeros(size - probes)]).astype(np.float32)
        fade, step = spec.modes.draw(1, rng), fitting_packets(spec)
        parts = [
            send_fades(
                link,
                view.powers,
                Slots(fade * part.reshape(-1, 1, 1, 1, 1) ** 0.5),
                seed.spawn(1)[0],
            )
            for part in np.split(gain, range(step, size, step))
        ]
        fates = [np.split(flags, [probes]) for flags in vars(Packets.joined(parts)).values()]
        gains = view.gains(np.zeros((*view.shape, 1), np.float32)).gain * gain[:, None, None]
        probed, plain = (Packets(*flags) for flags in zip(*fates, strict=True))
        known = view.scores(Gains(gains[:probes])), probed
        return ScoredSample(
            view, Gains(gains[probes:]), plain, np.ones(size - probes), probes=known
        )

    def as_json(self) -> dict[str, Any]:
        return {"powers_db": self.powers_db}
