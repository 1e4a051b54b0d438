"""The settings of one job, as people type them. All are checked before a backend loads."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

from sionna_harq import checks, installed, theory
from sionna_harq.fading import nakagami, slot, tdl
from sionna_harq.jobs import channels, codes
from sionna_harq.jobs.declaring import JOBS, by, one_of, parse_as, setting, whole, within
from sionna_harq.measure.calibration import REL_ERROR
from sionna_harq.measure.delay import Timing
from sionna_harq.nr.crc import CRC_BITS, crc_length, crc_name
from sionna_harq.nr.plan import MODULATIONS, Plan
from sionna_harq.phy import DECODERS
from sionna_harq.sampling.link import LinkSpec
from sionna_harq.sampling.run import Stopping
from sionna_harq.sampling.samplers import ESTIMATORS
from sionna_harq.sampling.seeds import checked_seed
from sionna_harq.theory.scenario import MODELS
from sionna_harq.theory.schemes import SCHEMES, scheme_name

_of_link = partial(setting, jobs=("simulate", "calibrate"))
_of_rate = partial(setting, jobs=("allocate",))
_of_sweep = partial(setting, jobs=("simulate",))
_chance = within(0, 1)
_CONFLICTS = {
    "powers_db": ("rounds", "target"),
    "mcs": ("bits", "modulation", "crc", "rate_nats", "rate_bits"),
    "bits": ("rate_nats", "rate_bits"),
    "rate_nats": ("rate_bits",),
    "crc": ("rate_nats", "rate_bits"),
}


@dataclass(frozen=True)
class Settings:
    """One scheme's job. `checked` builds it from typed values."""

    job: str = "simulate"
    scheme: str = setting(str, "arq, chase or ir; several are compared", by(scheme_name), "arq")
    rounds: int | None = setting(int, "the most transmissions", whole(1, checks.MAX_ROUNDS))
    target: float | None = setting(float, "the outage to reach, such as 1e-5", checks.fraction)
    powers_db: tuple[float, ...] | None = setting(
        float, "your own powers, in place of --rounds and --target", jobs=JOBS[:2], many=True
    )
    snr_db: float | None = _of_sweep(
        float,
        "round 1's SNRs; powers are equal, unless --powers-db or --target gives their ratios",
        checks.power_db,
    )
    step_db: float | None = _of_sweep(float, "step from the first --snr-db to the second")
    equal_power: bool = setting(
        bool, "one power in all rounds: the SNR that the target needs", None, False, JOBS[2:]
    )
    rate_nats: float | None = _of_rate(float, "one round's rate, in nats a channel use")
    rate_bits: float | None = _of_rate(float, "one round's rate, in bits a channel use")
    bits: int | None = setting(int, "payload bits of a packet")
    mcs: int | None = _of_link(int, "a 5G transport block, in place of --bits and --modulation")
    mcs_table: int | None = _of_link(int, "1, 2 or 3, of TS 38.214 (default: 1)", whole(1, 3))
    channel_uses: int | None = setting(int, "complex symbols of a round", whole(1))
    model: str = setting(str, "asymptotic, exact or finite outage", one_of(MODELS), "asymptotic")
    max_power_db: float | None = setting(float, "the peak power of any round", checks.power_db)
    rx_antennas: int = setting(int, "receive antennas", whole(1, checks.MAX_ANTENNAS), 1)
    nack_to_ack: float = setting(float, "the chance that a NACK is read as an ACK", _chance, 0.0)
    ack_to_nack: float = setting(float, "the chance that an ACK is read as a NACK", _chance, 0.0)
    fading: str = setting(str, ", ".join(channels.LAWS), one_of(channels.LAWS), "rayleigh")
    k_factor_db: float | None = setting(float, "the direct path over the rest", laws=("rician",))
    nakagami_m: float | None = setting(
        float, "Nakagami's m", within(0.5, nakagami.MAX_M), laws=("nakagami",)
    )
    correlation: float | None = setting(
        float,
        "of one round's fade with the next (default: 0)",
        _chance,
        laws=("rayleigh", "rician"),
    )
    delay_spread_ns: float | None = setting(
        float, "of tdl-a to tdl-e", within(0, 1e9 * tdl.MAX_DELAY_SPREAD), laws=channels.SCALED
    )
    doppler_hz: float | None = setting(
        float,
        "the greatest Doppler shift (default: 0)",
        within(0, tdl.MAX_DOPPLER),
        laws=channels.TDLS,
    )
    round_interval_ms: float | None = _of_link(
        float,
        "from one round's start to the next (default: --round-time plus --feedback-time, or else "
        "independent rounds)",
        within(0, 1e6),
        laws=channels.TDLS,
    )
    prbs: int | None = _of_link(int, "the grid's resource blocks, of 12 subcarriers", whole(1))
    subcarriers: int | None = _of_link(int, "the grid's subcarriers", whole(1))
    scs_khz: float | None = _of_link(float, "their spacing (default: 30)", within(1e-3, 1e5))
    symbols: int | None = _of_link(
        int, "the grid's symbols (default: 14)", whole(1, slot.MAX_SYMBOLS)
    )
    pilot_symbols: tuple[int, ...] | None = _of_link(
        int, "the symbols that pilots fill, from 0, such as 2 11", many=True
    )
    csi: str | None = _of_link(
        str, "perfect, ls or lmmse (default: ls with pilots)", one_of(slot.ESTIMATORS)
    )
    crc: str | None = setting(str, f"{', '.join(CRC_BITS)} (default: a genie)", by(crc_name))
    modulation: str = _of_link(str, ", ".join(MODULATIONS), one_of(MODULATIONS), "qpsk")
    rv: tuple[int, ...] | None = _of_link(int, "IR's 3GPP versions, such as 0 2 3 1", many=True)
    buffer_bits: int | None = _of_link(int, "a limit on the circular buffer (N_cb)", whole(1))
    round_time: float | None = _of_link(float, "a round's time in ms, for the delay")
    feedback_time: float | None = _of_link(float, "the wait for feedback, in ms")
    estimator: str = setting(
        str, "importance or plain", one_of(ESTIMATORS), "importance", ("simulate",)
    )
    decoder: str = _of_link(str, "sionna, or fast", one_of(DECODERS), "sionna")
    rel_error: float | None = _of_link(
        float, "half the 95% interval over the estimate (default: 0.1; calibrate: 0.03)"
    )
    max_packets: int | None = _of_link(int, "the most packets (default: 1,000,000)")
    seed: int | None = _of_link(int, "repeats a run (default: a fresh one)", by(checked_seed))

    @classmethod
    def checked(
        cls, values: Mapping[str, Any], beside: Mapping[str, Any] | None = None
    ) -> "Settings":
        """Settings in canonical form, from numbers or their text. It raises on any fault.

        `beside` lists the values that sibling jobs have. A setting that is theirs is left out.
        """
        typed = {name: _checked(name, value) for name, value in values.items() if value is not None}
        job = checks.choice("job", typed.pop("job", cls.job), JOBS)
        _check_conflicts(job, typed)
        if "powers_db" not in typed and ("rv" in typed or "snr_db" in typed):
            typed.setdefault("rounds", len(typed.get("rv", [0])))
        _leave_out_others(typed, beside or {})
        given = codes.completed(channels.completed(cls(job, **typed)))
        given._check_schedule()
        if given.bits is None or given.channel_uses is None:
            if job != "allocate":
                raise ValueError(
                    f"{job} needs a code: give the rate as bits with channel_uses, or mcs with prbs"
                )
            if given.rate_nats is None and given.rate_bits is None:
                raise ValueError("give a rate: rate_nats, rate_bits, or bits with channel_uses")
        _ = given.scenario
        settings = replace(given, **vars(given.stopping))
        if job != "allocate":
            _ = settings.spec().modes
            settings.timing()
            if settings.decoder == "fast":
                installed.require_numba()
        if job == "calibrate" and settings.estimator != "importance":
            raise checks.refuse("estimator", "importance to calibrate", settings.estimator)
        return settings

    def _check_schedule(self) -> None:
        if self.powers_db is not None:
            checks.powers_db(self.powers_db)
        elif self.snr_db is None and (self.rounds is None or self.target is None):
            missing = " and ".join(name for name in ("rounds", "target") if not getattr(self, name))
            other = "" if self.job == "calibrate" else ", or else powers_db"
            other += " or snr_db" * (self.job == "simulate")
            raise ValueError(f"give rounds and target{other}; got no {missing}")
        if self.target is None and max(powers := self._powers_db()) > self.cap_db:
            name = "powers_db" if self.snr_db is None else "each round's power at snr_db"
            raise checks.refuse(name, f"at most max_power_db ({self.cap_db:g})", list(powers))

    def _powers_db(self) -> tuple[float, ...]:
        """The given powers, or equal ones, moved so that round 1 has `snr_db`."""
        powers = self.powers_db or (0.0,) * self.num_rounds
        if self.snr_db is None:
            return powers
        name = "each round's power at snr_db"
        return tuple(checks.power_db(name, power - powers[0] + self.snr_db) for power in powers)

    @property
    def num_rounds(self) -> int:
        return self.rounds or len(self.powers_db or ())

    @property
    def cap_db(self) -> float:
        return checks.cap_db(self.max_power_db)

    @property
    def crc_bits(self) -> int:
        return crc_length(self.crc)

    @property
    def scenario(self) -> theory.Scenario:
        if self.mcs is not None:
            rate = codes.plan_of(self).rate_nats
        elif self.bits and self.channel_uses:
            rate = (self.bits + self.crc_bits) * math.log(2) / self.channel_uses
            if not checks.MIN_RATE_NATS <= rate <= checks.MAX_RATE_NATS:
                expected = f"so many that {self.bits} bits are 1e-6 to 30 nats a channel use"
                raise checks.refuse("channel_uses", expected, self.channel_uses)
        else:
            rate = checks.rate_in_nats(self.rate_nats, self.rate_bits)
        link = self.channel_uses, self.rx_antennas, self.nack_to_ack, self.ack_to_nack
        return theory.Scenario(self.scheme, rate, self.model, *link, channels.law_of(self))

    @property
    def stopping(self) -> Stopping:
        usual = REL_ERROR if self.job == "calibrate" else Stopping.rel_error
        return Stopping(
            usual if self.rel_error is None else self.rel_error,
            Stopping.max_packets if self.max_packets is None else self.max_packets,
        )

    def plan(self) -> Plan:
        repeats = SCHEMES[self.scheme].repeats
        return codes.plan_of(self).for_scheme(self.scheme, repeats, self.num_rounds)

    def spec(self) -> LinkSpec:
        plan, scenario = self.plan(), self.scenario
        return LinkSpec.of(
            *(self.scheme, plan.rounds, plan.frame(self.crc), plan.n, plan.num_bits_per_symbol),
            plan=plan,
            fading=scenario.law,
            slot=channels.slot_of(self),
            feedback=scenario.feedback,
            decoder=self.decoder,
        )

    def timing(self) -> Timing | None:
        if self.round_time is None and self.feedback_time is not None:
            raise ValueError("feedback_time needs round_time as well")
        return None if self.round_time is None else Timing(self.round_time, self.feedback_time or 0)

    def schedule(self) -> theory.Schedule:
        """The given powers, or else the designed ones."""
        if self.target is None:
            return theory.evaluate(self.scenario, self._powers_db())
        made = theory.design(self.scenario, self.num_rounds, self.target, self.max_power_db)
        if self.snr_db is None:
            return made
        ratios = replace(self, target=None, powers_db=made.powers_db)
        ratios._check_schedule()
        return ratios.schedule()


