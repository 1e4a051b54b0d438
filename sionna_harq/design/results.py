"""What a design gives."""

from dataclasses import dataclass, field
from typing import Any

from sionna_harq.measure.calibration import Calibration
from sionna_harq.theory.policy import Lists


@dataclass(frozen=True, kw_only=True)
class Candidate:
    """The best link for one number of rounds, as it was calibrated and checked.

    Each of its fields is that of `Design` with the same name.
    """

    scheme: str
    rounds: int
    symbols: int
    symbols_per_round: tuple[int, ...] = ()
    starts: tuple[float, ...] = ()
    rv: tuple[int, ...] | None = None
    modulation: str
    bits: int | None = None
    powers_db: tuple[float, ...]
    levels_db: Lists = ()
    thresholds_db: Lists = ()
    average_power_db: float
    energy_per_bit_db: float
    powers_dbm: tuple[float, ...] | None = None
    energy_uj: float | None = None
    max_path_loss_db: float | None = None
    bler: float | None = None
    bler_ci: tuple[float, float] | None = None
    delay_mean_ms: float
    delay_max_ms: float
    verified: bool
    command: str


@dataclass(frozen=True, repr=False, kw_only=True)
class Design(Calibration):
    """The winner of a design. It has the fields of `Calibration` too.

    Attributes
    ----------
    symbols : int
        Round 1's OFDM symbols. `symbols_per_round` has every round's.
    starts : tuple of float
        When each round begins, in OFDM symbols. In NR, symbol 0 begins a slot.
    rv : tuple of int or None
        Each round's redundancy version, or None for the self-decodable plan.
    delay_max_ms : float
        The time to the end of the last round.
    verified : bool
        Always true, as every row is calibrated on the real link.
    command : str
        The `simulate` line that measures it again. It has no seed.
    dropped : tuple of str
        The candidates that could not be built or measured, with the reasons.
    candidates : tuple of Candidate
        The best link for each number of rounds, best first. Only Python has them.
    controller : HARQController
        The winner, ready to run. Only Python has it.
    pusch_configs : tuple of PUSCHConfig
        On a PUSCH, each round's slot. Their MCS has the round's modulation and the nearest code
        rate, so take the payload's size from `controller.encoder`. No MCS has BPSK, which gets
        none. Only Python has them.
    """

    symbols: int
    starts: tuple[float, ...] = ()
    rv: tuple[int, ...] | None = None
    delay_max_ms: float
    verified: bool
    command: str
    dropped: tuple[str, ...]
    candidates: tuple[Candidate, ...] = ()
    controller: Any = field(default=None, compare=False)
    pusch_configs: tuple[Any, ...] = field(default=(), compare=False)
