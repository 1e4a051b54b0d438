"""Measuring, calibrating and designing on recorded sets."""

import json
import shlex

import numpy as np
import pytest
from scipy import stats

from sionna_harq import (
    LinkConfig,
    OFDMAdapter,
    calibrate,
    design_link,
    fading,
    measure_bler,
    measure_curve,
)
from sionna_harq.cli import main
from sionna_harq.phy.host import keras
from sionna_harq.theory import InfeasibleError
from tests.channels import grid, link_on
from tests.helpers import (
    MODES,
    SIGMAS,
    array,
    assert_agree,
    assert_share,
    in_mode,
    random_bits,
    seeded,
    standard_error,
)
from tests.sets import paths, rows_of, set_of

pytestmark = pytest.mark.filterwarnings("ignore:(the BLER|the run|the set|.* points have)")
TDL = fading.TDL("C300", doppler=100, rx_antennas=2)
ONE_ROUND = {"bits": 64, "prbs": 1, "symbols": 4}
TWO_ROUNDS = {"scheme": "ir", "bits": 64, "prbs": 2, "symbols": 3, "round_interval_ms": 1}


@pytest.fixture(scope="module")
def awgn():
    """The BLER of one round, at SNRs in dB that span its waterfall."""
    snrs_db = np.arange(-2, 9.1, 0.5)
    limits = {"estimator": "plain", "max_packets": 20_000, "rel_error": 0.02, "seed": 1}
    curve = measure_curve(LinkConfig(**ONE_ROUND, fading="awgn"), snr_db=snrs_db, **limits)
    return snrs_db, np.array([own.bler for own in curve.points])


@pytest.mark.parametrize("power_db", [30, 90])
def test_two_equal_paths_have_the_closed_form(awgn, power_db):
    """Their gain is `1 + cos(angle)`, which is under g with the chance `arccos(1 - g) / pi`."""
    snrs_db, blers = awgn
    between = 10 ** ((snrs_db[1:] - 0.25 - power_db) / 10)
    expected = -np.diff(blers) @ (2 * np.arcsin(np.sqrt(between / 2))) / np.pi
    found = measure_bler(LinkConfig(**ONE_ROUND, fading=paths([1, 1]), snr_db=power_db), seed=1)
    assert abs(found.bler - expected) < SIGMAS * np.hypot(standard_error(found), 0.005 * expected)
    assert found.resolved and found.rel_error <= 0.1 and found.packets < 50_000


def test_recorded_phases_stay():
    law = paths([1, -0.9], phases="recorded")
    steady = LinkConfig(**ONE_ROUND, fading="awgn", snr_db=25 + 10 * np.log10(0.01 / 1.81))
    assert_agree(
        *(
            measure_bler(own, seed=1)
            for own in (LinkConfig(**ONE_ROUND, fading=law, snr_db=25), steady)
        )
    )


@pytest.mark.parametrize(
    "more",
    [
        {"powers_db": [4, 13.5]},
        {"powers_db": [6, 12], "pilot_symbols": [1], "csi": "lmmse", "hop_prbs": 30},
        pytest.param(
            {"powers_db": [12, 18], "pusch": True, "layers": 2, "csi": "robust", "bits": 96},
            marks=pytest.mark.slow,
        ),
    ],
    ids=["near 1e-6", "lmmse and a hop", "layers"],
)
def test_rows_from_a_tdl_agree_with_that_law(more):
    law = set_of(TDL, 4000, ports=more.get("layers", 1), steps=6, rate=4e3)
    named = {"fading": "tdl-c300", "doppler_hz": 100, "rx_antennas": 2}
    ours, theirs = (
        measure_bler(LinkConfig(**TWO_ROUNDS | more, **own), rel_error=0.15, seed=1)
        for own in ({"fading": law}, named)
    )
    assert ours.link == "native" and ours.bler < 1e-4 and ours.resolved and ours.rel_error < 0.7
    assert_agree(ours, theirs)


def test_the_interval_has_the_scatter_between_the_rows():
    """A fifth of the rows lose every packet, and the others none."""
    gains = np.where(np.arange(500) % 5, 1, 1e-3)[:, None]
    sample, whole = (
        measure_bler(LinkConfig(**ONE_ROUND, fading=law, snr_db=20), rel_error=0.02, seed=1)
        for law in (paths(gains), paths(gains, exhaustive=True))
    )
    exact = stats.binomtest(100, 500).proportion_ci()
    # The scatter is that of 128 lots, whose root is known to 6%.
    assert np.ptp(sample.bler_ci) == pytest.approx(exact.high - exact.low, rel=0.25)
    assert (sample.stopped_by, whole.stopped_by, whole.rows_error) == ("rows", "precision", 0)
    assert any("the set's rows allow" in note for note in sample.notes)
    assert abs(whole.bler - 0.2) < SIGMAS * standard_error(whole) < 0.01


