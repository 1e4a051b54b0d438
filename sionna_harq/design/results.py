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
    prbs : int or None
        The resource blocks of every transmission.
    mcs, mcs_table, tb_size : int or None
        Round 1's MCS, and the bits of its transport block, to which the payload is padded.
    repetition_type : "A", "B" or None
        In NR, whether repetitions take the same symbols of later slots, or follow one another.
    arrival : int or None
        In NR, the OFDM symbol at which a packet comes, counted from the pattern's start.
    starts : tuple of float
        When each transmission of that packet begins, counted in the same way.
    rv : tuple of int or None
        Each transmission's redundancy version, or None for the self-decodable plan.
    delay_mean_ms, delay_max_ms : float
        The time from that arrival to the end of the packet's last round, on average and at worst.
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
        On a PUSCH, the first transmission of each round. All have round 1's MCS. Where the link has
        none, it is the nearest, so take the payload's size from `controller.encoder`. No MCS has
        BPSK, which gets none. Only Python has them.
    """

    symbols: int
    prbs: int | None = None
    mcs: int | None = None
    mcs_table: int | None = None
    tb_size: int | None = None
    repetition_type: str | None = None
    arrival: int | None = None
    starts: tuple[float, ...] = ()
    rv: tuple[int, ...] | None = None
    delay_mean_ms: float
    delay_max_ms: float = figure(DELAY, "worst", ".4g")
    command: str
    dropped: tuple[str, ...] = ()
    candidates: tuple["Design", ...] = only_in_python(())
    controller: Any = only_in_python()
    pusch_configs: tuple[Any, ...] = only_in_python(())
