"""Outage per round, in any of the three models."""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr

from sionna_harq import checks
from sionna_harq.theory import asymptotic, lattice
from sionna_harq.theory.scenario import Scenario
from sionna_harq.theory.units import LOG_PER_DB, Floats

_NEVER = -800.0  # a finite log whose exponential is 0


def response(scenario: Scenario, powers_db: Floats) -> tuple[Floats, Floats]:
    """The logs of the chance that each round is sent, and of the outage after it."""
    return scenario.feedback.apply_to_logs(log_outage(scenario, powers_db))


def energy_response(scenario: Scenario, powers_db: Floats) -> tuple[Floats, Floats]:
    """For an optimiser: the logs of each round's mean energy, and of the outage after it."""
    log_sent, log_lost = response(scenario, powers_db)
    return LOG_PER_DB * powers_db + (log_sent + np.log(scenario.lengths(len(powers_db)))), log_lost


def log_outage(scenario: Scenario, powers_db: Floats) -> Floats:
    """`ln E_m`, where `E_m` is the probability that rounds 1 to m together do not decode.

    >>> np.exp(log_outage(Scenario("chase", 1, "exact"), np.array([3, 6]))).round(4)
    array([0.5773, 0.1227])
    """
    if not scenario.has_formula:
        raise ValueError(f"the {scenario.model} model has no formula for {scenario.law}")
    if scenario.is_repeated:
        return _with_repetitions(scenario, powers_db)
    if not scenario.law.fades:
        return _in_noise_alone(scenario, scenario.rx_antennas * np.exp(LOG_PER_DB * powers_db))
    if scenario.law.round_correlation == 1:
        one = scenario.on(replace(scenario.law, correlation=0))  # type: ignore[call-arg]
        return np.r_[*(log_outage(one, np.array([db])) for db in _as_one_round(one, powers_db))]
    log_powers = LOG_PER_DB * powers_db
    if scenario.model != "asymptotic":
        return lattice.log_outage(scenario, log_powers)
    constants = asymptotic.log_constants(scenario, len(log_powers))
    return constants - scenario.law.diversity * np.cumsum(log_powers)


def _with_repetitions(scenario: Scenario, powers_db: Floats) -> Floats:
    """ARQ combines the transmissions of a round as Chase does, and then starts anew."""
    counts = scenario.counts(rounds := len(powers_db))
    if scenario.protocol.keeps != "nothing":
        each = log_outage(scenario.unrolled(rounds), np.repeat(powers_db, counts))
        return each[np.cumsum(counts) - 1]
    if scenario.is_unequal:
        expected = "the same in every round for arq with repetitions, which repeats its symbols"
        raise checks.refuse("channel_uses", expected, scenario.channel_uses)
    chase = replace(scenario, scheme="chase", repetitions=1)
    pairs = zip(counts, powers_db, strict=True)
    alone = np.array([log_outage(chase, np.full(count, db))[-1] for count, db in pairs])
    return np.minimum.accumulate(alone) if scenario.law.round_correlation else alone.cumsum()


def _in_noise_alone(scenario: Scenario, snr: Floats) -> Floats:
    """On AWGN, `exact` is 1 or 0, and `finite` is `Q((C - R) / sqrt(V / n))`."""
    keeps = scenario.protocol.keeps
    lengths, per_use = (
        scenario.lengths(len(snr)),
        np.log1p(snr.cumsum() if keeps == "symbols" else snr),
    )
    capacity, dispersion = lengths * per_use, lengths * -np.expm1(-2 * per_use)
    if keeps == "llrs":
        capacity, dispersion = capacity.cumsum(), dispersion.cumsum()
    if scenario.model == "exact":
        logs = np.where(capacity < scenario.rate_nats, 0.0, _NEVER)
    else:
        logs = log_ndtr((scenario.rate_nats - capacity) * np.sqrt(scenario.first_uses / dispersion))
    return logs.cumsum() if keeps == "nothing" else np.minimum.accumulate(logs)


def _as_one_round(scenario: Scenario, powers_db: Floats) -> Floats:
    """Where all rounds share a fade: the power of the one round that fails as rounds 1 to m do."""
    powers, rate = np.exp(LOG_PER_DB * powers_db), scenario.rate_nats
    lengths = scenario.lengths(len(powers))
    if scenario.protocol.keeps == "nothing":
        needed = np.expm1(np.minimum(rate / lengths, 700)) / np.expm1(rate)  # over round 1's SNR
        return np.maximum.accumulate(powers_db - np.log(needed) / LOG_PER_DB)
    if scenario.protocol.keeps == "symbols":
        return np.log(powers.cumsum()) / LOG_PER_DB

    def excess(log_power: float, rounds: int) -> float:
        snrs = powers[:rounds] * np.expm1(rate) * np.exp(-log_power)
        return float(lengths[:rounds] @ np.log1p(snrs) - rate)

    # Round 1 alone gives one end. No round's information exceeds its SNR, which gives the other.
    low, highs = np.log(powers[0]) - 1, np.log((lengths * powers).cumsum()) + rate + 1
    roots = [brentq(excess, low, high, (m + 1,)) for m, high in enumerate(highs)]
    return np.array(roots) / LOG_PER_DB
