"""Coverage on the real decoder, with the stopping rule on, out to the stated limits."""

import numpy as np
import pytest
from scipy import stats

from sionna_harq import measure_bler
from sionna_harq.measure.setup import Setup
from sionna_harq.sampling.seeds import stream
from tests.long.coverage import check_coverage
from tests.sampling.test_noise import link

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore:the (BLER|run)")]
SEEDS = 40


def by_strata(harq, power_db, antennas, packets):
    """One round's BLER and its relative error, from strata of the SNR's own distribution."""
    send, rng = Setup.of(harq).link.send, np.random.default_rng(0)
    edges = np.r_[0, np.geomspace(1e-24, 1, 81)]
    mass = np.diff(edges)

    def rates(counts, seed):
        stratum = np.repeat(np.arange(len(mass)), counts)
        gain = stats.gamma(antennas).ppf(rng.uniform(edges[stratum], edges[stratum + 1]))
        failed = send(10 ** (power_db / 10) * gain[:, None], stream(seed)).failed[:, 0]
        return np.bincount(stratum, failed) / counts

    rough = rates(np.full(len(mass), packets // 400), 1)
    last = np.flatnonzero(rough)[-1]
    rough[last:] = rough[last] * 0.2 ** np.arange(len(mass) - last)
    need = mass * np.sqrt(rough * (1.001 - rough))
    counts = (packets * need / need.sum()).astype(int) + packets // 1000
    rate = rates(counts, 2)
    return mass @ rate, np.sqrt(mass**2 @ (rate * (1 - rate) / counts)) / (mass @ rate)


@pytest.mark.parametrize(
    ("bits", "uses", "antennas", "power_db", "rounds", "packets"),
    [
        (12, 12, 1, 200, 1, 400_000),
        (12, 12, 4, 12, 1, 2_000_000),
        (12, 12, 16, -4, 3, 4_000_000),
        (12, 12, 64, -8.56, 1, 10_000_000),
        (288, 200, 1, -10, 32, 100_000),
        (288, 200, 8, 3, 1, 400_000),
        (288, 200, 64, -12, 3, 2_000_000),
        (8448, 8448, 1, 90, 1, 10_000),
        (8448, 8448, 64, -14, 1, 20_000),
    ],
)
def test_arq_against_strata(bits, uses, antennas, power_db, rounds, packets):
    one, error = by_strata(link("arq", bits, uses, [0]), power_db, antennas, packets)
    harq = link("arq", bits, uses, [power_db] * rounds, antennas)
    limits = {"rel_error": 0.2, "max_packets": 100_000 if bits < 1000 else 4096}
    runs = [measure_bler(harq, seed=seed, **limits) for seed in range(SEEDS)]
    name = f"ARQ {bits}/{uses}, {antennas} antennas, {rounds} x {power_db} dB"
    check_coverage(name, runs, one**rounds, error * rounds)


@pytest.mark.parametrize(
    "arguments",
    [
        ("chase", 12, 12, [-7] * 3, 16),
        ("chase", 12, 12, [4, 4], 4),
        ("ir", 64, 64, [-18] * 3, 64),
        ("ir", 288, 200, [9, 11, 15, 22], 1, [0, 2, 3, 1]),
        ("ir", 288, 200, [20, 150], 1, [0, 2]),
        ("ir", 288, 200, [-100, 35], 1),
    ],
    ids=str,
)
def test_combining_against_plain_monte_carlo(arguments):
    harq = link(*arguments)
    plain = measure_bler(harq, estimator="plain", rel_error=0.04, max_packets=10_000_000, seed=0)
    runs = [measure_bler(harq, rel_error=0.2, max_packets=100_000, seed=s) for s in range(SEEDS)]
    check_coverage(arguments, runs, plain.bler, plain.rel_error / 1.96)
