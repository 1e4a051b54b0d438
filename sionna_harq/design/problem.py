"""The links that a design may choose from."""

import math
from dataclasses import dataclass
from typing import Protocol

from sionna_harq.design.deadline import Shape
from sionna_harq.link.config import LinkConfig
from sionna_harq.link.description import Description
from sionna_harq.theory import Scenario


@dataclass(frozen=True, eq=False)
class Option:
    """One link that fits the deadline, with the outage model that it is compared with."""

    shape: Shape
    config: LinkConfig
    spec: Description
    scenario: Scenario

    @property
    def per_bit_db(self) -> float:
        """What round 1 spends on each payload bit, at unit power."""
        return 10 * math.log10(self.spec.energies[0] / self.spec.frame.payload_bits)


class Options(Protocol):
    """Those that a ranking starts from, and a way to the others."""

    first: list[Option]  # by rounds, then modulation, and longest first

    def near(self, shape: Shape, step: int) -> list[Option]:
        """Those whose lengths differ by about `step`. With 0, those of other versions."""
        ...
