"""The link that each of a design's shapes stands for."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sionna_harq import checks, repeating
from sionna_harq.design import standard
from sionna_harq.design.brief import Brief
from sionna_harq.design.shape import Shape
from sionna_harq.design.shapes import Shapes
from sionna_harq.link.budget import MAX_POWER_DBM, PowerLimit
from sionna_harq.link.config import LinkConfig, resolved
from sionna_harq.link.declaring import Values
from sionna_harq.link.description import Description
from sionna_harq.link.resolved import Resolved
from sionna_harq.measure.calibrator import checked_levels
from sionna_harq.measure.goal import Goal
from sionna_harq.nr import conformity
from sionna_harq.nr.plan import repeated


@dataclass(frozen=True, eq=False)
class Option:
    """One link that fits the deadline. No power of it may lie under `floor_db`."""

    shape: Shape
    config: LinkConfig
    link: Resolved
    limit: PowerLimit
    floor_db: float
    has_peak_in_dbm: bool

    @property
    def spec(self) -> Description:
        return self.link.spec

    @property
    def per_bit_db(self) -> float:
        """What round 1 spends on each payload bit, at unit power."""
        return 10 * math.log10(self.spec.energies[0] / self.spec.frame.payload_bits)

    @property
    def cap_db(self) -> float:
        return float(np.min(self.limit.caps_db))  # all rounds have one bandwidth

    def within_range(self, goal: Goal) -> Goal:
        return replace(goal, cap_db=self.cap_db, floor_db=min(self.floor_db, self.cap_db))

    def score_db(self, mean_db: float, peak_db: float, by_peak: bool) -> float:
        """The least wins: the energy per bit, or the peak, which in dBm is minus the loss."""
        if not by_peak:
            return mean_db + self.per_bit_db
        budget = self.limit.budget
        return -budget.most_loss_db((peak_db,)) if budget and self.has_peak_in_dbm else peak_db


class Candidates:
    """`sample` is one of them, which stands for all."""

    def __init__(self, brief: Brief) -> None:
        self.brief, self.shapes = brief, Shapes(brief)
        for shape in reversed(self.shapes.simplest()):
            try:
                self.sample = self.option(shape)
                return
            except ValueError as error:
                of_the_simplest = error
        raise of_the_simplest

    def option(self, shape: Shape) -> Option:
        """It raises `ValueError` if no link has this shape."""
        given, options = self.brief.link, self.brief.options
        cycle = shape.rv or given.versions
        cannot_hop = given.rounds == 1 and not self.shapes.chooses_repetitions  # which is refused
        chosen: Values = {
            "scheme": given.scheme,
            "hop_prbs": given.hop_prbs if shape.transmissions > 1 or cannot_hop else 0,
            "rounds": shape.rounds,
            "repetitions": shape.counts if shape.is_repeated else None,
            "symbols": shape.lengths,
            "prbs": shape.prbs or given.prbs,
            "rv": repeated(cycle, shape.transmissions) if cycle else given.rv,
        }
        chosen |= self._code(shape) | self._times(shape) | self._most_power(shape)
        link = resolved(config := LinkConfig(**given.stated() | chosen))
        checked_levels(shape.rounds, link.feedback_bits, options.equal_power)
        if (spec := link.spec).rate_nats >= math.fsum(spec.ceilings * spec.lengths) * shape.counts[
            0
        ]:
            raise ValueError(
                f"its rounds have fewer coded bits than the {link.bits:,} of the payload"
            )
        floor_db = checks.MIN_POWER_DB
        if options.nr:
            standard.check_candidate(spec)
        budget = link.limit.budget
        if options.nr and budget and budget.has_limit and not options.seeks_coverage:
            floor_db = max(budget.over_noise_db(conformity.LEAST_POWER_DBM), floor_db)
        limit = link.limit
        if given.max_power_db is not None:
            limit = replace(limit, cap_db=given.max_power_db)
        in_dbm = options.seeks_coverage or bool(budget and budget.has_limit)
        return Option(
            shape._replace(modulation=link.modulation), config, link, limit, floor_db, in_dbm
        )

    def _code(self, shape: Shape) -> Values:
        if not (self.brief.options.nr and (block := self.shapes.block(shape))):
            return {"modulation": None if self.brief.link.mcs is not None else shape.modulation}
        return {"modulation": None, "crc": None, "mcs": block.mcs, "mcs_table": block.table}

    def _times(self, shape: Shape) -> Values:
        """With the shortest gaps of any arrival, where the fades are most alike."""
        deadline, given = self.brief.deadline, self.brief.link
        each = repeating.grouped((*deadline.times(shape).steps, 0), shape.counts)
        pairs = zip(each[:-1], shape.lengths, strict=False)
        waits = tuple((own[-1] - length) * deadline.symbol_time for own, length in pairs)
        within = tuple(step * deadline.symbol_time for own in each for step in own[:-1])
        return {
            "round_time": (sum(each[0][:-1]) + shape.lengths[0]) * deadline.symbol_time,
            "feedback_time": waits if deadline.timeline and waits else given.feedback_time or 0,
            "repetition_interval_ms": (within if len(set(within)) > 1 else within[0])
            if shape.across_slots
            else None,
        }

    def _most_power(self, shape: Shape) -> Values:
        """A link states one limit. Any other that was given still binds through the option."""
        given, options = self.brief.link, self.brief.options
        if given.max_power_dbm is not None or not (options.nr or options.seeks_coverage):
            return {}
        reduction = conformity.POWER_REDUCTION_DB[shape.modulation or ""] if options.nr else 0
        return {"max_power_dbm": MAX_POWER_DBM - reduction, "max_power_db": None}
