"""Every setting, as a flag and a study's key: its type, its check and its help.

Their order is that of a study's axes and columns. Each job lists the ones that it takes.
"""

from dataclasses import dataclass, fields, replace
from typing import Any, Self, TypeVar

from sionna_harq import checks
from sionna_harq.declaring import by, one_of, setting, whole, within
from sionna_harq.fading import Law, slot
from sionna_harq.jobs.laws import LAWS, TDLS, LawFlags
from sionna_harq.link import budget, receiver
from sionna_harq.link.receiver import ReceiverOptions
from sionna_harq.measure.delay import Timing
from sionna_harq.nr.crc import CRC_BITS, NO_CRC, crc_length, crc_name
from sionna_harq.nr.plan import MODULATIONS, SELF_DECODABLE
from sionna_harq.nr.pusch import MAX_LAYERS
from sionna_harq.sampling.samplers import ESTIMATORS
from sionna_harq.sampling.seeds import checked_seed
from sionna_harq.theory.policy import MAX_FEEDBACK_BITS
from sionna_harq.theory.scenario import MODELS
from sionna_harq.theory.schemes import scheme_name


def checked_interval(name: str, value: float) -> float:
    if not 0 < value < (most := 1e3 * checks.LONGEST_INTERVAL):
        raise checks.refuse(name, f"above 0 and under {most:,g}, in milliseconds", value)
    return value


@dataclass(frozen=True)
class ProblemFlags:
    scheme: str = setting(
        str,
        "the scheme: arq, chase or ir; a command compares several (default: ir with --pusch or "
        "--mcs, and otherwise arq)",
        by(scheme_name),
        "arq",
    )
    rounds: int | None = setting(
        int, "the most transmissions of a packet", whole(1, checks.MAX_ROUNDS)
    )
    target: float | None = setting(
        float, "the share of packets that may be lost, such as 1e-5", checks.fraction
    )
    deadline_ms: float | None = setting(
        float, "the most time from round 1's start to the last round's end", within(0, 1e6)
    )
    powers_db: tuple[float, ...] | None = setting(
        float, "your own powers over the noise, in place of --rounds and --target", many=True
    )
    levels_db: tuple[float, ...] | None = setting(
        float, "under graded NACKs, the levels of each round after the first, in turn", many=True
    )
    thresholds_db: tuple[float, ...] | None = setting(
        float, "the gains between those levels, which are one fewer in each round", many=True
    )
    feedback_bits: int = setting(
        int,
        "the bits of feedback; with more than 1, a NACK picks the next power",
        whole(1, MAX_FEEDBACK_BITS),
        1,
    )
    snr_db: float | None = setting(
        float,
        "round 1's SNRs; powers are equal, unless --powers-db or --target gives their ratios",
        checks.power_db,
    )
    step_db: float | None = setting(
        float, "a step, which makes the two values of --snr-db the ends of a range"
    )
    min_bler: float | None = setting(
        float, "end a sweep once its BLER is shown to be under this", checks.fraction
    )
    equal_power: bool = setting(
        bool, "one power in all rounds: the SNR that the target needs", default=False
    )
    rate_nats: float | None = setting(float, "round 1's rate, in nats a channel use")
    rate_bits: float | None = setting(float, "round 1's rate, in bits a channel use")
    bits: int | None = setting(
        int, "payload bits of a packet; more than one code block holds make a transport block"
    )
    mcs: int | None = setting(
        int, "the MCS index of a 5G transport block, in place of --bits and --modulation"
    )
    mcs_table: int | None = setting(
        int, "the MCS table of TS 38.214, 1 to 4 (default: 1)", whole(1, 4)
    )
    channel_uses: int | None = setting(
        int, "the complex symbols of a round", whole(1), by_round=True
    )
    model: str | None = setting(
        str,
        "the ideal code's formula: asymptotic, exact or finite (default: exact, but the paper's "
        "asymptotic schedule where that holds)",
        one_of(MODELS),
    )
    max_power_db: float | None = setting(
        float, "the most power over the noise that any round may have", checks.power_db
    )
    rx_antennas: int = setting(int, "the receive antennas", whole(1, checks.MAX_ANTENNAS), 1)
    nack_to_ack: float = setting(float, "the chance that a NACK reads as an ACK", within(0, 1), 0.0)
    ack_to_nack: float = setting(float, "the chance that an ACK reads as a NACK", within(0, 1), 0.0)