FLAGS = {spec.name: spec for spec in fields(Settings) if spec.metadata}


def parse(name: str, value: Any) -> Any:
    return parse_as(name, FLAGS[name].metadata if name in FLAGS else {"kind": str}, value)


def _checked(name: str, value: Any) -> Any:
    check = FLAGS[name].metadata["check"] if name in FLAGS else None
    return check(name, parse(name, value)) if check else parse(name, value)


def _check_conflicts(job: str, typed: dict[str, Any]) -> None:
    if job == "calibrate" and "powers_db" in typed:
        raise ValueError("calibrate finds the powers: give rounds and target, not powers_db")
    for name, owner in [("snr_db", "simulate"), ("equal_power", "calibrate")]:
        if job != owner and typed.get(name, False) is not False:
            raise checks.refuse(name, f"left out, as it belongs to {owner}", typed[name])
    for name, others in _CONFLICTS.items():
        for other in others:
            if name in typed and other in typed:
                raise ValueError(f"{name} conflicts with {other}: give only one of them")


def _leave_out_others(typed: dict[str, Any], beside: Mapping[str, Any]) -> None:
    """Drop the settings of a sibling's scheme or law, and refuse those of any other law."""
    schemes = [typed.get("scheme"), *beside.get("scheme", ())]
    own, *others = (SCHEMES[_checked("scheme", name or Settings.scheme)] for name in schemes)
    if own.repeats and len(set(typed.get("rv", ()))) > 1 and not all(s.repeats for s in others):
        del typed["rv"]
    law = typed.get("fading", Settings.fading)
    siblings = {_checked("fading", name or Settings.fading) for name in beside.get("fading", ())}
    for name in list(typed):
        if (laws := FLAGS[name].metadata["laws"]) and law not in laws:
            if not siblings & set(laws):
                expected = f"left out on {law} fading, as it belongs to {', '.join(laws)}"
                raise checks.refuse(name, expected, typed[name])
            del typed[name]
