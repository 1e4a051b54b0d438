"""A link's settings with every default filled in, and all that follows from them."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

from sionna_harq import checks, theory
from sionna_harq.link import codes, grids, notes, policies, times
from sionna_harq.link.budget import Budget, PowerLimit
from sionna_harq.link.declaring import Values
from sionna_harq.link.description import Description, describe
from sionna_harq.link.receiver import Receiver
from sionna_harq.link.settings import ASKED, DESCRIBED
from sionna_harq.link.timing import Timing
from sionna_harq.link.typed import Typed, listed_rounds
from sionna_harq.nr.crc import crc_name
from sionna_harq.nr.plan import SELF_DECODABLE
from sionna_harq.theory.feedback import Feedback
from sionna_harq.theory.optimum import check_formula
from sionna_harq.theory.policy import Policy
from sionna_harq.theory.schemes import SCHEMES


def check_schedule(given: Values, *instead: str) -> None:
    """Refuse settings that give no rounds and target, and none of those that do `instead`."""
    missing = [f"`{name}`" for name in ("rounds", "target") if not given.get(name)]
    if given.get("rounds") is None and listed_rounds(given):
        missing.remove("`rounds`")
    if missing and all(given.get(name) is None for name in instead):
        others = f", or else {' or '.join(instead)}" if instead else ""
        raise ValueError(f"give `rounds` and `target`{others}; got no {' and '.join(missing)}")


@dataclass(frozen=True, kw_only=True)
class Problem(Typed):
    """As much of a link as the outage of an ideal code depends on."""

    @classmethod
    def of(cls, given: Values) -> Self:
        given = policies.completed(given)
        if not {"powers_db", "rounds"} & set(given):
            given = given | {"rounds": listed_rounds(given) or _one_round(given)}
        problem = codes.completed(grids.completed(super().of(given)))
        if problem.target is None:
            problem._check_peak()
        return problem

    @property
    def is_transport(self) -> bool:
        return codes.is_transport(self)

    @property
    def rate(self) -> float:
        """Round 1's, in nats for each channel use."""
        bits, uses = self.bits or 0, self.first("channel_uses")
        if self.is_transport:
            codes.check_crc(self)
            return codes.plan_of(self).rate_nats
        rate = (bits + self.crc_bits) * math.log(2) / uses
        if not checks.MIN_RATE_NATS <= rate <= checks.MAX_RATE_NATS:
            expected = f"so many that {bits} bits are 1e-6 to 30 nats a channel use"
            raise checks.refuse("channel_uses", expected, uses)
        return rate

    @property
    def scenario(self) -> theory.Scenario:
        errors, bits = (self.nack_to_ack, self.ack_to_nack), self.feedback_bits
        link = self.channel_uses, self.rx_antennas, *errors, self.law
        more: Values = {"feedback_bits": bits, "repetitions": self.counts}
        return theory.Scenario(self.scheme, self.rate, self.model, *link, **more)

    @property
    def limit(self) -> PowerLimit:
        return PowerLimit(self.cap_db)

    @property
    def cautions(self) -> tuple[str, ...]:
        """Notes on settings that are likely a mistake. They also come before the run."""
        return self.law.cautions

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
        ratios = replace(self, target=None, rounds=None, **policies.as_settings(made.policy))
        ratios._check_peak()
        return ratios.schedule()

    def _policy(self) -> Policy:
        """The given one, or equal powers, moved so that round 1 has `snr_db`."""
        policy = policies.of_settings(self)
        if self.snr_db is None:
            return policy
        policy = policy.starting_at(self.snr_db)
        for power in itertools.chain(*policy.levels_db):
            checks.power_db("each round's power at snr_db", power)
        return policy

    def _check_peak(self) -> None:
        has_powers = self.powers_db is not None or self.snr_db is not None
        if has_powers and max(powers := self._policy().powers_db) > self.cap_db:
            name = "levels_db" if self.levels_db and powers[0] <= self.cap_db else "powers_db"
            name = name if self.snr_db is None else "each round's power at snr_db"
            raise checks.refuse(name, f"at most max_power_db ({self.cap_db:g})", list(powers))


def _one_round(given: Values) -> int:
    if "snr_db" not in given and "target" in given:
        check_schedule(given, "powers_db", "snr_db")
    if given.get("scheme", "arq") != "arq" and given.get("repetitions", 1) == 1:
        raise ValueError(
            "chase and ir differ from arq only over several rounds, so they need `rounds` or "
            "powers_db; to send each packet once, give rounds = 1"
        )
    return 1


@dataclass(frozen=True, kw_only=True)
class Resolved(Problem):
    """A whole link, which can send packets."""

    @classmethod
    def of(cls, given: Values) -> Self:
        link = super().of(given)
        if not (link.law.flat or grids.has_grid(link)):
            raise ValueError(f"{link.fading} fading needs a grid: give `prbs` or `subcarriers`")
        if link.bits is None or link.channel_uses is None:
            raise ValueError(
                "a link needs a code: give `bits` with channel_uses, or `mcs` with `prbs`"
            )
        _ = link.scenario
        link = times.completed(link)
        _ = link.spec.modes, link.timing, link.limit.caps_db  # each of which checks its limits
        return link

    @property
    def spec(self) -> Description:
        return _described(self)

    @property
    def timing(self) -> Timing | None:
        return times.timing(self)

    @property
    def limit(self) -> PowerLimit:
        budget = Budget.of(self.spec, self.path_loss_db, self.noise_figure_db, self.max_power_dbm)
        return PowerLimit(self.cap_db, budget)

    @property
    def cautions(self) -> tuple[str, ...]:
        return *notes.cautions(self.spec), *times.cautions(self)

    def check_formula(self) -> None:
        """Refuse a target whose powers no formula gives on this link."""
        if self.target and not (self.spec.has_the_laws_gain and self.scenario.has_formula):
            check_formula(self.scenario, notes.channel_name(self.spec))

    def explicit(self) -> Values:
        """Settings that resolve to this link again, and rest on none of the standard's defaults."""
        derived = {"channel_uses"} if grids.has_grid(self) else set()
        derived |= {"modulation"} if self.mcs is not None else set()
        derived |= {"bits"} if self.mcs is not None and not self.spec.frame.padding else set()
        derived |= set() if (self.layers or 1) > 1 else {"total_power"}
        stated = {"scheme": self.scheme} | self.stated()
        if self.is_nr and self.spec.plan and self.spec.keeps == "llrs":
            stated["rv"] = self.spec.plan.rv or SELF_DECODABLE
        return {name: value for name, value in stated.items() if name not in derived}


@lru_cache(maxsize=1024)
def _described(link: Resolved) -> Description:
    scheme, crc = SCHEMES[link.scheme], None if link.is_transport else crc_name(link.crc)
    plan = codes.plan_of(link).for_link(
        scheme.name, scheme.repeats, sum(link.counts), crc, link.is_nr
    )
    receiver = Receiver(link.decoder, link.iterations)
    feedback = Feedback(link.nack_to_ack, link.ack_to_nack)
    spec = describe(scheme.name, plan.frame(crc), plan.sizes, plan, receiver, feedback, link.counts)
    options = tuple(pair for pair in link.stated().items() if pair[0] not in DESCRIBED | ASKED)
    spec = replace(grids.on_its_channel(spec, link, times.intervals(link)), options=options)
    return spec.graded(link.feedback_bits > 1)