@dataclass(frozen=True)
class LinkFlags:
    round_interval_ms: float | None = setting(
        float,
        "the time from one round's start to the next, for all gaps or for each; several rounds on "
        "a TDL need it, or else --feedback-time",
        checked_interval,
        by_round=True,
        laws=TDLS,
    )
    independent_rounds: bool = setting(
        bool,
        "let each round on a TDL fade anew, which is an idealisation",
        default=False,
        laws=TDLS,
    )
    prbs: int | None = setting(
        int, "the grid's resource blocks, of 12 subcarriers", whole(1), by_round=True
    )
    subcarriers: int | None = setting(int, "the grid's subcarriers", whole(1), by_round=True)
    scs_khz: float | None = setting(
        float, "the spacing of the subcarriers (default: 30)", within(1e-3, 1e5)
    )
    symbols: int | None = setting(
        int, "the OFDM symbols of a round (default: 14)", whole(1, slot.MAX_SYMBOLS), by_round=True
    )
    pilot_symbols: tuple[int, ...] | None = setting(
        int,
        "the symbols that pilots fill, from 0, such as 2 11",
        by(lambda own: tuple(sorted(own))),
        many=True,
    )
    csi: str | None = setting(
        str,
        "the channel estimate: perfect, ls, robust or lmmse (default: ls with pilots)",
        one_of(receiver.ESTIMATORS),
    )
    pusch: bool = setting(
        bool,
        "send on 5G's uplink slot, with its cyclic prefix, scrambling and pilots",
        default=False,
    )
    layers: int | None = setting(
        int, "with --pusch, the layers, 1 to 4, each from its own antenna", whole(1, MAX_LAYERS)
    )
    total_power: bool | None = setting(
        bool,
        "with --pusch, the layers share a round's power, as in 3GPP's tests (default: they do)",
        negatable=True,
    )
    dmrs_type: int | None = setting(
        int, "with --pusch, the type of the pilots, 1 or 2 (default: 1)", whole(1, 2)
    )
    cdm_groups: int | None = setting(
        int, "with --pusch, the DM-RS groups without data, 1 to 3 (default: 2)", whole(1, 3)
    )
    cyclic_prefix: str | None = setting(
        str,
        "the cyclic prefix, none or normal (default: normal with --pusch or design)",
        one_of(("none", "normal")),
    )
    crc: str | None = setting(
        str,
        f"the CRC: {', '.join(CRC_BITS)}, or none for a genie (default: the standard's with "
        "--pusch or --mcs, and otherwise none)",
        by(lambda name: crc_name(name) or NO_CRC),
    )
    modulation: str = setting(
        str, "the modulation: " + ", ".join(MODULATIONS), one_of(MODULATIONS), "qpsk", by_round=True
    )
    rv: tuple[int, ...] | str | None = setting(
        int,
        "3GPP's redundancy versions for IR, which repeat, or self-decodable (default: 0 2 3 1 with "
        "--pusch or --mcs, and otherwise self-decodable)",
        many=True,
        word=SELF_DECODABLE,
    )
    buffer_bits: int | None = setting(int, "a limit on the circular buffer (N_cb)", whole(1))
    round_time: float | None = setting(
        float, "round 1's time in ms, for the delay (default: that of its grid)"
    )
    feedback_time: float | None = setting(
        float, "the wait for feedback in ms, for all gaps or for each", by_round=True
    )
    estimator: str | None = setting(
        str,
        "how fades are drawn: importance, plain, or a sampler's name (default: the cheaper)",
        one_of(ESTIMATORS),
    )


