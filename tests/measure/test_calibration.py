import numpy as np
import pytest
from scipy import stats

from sionna_harq import (
    HARQController,
    HARQEncoder,
    LinkConfig,
    PowerAllocator,
    calibrate,
    measure_bler,
)
from sionna_harq.measure.anchors import Anchor, Correction
from sionna_harq.measure.goal import Goal
from sionna_harq.measure.setup import Setup
from sionna_harq.sampling.losses import Estimate
from sionna_harq.sampling.run import Stopping
from sionna_harq.theory import InfeasibleError, Scenario, design, evaluate
from tests.cli.test_commands import run_json
from tests.helpers import SIGMAS, assert_agree, standard_error
from tests.ideal import IdealLink, calibrate_link


@pytest.mark.parametrize(
    ("scheme", "rounds", "target", "cap", "antennas", "code_rate"),
    [
        ("chase", 2, 1e-5, 200, 1, 1),
        ("ir", 3, 1e-9, 200, 1, 1),
        ("ir", 4, 1e-5, 15, 1, 1),
        ("arq", 2, 1e-7, 200, 4, 1),
        ("ir", 1, 0.4, 200, 1, 1),
        ("chase", 3, 1e-6, 200, 1, 4),  # far worse than the search expects
        ("chase", 3, 1e-6, 200, 2, 0.1),  # far better
    ],
)
def test_an_ideal_code_calibrates_to_the_exact_optimum(
    scheme, rounds, target, cap, antennas, code_rate
):
    link = IdealLink(scheme, code_rate, rounds, antennas)
    told = Scenario(scheme, 1, "exact", rx_antennas=antennas)
    got = calibrate_link(Setup(link, told), Goal(target, cap, Stopping(0.03)), 1)
    model = Scenario(scheme, code_rate, "exact", rx_antennas=antennas)
    truth = evaluate(model, got.powers_db)
    assert got.bler_ci[1] <= target and truth.outage_per_round[-1] <= target
    assert max(got.powers_db) <= cap
    assert 1.07 < got.margin < 1.16  # the search has a precision of 3% to 7.5%
    best = design(model, rounds, truth.outage_per_round[-1], cap)
    assert truth.average_power_db < best.average_power_db + 0.05
    ideal = design(told, rounds, target, cap).average_power_db
    assert got.cost_over_exact_db == pytest.approx(got.average_power_db - ideal)


@pytest.mark.parametrize(
    ("rounds", "antennas", "errors"),
    [(1, 1, (0.03, 0.03)), (3, 1, (0.05, 0.08)), (3, 8, (0.15, 0.15))],
)
def test_a_check_is_as_precise_as_buys_power(rounds, antennas, errors):
    """The mean power goes as the target to the power -1 / (sum of (L + 1)^m L) on L antennas."""
    model = Scenario("chase", 1, "exact", rx_antennas=antennas)
    setup = Setup(IdealLink("chase", 1, rounds, antennas), model)
    got = calibrate_link(setup, Goal(1e-9, 200, Stopping(0.03), may_relax=True), 1)
    least, most = (pytest.approx((1 + error) ** 2.6) for error in errors)
    assert got.rel_error <= errors[1] and (got.margin == least or got.margin > least.expected)
    truth, best = evaluate(model, got.powers_db), design(model, rounds, 1e-9)
    assert truth.outage_per_round[-1] <= 1e-9
    margin_db = 10 * np.log10(most.expected) / ((antennas + 1) ** rounds - 1)
    assert truth.average_power_db < best.average_power_db + 2 * max(margin_db, 0.1)


def test_a_precision_that_is_given_is_kept_on_a_steep_curve():
    link = LinkConfig(scheme="ir", rounds=2, bits=64, channel_uses=64, rx_antennas=2)
    relaxed, kept = (calibrate(link, 1e-5, rel_error=e, seed=1) for e in (None, 0.03))
    assert kept.rel_error <= 0.03 < relaxed.rel_error and relaxed.packets < kept.packets / 2


