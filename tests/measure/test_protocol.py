"""Feedback errors, the CRC, and what they cost."""

import math

import numpy as np
import pytest
from sionna.phy.channel import AWGN
from sionna.phy.fec.crc import CRCDecoder, CRCEncoder
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.mapping import Demapper, Mapper

from sionna_harq import HARQController, HARQEncoder, PowerAllocator, measure_bler
from sionna_harq.measure.bler import measure
from sionna_harq.measure.goal import Goal
from sionna_harq.measure.setup import Setup
from sionna_harq.sampling.run import Stopping
from sionna_harq.theory import Scenario, evaluate
from sionna_harq.theory.feedback import Feedback
from tests.helpers import (
    SIGMAS,
    array,
    assert_agree,
    assert_share,
    random_bits,
    seeded,
    small_link,
    standard_error,
    tensor,
)
from tests.ideal import IdealLink, calibrate_link


@pytest.mark.parametrize(("p", "a"), [(0, 0), (1e-6, 0), (1e-3, 1e-2), (1, 1)])
def test_an_ideal_code_with_feedback_errors_has_the_closed_forms(p, a):
    powers = np.array([15, 25, 45])
    n1, n2, n3 = evaluate(Scenario("chase", 1, "exact"), powers).outage_per_round
    bler = p * n1 + p * (1 - p) * n2 + (1 - p) ** 2 * n3
    second = (1 - p) * n1 + a * (1 - n1)
    third = (1 - p) ** 2 * n2 + a * (1 - p) * (n1 - n2) + a * a * (1 - n1)
    link = IdealLink("chase", 1, 3, feedback=Feedback(p, a))
    got, _ = measure(link, evaluate(Scenario("chase", 1), powers), Stopping(), "importance", 1)
    assert abs(got.bler - bler) < SIGMAS * standard_error(got) and got.packets <= 6144
    power = 10 * math.log10(10 ** (powers / 10) @ [1, second, third])
    assert abs(got.average_power_db - power) < SIGMAS * np.ptp(got.average_power_ci_db) / 3.92
    shares = [1 - second, second - third, third]
    for share, value, ends in zip(
        shares, got.rounds_distribution, got.rounds_distribution_ci, strict=True
    ):
        assert abs(value - share) <= SIGMAS * np.ptp(ends) / 3.92
    if not p:
        delay = got.delay(1, 3)
        assert delay.percentiles == {50: 1, 90: 1, 99: 5, 99.9: 5, 99.999: 9}
        assert delay.mean == pytest.approx(4 * got.mean_rounds - 3)


def test_the_layers_draws_agree_with_the_estimators_exact_account():
    harq = small_link("chase", [2, 3], nack_to_ack=0.3, ack_to_nack=0.2, decoder="fast")
    expected, bits = measure_bler(harq, rel_error=0.05, seed=1), random_bits(1500, 64)
    with seeded():
        out = harq(bits)
    assert_share(~array(out.success), expected.bler, standard_error(expected))
    error = np.ptp(expected.rounds_distribution_ci[1]) / 3.92
    assert_share(array(out.rounds) == 2, expected.rounds_distribution[1], error)
    np.testing.assert_array_equal(array(out.success), (array(out.bits) == array(bits)).all(axis=1))


def test_a_lost_ack_never_spoils_a_delivered_packet():
    with seeded():
        out = small_link("arq", [100, -100], ack_to_nack=1)(random_bits(8, 64))
    assert array(out.success).all() and (array(out.rounds) == 2).all()


@pytest.mark.slow
def test_false_passes_of_a_short_crc_are_those_of_stock_blocks():
    count, crc, stock = 6000, CRCEncoder("CRC6"), LDPC5GEncoder(64, 128, 2)
    bits = random_bits(count, 58)
    no = tensor(1 / np.random.default_rng(1).exponential(size=(count, 1)))
    with seeded():
        llr = Demapper("app", "qam", 2)(AWGN()(Mapper("qam", 2)(stock(crc(bits))), no), no)
    decided, valid = CRCDecoder(crc)(LDPC5GDecoder(stock)(llr))
    passed = (array(decided) != array(bits)).any(axis=1) & array(valid)[:, 0]
    got = measure_bler(small_link("ir", [0], crc="crc6"), rel_error=0.015, seed=1)
    assert_share(passed, got.undetected_rate, np.ptp(got.undetected_ci) / 3.92)
    assert got.undetected_rate > 0 and got.undetected_floor == pytest.approx(got.bler / 64)


def test_a_long_crc_is_the_genie_with_a_floor():
    checked = measure_bler(small_link("ir", [15, 25], crc="crc24a", decoder="fast"), seed=1)
    assert_agree(checked, measure_bler(small_link("ir", [15, 25], decoder="fast"), seed=2))
    assert checked.undetected_floor < checked.undetected_ci[1] < checked.bler_per_round[0] / 10
    assert checked.undetected_floor == pytest.approx(sum(checked.bler_per_round) / 2**24)
    floor = measure_bler(small_link("ir", [15, 95], crc="crc24a", decoder="fast"), seed=1)
    assert "too rare to sample" in str(floor.notes)


def test_a_dead_channel_is_not_acknowledged_but_a_true_all_zero_word_is():
    variances = iter([np.inf, 0.0])
    harq = small_link("ir", [0, 0], crc="crc16", channel=lambda x, no: (x, next(variances)))
    out = harq(tensor([np.zeros(48), np.ones(48)]))
    assert array(out.success).all() and (array(out.rounds) == 2).all()


def test_nothing_stays_in_a_limited_buffer_for_the_next_packet():
    variances, bits = iter([0.0, 0.0, np.inf, np.inf]), random_bits(4, 64)
    harq = HARQController(
        HARQEncoder(64, 128, rv=[0, 2], buffer_bits=180),
        PowerAllocator.from_powers_db("ir", [0, 0]),
        channel=lambda x, no: (x, next(variances)),
    )
    assert array(harq(bits).success).all()
    assert np.abs(array(harq(bits).llr)).max() < 1e-5


@pytest.mark.parametrize(
    ("crc", "p", "target"),
    [(None, 1e-3, 1e-5), ("crc6", 0, 1e-5), ("crc11", 1e-4, 1e-6), ("crc16", 0, 1e-8)],
)
def test_calibration_counts_feedback_errors_and_the_floor(crc, p, target):
    link = IdealLink("ir", 1, 2, feedback=Feedback(p), crc=crc)
    got = calibrate_link(
        Setup(link, Scenario("ir", 1, nack_to_ack=p)), Goal(target, 200, Stopping(0.03)), 1
    )
    leak = p + (1 - p) * (2.0 ** -int(crc[3:]) if crc else 0)
    truth = evaluate(Scenario("ir", 1, "exact", nack_to_ack=leak), got.powers_db)
    assert got.bler_ci[1] <= target and 0.8 * target < truth.outage_per_round[-1] <= target
