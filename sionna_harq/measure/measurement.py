"""The result of a measurement."""

import math
from dataclasses import asdict, dataclass

from sionna_harq.measure.packets import Shape
from sionna_harq.measure.tally import Tally
from sionna_harq.theory import Schedule

Interval = tuple[float, float]


@dataclass(frozen=True)
class Measurement(Schedule):
    """A schedule as measured on a link. Its fields are the JSON keys of `simulate`.

    `average_power_db` is measured, and `outage_per_round` analytical. Intervals hold 95%. With no
    error seen, `bler` is 0, and only the upper end of `bler_ci` means anything.
    """

    bler: float
    bler_ci: Interval
    bler_per_round: tuple[float, ...]
    average_power_ci_db: Interval
    mean_rounds: float
    mean_rounds_ci: Interval
    throughput_bits: float  # delivered per channel use spent
    throughput_ci: Interval
    packets: int  # all that were simulated, the pilot's too
    seconds: float  # wall time without imports and compilation
    seed: int
    stopped_by: str  # "precision", "max_packets" or "interrupt"
    estimator: str
    decoder: str

    @property
    def rel_error(self) -> float:
        """Half the interval of `bler` over `bler`."""
        return (self.bler_ci[1] - self.bler_ci[0]) / (2 * self.bler) if self.bler else math.inf


def summarise(
    schedule: Schedule,
    shape: Shape,
    tally: Tally,
    *,
    packets: int,
    seconds: float,
    seed: int,
    stopped_by: str,
    estimator: str,
) -> Measurement:
    """What `tally` says about `schedule`."""
    bler, extra = tally.bler(), tally.estimate("extra_rounds")
    lost = tuple(tally.estimate(f"lost_{m + 1}").value for m in range(schedule.rounds))
    first = 10 ** (schedule.powers_db[0] / 10)
    power = {
        k: 10 * math.log10(first + v) for k, v in asdict(tally.estimate("extra_energy")).items()
    }

    def throughput(bler: float, extra_rounds: float) -> float:
        return shape.payload_bits * (1 - bler) / (shape.channel_uses * (1 + extra_rounds))

    notes = schedule.notes
    if 0 in lost[:-1]:
        unseen = lost.index(0) + 2
        notes += (f"no packet needed round {unseen}, so the measured power lacks its energy",)
    return Measurement(
        **{**asdict(schedule), "average_power_db": power["value"], "notes": notes},
        bler=bler.value,
        bler_ci=(bler.low, bler.high),
        bler_per_round=lost,
        average_power_ci_db=(power["low"], power["high"]),
        mean_rounds=1 + extra.value,
        mean_rounds_ci=(1 + extra.low, 1 + extra.high),
        throughput_bits=throughput(bler.value, extra.value),
        throughput_ci=(throughput(bler.high, extra.high), throughput(bler.low, extra.low)),
        packets=packets,
        seconds=seconds,
        seed=seed,
        stopped_by=stopped_by,
        estimator=estimator,
        decoder=shape.decoder,
    )
