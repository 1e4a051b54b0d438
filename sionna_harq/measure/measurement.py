"""The result of a measurement."""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np

from sionna_harq import checks
from sionna_harq.link.budget import Budget
from sionna_harq.measure.delay import PERCENTILES, Delay, Interval, Timing, rounds_at
from sionna_harq.measure.figures import (
    BLER,
    BUDGET,
    POWER,
    RUN,
    THROUGHPUT,
    UNDETECTED,
    declared_in,
    figure,
    only_in_python,
)
from sionna_harq.theory import Schedule
from sionna_harq.theory.schedule import ENDLESS, OUT_OF_RANGE

# The words of the notes that are also warnings.
UNRESOLVED, SHORT = "the BLER is not resolved", "the run ended at max_packets"
FEW_ROWS = "the set's rows allow"
UNSETTLED, OVER_TARGET = "the search did not settle", "which exceeds the target"

Result = TypeVar("Result")
Measured = TypeVar("Measured", bound="Measurement")


class NoteWarning(UserWarning):
    """A warning that also stands in a result's `notes`."""


@dataclass(frozen=True, repr=False, kw_only=True)
class Measurement(Schedule):
    """A schedule as it was measured on a link. It has the fields of `Schedule` too.

    Its packets each meet a fresh channel, as ones that come now and then do. Each interval is a
    pair `(low, high)` that holds the true value 95% of the time.

    Attributes
    ----------
    average_power_db : float
        A packet's mean energy over round 1's channel uses, as measured.
    average_power_ci_db : interval
        Of that power.
    bler : float
        The share of packets that were not delivered right, including errors that passed a CRC. With
        no error seen it is 0, and only the upper end of `bler_ci` means anything.
    bler_ci : interval
        Of the BLER.
    resolved : bool
        False if the run cannot vouch for `bler`. The interval still holds, so quote its upper end.
    bler_per_round : tuple of float
        The BLER after each round.
    rows_error : float or None
        On a recorded set, the relative error of the BLER that its rows leave, with any packets.
    worst_rows : tuple of int
        On a recorded set, up to ten rows that each carry a twentieth of the BLER, worst first.
    mean_rounds, mean_rounds_ci : float, interval
        The rounds of a packet.
    rounds_distribution, rounds_distribution_ci : tuple
        The share of packets that took 1, 2 and more rounds, with their intervals.
    crc : str or None
        The CRC that decided the acknowledgements.
    undetected_rate, undetected_ci : float, interval
        The share of packets whose wrong bits were seen to pass the CRC.
    undetected_floor : float
        The share that the CRC's length implies, which is `2^-length` of all failed decodes.
    throughput_bits, throughput_ci : float, interval
        The bits that were delivered for each channel use that these packets spent.
    throughput_share, throughput_share_ci : float or None, interval
        The delivered packets for each round, where one process sends packets back to back
        while the fading runs on, as in 3GPP's tests. On fading that lasts from round to round, it
        is None if we cannot choose the fades, and the interval then bounds it.
    snr_db : float
        Round 1's power.
    powers_dbm : tuple of float or None
        With a path loss, each round's power at the sender.
    energy_uj : float or None
        With a path loss, a packet's mean radiated energy in microjoules.
    max_path_loss_db : float or None
        With a link budget, the path loss at which the strongest round meets the sender's limit.
    bits, code_blocks : int
        The payload, and the code blocks that hold it.
    channel_uses, modulation : int, str
        Those of round 1.
    modulation_per_round : tuple of str
        Each round's modulation.
    symbols_per_round : tuple of int or None
        The OFDM symbols of one transmission of each round, on a grid.
    base_graph, lifting_size : str, int
        Those of the LDPC code.
    packets : int
        All that were sent for the BLER, including the warm-up's.
    seconds : float
        The run's time, without imports and compilation.
    seed : int
        It repeats the run.
    stopped_by : str
        "precision", "max_packets", "min_bler" or "interrupt"; or "rows", where a recorded set has
        too few for that precision.
    estimator, decoder, link : str
        What ran: "importance" or "plain", the decoder's name, and "layer" or "native".
    streams : tuple of Measurement
        Each stream's own figures, where the controller has streams. Only Python has them.
    """

    average_power_db: float = figure(
        POWER, "average\npower (dB)", interval="average_power_ci_db", plot="power"
    )
    bler: float = figure(BLER, "measured", ".2e", "bler_ci", "block error rate", plot="bler")
    bler_ci: Interval
    resolved: bool = True
    bler_per_round: tuple[float, ...]
    rows_error: float | None = None
    worst_rows: tuple[int, ...] = ()
    average_power_ci_db: Interval
    bits: int | None = figure(THROUGHPUT, "bits", ",", default=None)
    channel_uses: int | None = figure(THROUGHPUT, "channel\nuses", ",", default=None)
    modulation: str | None = figure(THROUGHPUT, "modulation", "s", default=None)
    modulation_per_round: tuple[str, ...] | None = None
    symbols_per_round: tuple[int, ...] | None = None
    code_blocks: int = figure(THROUGHPUT, "code\nblocks", "d", default=1)
    base_graph: str | None = None
    lifting_size: int | None = None
    mean_rounds: float = figure(THROUGHPUT, "mean\nrounds", ".3f", "mean_rounds_ci")
    mean_rounds_ci: Interval
    rounds_distribution: tuple[float, ...]
    rounds_distribution_ci: tuple[Interval, ...]
    crc: str | None = figure(UNDETECTED, "CRC", "s")
    undetected_rate: float = figure(
        UNDETECTED, "measured", ".2e", "undetected_ci", "undetected errors"
    )
    undetected_ci: Interval
    undetected_floor: float = figure(UNDETECTED, "floor of\nthe CRC", ".2e")
    throughput_bits: float = figure(
        THROUGHPUT, "throughput\n(bit/use)", ".3f", "throughput_ci", plot="throughput"
    )
    throughput_ci: Interval
    throughput_share: float | None = figure(
        THROUGHPUT,
        "share of\nthe most",
        ".1%",
        "throughput_share_ci",
        "throughput (share of the most)",
        plot="share",
        default=None,
    )
    throughput_share_ci: Interval = (0.0, 1.0)
    snr_db: float = figure(POWER, "SNR of\nround 1 (dB)", of=lambda result: result.powers_db[0])
    powers_dbm: tuple[float, ...] | None = figure(BUDGET, "powers\n(dBm)", ".1f", default=None)
    energy_uj: float | None = figure(BUDGET, "energy of a\npacket (uJ)", ".3g", default=None)
    max_path_loss_db: float | None = figure(BUDGET, "greatest path\nloss (dB)", ".1f", default=None)
    packets: int = figure(RUN, "packets", ",")
    seconds: float = figure(RUN, "time\n(s)", ".1f")
    stopped_by: str = figure(RUN, "stopped by", "s")
    estimator: str = figure(RUN, "estimator", "s")
    decoder: str = figure(RUN, "decoder", "s")
    link: str = figure(RUN, "link", "s", default="layer")
    seed: int = figure(RUN, "seed", "d")
    streams: tuple["Measurement", ...] = only_in_python(())

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, declared in declared_in(self).items():
            if declared.of:
                object.__setattr__(self, name, declared.of(self))

    _SUMMARY = (
        *Schedule._SUMMARY[:-1],
        *("bler", "bler_ci", "resolved", "mean_rounds", "packets", "stopped_by"),
    )

    @property
    def rel_error(self) -> float:
        """Half the interval of `bler` over `bler`."""
        return (self.bler_ci[1] - self.bler_ci[0]) / (2 * self.bler) if self.bler else math.inf

    @property
    def durations(self) -> tuple[int, ...]:
        """Each round's OFDM symbols, or without a grid its channel uses, with its repetitions."""
        once = self.symbols_per_round or self.channel_uses_per_round or 1
        return tuple(np.multiply(once, self.repetitions_per_round).tolist())

    def delay(
        self,
        round_time: float | tuple[float, ...],
        feedback_time: float | tuple[float, ...] = 0.0,
        percentiles: Sequence[float] = PERCENTILES,
    ) -> Delay:
        """How long packets take, from round 1's start to the end of their last round.

        Parameters
        ----------
        round_time : float or tuple of float
            Round 1's time, in any unit. Other rounds last in proportion to their `durations`. Give
            each round's time if there are gaps between its repetitions.
        feedback_time : float or tuple of float, default 0
            The wait between two rounds in the same unit, for all gaps or for each.
        percentiles : list of float, default 50, 90, 99, 99.9 and 99.999
            Those to give.

        Returns
        -------
        Delay
            The mean and the percentiles, with their intervals.

        Examples
        --------
        >>> allocator = PowerAllocator("ir", num_rounds=2, target_outage=1e-5, rate_bits=288 / 200)
        >>> harq = HARQController(HARQEncoder(288, 400), allocator, decoder="fast")
        >>> measure_bler(harq, seed=1).delay(round_time=0.5, feedback_time=2).percentiles[99]
        3.0
        """
        timing, shares = Timing(round_time, feedback_time), self.rounds_distribution
        percentiles = checks.listed("percentiles", percentiles, 1000, "up to 1,000 numbers", 0)
        ends = timing.ends(self.durations).tolist()
        mean = float(np.dot(shares, ends))
        # No round that is sent or not moves the delay by more than the longest step.
        step = float(timing.steps(self.durations)[1:].max(initial=0))
        fewest, most = (step * (end - self.mean_rounds) for end in self.mean_rounds_ci)
        low, high = zip(*self.rounds_distribution_ci, strict=True)

        def at(percentile: float, shares: Sequence[float]) -> float:
            return ends[rounds_at(percentile, shares) - 1]

        return Delay(
            mean,
            (max(mean + fewest, ends[0]), min(mean + most, max(ends[-1], mean))),
            {p: at(p, shares) for p in percentiles},
            {p: (at(p, low), at(p, high)) for p in percentiles},
        )


def is_warning(note: str) -> bool:
    """Whether a note tells of an unresolved figure or a likely slip. The others are facts."""
    starts = UNRESOLVED, SHORT, FEW_ROWS, UNSETTLED, OUT_OF_RANGE, ENDLESS
    return note.startswith(starts) or OVER_TARGET in note


def warnings_of(result: Schedule) -> list[str]:
    return list(filter(is_warning, result.notes))


def warn_of(notes: Iterable[str]) -> None:
    """To the caller of a public function."""
    for note in notes:
        warnings.warn(note, NoteWarning, stacklevel=3)


def with_budget(result: Measured, budget: Budget | None) -> Measured:
    if budget is None:
        return result
    each = (replace(budget, spec=budget.spec.of_stream(i)) for i in range(len(result.streams)))
    streams = tuple(map(with_budget, result.streams, each))
    return replace(result, streams=streams, **budget.figures(result))


def rebuilt(kind: type[Result], values: Mapping[str, Any]) -> Result:
    """A result from those of `values` that it takes."""
    return kind(**{f.name: values[f.name] for f in fields(kind) if f.init and f.name in values})  # type: ignore[arg-type]
