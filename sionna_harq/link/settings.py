"""Every setting of a link, declared once with its type, its check and its help.

Their order is that of a study's axes and columns.
"""

from dataclasses import dataclass
from functools import partial

from sionna_harq import checks
from sionna_harq.fading import slot
from sionna_harq.link import budget, receiver
from sionna_harq.link.declaring import by, one_of, setting, settings_of, whole, within
from sionna_harq.link.laws import SELECTIVE, LawSettings
from sionna_harq.nr.crc import CRC_BITS, NO_CRC, crc_name
from sionna_harq.nr.mcs import MAX_PRBS
from sionna_harq.nr.plan import MODULATIONS, SELF_DECODABLE
from sionna_harq.nr.pusch import MAX_LAYERS
from sionna_harq.theory.policy import MAX_FEEDBACK_BITS
from sionna_harq.theory.scenario import MODELS
from sionna_harq.theory.schemes import scheme_name

Ints = tuple[int, ...]
Floats = tuple[float, ...]
_goal, _power, _code = (partial(setting, name) for name in ("goal", "powers", "code"))
_fading, _grid, _pusch = (partial(setting, name) for name in ("fading", "OFDM grid", "PUSCH"))
_receiver, _feedback = partial(setting, "receiver"), partial(setting, "feedback")
_budget = partial(setting, "link budget")


def checked_interval(name: str, value: float) -> float:
    if not 0 < value < (most := 1e3 * checks.LONGEST_INTERVAL):
        raise checks.refuse(name, f"above 0 and under {most:,g}, in milliseconds", value)
    return value


@dataclass(frozen=True, kw_only=True)
class ScheduleSettings:
    scheme: str | None = _goal(
        str,
        "the scheme: arq, chase or ir (default: ir with --pusch or --mcs, and otherwise arq)",
        by(scheme_name),
    )
    rounds: int | None = _goal(
        int, "the most rounds of a packet, each of which gets feedback", whole(1, checks.MAX_ROUNDS)
    )
    repetitions: int | Ints = _goal(
        int,
        "the transmissions of a round, which has one power and is decoded at its end",
        whole(1, checks.MAX_TRANSMISSIONS),
        1,
        by_round=True,
    )
    target: float | None = _goal(
        float, "the share of packets that may be lost, such as 1e-5", checks.fraction
    )
    powers_db: Floats | None = _power(
        float, "your own powers over the noise, in place of --rounds and --target", many=True
    )
    levels_db: Floats | None = _feedback(
        float, "under graded NACKs, the levels of each round after the first, in turn", many=True
    )
    thresholds_db: Floats | None = _feedback(
        float, "the gains between those levels, which are one fewer in each round", many=True
    )
    feedback_bits: int | None = _feedback(
        int,
        "the bits of feedback; with more than 1, a NACK picks the next power (default: 1)",
        whole(1, MAX_FEEDBACK_BITS),
    )
    snr_db: float | None = _power(
        float,
        "round 1's SNR; powers are equal, unless --powers-db or --target gives their ratios",
        checks.power_db,
    )


@dataclass(frozen=True, kw_only=True)
class _RateSettings(ScheduleSettings):
    bits: int | None = _code(
        int, "payload bits of a packet; more than one code block holds make a transport block"
    )
    mcs: int | None = _code(
        int,
        "the MCS index of a 5G transport block, in place of --modulation; --bits are padded to it",
    )
    mcs_table: int | None = _code(
        int, "the MCS table of TS 38.214, 1 to 4 (default: 1)", whole(1, 4)
    )
    channel_uses: int | Ints | None = _code(
        int, "the complex symbols of a transmission", whole(1), by_round=True
    )
    model: str | None = _goal(
        str,
        "the ideal code's formula: asymptotic, exact or finite (default: exact, but the paper's "
        "asymptotic schedule where that holds)",
        one_of(MODELS),
    )
    max_power_db: float | None = _power(
        float, "the most power over the noise that any round may have", checks.power_db
    )
    rx_antennas: int | None = _fading(
        int, "the receive antennas (default: 1, or a recorded set's)", whole(1, checks.MAX_ANTENNAS)
    )
    nack_to_ack: float = _feedback(
        float, "the chance that a NACK reads as an ACK", within(0, 1), 0.0
    )
    ack_to_nack: float = _feedback(
        float, "the chance that an ACK reads as a NACK", within(0, 1), 0.0
    )


