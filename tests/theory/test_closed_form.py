import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from sionna_harq.theory import Scenario, design, equal_power_db, evaluate, open_loop_power_db
from sionna_harq.theory.outage import log_outage
from tests.reference import THEORY


@pytest.mark.parametrize("row", THEORY["closed_form"])
def test_reference_schedules(row):
    got = design(Scenario(row["scheme"], row["rate_nats"]), row["rounds"], row["target"])
    np.testing.assert_allclose(got.powers_db, row["powers_db"], atol=1e-4, rtol=0)
    assert got.average_power_db == pytest.approx(row["average_power_db"], abs=1e-4)


@given(
    st.sampled_from(["arq", "chase", "ir"]),
    st.integers(1, 32),
    st.floats(-12, -1),
    st.floats(0.05, 5),
    st.integers(1, 3),
)
def test_each_round_spends_a_fixed_multiple_of_the_next(scheme, rounds, exponent, rate, antennas):
    scenario = Scenario(scheme, rate, "asymptotic", rx_antennas=antennas)
    got = design(scenario, rounds, 10**exponent)
    bound = np.exp(log_outage(scenario, np.array(got.powers_db)))  # as it is, even above 1
    energy = 10 ** (np.array(got.powers_db) / 10) * np.r_[1, bound[:-1]]
    np.testing.assert_allclose(energy[:-1] / energy[1:], antennas + 1, rtol=1e-8)
    assert got.outage_per_round[-1] == pytest.approx(10**exponent, rel=1e-9, abs=0)


def test_baselines_against_closed_forms():
    chase = Scenario("chase", 1)
    phi = math.e - 1
    assert 10 ** (open_loop_power_db(chase, 1e-3) / 10) == pytest.approx(-phi / math.log1p(-1e-3))
    power = phi / special.gammaincinv(2, 1e-5)
    expected = 10 * math.log10(power * (2 - math.exp(-phi / power)))
    assert equal_power_db(chase, 2, 1e-5) == pytest.approx(expected, abs=1e-5)


def test_the_closed_form_loses_to_equal_power_at_32_rounds():
    ir = Scenario("ir", 1, "asymptotic")
    paper = design(ir, 32, 1e-5)
    spent = evaluate(Scenario("ir", 1, "exact"), paper.powers_db).average_power_db
    assert spent - equal_power_db(ir, 32, 1e-5) == pytest.approx(3.3, abs=0.05)
    assert paper.notes


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Scenario("harq", 1), "scheme must be one of arq, chase, ir, got 'harq'"),
        (lambda: Scenario("ir", math.nan), "rate_nats .* got nan"),
        (lambda: Scenario("ir", 0), "rate_nats .* got 0"),
        (lambda: Scenario("ir", 1, "finite"), "channel_uses .* got None"),
        (lambda: design(Scenario("ir", 1), 33, 1e-5), "rounds .* 1 to 32, got 33"),
        (lambda: design(Scenario("ir", 1), True, 1e-5), "rounds .* got True"),
        (lambda: design(Scenario("ir", 1), 2, 1), r"target .* \(0, 1\), got 1"),
        (lambda: design(Scenario("ir", 1), 1, 1e-30), "200"),
        (lambda: evaluate(Scenario("ir", 1), [3, 201]), "powers_db .* got 201"),
        (lambda: evaluate(Scenario("ir", 1), []), "powers_db"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
