"""The settings of one job, as people type them. All are checked before a backend loads."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any

from sionna_harq import checks, theory
from sionna_harq.measure import sampling
from sionna_harq.measure.calibration import REL_ERROR
from sionna_harq.measure.delay import Timing
from sionna_harq.measure.packets import Shape
from sionna_harq.measure.sampling import Stopping
from sionna_harq.phy import installed
from sionna_harq.phy.plan import (
    CRC_BITS,
    DECODERS,
    MAX_BITS,
    MAX_CODED_BITS,
    MIN_BITS,
    MODULATIONS,
    Plan,
    crc_length,
    crc_name,
)

if TYPE_CHECKING:
    from sionna_harq.layers import HARQController

JOBS = ("simulate", "allocate", "calibrate")


def _setting(kind: type, text: str, default: Any = None, **traits: bool) -> Any:
    """A field that is also a flag. Traits: `per_round` takes a list; `link` needs a simulation."""
    return field(default=default, metadata={"kind": kind, "help": text, **traits})


@dataclass(frozen=True)
class Settings:
    """One scheme's job. `checked` builds it from typed values."""

    job: str = "simulate"
    scheme: str = _setting(str, "arq, chase or ir; give several to compare them", "arq")
    rounds: int | None = _setting(int, "the most transmissions of a packet, 1 to 32")
    target: float | None = _setting(float, "the outage to reach, such as 1e-5")
    powers_db: tuple[float, ...] | None = _setting(
        float, "your own power for each round, in place of --rounds and --target", per_round=True
    )
    rate_nats: float | None = _setting(float, "one round's rate, in nats a channel use")
    rate_bits: float | None = _setting(float, "one round's rate, in bits a channel use")
    bits: int | None = _setting(int, "payload bits of a packet")
    channel_uses: int | None = _setting(int, "complex symbols of a round")
    model: str = _setting(str, "outage model: asymptotic, exact or finite", "asymptotic")
    max_power_db: float | None = _setting(float, "the peak power, which no round exceeds")
    rx_antennas: int = _setting(int, "receive antennas, with maximum-ratio combining", 1)
    nack_to_ack: float = _setting(float, "the chance that a NACK is read as an ACK", 0.0)
    ack_to_nack: float = _setting(float, "the chance that an ACK is read as a NACK", 0.0)
    crc: str | None = _setting(str, f"acknowledge by {', '.join(CRC_BITS)} (default: a genie)")
    modulation: str = _setting(str, "qpsk, 16qam, 64qam or 256qam", "qpsk", link=True)
    rv: tuple[int, ...] | None = _setting(
        int, "IR's 3GPP redundancy versions, such as 0 2 3 1", per_round=True, link=True
    )
    buffer_bits: int | None = _setting(int, "a limit on the circular buffer (N_cb)", link=True)
    round_time: float | None = _setting(float, "a round's time in ms, for the delay", link=True)
    feedback_time: float | None = _setting(float, "the wait for feedback, in ms", link=True)
    estimator: str = _setting(str, "importance or plain", "importance", link=True)
    decoder: str = _setting(str, "sionna, or fast, which needs Numba", "sionna", link=True)
    rel_error: float | None = _setting(
        float, "half the 95% interval over the estimate (default: 0.1; calibrate: 0.03)", link=True
    )
    max_packets: int | None = _setting(int, "the most packets (default: 1,000,000)", link=True)
    seed: int | None = _setting(int, "repeats a run exactly (default: a fresh one)", link=True)

    @classmethod
    def checked(cls, values: Mapping[str, Any]) -> "Settings":
        """Settings in canonical form, from numbers or their text. It raises on any fault."""
        typed = {name: parse(name, value) for name, value in values.items() if value is not None}
        given = cls(**typed)
        job = checks.choice("job", given.job, JOBS)
        if given.powers_db is not None:
            if job == "calibrate":
                raise ValueError(
                    "calibrate finds the powers: give rounds and target, not powers_db"
                )
            if max(checks.powers_db(given.powers_db)) > checks.cap_db(given.max_power_db):
                expected = f"at most max_power_db ({given.max_power_db:g})"
                raise checks.refuse("powers_db", expected, list(given.powers_db))
            given._conflict("powers_db", "rounds", "target")
        elif given.rounds is None or given.target is None:
            missing = " and ".join(name for name in ("rounds", "target") if name not in typed)
            raise ValueError(f"give rounds and target, or else powers_db; got no {missing}")
        else:
            checks.integer("rounds", given.rounds, 1, checks.MAX_ROUNDS)
            checks.fraction("target", given.target)
        given._check_sizes(job)
        checks.cap_db(given.max_power_db)
        scenario, stopping = given.scenario, replace(given, job=job).stopping
        canonical = {
            "job": job,
            "scheme": scenario.scheme,
            "model": scenario.model,
            "crc": crc_name(given.crc),
            "modulation": checks.choice("modulation", given.modulation, MODULATIONS),
            "estimator": checks.choice("estimator", given.estimator, sampling.ESTIMATORS),
            "decoder": checks.choice("decoder", given.decoder, DECODERS),
            "rel_error": stopping.rel_error,
            "max_packets": stopping.max_packets,
            "seed": None if given.seed is None else sampling.checked_seed(given.seed),
        }
        settings = cls(**{**typed, **canonical})
        if job != "allocate":
            settings.plan()
            settings.timing()
            if settings.decoder == "fast":
                installed.require_numba()
        if job == "calibrate" and settings.estimator != "importance":
            raise checks.refuse("estimator", "importance to calibrate", settings.estimator)
        return settings

    def _conflict(self, name: str, *others: str) -> None:
        for other in others:
            if getattr(self, name) is not None and getattr(self, other) is not None:
                raise ValueError(f"{name} conflicts with {other}: give only one of them")

    def _check_sizes(self, job: str) -> None:
        self._conflict("bits", "rate_nats", "rate_bits")
        self._conflict("rate_nats", "rate_bits")
        self._conflict("crc", "rate_nats", "rate_bits")
        if self.bits is not None:
            name = f"bits (beside {self.crc})" if self.crc else "bits"
            checks.integer(
                name, self.bits, max(MIN_BITS - self.crc_bits, 1), MAX_BITS - self.crc_bits
            )
        if self.channel_uses is not None:
            checks.integer("channel_uses", self.channel_uses, 1)
        if self.bits is None or self.channel_uses is None:
            if job != "allocate":
                raise ValueError(f"{job} needs a code: give the rate as bits with channel_uses")
            if self.rate_nats is None and self.rate_bits is None:
                raise ValueError("give a rate: rate_nats, rate_bits, or bits with channel_uses")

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
        if self.bits and self.channel_uses:
            rate = (self.bits + self.crc_bits) * math.log(2) / self.channel_uses
        else:
            rate = checks.rate_in_nats(self.rate_nats, self.rate_bits)
        link = self.channel_uses, self.rx_antennas, self.nack_to_ack, self.ack_to_nack
        return theory.Scenario(self.scheme, rate, self.model, *link)

    @property
    def stopping(self) -> Stopping:
        usual = REL_ERROR if self.job == "calibrate" else Stopping.rel_error
        return Stopping(
            usual if self.rel_error is None else self.rel_error,
            Stopping.max_packets if self.max_packets is None else self.max_packets,
        )

    def plan(self) -> Plan:
        per_symbol = MODULATIONS[self.modulation]
        name = f"channel_uses with {self.modulation} ({MAX_CODED_BITS:,} coded bits at most)"
        uses = checks.integer(name, self.channel_uses, 1, MAX_CODED_BITS // per_symbol)
        k = (self.bits or 0) + self.crc_bits
        plan = Plan(k, uses * per_symbol, per_symbol, self.rv, buffer_bits=self.buffer_bits)
        return plan.for_scheme(self.scheme, self.num_rounds)

    def shape(self) -> Shape:
        more = {"feedback": self.scenario.feedback, "decoder": self.decoder}
        return Shape.of(self.plan(), self.rx_antennas, self.crc, **more)

    def timing(self) -> Timing | None:
        if self.round_time is None and self.feedback_time is not None:
            raise ValueError("feedback_time needs round_time as well")
        return None if self.round_time is None else Timing(self.round_time, self.feedback_time or 0)

    def schedule(self) -> theory.Schedule:
        """The given powers, or else the designed ones."""
        if self.target is None:
            return theory.evaluate(self.scenario, self.powers_db or ())
        return theory.design(self.scenario, self.num_rounds, self.target, self.max_power_db)

    def controller(self, powers_db: tuple[float, ...] | None = None) -> "HARQController":
        """The link, with the given powers or else with placeholders. This loads the backend."""
        from sionna_harq.layers import HARQController, HARQEncoder, PowerAllocator

        feedback = vars(self.scenario.feedback)
        allocator = PowerAllocator(
            self.scheme,
            self.num_rounds,
            self.target,
            rate_nats=self.scenario.rate_nats,
            model=self.model,
            channel_uses=self.channel_uses,
            max_power_db=self.max_power_db,
            rx_antennas=self.rx_antennas,
            powers_db=powers_db or [self.cap_db] * self.num_rounds,
            **feedback,
        )
        encoder = HARQEncoder(**vars(self.plan()))
        return HARQController(encoder, allocator, decoder=self.decoder, crc=self.crc, **feedback)


FLAGS = {spec.name: spec for spec in fields(Settings) if spec.metadata}


def parse(name: str, value: Any) -> Any:
    """One setting's value in its own type, whether it came as a number or as text."""
    traits = FLAGS[name].metadata if name in FLAGS else {"kind": str}
    if traits.get("per_round"):
        return tuple(parse_number(name, traits["kind"], v) for v in checks.per_round(name, value))
    if traits["kind"] is not str:
        return parse_number(name, traits["kind"], value)
    if not isinstance(value, str):
        raise checks.refuse(name, "a name", value)
    return value


def parse_number(name: str, kind: Any, value: Any) -> Any:
    number = value
    if isinstance(value, str):
        text = value.strip().replace("\N{MINUS SIGN}", "-")
        if re.search(r"\d,\d", text):
            raise checks.refuse(name, "a number with a decimal point and no comma", value)
        try:
            number = int(text) if text.isdecimal() else float(text)
        except ValueError:
            raise checks.refuse(name, "a number", value) from None
    if isinstance(number, bool) or not isinstance(number, int | float) or abs(number) > 1e300:
        raise checks.refuse(name, "a finite number", value)
    if kind is int and number % 1 != 0:
        raise checks.refuse(name, "a whole number", value)
    return kind(number) + 0  # -0.0 is 0.0