@dataclass(frozen=True, kw_only=True)
class Settings(LawSettings, _RateSettings):
    round_interval_ms: float | Floats | None = _fading(
        float,
        "the time from one round's start to the next, for all gaps or for each; several rounds on "
        "a TDL or a recorded set need it, or else --feedback-time",
        checked_interval,
        by_gap=True,
        laws=SELECTIVE,
    )
    repetition_interval_ms: float | Floats | None = _fading(
        float,
        "on a grid, the time from one repetition's start to the next, for all or for each "
        "(default: they follow one another)",
        checked_interval,
        by_gap=True,
    )
    independent_rounds: bool = _fading(
        bool, "let each round fade anew, which is an idealisation", None, False, laws=SELECTIVE
    )
    prbs: int | Ints | None = _grid(
        int, "the grid's resource blocks, of 12 subcarriers", whole(1), by_round=True
    )
    subcarriers: int | Ints | None = _grid(int, "the grid's subcarriers", whole(1), by_round=True)
    hop_prbs: int = _grid(
        int,
        "the resource blocks by which every second transmission lies higher",
        whole(0, MAX_PRBS - 1),
        0,
        laws=SELECTIVE,
    )
    scs_khz: float | None = _grid(
        float, "the spacing of the subcarriers (default: 30)", within(1e-3, 1e5)
    )
    symbols: int | Ints | None = _grid(
        int,
        "the OFDM symbols of a transmission (default: 14)",
        whole(1, slot.MAX_SYMBOLS),
        by_round=True,
    )
    pilot_symbols: Ints | None = _grid(
        int,
        "the symbols that pilots fill, from 0, such as 2 11",
        by(lambda own: tuple(sorted(own))),
        many=True,
    )
    csi: str | None = _receiver(
        str,
        "the channel estimate: perfect, ls, robust or lmmse (default: ls with pilots)",
        one_of(receiver.ESTIMATORS),
    )
    pusch: bool = _pusch(
        bool, "send on 5G's uplink slot, with its cyclic prefix, scrambling and pilots", None, False
    )
    layers: int | None = _pusch(
        int, "with --pusch, the layers, 1 to 4, each from its own antenna", whole(1, MAX_LAYERS)
    )
    total_power: bool | None = _pusch(
        bool,
        "with --pusch, the layers share a round's power, as in 3GPP's tests (default: they do)",
    )
    dmrs_type: int | None = _pusch(
        int, "with --pusch, the type of the pilots, 1 or 2 (default: 1)", whole(1, 2)
    )
    cdm_groups: int | None = _pusch(
        int, "with --pusch, the DM-RS groups without data, 1 to 3 (default: 2)", whole(1, 3)
    )
    cyclic_prefix: str | None = _grid(
        str,
        "the cyclic prefix, none or normal (default: normal with --pusch or design)",
        one_of(("none", "normal")),
    )
    crc: str | None = _code(
        str,
        f"the CRC: {', '.join(CRC_BITS)}, or none for a genie (default: the standard's with "
        "--pusch or --mcs, and otherwise none)",
        by(lambda name: crc_name(name) or NO_CRC),
    )
    modulation: str | tuple[str, ...] | None = _code(
        str,
        f"the modulation: {', '.join(MODULATIONS)} (default: qpsk)",
        one_of(MODULATIONS),
        by_round=True,
    )
    rv: Ints | str | None = _code(
        int,
        "3GPP's redundancy versions for IR, which repeat, or self-decodable (default: 0 2 3 1 with "
        "--pusch or --mcs, and otherwise self-decodable)",
        many=True,
        word=SELF_DECODABLE,
    )
    buffer_bits: int | None = _code(int, "a limit on the circular buffer (N_cb)", whole(1))
    round_time: float | None = _feedback(
        float, "round 1's time in ms, for the delay (default: that of its grid)"
    )
    feedback_time: float | Floats | None = _feedback(
        float, "the wait for feedback in ms, for all gaps or for each", by_gap=True
    )
    decoder: str = _receiver(
        str,
        "the LDPC decoder: fast, or sionna, which is far slower",
        one_of(receiver.DECODERS),
        "fast",
    )
    iterations: int | None = _receiver(
        int,
        "the decoder's most iterations (default: 20, or 12 if fast)",
        whole(1, receiver.MAX_ITERATIONS),
    )
    path_loss_db: float | None = _budget(
        float,
        "the loss from the sender to a receive antenna, which gives powers in dBm",
        budget.checked_path_loss,
    )
    noise_figure_db: float | None = _budget(
        float,
        f"the receiver's noise figure (default: {budget.NOISE_FIGURE_DB:g})",
        budget.checked_noise_figure,
    )
    max_power_dbm: float | None = _budget(
        float, f"the sender's most power (default: {budget.MAX_POWER_DBM:g})", budget.checked_dbm
    )


SETTINGS = settings_of(Settings)
OF_A_POLICY = {"powers_db", "levels_db", "thresholds_db"}
OF_A_BUDGET = {"path_loss_db", "noise_figure_db", "max_power_dbm"}
# Those that say what is asked of a link, and leave its description as it is.
ASKED = {"rounds", "target", "snr_db", "model", "max_power_db", *OF_A_POLICY, *OF_A_BUDGET}
# Those that become the code, the law and the slots of a description, which every link follows. Any
# other that is set goes into its `options`, and runs only on a link that lists it in `FOLLOWS`.
DESCRIBED = {
    *("scheme", "feedback_bits", "nack_to_ack", "ack_to_nack", "round_time", "feedback_time"),
    *("repetitions", "repetition_interval_ms"),
    *("bits", "mcs", "mcs_table", "channel_uses", "crc", "modulation", "rv", "buffer_bits"),
    *(*settings_of(LawSettings), "rx_antennas", "round_interval_ms", "independent_rounds"),
    *("prbs", "subcarriers", "scs_khz", "symbols", "pilot_symbols", "cyclic_prefix", "csi"),
    *("pusch", "layers", "total_power", "dmrs_type", "cdm_groups"),
}
