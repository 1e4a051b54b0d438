import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from sionna_harq.theory import Scenario, evaluate, open_loop_outage
from sionna_harq.theory.asymptotic import log_constants
from tests.reference import THEORY


def outage(scheme, rate, powers_db, model="exact", **options):
    return np.array(evaluate(Scenario(scheme, rate, model, **options), powers_db).outage_per_round)


@pytest.mark.parametrize("row", THEORY["outage"])
def test_reference_outages(row):
    link = row["scheme"], row["rate_nats"], row["powers_db"]
    np.testing.assert_allclose(outage(*link), row["exact"], rtol=1e-5)
    if "finite_200_uses" in row:
        finite = outage(*link, "finite", channel_uses=200)
        np.testing.assert_allclose(finite, row["finite_200_uses"], rtol=1e-3)


@pytest.mark.parametrize("row", THEORY["psi"])
def test_reference_psi(row):
    log_psi = log_constants(Scenario("ir", row["rate_nats"]), row["m"])[-1]
    assert math.exp(log_psi) == pytest.approx(row["value"], rel=1e-10, abs=0)


@pytest.mark.parametrize("antennas", [1, 4, 64])
@pytest.mark.parametrize("rounds", [1, 3, 8, 32])
@pytest.mark.parametrize("rate", [0.01, 1, 8])
@pytest.mark.parametrize("level", [0.9, 1e-3, 1e-12])
def test_equal_power_chase_is_a_gamma_distribution(antennas, rounds, rate, level):
    power = math.expm1(rate) / special.gammaincinv(rounds * antennas, level)
    got = outage("chase", rate, [10 * math.log10(power)] * rounds, rx_antennas=antennas)
    assert got[-1] == pytest.approx(level, rel=1e-3 if antennas == 64 else 1e-4, abs=0)


@given(st.lists(st.integers(-100, 60), min_size=2, max_size=6, unique=True), st.floats(0.05, 6))
def test_chase_against_partial_fractions_in_high_precision(powers_db, rate):
    with mpmath.workdps(120):
        rho = [mpmath.mpf(10) ** (mpmath.mpf(db) / 10) for db in powers_db]
        expected = 1 - sum(
            mpmath.exp(-mpmath.expm1(rate) / a) * mpmath.fprod(a / (a - b) for b in rho if b != a)
            for a in rho
        )
    assert outage("chase", rate, powers_db)[-1] == pytest.approx(float(expected), rel=1e-4, abs=0)


@pytest.mark.parametrize("antennas", [1, 3])
@pytest.mark.parametrize(
    ("rate", "powers_db"), [(0.1, [-20, 5]), (1, [55, 65]), (4, [0, 30]), (8, [20, 25])]
)
def test_ir_against_quadrature(rate, powers_db, antennas):
    first, second = (stats.gamma(antennas, scale=10 ** (db / 10)) for db in powers_db)
    expected, _ = integrate.quad(
        lambda u: first.pdf(math.expm1(u)) * math.exp(u) * second.cdf(math.expm1(rate - u)),
        *(0, rate),
        epsabs=0,
    )
    got = outage("ir", rate, powers_db, rx_antennas=antennas)[-1]
    assert got == pytest.approx(expected, rel=1e-4, abs=0)


@pytest.mark.parametrize("scheme", ["arq", "chase", "ir"])
@pytest.mark.parametrize(
    ("rate", "uses", "powers_db"),
    [(1, 200, [58, 62]), (0.1, 100, [-10, 20]), (4, 10, [20, 30]), (1, 10, [60, 60])],
)
def test_finite_against_its_definition(scheme, rate, uses, powers_db):
    log_snr = np.linspace(-25, 12, 2500)
    snr = np.exp(log_snr)
    first, second = (
        stats.expon.pdf(snr, scale=10 ** (db / 10)) * snr * (log_snr[1] - log_snr[0])
        for db in powers_db
    )

    def q(capacity, dispersion):
        return special.ndtr((rate - capacity) / np.sqrt(dispersion / uses))

    c, v = np.log1p(snr), 1 - (1 + snr) ** -2
    both = np.add.outer(snr, snr)
    failure = {
        "arq": lambda: np.outer(q(c, v), q(c, v)),
        "chase": lambda: q(np.log1p(both), 1 - (1 + both) ** -2),
        "ir": lambda: q(np.add.outer(c, c), np.add.outer(v, v)),
    }[scheme]()
    got = outage(scheme, rate, powers_db, "finite", channel_uses=uses)
    np.testing.assert_allclose(got, [first @ q(c, v), first @ failure @ second], rtol=1e-3)


@given(st.lists(st.floats(-30, 40), min_size=1, max_size=6), st.floats(0.05, 5), st.integers(1, 3))
def test_models_and_schemes_are_ordered(powers_db, rate, antennas):
    arq, chase, ir = (
        outage(scheme, rate, powers_db, rx_antennas=antennas) for scheme in ("arq", "chase", "ir")
    )
    slack = 1 + 1e-4
    assert (ir <= chase * slack).all() and (chase <= arq * slack).all() and (arq <= 1).all()
    for scheme, exact in [("arq", arq), ("chase", chase), ("ir", ir)]:
        bound = outage(scheme, rate, powers_db, "asymptotic", rx_antennas=antennas)
        assert (exact <= bound * slack).all()
        assert (exact[1:] <= exact[:-1] * slack).all()


@pytest.mark.parametrize("scheme", ["arq", "chase", "ir"])
@pytest.mark.parametrize("antennas", [1, 2, 4])
def test_asymptotic_is_the_limit_of_exact(scheme, antennas):
    link = scheme, 2, [70, 75, 80]
    limit = outage(*link, "asymptotic", rx_antennas=antennas)
    np.testing.assert_allclose(outage(*link, rx_antennas=antennas), limit, rtol=1e-4)


@pytest.mark.parametrize("power_db", [-100, 0, 10, 50, 120, 200])
def test_eq_11_is_the_printed_formula_and_close_to_finite(power_db):
    with mpmath.workdps(80):
        rho = mpmath.mpf(10) ** (mpmath.mpf(power_db) / 10)
        delta = mpmath.sqrt(200 * rho**2 / mpmath.expm1(2))
        x = mpmath.sqrt(mpmath.pi / (2 * delta**2))
        scale = delta / mpmath.sqrt(2 * mpmath.pi) * mpmath.exp(-mpmath.expm1(1) / rho)
        printed = float(1 - scale * (mpmath.exp(x) - mpmath.exp(-x)))
    got = open_loop_outage(power_db, 1, 200)
    assert got == pytest.approx(printed, rel=1e-9, abs=0)
    finite = outage("arq", 1, [power_db], "finite", channel_uses=200)[0]
    assert got == pytest.approx(finite, rel=0.01, abs=0)


def test_asymptotic_says_when_it_is_out_of_range():
    assert evaluate(Scenario("ir", 1, "asymptotic"), [20, 30]).notes == ()
    assert "outside its range" in evaluate(Scenario("ir", 1, "asymptotic"), [0, 30]).notes[0]
    vacuous = evaluate(Scenario("arq", 1, "asymptotic"), [-100] * 32)
    assert set(vacuous.outage_per_round) == {1} and "vacuous" in vacuous.notes[0]
