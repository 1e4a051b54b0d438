"""The cheaper estimator, sweeps that end early, and calibrations where noise decides."""

from dataclasses import replace

import pytest

from sionna_harq import OFDMAdapter, calibrate, fading, measure_bler, measure_curve, run_study
from sionna_harq.measure import trials
from sionna_harq.measure.bler import measure
from sionna_harq.sampling.contract import Sampler
from tests.channels import grid, link_on
from tests.cli.test_commands import run_json
from tests.helpers import assert_agree, small_link, standard_error

SWEEP = {
    "scheme": "chase",
    "rounds": 2,
    "bits": 64,
    "channel_uses": 64,
    "decoder": "fast",
    "seed": 1,
}


def test_common_errors_get_plain_packets_and_rare_ones_the_sampler():
    slot = OFDMAdapter(
        fading.TDL("E", 3e-7, doppler=50, rx_antennas=2), grid(), round_interval=1e-3
    )
    common = link_on(slot, "ir", [3, 3])
    chosen, plain = (measure_bler(common, estimator=e, seed=1) for e in (None, "plain"))
    assert chosen.estimator == "plain"
    assert_agree(chosen, plain)
    insisted = measure_bler(common, estimator="importance", seed=1)
    assert insisted.estimator == "importance"
    assert_agree(insisted, plain)
    assert (
        measure_bler(link_on(fading.Rician(6), "chase", [12, 26]), seed=1).estimator == "importance"
    )


def test_plain_packets_that_would_run_out_are_not_chosen(tmp_path):
    study = SWEEP | {"snr_db": 6, "max_packets": 30_000, "rel_error": [0.1, 0.02]}
    rough, fine = run_study(study, tmp_path)
    assert (rough["estimator"], fine["estimator"]) == ("plain", "importance")
    harq = small_link("chase", [6, 6], decoder="fast")
    direct = measure_bler(harq, rel_error=0.02, max_packets=30_000, seed=fine["point_seed"])
    assert direct.bler == pytest.approx(fine["bler"], rel=1e-9)


def test_the_threads_change_no_result(monkeypatch):
    harq = link_on(
        OFDMAdapter(fading.TDL("A", 1e-7, doppler=50), grid(), round_interval=None), "ir", [18, 20]
    )
    found = []
    for threads in "1", "3":
        monkeypatch.setenv("NUMBA_NUM_THREADS", threads)
        found.append(measure_bler(harq, estimator="importance", rel_error=0.2, seed=1))
    assert found[0].bler_ci == found[1].bler_ci


@pytest.mark.parametrize("workers", [None, 2])
def test_min_bler_ends_a_studys_curves(tmp_path, workers):
    study = SWEEP | {"snr_db": [40, 0, 10, 20, 30], "min_bler": 1e-3}
    for _ in range(2):
        rows = run_study(study, tmp_path, workers=workers)
        assert [row["status"] for row in rows] == ["skipped", "done", "done", "done", "skipped"]
        assert rows[3]["bler_high"] < 1e-3 < rows[2]["bler_low"] and rows[0]["bler"] is None


@pytest.mark.parametrize("law", [fading.Rayleigh(), fading.Rician(0)], ids=str)
def test_min_bler_ends_a_curve_and_a_sweep(capsys, law):
    harq = link_on(law, "chase", [0, 0], 64, 64)
    assert measure_curve(harq, snr_db=[0, 10, 20, 30], min_bler=1e-3, seed=1).x == (0, 10, 20)
    line = "simulate --scheme arq chase --rounds 2 --bits 64 --channel-uses 64 --decoder fast"
    rows = run_json(capsys, f"{line} --snr-db 0 40 --step-db 10 --min-bler 1e-3 --seed 1")
    assert [row["snr_db"] for row in rows] == [0, 10, 20] * 2 and rows[2][
        "stopped_by"
    ] == "min_bler"


@pytest.mark.slow
def test_where_noise_decides_a_calibration_holds_on_plain_packets():
    best = calibrate(link_on(fading.Rician(20), "ir", [0, 0], 64, 64), 2e-4, rel_error=0.2, seed=1)
    again = link_on(fading.Rician(20), "ir", best.powers_db, 64, 64)
    plain = measure_bler(again, estimator="plain", rel_error=0.2, max_packets=10**7, seed=2)
    assert 0.4e-4 < plain.bler < 2e-4 + 2 * standard_error(plain)


def test_a_check_that_the_sampler_cannot_resolve_is_made_with_plain_packets(monkeypatch):
    def doubtful(*arguments):
        result, tally = measure(*arguments)
        return replace(result, resolved=result.resolved and result.estimator == "plain"), tally

    monkeypatch.setattr(trials, "measure", doubtful)
    harq = link_on(fading.Rayleigh(), "ir", [0, 0], 64, 64)
    best = calibrate(harq, 2e-3, rel_error=0.2, seed=1)
    assert best.estimator == "plain" and best.resolved and best.bler_ci[1] <= 2e-3
    again = link_on(fading.Rayleigh(), "ir", best.powers_db, 64, 64)
    assert_agree(best, measure_bler(again, estimator="importance", seed=2))
    with pytest.raises(ValueError, match="the last check was not resolved"):
        calibrate(harq, 1e-9, rel_error=0.2, seed=1)


def test_a_target_beyond_the_packets_is_refused_with_the_time_that_it_would_take():
    with pytest.raises(
        ValueError, match=r"max_packets of 100,000,000,000 and about \d+(\.\d)? days"
    ):
        calibrate(link_on(fading.AWGN(), "ir", [0, 0]), 1e-9)


def test_a_sampler_can_be_picked_by_name_if_it_suits_the_link():
    harq = small_link("ir", [15, 20], decoder="fast")
    assert_agree(*(measure_bler(harq, estimator=name, seed=1) for name in ("tilting", "subsets")))
    with pytest.raises(ValueError, match=r"suits this link \(tilting, subsets, plain\)"):
        measure_bler(harq, estimator="product")


def test_a_sampler_that_leaves_out_a_member_fails_at_once():
    with pytest.raises(TypeError, match=r"fit.*send.*suits"):
        type("Half", (Sampler,), {"name": "half"})()
