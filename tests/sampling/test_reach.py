"""Links whose last round hardly ever fails, so that a CRC's floor is all that counts."""

import pytest

from sionna_harq.measure.summary import _about
from sionna_harq.sampling.losses import Estimate
from tests.cli.test_commands import run_json
from tests.helpers import SIGMAS

STRONG = "simulate --pusch --layers 2 --mcs 5 --prbs 3 --pilot-symbols 2 11 --csi robust --seed 1"
STRONG += " --fading tdl-a30 --doppler-hz 3 --round-interval-ms 2 --rx-antennas 4"
STRONG += " --rx-correlation 0.9 --rel-error 0.2"


@pytest.mark.slow
@pytest.mark.parametrize("second_db", [25, 60])
def test_the_bler_is_round_1s_times_the_crcs_share(capsys, second_db):
    (first,) = run_json(capsys, f"{STRONG} --powers-db 21")
    (row,) = run_json(capsys, f"{STRONG} --powers-db 21 {second_db}")
    assert row["resolved"]
    assert row["bler"] == pytest.approx(first["bler"] / 2**16, rel=SIGMAS * 2**0.5 * 0.2 / 1.96)


def test_a_link_beyond_reach_is_bounded_by_weaker_retransmissions(capsys):
    line = "simulate --pusch --bits 200 --prbs 2 --fading tdl-a30 --rx-antennas 2 --seed 1"
    line += " --independent-rounds --rv self-decodable --rel-error 0.2"
    (first,), (row,) = (run_json(capsys, f"{line} --powers-db {db}") for db in ("20", "20 90"))
    assert row["resolved"] and row["estimator"] == "importance"
    assert row["bler"] == pytest.approx(first["bler"] / 2**16, rel=SIGMAS * 2**0.5 * 0.2 / 1.96)


def test_an_interval_does_not_end_on_its_value():
    assert _about(1.05, Estimate(1.0, 0.98, 1.02), 2) == pytest.approx((1.05, 0.98, 1.07))
    assert _about(1.0, Estimate(0.9, 0.8, 0.95), 1) == (1.0, 0.8, 1.0)


@pytest.mark.long
def test_a_calibration_keeps_below_the_power_that_harms(capsys):
    line = "calibrate --pusch --csi robust --doppler-hz 100 --round-interval-ms 1 --bits 700"
    line += " --prbs 3 --layers 2 --fading tdl-b100 --rx-antennas 4 --rx-correlation 0.9"
    (row,) = run_json(capsys, f"{line} --tx-correlation 0.3 --rounds 2 --target 1e-6 --seed 1")
    assert row["bler_ci"][1] <= 1e-6 and max(row["powers_db"]) <= 30
