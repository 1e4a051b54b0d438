"""`throughput_share` on fading that lasts, against closed forms and a count slot by slot."""

import numpy as np
import pytest

from sionna_harq import OFDMAdapter, calibrate, fading, measure_bler, run_study
from sionna_harq.phy.host import sionna
from tests import links
from tests.channels import grid, link_on
from tests.cli.test_commands import run_json
from tests.helpers import SIGMAS
from tests.truth import back_to_back


def assert_share(result, truth, error):
    assert np.ptp(result["throughput_share_ci"]) < 0.025
    own = np.ptp(result["throughput_share_ci"]) / 3.92
    assert abs(result["throughput_share"] - truth) < SIGMAS * np.hypot(own, error)


def test_on_a_frozen_channel_it_is_the_mean_of_delivered_over_rounds(capsys):
    """Noise moves few packets to another round, as these blocks are long."""
    line = "simulate --pusch --csi robust --rounds 4 --mcs 20 --prbs 6 --pilot-symbols 2 11"
    line += " --fading tdl-a30 --doppler-hz 0 --round-interval-ms 8 --rx-antennas 2 --snr-db 9.5"
    (row,) = run_json(capsys, f"{line} --seed 1")
    delivered = -np.diff([1, *row["bler_per_round"]])
    assert_share(row, delivered @ (1 / np.arange(1, 5)), 0.006)
    assert_share(row, 0.72, 0.003)


@pytest.mark.parametrize(
    "more",
    [
        {"doppler_hz": 30},
        {"doppler_hz": 400, "nack_to_ack": 0.1, "ack_to_nack": 0.2},
        {"fading": "rayleigh", "correlation": 0.9, "doppler_hz": None, "round_interval_ms": None},
    ],
)
def test_at_any_doppler_it_is_what_a_process_delivers(more):
    link = {"scheme": "ir", "powers_db": [0, 0, 0], "bits": 64, "modulation": "qpsk", "crc": None}
    link |= {"fading": "tdl-a30", "rx_antennas": 1, "round_interval_ms": 2, "prbs": 1, "symbols": 6}
    link |= {"pilot_symbols": [], "csi": "perfect", "nack_to_ack": 0, "ack_to_nack": 0} | more
    truth = back_to_back(links.controller(link), link, np.eye(1), processes=3000)
    assert_share(links.measured(link, seed=1), *truth)


def test_unequal_gaps_that_all_outlast_the_fades_give_the_ratio_of_means():
    tdl = fading.TDL.from_taps([0], [0], doppler=2000)
    adapter = OFDMAdapter(tdl, grid(1, 64, ()), estimator="perfect", round_interval=[0.02, 0.03])
    result = measure_bler(link_on(adapter, "ir", [0, 0, 0], bits=64), seed=1)
    error = np.ptp(result.mean_rounds_ci) / 3.92 / result.mean_rounds**2 + 0.004
    assert_share(vars(result), (1 - result.bler) / result.mean_rounds, error)


def test_a_calibration_has_it_through_every_door(tmp_path):
    study = {"job": "calibrate", "scheme": "ir", "rounds": 2, "target": 0.02, "bits": 64}
    study |= {"channel_uses": 64, "correlation": 1, "rel_error": 0.2, "seed": 1}
    (row,) = run_study(study, tmp_path)
    harq = link_on(fading.Rayleigh(correlation=1), "ir", [0, 0], bits=64, uses=64)
    direct = calibrate(harq, 0.02, rel_error=0.2, seed=row["point_seed"])
    assert row["throughput_share"] == pytest.approx(direct.throughput_share)
    assert row["throughput_share"] > (1 - row["bler"]) / row["mean_rounds"]


def test_where_we_cannot_choose_the_fades_it_has_only_bounds():
    model = sionna.channel.tr38901.TDL("A", 3e-8, 3.5e9)
    adapter = OFDMAdapter(model, grid(4, 16, ()), estimator="perfect", round_interval=1e-3)
    harq = link_on(adapter, "ir", [3, 3], bits=64)
    result = measure_bler(harq, estimator="plain", seed=1, rel_error=0.3)
    frozen = -np.diff([1, *result.bler_per_round]) @ [1, 1 / 2]
    low, high = result.throughput_share_ci
    assert result.throughput_share is None and low < frozen < high
    assert low < measure_bler(harq, seed=1, rel_error=0.3).throughput_share < high  # on its records
