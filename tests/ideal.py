"""A link with a capacity-achieving code, whose BLER is the `exact` outage."""

import numpy as np

from sionna_harq.fading import Rayleigh
from sionna_harq.sampling.link import LinkSpec, Packets


class IdealLink:
    compile_seconds = 0.0

    def __init__(self, scheme, rate_nats, rounds, rx_antennas=1, **protocol):
        self.scheme = scheme
        self.spec = LinkSpec(
            scheme, rounds, 288, 200, rate_nats, Rayleigh(rx_antennas=rx_antennas), **protocol
        )

    def send(self, snr, seed):
        information = {
            "arq": lambda: np.log1p(np.maximum.accumulate(snr, axis=1)),
            "chase": lambda: np.log1p(snr.cumsum(axis=1)),
            "ir": lambda: np.log1p(snr).cumsum(axis=1),
        }[self.scheme]()
        nacked = information < self.spec.rate_nats
        wrong = np.zeros_like(nacked)
        if self.spec.crc:
            passes = np.random.default_rng(seed.spawn(1)[0]).random(snr.shape)
            wrong = nacked & (passes < self.spec.false_pass)
            wrong &= wrong.cumsum(axis=1) == 1
            nacked &= wrong.cumsum(axis=1) == 0
        return Packets(nacked, wrong)
