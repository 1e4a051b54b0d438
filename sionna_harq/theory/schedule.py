"""A power schedule with what a model predicts for it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from sionna_harq import checks
from sionna_harq.theory.optimiser import average_power_db
from sionna_harq.theory.outage import log_outage, response
from sionna_harq.theory.scenario import Scenario
from sionna_harq.theory.units import Floats

# The asymptotic model is out of its range once it overstates an outage by this factor.
_ASYMPTOTIC_RANGE = 1.25


@dataclass(frozen=True, repr=False)
class Schedule:
    """Powers per round, with their analytical outage and average power.

    `target` is None for powers that were not designed. `notes` holds what a reader of these
    numbers must know, such as a model that is used outside its range.
    """

    scheme: str
    rounds: int
    target: float | None
    powers_db: tuple[float, ...]
    outage_per_round: tuple[float, ...]
    average_power_db: float
    model: str
    rate_nats: float
    rx_antennas: int
    nack_to_ack: float
    ack_to_nack: float
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={checks.brief(getattr(self, name))}" for name in self._SUMMARY)
        return f"{type(self).__name__}({shown}, {len(self.notes)} notes)"

    _SUMMARY: ClassVar[tuple[str, ...]] = (
        *("scheme", "target", "powers_db", "average_power_db", "outage_per_round"),
    )


def evaluate(
    scenario: Scenario, powers_db: Sequence[float] | Floats, target: float | None = None
) -> Schedule:
    """What `scenario` predicts for the given powers."""
    powers = np.array(checks.powers_db(powers_db))
    bound = log_outage(scenario, powers)
    log_sent, log_e = np.minimum(scenario.feedback.apply_to_logs(np.minimum(bound, 0)), 0)
    return Schedule(
        scheme=scenario.scheme,
        rounds=len(powers),
        target=target,
        powers_db=tuple(powers.tolist()),
        outage_per_round=tuple(np.exp(log_e).tolist()),
        average_power_db=average_power_db(powers, log_sent),
        model=scenario.model,
        rate_nats=scenario.rate_nats,
        rx_antennas=scenario.rx_antennas,
        **vars(scenario.feedback),
        notes=_range_notes(scenario, powers, bound, log_e),
    )


def _range_notes(
    scenario: Scenario, powers_db: Floats, bound: Floats, log_e: Floats
) -> tuple[str, ...]:
    if scenario.model != "asymptotic":
        return ()
    if vacuous := [str(m + 1) for m in np.flatnonzero(bound > 0)]:
        return (
            "the asymptotic model is outside its range: its bound exceeds 1 after round"
            f"{'s' * (len(vacuous) > 1)} {', '.join(vacuous)}, so it is vacuous and shows as 1; "
            "use the exact model",
        )
    _, log_exact = response(replace(scenario, model="exact"), powers_db)
    # Below 1e-100 the lattice no longer resolves the outage, and nothing depends on it.
    excess = np.where(log_e > -230, log_e - log_exact, 0.0)
    worst = int(excess.argmax())
    if excess[worst] < math.log(_ASYMPTOTIC_RANGE):
        return ()
    return (
        f"the asymptotic model is outside its range: after round {worst + 1} it gives an outage "
        f"of {math.exp(log_e[worst]):.3g}, and the exact model {math.exp(log_exact[worst]):.3g}",
    )
