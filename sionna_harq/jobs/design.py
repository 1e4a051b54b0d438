"""The job that chooses a whole link for a deadline."""

import shlex
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np

from sionna_harq import checks, theory
from sionna_harq.design import deadline
from sionna_harq.design.choice import Choice
from sionna_harq.design.deadline import Deadline, Shape, in_words
from sionna_harq.design.problem import Goal, Option
from sionna_harq.design.results import Design
from sionna_harq.jobs import grids, policies, standard, typed
from sionna_harq.jobs.calibrate import Calibrate
from sionna_harq.jobs.candidates import OF_A_DESIGN, Candidates
from sionna_harq.jobs.laws import LAWS
from sionna_harq.jobs.records import Record, fields_of
from sionna_harq.jobs.settings import Settings
from sionna_harq.jobs.typed import Typed
from sionna_harq.link.description import Description
from sionna_harq.measure import throughput
from sionna_harq.measure.calibration import REL_ERROR, Calibration
from sionna_harq.measure.measurement import with_budget
from sionna_harq.measure.setup import link_of
from sionna_harq.nr.conformity import POWER_STEPS_DB
from sionna_harq.nr.plan import MODULATIONS
from sionna_harq.progress import Report, stopwatch

_DERIVED = ("round_interval_ms", "round_time", "channel_uses")
_DEFAULTS: Typed = {"scheme": "ir", "cyclic_prefix": "normal", "model": "exact"}
_DEFAULTS |= {"modulation": None}
_HELPS = {
    "rounds": "the most transmissions of a packet (default: the best number)",
    "symbols": "the OFDM symbols of all rounds, or of each (default: the best)",
    "modulation": f"one of {', '.join(MODULATIONS)} (default: the best)",
    "feedback_time": "without --nr, the wait for feedback in ms",
    "fading": "the law of fading, which must be given: " + ", ".join(LAWS),
    "model": "the ideal code's formula: asymptotic, exact or finite",
}
_NOT_OF_THE_LINK: tuple[str, ...] = (
    "rounds",
    "target",
    "equal_power",
    "rel_error",
    "max_packets",
    "seed",
    "model",
)
_NOT_OF_THE_LINK += ("feedback_bits",)


class DesignInterrupt(KeyboardInterrupt):
    """Ctrl-C during a design, whose rows so far are the one argument."""


