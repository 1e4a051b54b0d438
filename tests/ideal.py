"""A link with a capacity-achieving code, whose BLER is the `exact` outage."""

from dataclasses import dataclass

import numpy as np

from sionna_harq import Round
from sionna_harq.fading import Rayleigh
from sionna_harq.link.description import Description
from sionna_harq.link.sending import Outcomes, Verdicts
from sionna_harq.measure.calibrator import Calibrator
from sionna_harq.nr.crc import crc_length
from sionna_harq.nr.frame import Frame


@dataclass(frozen=True, kw_only=True)
class Ideal(Description):
    """Of any rate, on symbols that carry any amount."""

    rate: float

    @property
    def rate_nats(self):
        return self.rate

    @property
    def ceilings(self):
        return np.full(self.num_rounds, np.inf)


class IdealLink:
    name = "ideal"

    def __init__(self, scheme, rate_nats, rounds, rx_antennas=1, crc=None, law=None, **protocol):
        """`rounds` is their number, or each one's channel uses."""
        uses = [200] * rounds if isinstance(rounds, int) else rounds
        self.spec = Ideal(
            scheme=scheme,
            frame=Frame.of_block(288 + crc_length(crc), crc),
            transmissions=tuple(Round(own, "1024qam") for own in uses),
            repetitions=(1,) * len(uses),
            law=law or Rayleigh(rx_antennas=rx_antennas),
            rate=rate_nats,
            **protocol,
        )

    def fails(self, snr, rng):
        lengths = self.spec.lengths[: snr.shape[1]]
        information = {
            "arq": lambda: np.maximum.accumulate(lengths * np.log1p(snr), axis=1),
            "chase": lambda: np.log1p(snr.cumsum(axis=1)),
            "ir": lambda: (lengths * np.log1p(snr)).cumsum(axis=1),
        }[self.spec.scheme]()
        return information < self.spec.rate_nats

    def send(self, fades, policy, seed):
        rng = np.random.default_rng(seed.spawn(1)[0])
        before = np.roll(fades.gains, 1, axis=1).T
        powers = [policy.levels[m, policy.level(m, gains)] for m, gains in enumerate(before)]
        failed = self.fails(fades.gains * np.transpose(powers), rng)
        passes = rng.random(failed.shape) < self.spec.frame.false_pass

        def send_round(index, rows, _):
            wrong = failed[rows, index]
            return Verdicts(~wrong | passes[rows, index], ~wrong, wrong, fades.gains[rows, index])

        return Outcomes.sent(self.spec, policy, len(fades), send_round)


def calibrate_link(setup, goal, seed, report=None):
    calibrator = Calibrator(setup, goal, seed, report)
    calibrator.search()
    return calibrator.verified()
