"""Correlated antennas and taps of the user's: what is drawn, its formulas, and bad input."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

from sionna_harq import fading
from sionna_harq.fading.modes import NormalModes
from sionna_harq.fading.paths import Senders
from sionna_harq.theory import Scenario, design, evaluate
from sionna_harq.theory.baselines import open_loop_power_db
from tests.helpers import SIGMAS

COMPLEX = np.array([[1, 0.6j], [-0.6j, 1]])
# TS 38.104 annex G, for four antennas at a = 0.9.
MEDIUM = np.array([[0.9 ** ((i - j) ** 2 / 9) for i in range(4)] for j in range(4)])
PHI = np.expm1(1)


@pytest.mark.parametrize("precoder", [np.eye(2), np.array([[1], [1j]]) / 2**0.5, COMPLEX / 2])
def test_fades_have_the_kronecker_covariance(precoder):
    law = fading.Rayleigh(rx_antennas=4, rx_correlation=0.9, tx_correlation=COMPLEX)
    modes, count = NormalModes(law, None, 1, None, Senders.of(precoder[None])), 40_000
    h = modes.draw(count, np.random.default_rng(0)).coefficients.reshape(count, -1)
    expected = np.kron((precoder.conj().T @ COMPLEX @ precoder).T, MEDIUM)
    assert abs(h.T @ h.conj() / count - expected).max() < SIGMAS * abs(expected).max() / count**0.5


def hypoexponential(eigenvalues, x):
    """The textbook sum, for eigenvalues that differ."""
    others = (np.delete(eigenvalues, i) for i in range(len(eigenvalues)))
    shares = [np.prod(own / (own - rest)) for own, rest in zip(eigenvalues, others, strict=True)]
    return -np.expm1(-np.divide.outer(x, eigenvalues)) @ shares


@given(st.integers(2, 4), st.floats(0.3, 0.95), st.floats(-5, 20))
def test_one_round_has_the_hypoexponential_outage(antennas, a, power_db):
    steps = np.arange(antennas) / (antennas - 1)
    eigenvalues = np.linalg.eigvalsh(a ** np.subtract.outer(steps, steps) ** 2)
    law = fading.Rayleigh(rx_antennas=antennas, rx_correlation=a)
    (found,) = evaluate(Scenario("arq", 1, fading=law), [power_db]).outage_per_round
    expected = hypoexponential(eigenvalues, PHI * 10 ** (-power_db / 10))
    assert found == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("antennas", [2, 8, 64])
def test_a_correlation_of_1_is_one_antenna_with_all_the_gain(antennas):
    law = fading.Rayleigh(rx_antennas=antennas, rx_correlation=1)
    powers, gain_db = np.array([5, 20]), 10 * np.log10(antennas)
    for model in "exact", "asymptotic":
        found = evaluate(Scenario("ir", 1, model, fading=law), powers).outage_per_round
        alone = evaluate(Scenario("ir", 1, model), powers + gain_db).outage_per_round
        assert found == pytest.approx(alone, rel=1e-3)


def test_equal_eigenvalues_give_a_gamma_gain():
    law = fading.Rayleigh(rx_antennas=4, rx_correlation=np.kron(np.eye(2), np.ones((2, 2))))
    found = evaluate(Scenario("chase", 1, fading=law), [10, 10]).outage_per_round
    assert found == pytest.approx(stats.gamma.cdf(PHI / 10, [2, 4], scale=2), rel=1e-3)


@pytest.mark.parametrize("antennas", [16, 64])
def test_many_antennas_have_the_outage_of_their_draws(antennas):
    steps, rng = np.arange(antennas) / (antennas - 1), np.random.default_rng(0)
    eigenvalues = np.linalg.eigvalsh(0.3 ** np.subtract.outer(steps, steps) ** 2).clip(0)
    drawn = np.mean(rng.exponential(size=(100_000, antennas)) @ eigenvalues < PHI * antennas / 10)
    law = fading.Rayleigh(rx_antennas=antennas, rx_correlation=0.3)
    scenario = Scenario("arq", 1, fading=law)
    (found,) = evaluate(scenario, [10 * np.log10(10 / antennas)]).outage_per_round
    assert abs(found - drawn) < SIGMAS * (found / 100_000) ** 0.5


def test_the_asymptote_is_the_independent_one_over_the_determinant():
    law, powers = fading.Rayleigh(rx_antennas=4, rx_correlation=MEDIUM), [70, 75]
    found = evaluate(Scenario("ir", 1, "asymptotic", fading=law), powers).outage_per_round
    alone = evaluate(Scenario("ir", 1, "asymptotic", rx_antennas=4), powers).outage_per_round
    np.testing.assert_allclose(found, alone / np.linalg.det(MEDIUM) ** np.arange(1, 3), rtol=1e-6)
    exact = evaluate(Scenario("ir", 1, fading=law), powers).outage_per_round
    np.testing.assert_allclose(exact, found, rtol=0.01)


def test_the_optimum_is_that_of_a_search_on_the_closed_form():
    law, eigenvalues = (
        fading.Rayleigh(rx_antennas=4, rx_correlation=0.9),
        np.linalg.eigvalsh(MEDIUM),
    )

    def outage(db):
        return hypoexponential(eigenvalues, PHI * 10 ** (-db / 10))

    def cost_db(first):
        last = optimize.brentq(lambda db: np.log(outage(first) * outage(db) / 1e-6), -10, 30)
        return 10 * np.log10(10 ** (first / 10) + outage(first) * 10 ** (last / 10))

    best = optimize.minimize_scalar(cost_db, bounds=(3, 15)).fun
    scenario = Scenario("arq", 1, fading=law)
    assert design(scenario, 2, 1e-6).average_power_db == pytest.approx(best, abs=0.01)
    assert outage(open_loop_power_db(scenario, 1e-4)) == pytest.approx(1e-4, rel=2e-3)


def test_ir_sums_the_information_of_correlated_rounds():
    law = fading.Rayleigh(rx_antennas=2, rx_correlation=0.8)

    def both(gain):  # round 1 has this gain, and round 2 too little for the rest
        density = (np.exp(-gain / 1.8) - np.exp(-gain / 0.2)) / 1.6
        return density * hypoexponential(np.array([1.8, 0.2]), (np.e / (1 + 10 * gain) - 1) / 100)

    found = evaluate(Scenario("ir", 1, fading=law), [10, 20]).outage_per_round[1]
    assert found == pytest.approx(integrate.quad(both, 0, PHI / 10, epsabs=0)[0], rel=1e-3)


def test_correlated_rician_antennas_have_no_formula():
    law = fading.Rician(3, rx_antennas=2, rx_correlation=0.5)
    assert evaluate(Scenario("ir", 1, fading=law), [10]).outage_per_round is None


@pytest.mark.parametrize(
    "law",
    [
        fading.Rician(3, rx_antennas=2, rx_correlation=COMPLEX, tx_correlation=0.3),
        fading.TDL("A30", rx_antennas=4, rx_correlation=MEDIUM.astype("f4")),
        fading.TDL.from_taps(np.array([0, 3e-8]), iter([0, -1.5]), doppler=5),
    ],
)
def test_a_law_comes_back_from_its_json(law):
    assert fading.Law.from_json(json.loads(json.dumps(law.as_json()))) == law


def test_taps_of_your_own_are_normalised_and_give_the_profiles_channel():
    stock = fading.TDL("C300")
    delays, shares = stock.taps()
    own = fading.TDL.from_taps(delays, 10 * np.log10(shares) - 130)
    np.testing.assert_allclose(own.taps(), stock.taps(), rtol=1e-12)
    assert own.name == "tdl" and "seconds" in fading.TDL.from_taps([1e-16], [0]).cautions[0]


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (1.1, "0.*1"),
        (-0.1, "0.*1"),
        (np.nan, "0.*1"),
        ("high", "0.*1"),
        (np.eye(3), "2 by 2"),
        ([0.5, 0.5], "square"),
        ([[1, 0.5], [1]], "square"),
        ([[1, 0.5], [0.4, 1]], "Hermitian"),
        ([[1, 0.5j], [0.5j, 1]], "Hermitian"),
        ([[1, 1.2], [1.2, 1]], "positive semi-definite"),
        ([[2, 0], [0, 1]], "unit diagonal"),
        ([[1, np.inf], [np.inf, 1]], "finite"),
    ],
)
def test_a_bad_correlation_is_named(value, cause):
    with pytest.raises(ValueError, match=f"rx_correlation must be .*{cause}"):
        fading.Rayleigh(rx_antennas=2, rx_correlation=value)


@pytest.mark.parametrize(
    ("delays", "powers_db", "cause"),
    [
        ([0, -1e-9], [0, 0], "delays"),
        ([0, np.nan], [0, 0], "delays"),
        ([0, 310], [0, 0], "in seconds"),
        ([0, 1e-7], [0, np.inf], "power"),
        ([0, 1e-7], [0], "one for each of 2"),
        ([], [], "1 to 512"),
        ([0] * 513, [0] * 513, "1 to 512"),
    ],
)
def test_bad_taps_are_named(delays, powers_db, cause):
    with pytest.raises(ValueError, match=cause):
        fading.TDL.from_taps(delays, powers_db)