@dataclass(frozen=True)
class BudgetFlags:
    path_loss_db: float | None = setting(
        float,
        "the loss from the sender to a receive antenna, which gives powers in dBm",
        budget.checked_path_loss,
    )
    noise_figure_db: float | None = setting(
        float,
        f"the receiver's noise figure (default: {budget.NOISE_FIGURE_DB:g})",
        budget.checked_noise_figure,
    )
    max_power_dbm: float | None = setting(
        float, f"the sender's most power (default: {budget.MAX_POWER_DBM:g})", budget.checked_dbm
    )


@dataclass(frozen=True)
class NRFlags:
    nr: bool = setting(bool, "design only what a 5G uplink can run", default=False)
    ue_capability: int | None = setting(
        int, "with --nr, the phone's processing capability, 1 or 2 (default: 2)", whole(1, 2)
    )
    gnb_symbols: float | None = setting(
        float, "with --nr, the base station's time to decode (default: N1 + 2)", within(0, 1e4)
    )
    any_powers: bool = setting(
        bool, "with --nr, powers need not keep to the steps of power control", default=False
    )


@dataclass(frozen=True)
class RunFlags:
    rel_error: float | None = setting(
        float,
        "the precision, as half the 95% interval over the BLER (default: 0.1; in a search: 0.03)",
    )
    max_packets: int | None = setting(
        int, "the most packets (default: 1,000,000; a search may take more for some minutes)"
    )
    seed: int | None = setting(
        int, "a seed, which repeats a run (default: a fresh one)", by(checked_seed)
    )


@dataclass(frozen=True)
class Flags(RunFlags, NRFlags, BudgetFlags, ReceiverOptions, LinkFlags, LawFlags, ProblemFlags):
    """A setting that differs by round holds round 1's value, and `by_round` has all of them."""

    by_round: tuple[tuple[str, tuple[Any, ...]], ...] = ()

    @property
    def is_nr(self) -> bool:
        """Whether what is left out follows the standard."""
        return self.pusch or self.mcs is not None

    @property
    def versions(self) -> tuple[int, ...] | None:
        return self.rv if isinstance(self.rv, tuple) else None

    @property
    def num_rounds(self) -> int:
        return self.rounds or len(self.powers_db or ()) + self.graded_rounds

    @property
    def graded_rounds(self) -> int:
        """Those that `levels_db` is for. Each has one threshold fewer than it has levels."""
        return len(self.levels_db or ()) - len(self.thresholds_db or ())

    def each(self, name: str) -> tuple[Any, ...]:
        """A setting's value in each round."""
        return dict(self.by_round).get(name) or (getattr(self, name),) * max(self.num_rounds, 1)

    def with_each(self, name: str, values: tuple[Any, ...]) -> Self:
        others = [pair for pair in self.by_round if pair[0] != name]
        own = [(name, values)] if len(set(values)) > 1 else []
        changes: dict[str, Any] = {name: values[0], "by_round": tuple(sorted([*others, *own]))}
        return replace(self, **changes)

    @property
    def law(self) -> Law:
        return LAWS[self.fading](self, self.rx_antennas)

    @property
    def cap_db(self) -> float:
        return checks.cap_db(self.max_power_db)

    @property
    def crc_bits(self) -> int:
        return crc_length(self.crc)

    def timing(self) -> Timing | None:
        if self.round_time is None:
            return None
        each = dict(self.by_round).get("feedback_time")
        return Timing(self.round_time, each[:-1] if each else self.feedback_time or 0)


def names(*groups: type) -> set[str]:
    return {own.name for group in groups for own in fields(group) if own.metadata}


FLAGS = {own.name: own for own in fields(Flags) if own.metadata}
Given = TypeVar("Given", bound=Flags)
