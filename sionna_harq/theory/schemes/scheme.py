"""What the rest of the package needs to know of a scheme."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from sionna_harq.theory.units import Floats


@dataclass(frozen=True)
class Scheme:
    name: str
    label: str
    keeps: Literal["nothing", "symbols", "llrs"]  # in the receiver's buffer, between rounds
    log_constants: Callable[[float, int, float], Floats]  # (rate, rounds, diversity) to ln c_m
    aliases: tuple[str, ...] = ()

    @property
    def repeats(self) -> bool:
        """Whether every round sends the same bits."""
        return self.keeps != "llrs"