def test_a_cap_that_is_too_low_names_the_least_that_would_do():
    model = Scenario("ir", 1, "exact")
    with pytest.raises(InfeasibleError, match="measured") as caught:
        calibrate_link(Setup(IdealLink("ir", 1, 2), model), Goal(1e-7, 10, Stopping(0.03)), 1)
    best = evaluate(model, [10, 10]).outage_per_round[-1]
    assert caught.value.best_outage == pytest.approx(best, rel=SIGMAS * 0.15 / 1.96)
    # The outage is 1 / rho^2 there, and the least cap leaves the margin of 8%.
    assert caught.value.least_cap_db == pytest.approx(35.17, abs=SIGMAS * 0.05 / 1.96 * 2.17)


def test_a_link_that_fails_its_checks_gives_no_schedule():
    link, worse, checking = IdealLink("ir", 1, 2), IdealLink("ir", 99, 2), [""]
    send = link.send
    link.send = lambda *args: (worse.send if checking[-1].startswith("check") else send)(*args)
    with pytest.raises(InfeasibleError, match="no schedule was shown"):
        calibrate_link(
            Setup(link, Scenario("ir", 1)),
            Goal(1e-5, 200, Stopping(0.03)),
            1,
            lambda stage, _: checking.append(stage),
        )


def test_the_real_link_with_antennas_and_a_cap():
    encoder = HARQEncoder(64, 128)
    harq = HARQController(
        encoder, PowerAllocator("ir", 2, 1e-3, rate_bits=1, rx_antennas=2), decoder="fast"
    )
    before = harq.allocator.powers_db
    got = calibrate(harq, 1e-6, max_power_db=16, rel_error=0.15, seed=1)
    assert got.bler_ci[1] <= 1e-6 and max(got.powers_db) == pytest.approx(16)
    assert got.cost_over_exact_db > 1 and got.allocator.rx_antennas == 2
    np.testing.assert_array_equal(harq.allocator.powers_db, before)
    again = measure_bler(HARQController(encoder, got.allocator, decoder="fast"), seed=2)
    assert_agree(again, got.measurement)
    assert again.bler < 1e-6 + SIGMAS * standard_error(again) and again.target == 1e-6


STEEP = [
    "--target 0.01 --bits 1672 --channel-uses 7128 --rel-error 0.3",
    "--target 0.1 --mcs 0 --prbs 54 --symbols 12 --pilot-symbols 2 --csi perfect",
    "--target 1e-3 --mcs 10 --prbs 25 --symbols 13 --pilot-symbols 2 --csi robust --rel-error 0.2",
]


@pytest.mark.parametrize(
    ("link", "seeds"),
    [
        (STEEP[0], [1]),
        *(pytest.param(link, range(1, 9), marks=pytest.mark.long) for link in STEEP),
    ],
)
def test_a_steep_curve_is_calibrated_on_every_seed(capsys, link, seeds):
    for seed in seeds:
        line = f"calibrate --rounds 1 --fading awgn --decoder fast {link} --seed {seed}"
        (found,) = run_json(capsys, line)
        assert found["target"] / 10 < found["bler"] and found["bler_ci"][1] <= found["target"]


@pytest.mark.parametrize("slope", [0.3, 1, 3])
def test_anchors_find_a_curves_level_and_slope(slope):
    def anchor(probit):
        bler = stats.norm.cdf(slope * (probit + 2) - 2.5)
        return Anchor.of(stats.norm.logcdf(probit), Estimate(bler, 0.99 * bler, 1.01 * bler))

    correction = Correction.fit([anchor(-2 + 0.5 / slope), anchor(-2)])
    found = correction.applied(stats.norm.logcdf(-2 - 0.3 / slope))
    assert found == pytest.approx(stats.norm.logcdf(-2.8), abs=0.05)
