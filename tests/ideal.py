"""A link with a capacity-achieving code, whose BLER is the `exact` outage."""

import numpy as np

from sionna_harq.measure.packets import Packets, Shape


class IdealLink:
    compile_seconds = 0.0

    def __init__(self, scheme, rate_nats, rounds, rx_antennas=1):
        self.scheme = scheme
        self.shape = Shape(rounds, 288, 200, rate_nats, rx_antennas)

    def send(self, mean_snr, seed):
        snr = mean_snr * np.random.default_rng(seed).gamma(
            self.shape.rx_antennas, 1, mean_snr.shape
        )
        information = {
            "arq": lambda: np.log1p(np.maximum.accumulate(snr, axis=1)),
            "chase": lambda: np.log1p(snr.cumsum(axis=1)),
            "ir": lambda: np.log1p(snr).cumsum(axis=1),
        }[self.scheme]()
        nacked = information < self.shape.rate_nats
        snr[:, 1:] *= nacked[:, :-1]
        return Packets(snr, nacked)