@dataclass(frozen=True)
class DesignJob(Settings):
    job, result_type, usual_rel_error = "design", Design, REL_ERROR
    takes = Calibrate.takes - set(_DERIVED) | set(OF_A_DESIGN)
    defaults, helps, takes_lists = _DEFAULTS, _HELPS, False

    @classmethod
    def _built(cls, given: Typed, beside: Mapping[str, Any]) -> Self:
        for name in _DERIVED:
            if name in given:
                raise checks.refuse(name, "left out, as design derives it", given[name])
        lists = typed.lists_of(given)
        for name in lists.keys() - {"symbols"}:
            raise checks.refuse(name, "one value in a design", list(lists[name]))
        rounds = {"rounds": len(lists["symbols"])} if lists else {}
        given = typed.with_the_standards(rounds | standard.completed(given))
        _refuse_idealisations(given)
        return typed.built(cls, cls.defaults | typed.without_others(given, beside))

    def completed(self) -> Self:
        """Refuse the settings that no candidate could mend, and then build them all."""
        for name in ("target", "deadline_ms"):
            if getattr(self, name) is None:
                raise checks.refuse(name, "given to design", None)
        self._check_rate()
        checks.number("feedback_time", self.feedback_time or 0, 0, 1e6)
        self._check_shortest_round()
        has_time = (self.rounds or 2) > 1 and not (self.law.flat or self.independent_rounds)
        if has_time and self.doppler_hz is None:
            raise checks.refuse("doppler_hz", f"given to design on {self.fading} fading", None)
        _ = self.candidates
        return replace(self, rel_error=self.stopping.rel_error)

    def _check_rate(self) -> None:
        if not grids.has_grid(self) or (self.bits is None and self.mcs is None):
            advice = "give `bits`, and `prbs` or `subcarriers`"
            raise ValueError(f"design needs a payload and a band: {advice}")

    def _check_shortest_round(self) -> None:
        pilots, limit = self.pilot_symbols or (), self.deadline
        most = max(self.each("symbols")) if self.symbols else deadline.MOST_SYMBOLS
        if not set(pilots) < set(range(most)):
            expected = f"symbols from 0 to {most - 1} that leave one for data"
            raise checks.refuse("pilot_symbols", expected, list(pilots))
        lengths = tuple(symbols or limit.least_symbols for symbols in self.each("symbols"))
        if not limit.fits(lengths):
            needed = f"{limit.delay(lengths):.4g}, for {in_words(lengths)} symbols"
            raise checks.refuse("deadline_ms", f"at least {needed}", self.deadline_ms)

    @property
    def deadline(self) -> Deadline:
        pilots = self.pilot_symbols or ()
        least = max(max(pilots, default=0) + 1, len(pilots) + 1, 2 * self.pusch)
        times = self.deadline_ms or 0, grids.symbol_ms(self), self.feedback_time or 0
        return Deadline(*times, standard.timeline_of(self), least)

    @property
    def candidates(self) -> Candidates:
        return _candidates(self)

    def spec(self) -> Description:
        return self.candidates.first[-1].spec

    @property
    def scenario(self) -> theory.Scenario:
        return self.candidates.first[-1].scenario

    @property
    def cautions(self) -> tuple[str, ...]:
        return self.candidates.settings(self.candidates.first[-1]).cautions

    def link_key(self) -> dict[str, Any]:
        return self.candidates.settings(self.candidates.first[-1]).link_key()

    def asked(self) -> dict[str, Any]:
        of_choice = "deadline_ms", "feedback_time", "symbols", "modulation", "independent_rounds"
        asked = self._of_problem("seed", "estimator", "rel_error", "max_packets", *of_choice)
        own = {name: getattr(self, name) for name in OF_A_DESIGN} | {"rv": self.versions}
        return asked | typed.stated(own | typed.lists_as_typed(self))

    def start(self, seed: int, report: Report | None) -> Record:
        return {"record": self.rows(seed, report or (lambda *_: None))[0]}

    def finished(self, result: theory.Schedule) -> theory.Schedule:
        """Its rows have the budget of their own link."""
        return result

    def spec_of(self, record: Record) -> Description:
        lengths = record.get("symbols_per_round") or [record["symbols"]] * record["rounds"]
        versions = tuple(record.get("rv") or ()) or None
        return self.candidates.option(Shape(tuple(lengths), record["modulation"], versions)).spec

    @property
    def goal(self) -> Goal:
        roomy = self.max_packets is None
        steps = POWER_STEPS_DB if self.nr and not (self.any_powers or self.equal_power) else ()
        cap_db = float(np.min(self.limit.caps_db))  # all rounds have one bandwidth
        return Goal(self.target or 0, cap_db, self.equal_power, self.stopping, roomy, steps)

    def rows(self, seed: int, report: Report) -> list[Record]:
        """The best candidate for each number of rounds. The first is the winner."""
        candidates, elapsed = self.candidates, stopwatch()
        choice = Choice(candidates, self.goal, seed, report)

        def so_far(**of_the_winner: Any) -> list[Record]:
            rows = [self._row(option, result) for option, result in choice.rows()]
            for best in rows[:1]:
                notes = *best["notes"], *choice.notes(), *self._limits(best), *self.cautions
                dropped = *choice.failures, *candidates.dropped, *choice.unranked
                best |= {"notes": tuple(dict.fromkeys(notes)), "dropped": dropped, "seed": seed}
                best |= {"total_packets": choice.packets, "total_seconds": elapsed()}
                best |= of_the_winner
            return rows

        try:
            with self.limit.explaining(self.target or 0):
                choice.run()
        except KeyboardInterrupt:
            raise DesignInterrupt(so_far(stopped_by="interrupt")) from None
        return so_far()

    def _limits(self, best: Record) -> Iterator[str]:
        yield from standard.notes(self, grids.symbol_ms(self), best["rounds"])
        if not self.rounds and best["rounds"] == (most := self.candidates.most_rounds):
            remedy = "; give `rounds` for more" if self.feedback_bits == 1 else ""
            yield f"design tries up to {most} rounds{remedy}"

    def _row(self, option: Option, result: Calibration) -> Record:
        own, lengths = self.candidates.settings(option), option.shape.lengths
        is_long = result.estimator == "plain" and result.packets > 500_000
        more = {"estimator": "plain", "max_packets": 2 * result.packets} if is_long else {}
        powers = {
            name: np.round(each, 4) for name, each in policies.as_flags(result.policy).items()
        }
        half_width = throughput.precision(self.stopping, is_search=True)
        link, most = link_of(option.spec), self.stopping.max_packets
        result = throughput.measured(result, link, half_width, most)
        return fields_of(with_budget(result, own.budget), own.timing()) | {
            "symbols": own.symbols,
            "starts": self.deadline.starts(lengths),
            "rv": option.spec.plan.rv if option.spec.plan and option.spec.keeps == "llrs" else None,
            "delay_max_ms": self.deadline.delay(lengths),
            "verified": True,
            "command": _command(own, powers | more),
        }


def _refuse_idealisations(given: Typed) -> None:
    """No value is right for what is left out here."""
    if not {"target", "deadline_ms"} <= set(given):
        return
    if "fading" not in given:
        raise ValueError(
            "design needs `fading`, since how alike its rounds fade decides the answer: give a TDL "
            'with its doppler_hz, or for the idealisation of independent rounds fading = "rayleigh"'
        )
    if not (given.get("nr") or "feedback_time" in given or given.get("rounds") == 1):
        raise ValueError(
            "design needs the time between its rounds: give `nr` for the standard's, or "
            "feedback_time in ms. Instant feedback, which is an idealisation, is feedback_time = 0"
        )
    if "mcs" in given and "symbols" not in given:
        raise ValueError(
            "`mcs` needs `symbols` in a design, as its payload follows them, and links of unlike "
            "payloads cannot be ranked; or give `bits` in its place"
        )


@lru_cache(maxsize=64)
def _candidates(design: DesignJob) -> Candidates:
    return Candidates(design, design.deadline)


def _command(chosen: Calibrate, more: Typed) -> str:
    """The line that measures a candidate's link."""
    left_out = {*_NOT_OF_THE_LINK, "round_interval_ms", "channel_uses", "max_power_db"}
    left_out |= {"total_power"} if chosen.total_power or (chosen.layers or 1) == 1 else set()
    left_out |= {"bits", "modulation"} if chosen.mcs is not None else set()
    values = {name: own for name, own in typed.as_typed(chosen).items() if name not in left_out}
    words = ["sionna-harq", "simulate"]
    for name, value in ({"scheme": chosen.scheme} | values | more).items():
        items = [] if isinstance(value, bool) else np.ravel(value).tolist()
        words.append(("--no-" if value is False else "--") + name.replace("_", "-"))
        words += [f"{item:.10g}" if isinstance(item, float) else str(item) for item in items]
    return shlex.join(words)
