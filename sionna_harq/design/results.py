"""What a design gives."""

from dataclasses import dataclass
from typing import Any

from sionna_harq.measure.calibrated import Calibration
from sionna_harq.measure.figures import DELAY, figure, only_in_python


@dataclass(frozen=True, repr=False, kw_only=True)
class Design(Calibration):
    """A designed link. It has the fields of `Calibration` too.

    Attributes
    ----------
    symbols : int
        Round 1's OFDM symbols. `symbols_per_round` has every round's.
    starts : tuple of float
        When each round begins, in OFDM symbols. In NR, symbol 0 begins a slot.
    rv : tuple of int or None
        Each round's redundancy version, or None for the self-decodable plan.
    delay_mean_ms, delay_max_ms : float
        The time to the end of a packet's last round, on average and at worst.
    command : str
        The `simulate` line that measures it again. It has no seed.
    dropped : tuple of str
        The candidates that could not be built or measured, with the reasons.
    candidates : tuple of Design
        The best link for each number of rounds, best first, each with its `config`. Only Python
        has them.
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
    delay_mean_ms: float
    delay_max_ms: float = figure(DELAY, "worst", ".4g")
    command: str
    dropped: tuple[str, ...] = ()
    candidates: tuple["Design", ...] = only_in_python(())
    controller: Any = only_in_python()
    pusch_configs: tuple[Any, ...] = only_in_python(())
