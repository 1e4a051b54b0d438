"""Rare events on every law: reference figures, plain Monte Carlo, and exact identities."""

import math

import numpy as np
import pytest
from scipy import stats

from sionna_harq import OFDMAdapter, calibrate, fading, measure_bler, measure_curve
from sionna_harq.measure.bler import measure
from sionna_harq.sampling.run import Stopping
from sionna_harq.theory import Scenario, evaluate
from tests.channels import grid, link_of_row, link_on
from tests.helpers import SIGMAS, assert_agree, standard_error
from tests.ideal import IdealLink
from tests.reference import FADING_BLER


@pytest.mark.parametrize(
    "row", [FADING_BLER[i] for i in (0, 1, 2, 3, 5)], ids=lambda row: str(row["bler"])
)
def test_reference_figures(row):
    result = measure_bler(link_of_row(row), seed=1)
    error = math.hypot(standard_error(result), row["bler"] * row["relative_standard_error"])
    assert abs(result.bler - row["bler"]) < SIGMAS * error
    assert result.resolved and result.rel_error <= 0.1 and result.packets <= 60_000


@pytest.mark.parametrize("scheme", ["arq", "chase", "ir"])
@pytest.mark.parametrize(
    "law", [fading.Rician(6, rx_antennas=2), fading.Rician(3, correlation=1)], ids=str
)
def test_every_round_of_an_ideal_code_has_the_exact_outage(scheme, law):
    link, scenario = IdealLink(scheme, 1, 3, law=law), Scenario(scheme, 1, "exact", fading=law)
    exact = evaluate(scenario, [6, 9, 40 if law.correlation else 12])
    result, tally = measure(link, exact, Stopping(), "importance", 1)
    for m, outage in enumerate(exact.outage_per_round, start=1):
        found = tally.lost(m)
        assert abs(found.value - outage) < SIGMAS * (found.high - found.low) / 3.92
        assert found.rel_error < 0.3
    low, high = result.average_power_ci_db
    assert abs(result.average_power_db - exact.average_power_db) < SIGMAS * (high - low) / 3.92


HARD = {
    "line of sight": (fading.TDL("D", 1e-7, doppler=100), "lmmse", "ir", [0, 1], {}),
    "one pilot at speed": (fading.TDL("A", 1e-7, doppler=1500), "ls", "chase", [14, 14], {}),
    "estimated flat fading": (fading.Nakagami(2), "ls", "arq", [11, 12], {}),
    "16-QAM at a high rate": (fading.TDL("C", 1e-6), "perfect", "arq", [21], {"bits": 640, "q": 4}),
}


@pytest.mark.parametrize("name", HARD)
def test_against_plain_monte_carlo(name):
    law, estimator, scheme, powers, more = HARD[name]
    slot = OFDMAdapter(law, grid(), estimator=estimator, round_interval=None if law.flat else 1e-3)
    harq = link_on(slot, scheme, powers, **more)
    sampled, plain = (
        measure_bler(harq, estimator=e, rel_error=0.15, seed=1) for e in ("importance", "plain")
    )
    assert_agree(sampled, plain)
    assert sampled.resolved and sampled.outage_per_round is None and sampled.fading == law.name


def test_nakagami_3_is_three_antennas_at_a_third_of_the_power():
    laws = {fading.Nakagami(3): 4.771, fading.Rayleigh(rx_antennas=3): 0}
    assert_agree(
        *(measure_bler(link_on(law, "ir", [5 + db, 12 + db]), seed=1) for law, db in laws.items())
    )


def test_calibration_at_a_correlation_of_1_sums_to_one_rounds_power():
    frozen, alone = (
        calibrate(link_on(law, "chase", powers), 1e-4, rel_error=0.07, seed=1)
        for law, powers in [(fading.Rayleigh(correlation=1), [0, 0]), (fading.Rayleigh(), [0])]
    )
    summed = 10 * np.log10(np.sum(10 ** (np.array(frozen.powers_db) / 10)))
    assert summed == pytest.approx(alone.powers_db[0], abs=SIGMAS * 4.34 * 0.07 / 1.96 * 2**0.5)
    assert frozen.average_power_db < alone.average_power_db - 15


def test_calibration_on_tdl_keeps_the_peak_and_holds_on_fresh_packets():
    slot = OFDMAdapter(
        fading.TDL("A", 1e-7, doppler=10, rx_antennas=2), grid(), round_interval=1e-3
    )
    best = calibrate(link_on(slot, "ir", [0, 0]), 1e-4, max_power_db=21, rel_error=0.1, seed=1)
    fresh = measure_bler(link_on(slot, "ir", best.powers_db), seed=2)
    assert max(best.powers_db) <= 21 and fresh.bler_ci[0] < 1e-4 and fresh.bler_ci[1] > 0.5e-4
    assert best.cost_over_paper_db is None and best.allocator.fading == slot.law


def test_awgn_is_plain_monte_carlo_and_says_so():
    harq = link_on(fading.AWGN(), "chase", [0, 0])
    found = measure_bler(harq, seed=1)
    assert found.estimator == "plain" and "AWGN has no fading" in str(found.notes)
    best = calibrate(harq, 1e-2, rel_error=0.1, seed=1)
    assert 0.4e-2 < best.bler <= best.bler_ci[1] <= 1e-2
    with pytest.raises(ValueError, match=r"max_packets.*AWGN"):
        calibrate(harq, 1e-7)


def test_a_curve_measures_each_point_where_it_cannot_reweight():
    harq = link_on(fading.Rician(6), "chase", [0, 14])
    curve = measure_curve(harq, snr_db=[4, 12], seed=1)
    assert_agree(
        curve.points[1], measure_bler(link_on(fading.Rician(6), "chase", [12, 26]), seed=2)
    )
    assert curve.points[0].bler > 10 * curve.points[1].bler
    with pytest.raises(ValueError, match="reweighted"):
        curve.at([8, 22])


def test_too_few_packets_are_not_resolved():
    harq, truth = link_of_row(FADING_BLER[4]), FADING_BLER[4]["bler"]
    with pytest.warns(UserWarning, match="not resolved"):
        runs = [measure_bler(harq, max_packets=600, seed=seed) for seed in range(20)]
    held = sum(run.bler_ci[0] <= truth <= run.bler_ci[1] for run in runs)
    assert stats.binom.cdf(held, len(runs), 0.95) > 1e-3, held


def test_a_bler_beyond_reach_ends_once_the_throughput_is_precise():
    slot = OFDMAdapter(fading.TDL("C", 1e-6, rx_antennas=8), grid(), round_interval=None)
    harq = link_on(slot, "ir", [-1, 9, 9])
    with pytest.warns(UserWarning, match="not resolved: a fade .* rarer than 1e-14"):
        result = measure_bler(harq, seed=1)
    assert result.bler == 0 and result.packets < 20_000 and 1.02 < result.mean_rounds < 1.98
    assert np.ptp(result.mean_rounds_ci) / 2 <= 0.01 * result.mean_rounds
    with pytest.raises(ValueError, match="target must be at least 1e-12"):
        calibrate(harq, 1e-13)
