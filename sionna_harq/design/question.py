"""A design, as the runner is asked it."""

import shlex
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np

from sionna_harq.design import standard
from sionna_harq.design.brief import Brief
from sionna_harq.design.candidates import Candidates
from sionna_harq.design.choice import Choice
from sionna_harq.design.deadline import Shape
from sionna_harq.design.problem import Option
from sionna_harq.design.results import Design
from sionna_harq.link.config import resolved, with_policy
from sionna_harq.link.declaring import Values
from sionna_harq.link.resolved import Resolved
from sionna_harq.link.sending import Link
from sionna_harq.link.settings import OF_A_POLICY
from sionna_harq.measure.calibrated import Calibration
from sionna_harq.measure.goal import REL_ERROR, Goal
from sionna_harq.measure.measurement import rebuilt
from sionna_harq.measure.question import Known, Question, Started
from sionna_harq.measure.records import Record, fields_of
from sionna_harq.measure.runner import Runner
from sionna_harq.measure.setup import DescribedLink, Setup
from sionna_harq.nr.conformity import POWER_STEPS_DB
from sionna_harq.progress import Report, stopwatch
from sionna_harq.sampling.run import Interrupt

candidates_of = lru_cache(maxsize=64)(Candidates)


@dataclass(frozen=True, kw_only=True)
class Designing(Question):
    """Its start is the whole choice. `sample` is one candidate, which stands for all."""

    brief: Brief
    sample: Resolved
    is_search: bool = True

    result_type = Design

    @classmethod
    def of(cls, brief: Brief) -> Self:
        sample = resolved(candidates_of(brief).first[-1].config)
        asking = Setup.of_link(sample).asking(brief.options.stopping(REL_ERROR))
        del asking["budget"]  # each row has its own
        return cls(**asking, brief=brief, sample=sample)

    @property
    def goal(self) -> Goal:
        options = self.brief.options
        keeps_to_steps = options.nr and not (options.any_powers or options.equal_power)
        cap_db = float(np.min(self.sample.limit.caps_db))  # all rounds have one bandwidth
        steps_db = POWER_STEPS_DB if keeps_to_steps else ()
        return Goal.of(self.sample.target or 0, cap_db, self.stopping, options, steps_db)

    def start(self, seed: int, report: Report | None) -> Started:
        candidates, elapsed = candidates_of(self.brief), stopwatch()
        choice = Choice(candidates, self.goal, seed, report or (lambda *_: None))

        def so_far() -> Started:
            if not (rows := [self._row(option, result) for option, result in choice.rows()]):
                return Started(None)
            best = replace(
                rows[0],
                notes=(*rows[0].notes, *choice.notes(), *self._limits(rows[0].rounds)),
                dropped=(*choice.failures, *candidates.dropped, *choice.unranked),
                seed=seed,
                total_packets=choice.packets,
                total_seconds=elapsed(),
            )
            return Started(replace(best, candidates=(best, *rows[1:])))

        try:
            with self.sample.limit.explaining(self.goal.target):
                choice.run()
        except KeyboardInterrupt:
            raise Interrupt(so_far()) from None
        return so_far()

    def link_of(self, result: Any) -> Link:
        lengths = result.symbols_per_round or [result.symbols] * result.rounds
        shape = Shape(tuple(lengths), result.modulation, tuple(result.rv or ()) or None)
        return DescribedLink(candidates_of(self.brief).option(shape).spec)

    def record(self, result: Any) -> Record:
        return fields_of(result, resolved(result.config).timing)

    def _limits(self, rounds: int) -> Iterator[str]:
        link = self.brief.link
        yield from standard.notes(link, self.brief.options.nr, rounds)
        if not link.rounds and rounds == (most := candidates_of(self.brief).most_rounds):
            remedy = "; give `rounds` for more" if link.feedback_bits == 1 else ""
            yield f"design tries up to {most} rounds{remedy}"

    def _row(self, option: Option, result: Calibration) -> Design:
        config, lengths = with_policy(option.config, result.policy), option.shape.lengths
        link, deadline = resolved(config), self.brief.deadline
        known = Known(**Setup.of_link(link).asking(self.stopping), result=result, is_search=True)
        record = fields_of(Runner(known, result.seed).finish(), link.timing)
        chosen = {
            "symbols": lengths[0],
            "starts": deadline.starts(lengths),
            "rv": link.spec.plan.rv if link.spec.plan and link.spec.keeps == "llrs" else None,
            "delay_max_ms": deadline.delay(lengths),
            "command": _command(link.explicit(), result),
            "config": config,
        }
        return rebuilt(Design, record | chosen)


def _command(settings: Values, result: Calibration) -> str:
    """The line that measures a candidate's link."""
    if result.estimator == "plain" and result.packets > 500_000:
        settings |= {"estimator": "plain", "max_packets": 2 * result.packets}
    words = ["sionna-harq", "simulate"]
    for name, value in settings.items():
        if name not in ("model", "max_power_db", "feedback_bits", "round_interval_ms"):
            value = np.round(value, 4) if name in OF_A_POLICY else value
            items = [] if isinstance(value, bool) else np.ravel(value).tolist()
            words.append(("--no-" if value is False else "--") + name.replace("_", "-"))
            words += [f"{item:.10g}" if isinstance(item, float) else str(item) for item in items]
    return shlex.join(words)
