"""The result of a measurement."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

from sionna_harq.measure.delay import PERCENTILES, Delay, Interval, Timing, rounds_at
from sionna_harq.sampling.run import Run
from sionna_harq.sampling.tally import Estimate, Tally
from sionna_harq.theory import Schedule


class NoteWarning(UserWarning):
    """A warning that also stands in a result's `notes`."""


@dataclass(frozen=True, repr=False)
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
    rounds_distribution: tuple[float, ...]  # the share of packets that took 1, 2, ... rounds
    rounds_distribution_ci: tuple[Interval, ...]
    crc: str | None
    undetected_rate: float  # wrong words that passed the CRC; they are part of `bler`
    undetected_ci: Interval
    undetected_floor: float  # what the CRC's length implies: 2^-length of all failed decodes
    throughput_bits: float  # delivered per channel use spent
    throughput_ci: Interval
    packets: int  # all that were simulated, the pilot's too
    seconds: float  # wall time without imports and compilation
    seed: int
    stopped_by: str  # "precision", "max_packets" or "interrupt"
    estimator: str
    decoder: str

    _SUMMARY = (*Schedule._SUMMARY[:-1], "bler", "bler_ci", "mean_rounds", "packets", "stopped_by")

    @property
    def rel_error(self) -> float:
        """Half the interval of `bler` over `bler`."""
        return (self.bler_ci[1] - self.bler_ci[0]) / (2 * self.bler) if self.bler else math.inf

    def delay(
        self,
        round_time: float,
        feedback_time: float = 0.0,
        percentiles: Sequence[float] = PERCENTILES,
    ) -> Delay:
        """The delay's mean and percentiles, in the unit of the two times."""
        time = Timing(round_time, feedback_time).of
        low, high = zip(*self.rounds_distribution_ci, strict=True)
        return Delay(
            time(self.mean_rounds),
            (time(self.mean_rounds_ci[0]), time(self.mean_rounds_ci[1])),
            {p: time(rounds_at(p, self.rounds_distribution)) for p in percentiles},
            {p: (time(rounds_at(p, low)), time(rounds_at(p, high))) for p in percentiles},
        )


def floor_note(result: Measurement) -> str | None:
    """What to say when the CRC's floor matters."""
    floor = result.undetected_floor
    implied = f"{result.crc} implies a floor of {floor:.2g} undetected errors"
    unseen = result.undetected_rate == 0 and floor > result.bler_ci[1] - result.bler
    lacking = "; they were too rare to sample, so bler and its interval lack them" * unseen
    if result.target and floor > result.target:
        return f"{implied}, which exceeds the target of {result.target:g}{lacking}"
    return implied + lacking if unseen else None


def summarise(
    schedule: Schedule, run: Run, tally: Tally, seconds: float, seed: int, estimator: str
) -> Measurement:
    """What `tally`, from the packets of `run`, says about `schedule`."""
    spec, bler, extra = run.spec, tally.estimate("bler"), tally.estimate("extra_rounds")
    lost = tuple(tally.estimate(f"lost_{m + 1}").value for m in range(schedule.rounds))
    first = 10 ** (schedule.powers_db[0] / 10)
    power = {
        k: 10 * math.log10(first + v) for k, v in asdict(tally.estimate("extra_energy")).items()
    }

    def throughput(bler: float, extra_rounds: float) -> float:
        return spec.payload_bits * (1 - bler) / (spec.channel_uses * (1 + extra_rounds))

    notes = schedule.notes
    if 0 in lost[:-1]:
        unseen = lost.index(0) + 2
        notes += (f"no packet needed round {unseen}, so the measured power lacks its energy",)
    # A false pass is a failed decode, so those show what one would weigh.
    failure_weight = tally.sums["floor"].heaviest / (spec.false_pass or 1)
    retried, undetected = (
        tally.estimate("retried"),
        tally.estimate("undetected", unseen=failure_weight),
    )
    ends = [Estimate(1 - retried.value, 1 - retried.high, 1 - retried.low)]
    ends += [tally.estimate(f"ends_{m + 1}") for m in range(1, schedule.rounds)]
    result = Measurement(
        **{**asdict(schedule), "average_power_db": power["value"], "notes": notes},
        bler=bler.value,
        bler_ci=(bler.low, bler.high),
        bler_per_round=lost,
        average_power_ci_db=(power["low"], power["high"]),
        mean_rounds=1 + extra.value,
        mean_rounds_ci=(1 + extra.low, 1 + extra.high),
        rounds_distribution=tuple(end.value for end in ends),
        rounds_distribution_ci=tuple((end.low, end.high) for end in ends),
        crc=spec.crc,
        undetected_rate=undetected.value,
        undetected_ci=(undetected.low, undetected.high),
        undetected_floor=tally.estimate("floor").value,
        throughput_bits=throughput(bler.value, extra.value),
        throughput_ci=(throughput(bler.high, extra.high), throughput(bler.low, extra.low)),
        packets=run.packets,
        seconds=seconds,
        seed=seed,
        stopped_by=run.stopped_by or "running",
        estimator=estimator,
        decoder=spec.decoder,
    )
    note = floor_note(result)
    return replace(result, notes=(*notes, note)) if note else result