@pytest.mark.parametrize("fault", ["weak", "two paths that cancel", "one direction for two layers"])
def test_one_bad_row_in_many_is_found_and_named(fault):
    rng, rows, link = np.random.default_rng(0), 20_000, ONE_ROUND | {"snr_db": 25}
    a = np.zeros((rows, 2, 1, 2, 2, 1))
    a[:, 0, 0, 0, 0, 0] = a[:, 1, 0, 1, 0, 0] = rng.uniform(0.7, 1.4, rows)
    if fault == "one direction for two layers":
        a[1234, :, 0, :, 0], link = 1, link | {"pusch": True, "layers": 2, "bits": 104}
    else:
        a = a[:, :1, :, :1]
        a[1234, 0, 0, 0, :, 0] = [0.01, 0] if fault == "weak" else [1, 1]

    def measured(a, **more):
        law = fading.Recorded.from_cir(a, np.zeros((len(a), 1, 2)), **more)
        power_db = link["snr_db"] - law.path_loss_db
        return measure_bler(LinkConfig(**link | {"snr_db": power_db}, fading=law), seed=1)

    sample, whole, alone = measured(a), measured(a, exhaustive=True), measured(a[1234:1235])
    assert sample.worst_rows == whole.worst_rows == (1234,) and whole.resolved
    assert not sample.resolved and sample.bler_ci[1] > 3 / rows
    assert any("above all row 1234" in note for note in sample.notes)
    error = np.hypot(standard_error(whole), standard_error(alone) / rows)
    assert abs(whole.bler - alone.bler / rows) < SIGMAS * error


def test_one_steady_weak_row_among_fading_ones_is_found():
    given = rows_of(TDL, 20_000)
    given["a"][77], given["a"][77, ..., 0, :] = 0, 0.02
    law = fading.Recorded.from_cir(**given, exhaustive=True)
    found = measure_bler(LinkConfig(**ONE_ROUND, fading=law, snr_db=26), rel_error=0.05, seed=1)
    named = {"fading": "tdl-c300", "rx_antennas": 2}
    others = measure_bler(LinkConfig(**ONE_ROUND, **named, snr_db=26), rel_error=0.05, seed=1)
    error = np.hypot(standard_error(found), standard_error(others))
    assert abs(found.bler - others.bler - 1 / 20_000) < SIGMAS * error < 1 / 20_000
    assert found.worst_rows == (77,)


def test_responses_claim_no_more_than_their_number_allows():
    law = fading.Recorded.from_cfr(np.ones((200, 12)), 30e3)
    found = measure_bler(LinkConfig(**ONE_ROUND, fading=law, snr_db=6), seed=1)
    assert found.bler < 3e-3 and not found.resolved and found.bler_ci[1] > 3 / 200
    with pytest.raises(InfeasibleError, match=r"200 rows are too few .* exhaustive=True"):
        calibrate(LinkConfig(**ONE_ROUND, fading=law), 1e-3, rel_error=0.2, seed=1)


def test_a_row_without_a_path_is_lost_and_counted():
    link = LinkConfig(
        **ONE_ROUND, fading=paths([[1], [0], [1], [0], [1]], exhaustive=True), snr_db=30
    )
    found = measure_bler(link, seed=1)
    assert abs(found.bler - 0.4) < SIGMAS * standard_error(found)
    assert (
        set(found.worst_rows) == {1, 3} and "2 of the set's 5 rows have no path" in found.notes[0]
    )
    with pytest.raises(InfeasibleError, match="2 of the set's 5 rows have no path"):
        calibrate(link, 1e-3)


