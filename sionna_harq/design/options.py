"""The settings that a design has beside those of its link."""

from dataclasses import dataclass, replace
from functools import partial

from sionna_harq.link.declaring import one_of, setting, settings_of, whole, within
from sionna_harq.link.laws import LAWS
from sionna_harq.link.settings import OF_A_POLICY, SETTINGS
from sionna_harq.measure.options import RunOptions
from sionna_harq.nr import tdd as patterns
from sionna_harq.nr.mcs import MAX_PRBS
from sionna_harq.nr.plan import MODULATIONS

_nr = partial(setting, "rules of NR")


@dataclass(frozen=True, kw_only=True)
class DesignOptions(RunOptions):
    deadline_ms: float | None = setting(
        "goal",
        float,
        "the most time from a packet's arrival to its last round's end",
        within(0, 1e6),
    )
    objective: str | None = setting(
        "goal",
        str,
        "what wins: energy, the least for each bit, or coverage, the greatest path loss "
        "(default: energy)",
        one_of(["energy", "coverage"]),
    )
    max_prbs: int | None = setting(
        "OFDM grid",
        int,
        "in place of --prbs, the widest band that may be chosen",
        whole(1, MAX_PRBS),
    )
    nr: bool = _nr(bool, "design only what a 5G uplink can run", None, False)
    tdd: str | None = _nr(
        str,
        "with --nr, the downlink, special and uplink slots, such as DDDSU (default: FDD)",
        patterns.checked_slots,
    )
    special_slot: tuple[int, ...] | None = _nr(
        int,
        "the downlink, guard and uplink symbols of an S in --tdd (default: 10 2 2)",
        patterns.checked_special_slot,
        many=True,
    )
    arrival: str | None = _nr(
        str,
        "with --nr, when a packet comes: worst, at the worst symbol, or aligned, just when round 1 "
        "can start (default: worst)",
        one_of(["worst", "aligned"]),
    )
    ue_capability: int | None = _nr(
        int, "with --nr, the phone's processing capability, 1 or 2 (default: 2)", whole(1, 2)
    )
    gnb_symbols: float | None = _nr(
        float, "with --nr, the base station's time to decode (default: N1 + 2)", within(0, 1e4)
    )
    any_powers: bool = _nr(
        bool, "with --nr, powers need not keep to the steps of power control", None, False
    )

    @property
    def seeks_coverage(self) -> bool:
        return self.objective == "coverage"


OPTIONS = settings_of(DesignOptions)
DERIVED = "round_interval_ms", "repetition_interval_ms", "round_time", "channel_uses"
_HELPS = {
    "scheme": "the scheme: arq, chase or ir (default: ir)",
    "rounds": "the most rounds of a packet (default: the best number)",
    "repetitions": "the transmissions of every round (default: the best with --nr, or else 1)",
    "mcs": "round 1's MCS index, in place of --modulation (default: with --nr, the best)",
    "mcs_table": "its table in TS 38.214 (default: 1 beside --mcs, or with --nr the best)",
    "max_power_dbm": "the sender's most power (default: 23, with --nr less 1.5 to 6.5 dB by the "
    "modulation)",
    "symbols": "the OFDM symbols of all rounds, or of each (default: the best)",
    "modulation": f"one of {', '.join(MODULATIONS)} (default: the best)",
    "feedback_time": "without --nr, the wait for feedback in ms",
    "fading": "the law of fading, which must be given: " + ", ".join(LAWS),
    "model": "the ideal code's formula: asymptotic, exact or finite (default: exact)",
}
# Its settings as its help shows them. It chooses what differs from round to round.
OF_A_DESIGN = {
    name: replace(own, help=_HELPS.get(name, own.help), by_round=False)
    for name, own in (SETTINGS | OPTIONS).items()
    if name not in {*DERIVED, *OF_A_POLICY, "snr_db", "step_db", "min_bler", "estimator"}
}
