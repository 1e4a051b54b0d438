"""The settings that a design has beside those of its link."""

from dataclasses import dataclass, replace
from functools import partial

from sionna_harq.link.declaring import setting, settings_of, whole, within
from sionna_harq.link.laws import LAWS
from sionna_harq.link.settings import OF_A_POLICY, SETTINGS
from sionna_harq.measure.options import RunOptions
from sionna_harq.nr.plan import MODULATIONS

_nr = partial(setting, "rules of NR")


@dataclass(frozen=True, kw_only=True)
class DesignOptions(RunOptions):
    deadline_ms: float | None = setting(
        "goal", float, "the most time from round 1's start to the last round's end", within(0, 1e6)
    )
    nr: bool = _nr(bool, "design only what a 5G uplink can run", None, False)
    ue_capability: int | None = _nr(
        int, "with --nr, the phone's processing capability, 1 or 2 (default: 2)", whole(1, 2)
    )
    gnb_symbols: float | None = _nr(
        float, "with --nr, the base station's time to decode (default: N1 + 2)", within(0, 1e4)
    )
    any_powers: bool = _nr(
        bool, "with --nr, powers need not keep to the steps of power control", None, False
    )


OPTIONS = settings_of(DesignOptions)
DERIVED = "round_interval_ms", "round_time", "channel_uses"
_HELPS = {
    "scheme": "the scheme: arq, chase or ir (default: ir)",
    "rounds": "the most transmissions of a packet (default: the best number)",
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
