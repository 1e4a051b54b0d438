"""The settings of one job, as people type them. All are checked before a backend loads."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from sionna_harq import checks, installed, theory
from sionna_harq.measure.calibration import REL_ERROR
from sionna_harq.measure.delay import Timing
from sionna_harq.nr import base_graph
from sionna_harq.nr.crc import CRC_BITS, crc_length, crc_name
from sionna_harq.nr.plan import (
    MAX_BITS,
    MAX_CODED_BITS,
    MIN_BITS,
    MODULATIONS,
    Plan,
)
from sionna_harq.phy import DECODERS
from sionna_harq.sampling.link import LinkSpec
from sionna_harq.sampling.run import Stopping
from sionna_harq.sampling.samplers import ESTIMATORS
from sionna_harq.sampling.seeds import checked_seed
from sionna_harq.theory.scenario import MODELS
from sionna_harq.theory.schemes import scheme_name

if TYPE_CHECKING:
    from sionna_harq.layers import HARQController

JOBS = ("simulate", "allocate", "calibrate")
_ON_LINK = ("simulate", "calibrate")
_Check = Callable[[str, Any], Any]


def _setting(
    kind: type,
    text: str,
    check: _Check | None = None,
    default: Any = None,
    jobs: tuple[str, ...] = JOBS,
    many: bool = False,
) -> Any:
    """A field that is also a flag and a study key of `jobs`. With `many`, it takes a list."""
    traits = {"kind": kind, "help": text, "check": check, "jobs": jobs, "many": many}
    return field(default=default, metadata=traits)


def _whole(low: int, high: float = math.inf) -> _Check:
    return partial(checks.integer, low=low, high=high)


def _one_of(names: Iterable[str]) -> _Check:
    return partial(checks.choice, names=names)


def _by(function: Callable[[Any], Any]) -> _Check:
    return lambda _, value: function(value)


_of_link, _of_rate = partial(_setting, jobs=_ON_LINK), partial(_setting, jobs=("allocate",))
_chance = partial(checks.number, low=0, high=1)


@dataclass(frozen=True)
class Settings:
    """One scheme's job. `checked` builds it from typed values."""

    job: str = "simulate"
    scheme: str = _setting(str, "arq, chase or ir; several are compared", _by(scheme_name), "arq")
    rounds: int | None = _setting(int, "the most transmissions", _whole(1, checks.MAX_ROUNDS))
    target: float | None = _setting(float, "the outage to reach, such as 1e-5", checks.fraction)
    powers_db: tuple[float, ...] | None = _setting(
        float, "your own powers, in place of --rounds and --target", jobs=JOBS[:2], many=True
    )
    rate_nats: float | None = _of_rate(float, "one round's rate, in nats a channel use")
    rate_bits: float | None = _of_rate(float, "one round's rate, in bits a channel use")
    bits: int | None = _setting(int, "payload bits of a packet")
    channel_uses: int | None = _setting(int, "complex symbols of a round", _whole(1))
    model: str = _setting(str, "asymptotic, exact or finite outage", _one_of(MODELS), "asymptotic")
    max_power_db: float | None = _setting(float, "the peak power of any round", checks.power_db)
    rx_antennas: int = _setting(int, "receive antennas", _whole(1, checks.MAX_ANTENNAS), 1)
    nack_to_ack: float = _setting(float, "the chance that a NACK is read as an ACK", _chance, 0.0)
    ack_to_nack: float = _setting(float, "the chance that an ACK is read as a NACK", _chance, 0.0)
    crc: str | None = _setting(str, f"{', '.join(CRC_BITS)} (default: a genie)", _by(crc_name))
    modulation: str = _of_link(str, ", ".join(MODULATIONS), _one_of(MODULATIONS), "qpsk")
    rv: tuple[int, ...] | None = _of_link(int, "IR's 3GPP versions, such as 0 2 3 1", many=True)
    buffer_bits: int | None = _of_link(int, "a limit on the circular buffer (N_cb)", _whole(1))
    round_time: float | None = _of_link(float, "a round's time in ms, for the delay")
    feedback_time: float | None = _of_link(float, "the wait for feedback, in ms")
    estimator: str = _setting(
        str, "importance or plain", _one_of(ESTIMATORS), "importance", ("simulate",)
    )
    decoder: str = _of_link(str, "sionna, or fast, which needs Numba", _one_of(DECODERS), "sionna")
    rel_error: float | None = _of_link(
        float, "half the 95% interval over the estimate (default: 0.1; calibrate: 0.03)"
    )
    max_packets: int | None = _of_link(int, "the most packets (default: 1,000,000)")
    seed: int | None = _of_link(int, "repeats a run (default: a fresh one)", _by(checked_seed))

    @classmethod
    def checked(cls, values: Mapping[str, Any]) -> "Settings":
        """Settings in canonical form, from numbers or their text. It raises on any fault."""
        typed = {name: parse(name, value) for name, value in values.items() if value is not None}
        for name, value in typed.items():
            if name in FLAGS and (check := FLAGS[name].metadata["check"]):
                typed[name] = check(name, value)
        job = checks.choice("job", typed.pop("job", cls.job), JOBS)
        given = cls(job, **typed)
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
            other = "" if job == "calibrate" else ", or else powers_db"
            raise ValueError(f"give rounds and target{other}; got no {missing}")
        given._check_sizes(job)
        _ = given.scenario
        settings = replace(given, **vars(given.stopping))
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
            if not checks.MIN_RATE_NATS <= rate <= checks.MAX_RATE_NATS:
                expected = f"so many that {self.bits} bits are 1e-6 to 30 nats a channel use"
                raise checks.refuse("channel_uses", expected, self.channel_uses)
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
        n = uses * per_symbol
        graph = base_graph.choose(k - self.crc_bits, (k - self.crc_bits) / n)
        graph = graph if k <= base_graph.MOST_BITS[graph] else base_graph.choose(k, k / n)
        plan = Plan(k, n, per_symbol, self.rv, None, graph, self.buffer_bits)
        return plan.for_scheme(self.scheme, self.scenario.protocol.repeats, self.num_rounds)

    def spec(self) -> LinkSpec:
        more = {"feedback": self.scenario.feedback, "decoder": self.decoder}
        return LinkSpec.of(self.scheme, self.plan(), self.crc, fading=self.scenario.law, **more)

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
            fading=self.scenario.law,
            powers_db=powers_db or [self.cap_db] * self.num_rounds,
            **feedback,
        )
        encoder = HARQEncoder(**vars(self.plan()), precision="single")  # whatever Sionna is set to
        return HARQController(encoder, allocator, decoder=self.decoder, crc=self.crc, **feedback)


FLAGS = {spec.name: spec for spec in fields(Settings) if spec.metadata}


def parse(name: str, value: Any) -> Any:
    """One setting's value in its own type, whether it came as a number or as text."""
    traits = FLAGS[name].metadata if name in FLAGS else {"kind": str}
    if traits.get("many"):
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
