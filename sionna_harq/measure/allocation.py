"""The schedule of an ideal code, for which no packets are sent."""

import math
from dataclasses import dataclass, replace

from sionna_harq import checks
from sionna_harq.link import grids
from sionna_harq.link.declaring import setting
from sionna_harq.link.resolved import Problem
from sionna_harq.measure.question import Question, Started
from sionna_harq.nr.plan import MAX_BITS
from sionna_harq.progress import Report
from sionna_harq.theory import Schedule


@dataclass(frozen=True, kw_only=True)
class IdealCode(Problem):
    rate_nats: float | None = setting("code", float, "round 1's rate, in nats a channel use")
    rate_bits: float | None = setting("code", float, "round 1's rate, in bits a channel use")

    @property
    def is_transport(self) -> bool:
        """It has no base graph that would limit its block."""
        return self.mcs is not None or (self.bits or 0) + self.crc_bits > MAX_BITS

    @property
    def rate(self) -> float:
        if self.bits and self.channel_uses:
            return super().rate
        if self.rate_nats is None and self.rate_bits is None:
            raise ValueError("give a rate: rate_nats, rate_bits, or `bits` with channel_uses")
        return checks.rate_in_nats(self.rate_nats, self.rate_bits)

    @property
    def elements_per_bit(self) -> float | None:
        """Round 1's, with its pilots. It is None where other rounds have another share of them."""
        if not (self.bits and self.channel_uses):
            return self.counts[0] * math.log(2) / self.rate
        shares = {slot.elements / len(slot.data) for slot in grids.slots_of(self)} or {1}
        uses = self.counts[0] * self.first("channel_uses")
        return uses / self.bits * shares.pop() if len(shares) == 1 else None


@dataclass(frozen=True, kw_only=True)
class Allocation(Question):
    code: IdealCode

    result_type = Schedule

    def __post_init__(self) -> None:
        if not self.code.scenario.has_formula and self.code.target:
            self.code.schedule()  # which refuses it, unless the paper's model is named

    def start(self, seed: int, report: Report | None) -> Started:
        return Started(self.code.schedule())

    def finished(self, result: Schedule) -> Schedule:
        result, elements = super().finished(result), self.code.elements_per_bit
        return result.per_bit(elements) if elements else replace(result, energy_per_bit_db=None)
