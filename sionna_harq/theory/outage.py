"""Outage per round, in any of the three models."""

import numpy as np

from sionna_harq.theory import asymptotic, lattice
from sionna_harq.theory.scenario import Scenario
from sionna_harq.theory.units import LOG_PER_DB, Floats


def response(scenario: Scenario, powers_db: Floats) -> tuple[Floats, Floats]:
    """The logs of the chance that each round is sent, and of the outage after it."""
    return scenario.feedback.apply_to_logs(log_outage(scenario, powers_db))


def log_outage(scenario: Scenario, powers_db: Floats) -> Floats:
    """`ln E_m`, where `E_m` is the probability that rounds 1 to m together do not decode.

    >>> np.exp(log_outage(Scenario("chase", 1, "exact"), np.array([3, 6]))).round(4)
    array([0.5773, 0.1227])
    """
    log_powers = LOG_PER_DB * powers_db
    if scenario.model != "asymptotic":
        return lattice.log_outage(scenario, log_powers)
    constants = asymptotic.log_constants(scenario, len(log_powers))
    return constants - scenario.law.diversity * np.cumsum(log_powers)
