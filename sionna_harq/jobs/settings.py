"""The settings of one job. All are checked before a backend loads."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

from sionna_harq import checks, theory
from sionna_harq.jobs import codes, grids, policies, typed
from sionna_harq.jobs.flags import BudgetFlags, Flags, NRFlags, names
from sionna_harq.jobs.records import Record
from sionna_harq.jobs.typed import Typed
from sionna_harq.link.budget import Budget, PowerLimit
from sionna_harq.link.description import Description
from sionna_harq.measure import throughput
from sionna_harq.measure.measurement import Measurement, with_budget
from sionna_harq.progress import Report
from sionna_harq.sampling.run import Stopping
from sionna_harq.theory.policy import Policy

# Settings that any other job refuses, where it would otherwise pass over them, and whose they are.
_OWNERS = {"snr_db": "simulate", "min_bler": "simulate", "equal_power": "calibrate"}
_OWNERS |= dict.fromkeys(("deadline_ms", *names(NRFlags)), "design")
_OWNERS |= dict.fromkeys(names(BudgetFlags), "the jobs that send packets")


@dataclass(frozen=True)
class Settings(Flags, ABC):
    """One scheme's job. Each kind of job is a subclass, which `checked` builds."""

    given: Typed = field(default_factory=dict, compare=False, repr=False)  # as they were typed
    siblings: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)

    job: ClassVar[str]
    takes: ClassVar[set[str]]  # its settings
    defaults: ClassVar[Typed] = {}  # where they are not the flags' own
    helps: ClassVar[dict[str, str]] = {}  # likewise
    takes_lists: ClassVar[bool] = True  # with a value for each round, where a flag may have one
    result_type: ClassVar[type[theory.Schedule]]
    usual_rel_error: ClassVar[float] = Stopping.rel_error

    @classmethod
    def checked(cls, values: Mapping[str, Any], beside: Mapping[str, Any] | None = None) -> Self:
        """Settings in canonical form, from numbers or their text. It raises on any fault.

        `beside` lists the values that sibling jobs have. A setting that is theirs is left out.
        """
        given = {name: typed.checked(name, own) for name, own in values.items() if own is not None}
        if "tap_delays_ns" in given:
            given.setdefault("fading", "tdl")
        cls._refuse_others(given, beside or {})
        typed.check_conflicts(given)
        return replace(
            cls._built(given, beside or {}).completed(), given=given, siblings=beside or {}
        )

    @classmethod
    def _refuse_others(cls, given: Typed, beside: Mapping[str, Any]) -> None:
        for name in "powers_db", "levels_db", "thresholds_db":
            if name in given and name not in cls.takes:
                text = f"{cls.job} finds the powers: give `rounds` and `target`, not {name}"
                raise ValueError(text)
        for name, owner in _OWNERS.items():
            if name not in cls.takes and given.get(name, False) is not False:
                raise checks.refuse(name, f"left out, as it belongs to {owner}", given[name])

    @classmethod
    def _built(cls, given: Typed, beside: Mapping[str, Any]) -> Self:
        """The rounds follow from any list that has one value for each, and a sweep's are 1."""
        given = policies.completed(given)
        if not {"powers_db", "rounds"} & set(given):
            if rounds := typed.listed_rounds(given):
                given = given | {"rounds": rounds}
            elif "snr_db" in given and given.get("scheme", "arq") != "arq":
                raise ValueError(
                    "chase and ir differ from arq only over several rounds, so snr_db needs "
                    "`rounds` beside them; to send each packet once, give rounds = 1"
                )
            elif "snr_db" in given:
                given = given | {"rounds": 1}
        return typed.built(cls, typed.without_others(typed.with_the_standards(given), beside))

    def completed(self) -> Self:
        """With the defaults that follow from other settings, and checked as a whole."""
        _ = self.law
        given = codes.completed(grids.completed(self))
        given._check_schedule()
        given._check_rate()
        _ = given.scenario
        return replace(given, rel_error=given.stopping.rel_error)

    @abstractmethod
    def _check_rate(self) -> None:
        """Refuse settings that give this job no rate."""

    @abstractmethod
    def spec(self) -> Description | None:
        """The link that it sends packets on, or one that stands for several."""

    @abstractmethod
    def link_key(self) -> dict[str, Any]:
        """Its link, or for an ideal code what stands for one, as a store names it."""

    @abstractmethod
    def asked(self) -> dict[str, Any]:
        """All that its tasks depend on, beside its link."""

    @abstractmethod
    def start(self, seed: int, report: Report | None) -> Record:
        """Its first task, which has the result's `record`, or as much of it as needs no packets."""

    @property
    def cautions(self) -> tuple[str, ...]:
        """Notes on settings that are likely a mistake. They also come before the run."""
        return self.law.cautions

    @property
    def budget(self) -> Budget | None:
        if (spec := self.spec()) is None:
            return None
        return Budget.of(spec, self.path_loss_db, self.noise_figure_db, self.max_power_dbm)

    @property
    def limit(self) -> PowerLimit:
        return PowerLimit(self.cap_db, self.budget)

    def finished(self, result: theory.Schedule) -> theory.Schedule:
        """A stored result, with the figures that follow from it and from these settings."""
        return with_budget(result, self.budget) if isinstance(result, Measurement) else result

    def spec_of(self, record: Record) -> Description | None:
        """The link that a result was measured on."""
        return self.spec()

    def check_target(self) -> None:
        """Refuse a target that is out of range, if that is quickly known."""
        self.schedule()

    def _of_problem(self, *more: str) -> dict[str, Any]:
        """For `asked`: those of the problem's settings, and of `more`, that are set."""
        own = "target", "powers_db", "snr_db", "max_power_db", "equal_power", *more
        own += (
            "model",
            "levels_db",
            "thresholds_db",
            "path_loss_db",
            "noise_figure_db",
            "max_power_dbm",
        )
        return typed.stated({name: getattr(self, name) for name in own}) | {
            "rounds": self.num_rounds
        }

    def _check_schedule(self) -> None:
        if self.powers_db is not None:
            checks.powers_db(self.powers_db)
        elif self.snr_db is None and (self.rounds is None or self.target is None):
            missing = " and ".join(f"`{n}`" for n in ("rounds", "target") if not getattr(self, n))
            others = " or ".join(name for name in ("powers_db", "snr_db") if name in self.takes)
            instead = f", or else {others}" if others else ""
            raise ValueError(f"give `rounds` and `target`{instead}; got no {missing}")
        if self.target is None and max(powers := self._policy().powers_db) > self.cap_db:
            name = "levels_db" if self.levels_db and powers[0] <= self.cap_db else "powers_db"
            name = name if self.snr_db is None else "each round's power at snr_db"
            raise checks.refuse(name, f"at most max_power_db ({self.cap_db:g})", list(powers))

    def _policy(self) -> Policy:
        """The given one, or equal powers, moved so that round 1 has `snr_db`."""
        policy = policies.of_flags(self)
        if self.snr_db is None:
            return policy
        policy = policy.starting_at(self.snr_db)
        for power in itertools.chain(*policy.levels_db):
            checks.power_db("each round's power at snr_db", power)
        return policy

    @property
    def _is_transport(self) -> bool:
        return codes.is_transport(self)

    @property
    def scenario(self) -> theory.Scenario:
        uses = self.each("channel_uses") if self.channel_uses else None
        link = uses, self.rx_antennas, self.nack_to_ack, self.ack_to_nack, self.law
        bits = self.feedback_bits
        return theory.Scenario(self.scheme, self._rate_nats, self.model, *link, feedback_bits=bits)

    @property
    def _rate_nats(self) -> float:
        if not (self.bits and self.channel_uses):
            return checks.rate_in_nats(self.rate_nats, self.rate_bits)
        if self._is_transport:
            codes.check_crc(self)
            return codes.plan_of(self).rate_nats
        rate = (self.bits + self.crc_bits) * math.log(2) / self.channel_uses
        if not checks.MIN_RATE_NATS <= rate <= checks.MAX_RATE_NATS:
            expected = f"so many that {self.bits} bits are 1e-6 to 30 nats a channel use"
            raise checks.refuse("channel_uses", expected, self.channel_uses)
        return rate

    @property
    def stopping(self) -> Stopping:
        return Stopping(
            self.usual_rel_error if self.rel_error is None else self.rel_error,
            Stopping.max_packets if self.max_packets is None else self.max_packets,
            self.min_bler,
        )

    @property
    def process_limits(self) -> tuple[float, int]:
        """Half the interval of `throughput_share`, and the most packets that may go to it."""
        is_search = self.usual_rel_error != Stopping.rel_error
        return throughput.precision(self.stopping, is_search), self.stopping.max_packets

    def schedule(self) -> theory.Schedule:
        """The given powers, or else the designed ones."""
        limit = self.limit
        if self.target is None:
            limit.check(self._policy().powers_db)
            return theory.evaluate(self.scenario, self._policy())
        with limit.explaining(self.target):
            peaks = limit.caps_db if self.snr_db is None else self.max_power_db
            made = theory.design(self.scenario, self.num_rounds, self.target, peaks)
        if self.snr_db is None:
            return made
        ratios = replace(self, target=None, rounds=None, **policies.as_flags(made.policy))
        ratios._check_schedule()
        return ratios.schedule()