@pytest.mark.parametrize("csi", ["robust", "lmmse"])
def test_a_weak_row_is_received_as_well_beside_a_strong_one(csi):
    """Neither the estimator nor the interference may take the set's mean gain for the row's."""
    link = {"pusch": True, "bits": 64, "prbs": 1, "symbols": 7, "scs_khz": 60, "csi": csi}
    gains, more = np.array([1, 0.5, 0.2]), {"delays": [0, 4e-7, 2e-6], "doppler": [900, -900, 0]}
    both = paths([gains, gains * 1e-3], exhaustive=True, **more)
    alone = measure_bler(LinkConfig(**link, fading=paths(gains, **more), snr_db=3), seed=1)
    beside = LinkConfig(**link, fading=both, snr_db=63 - 10 * np.log10(2))
    found = measure_bler(beside, seed=2)
    error = np.hypot(2 * standard_error(found), standard_error(alone))
    assert abs(2 * found.bler - alone.bler) < SIGMAS * error < alone.bler / 2
    with seeded():
        lost = ~array(beside.controller()(random_bits(2048, 64)).success)
    assert_share(lost, found.bler, standard_error(found))


def test_the_sets_path_loss_gives_dbm_and_a_limit_binds_only_if_it_is_given():
    link = {**ONE_ROUND, "fading": paths([1e-6, 1e-6]), "snr_db": 30}
    found = measure_bler(LinkConfig(**link), seed=1)
    dbm = 30 + (120 - 10 * np.log10(2)) - 174 + 5 + 10 * np.log10(12 * 30e3)
    assert found.powers_dbm == pytest.approx([dbm]) and dbm > 23
    with pytest.raises(ValueError, match="pass max_power_dbm"):
        measure_bler(LinkConfig(**link, max_power_dbm=23))


def test_a_calibration_leaves_a_margin_for_the_rows():
    law = set_of(TDL, 2000, steps=6, rate=4e3)
    found = calibrate(LinkConfig(**TWO_ROUNDS, fading=law, rounds=2), 1e-4, rel_error=0.15, seed=1)
    named = {"fading": "tdl-c300", "doppler_hz": 100, "rx_antennas": 2}
    true = measure_bler(LinkConfig(**TWO_ROUNDS, **named, powers_db=found.powers_db), seed=2)
    assert 2e-5 < found.bler < found.bler_ci[1] <= 1e-4 and found.rows_error > 0
    assert_agree(found, true)


@pytest.mark.slow
@pytest.mark.parametrize("mode", MODES)
def test_the_layers_draw_the_same_fades_and_save_the_set(mode, tmp_path):
    law = set_of(TDL, 50, steps=6, rate=4e3, exhaustive=True)
    adapter = OFDMAdapter(law, grid(3, 32), round_interval=1e-3, hop_prbs=9)
    model = keras.Sequential(
        [keras.Input((64,)), link_on(adapter, "ir", [-4, -3], 64, decoder={"num_iter": 4})]
    )
    model.save(tmp_path / "model.keras")
    harq = keras.saving.load_model(tmp_path / "model.keras").layers[0]
    assert harq.stages.spec.law == law
    true = measure_bler(
        link_on(adapter, "ir", [-4, -3], 64, decoder={"num_iter": 4}),
        estimator="plain",
        rel_error=0.07,
        seed=1,
    )
    with seeded():
        lost = ~array(in_mode(harq, mode)(random_bits(1024, 64)).success)
    assert_share(lost, true.bler, standard_error(true))


def test_a_slot_loop_keeps_each_rows_channel_from_round_to_round():
    law = paths([[1], [0.1]], doppler=0)
    process = OFDMAdapter(law, grid(2, 12, ()), estimator="perfect", round_interval=1e-3).process()
    with seeded():
        first, second = (array(process(np.ones((64, 24), "c8"), 1.0, m)[1]) for m in (0, 1))
    np.testing.assert_allclose(first, second, rtol=1e-5)
    assert np.unique(first.round(1)).tolist() == pytest.approx([0.5, 50.5])


@pytest.mark.slow
def test_a_design_on_a_file_gives_a_command_that_measures_it_again(tmp_path, capsys):
    given = rows_of(TDL, 300, steps=8, rate=4e3)
    np.savez(
        path := tmp_path / "my set.npz", **given | {"a": given["a"] * 1e-5, "exhaustive": True}
    )
    link = {"bits": 64, "prbs": 2, "nr": True, "target": 1e-3, "deadline_ms": 1, "rel_error": 0.2}
    best = design_link(**link, channel_file=path, seed=1)
    assert best.bler_ci[1] <= 1e-3 and max(best.powers_dbm) < 21.5
    assert main([*shlex.split(best.command)[1:], "--json", "--seed", "1"]) == 0
    (again,) = json.loads(capsys.readouterr().out)
    assert again["powers_dbm"] == pytest.approx(best.powers_dbm, abs=1e-3)
    assert abs(again["bler"] - best.bler) < SIGMAS * 1.5 * standard_error(best)
