"""A design, as the runner is asked it."""

import shlex
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np

from sionna_harq import checks
from sionna_harq.design import standard
from sionna_harq.design.brief import Brief
from sionna_harq.design.candidates import Candidates, Option
from sionna_harq.design.choice import Choice
from sionna_harq.design.results import Design
from sionna_harq.design.shape import Shape
from sionna_harq.link.config import resolved, with_policy
from sionna_harq.link.declaring import Values
from sionna_harq.link.resolved import Resolved
from sionna_harq.link.sending import Link
from sionna_harq.link.settings import OF_A_POLICY
from sionna_harq.link.timing import Timing
from sionna_harq.measure.calibrated import Calibration
from sionna_harq.measure.goal import REL_ERROR, Goal
from sionna_harq.measure.measurement import rebuilt
from sionna_harq.measure.question import Known, Question, Started
from sionna_harq.measure.records import Record, fields_of
from sionna_harq.measure.runner import Runner
from sionna_harq.measure.setup import DescribedLink, Setup
from sionna_harq.nr.conformity import LEAST_POWER_DBM, POWER_STEPS_DB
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
        sample = candidates_of(brief).sample.link
        asking = Setup.of_link(sample).asking(brief.options.stopping(REL_ERROR))
        del asking["budget"]  # each row has its own
        return cls(**asking, brief=brief, sample=sample)

    @property
    def goal(self) -> Goal:
        """Each option adds its own range of powers."""
        options = self.brief.options
        equal = options.equal_power or options.seeks_coverage
        goal = Goal.of(self.sample.target or 0, checks.MAX_POWER_DB, self.stopping, options)
        keeps_to_steps = options.nr and not (options.any_powers or equal)
        return replace(goal, equal_power=equal, steps_db=POWER_STEPS_DB if keeps_to_steps else ())

    def score_db(self, row: Design) -> float:
        """The least is best."""
        by_loss = self.brief.options.seeks_coverage
        return -(row.max_path_loss_db or 0) if by_loss else row.energy_per_bit_db or 0

    def start(self, seed: int, report: Report | None) -> Started:
        elapsed = stopwatch()
        choice = Choice(candidates_of(self.brief), self.goal, seed, report or (lambda *_: None))

        def so_far() -> Started:
            if not (rows := [self._row(option, result) for option, result in choice.rows()]):
                return Started(None)
            best = replace(
                rows[0],
                notes=(*rows[0].notes, *choice.notes(), *self._limits(rows[0].rounds)),
                dropped=(*choice.failures, *choice.unranked),
                seed=seed,
                total_packets=choice.packets,
                total_seconds=elapsed(),
            )
            return Started(replace(best, candidates=(best, *rows[1:])))

        try:
            choice.run()
        except KeyboardInterrupt:
            raise Interrupt(so_far()) from None
        return so_far()

    def link_of(self, result: Any) -> Link | None:
        options = self.brief.options
        if options.nr and result.arrival is None:  # it was stored by rules that have changed
            return None
        shape = Shape(
            tuple(result.symbols_per_round or [result.symbols] * result.rounds),
            tuple(result.repetitions_per_round or [1] * result.rounds),
            result.repetition_type == "A",
            result.prbs if options.max_prbs else None,
            result.modulation,
            tuple(result.rv or ()) or None,
        )
        return DescribedLink(candidates_of(self.brief).option(shape).spec)

    def record(self, result: Any) -> Record:
        return fields_of(result, self._timing(result.starts, result.arrival, result))

    def _timing(self, starts: tuple[float, ...], arrival: int | None, result: Any) -> Timing:
        """Of a packet with this arrival. Each round's time has the wait before it."""
        lasts = np.cumsum(result.repetitions_per_round) - 1
        ends = np.take(starts, lasts) + result.symbols_per_round
        each = np.diff(ends, prepend=arrival or 0) * self.brief.deadline.symbol_time
        return Timing(tuple(each.tolist()))

    def _limits(self, rounds: int) -> Iterator[str]:
        link, shapes = self.brief.link, candidates_of(self.brief).shapes
        yield from standard.notes(link, self.brief.options.nr, rounds)
        if self.brief.options.nr and not (link.repetitions or shapes.chooses_repetitions):
            yield "repetitions were not tried, as only a channel with a Doppler says how they fade"
        if not link.rounds and rounds == shapes.rounds[-1]:
            remedy = "; give `rounds` for more" if link.feedback_bits == 1 else ""
            yield f"design tries up to {rounds} rounds{remedy}"

    def _row(self, option: Option, result: Calibration) -> Design:
        config, shape = with_policy(option.config, result.policy), option.shape
        link, is_nr = resolved(config), self.brief.options.nr
        times, frame = self.brief.deadline.times(shape), link.spec.frame
        known = Known(**Setup.of_link(link).asking(self.stopping), result=result, is_search=True)
        finished = Runner(known, result.seed).finish()
        record = fields_of(finished, self._timing(times.starts, times.arrival, finished))
        if is_nr and min(record["powers_dbm"] or [0]) < LEAST_POWER_DBM - 1e-6:
            expected = f"left out for coverage, or so large that {LEAST_POWER_DBM:g} dBm are needed"
            raise checks.refuse("path_loss_db", expected, link.path_loss_db)
        chosen = {
            "symbols": shape.lengths[0],
            "prbs": link.prbs or (self.brief.widest // 12 if is_nr else None),
            "mcs": link.mcs,
            "mcs_table": link.mcs_table,
            "tb_size": None if link.mcs is None else frame.payload_bits + frame.padding,
            "repetition_type": "BA"[shape.across_slots] if is_nr and shape.is_repeated else None,
            "arrival": times.arrival if is_nr else None,
            "starts": times.starts,
            "rv": link.spec.plan.rv if link.spec.plan and link.spec.keeps == "llrs" else None,
            "delay_max_ms": self.brief.deadline.delay(shape),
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
