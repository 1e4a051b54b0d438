"""Sionna's own models, which a measurement records."""

import itertools

import numpy as np
import pytest
from sionna.phy.channel import CIRDataset
from sionna.phy.channel.tr38901 import CDL, TDL, AntennaArray

from sionna_harq import OFDMAdapter, calibrate, fading, measure_bler, measure_curve
from tests.channels import grid, link_on
from tests.helpers import array, assert_agree, random_bits, tensor
from tests.sets import rows_of

pytestmark = pytest.mark.filterwarnings("ignore:(the BLER|the run|the set|.* points have)")
SPEED = 100 * 299_792_458 / 3.5e9  # of a Doppler of 100 Hz
LAW = fading.TDL("A", 1e-7, doppler=100, rx_antennas=2)


def link(model, powers_db, **more):
    return link_on(OFDMAdapter(model, grid(3, 32), **more), "ir", powers_db, 64)


def tdl():
    return TDL("A", 1e-7, 3.5e9, 64, min_speed=SPEED, num_rx_ant=2)


def dataset(given, batch=7):
    a, tau = given["a"], given["tau"].astype("f4")

    def rows():
        for row in itertools.cycle(range(len(a))):
            yield tensor(a[row], "complex64"), tensor(tau[row])

    return CIRDataset(rows, batch, *a.shape[1:])


@pytest.mark.slow
def test_the_sampler_agrees_with_plain_packets_through_a_cdl():
    phone, station = (AntennaArray(1, n, "single", "V", "38.901", 3.5e9) for n in (1, 2))
    model = CDL("C", 3e-7, 3.5e9, phone, station, "uplink", min_speed=5 * SPEED)
    harq = link(model, [-3, -2], round_interval=1e-3, hop_prbs=5)
    ours, theirs = (
        measure_bler(harq, estimator=name, rel_error=0.12, seed=1)
        for name in ("importance", "plain")
    )
    assert (ours.link, ours.fading, theirs.link, theirs.fading) == (
        "native",
        "recorded",
        "layer",
        "custom",
    )
    assert_agree(ours, theirs)


@pytest.mark.parametrize(("interval", "powers_db"), [(1e-3, [17, 23]), (None, [12, 15])])
def test_sionnas_tdl_gets_rare_errors_with_no_change(interval, powers_db):
    theirs, ours = (
        measure_bler(link(own, powers_db, round_interval=interval), rel_error=0.3, seed=1)
        for own in (tdl(), LAW)
    )
    assert theirs.resolved and theirs.bler < 1e-4 and theirs.packets < 100_000
    assert_agree(theirs, ours)


@pytest.mark.slow
def test_it_records_more_while_the_rows_limit_the_error_and_a_seed_repeats_it():
    wide = OFDMAdapter(TDL("C300", 3e-7, 3.5e9), grid(1, 200, ()), estimator="perfect")
    harq = link_on(wide, "arq", [12], 200)
    rough, again, fine = (measure_bler(harq, rel_error=own, seed=1) for own in (0.5, 0.5, 0.1))
    assert rough.bler == again.bler and rough.channel["rows"] == 4096 < fine.channel["rows"]
    assert fine.rel_error < 0.11


@pytest.mark.slow
def test_curves_and_calibrations_record_it_too():
    harq = link(tdl(), [0, 0], round_interval=1e-3)
    found = calibrate(harq, 1e-4, rel_error=0.2, seed=1)
    assert found.bler_ci[1] <= 1e-4 and found.allocator.fading == fading.Rayleigh()
    on_the_law = link(LAW, found.powers_db, round_interval=1e-3)
    assert_agree(found, measure_bler(on_the_law, seed=2))
    limits = {"snr_db": [5, 12], "rel_error": 0.3, "seed": 1}
    ours = measure_curve(link(LAW, [0, 0], round_interval=1e-3), **limits)
    for pair in zip(measure_curve(harq, **limits).points, ours.points, strict=True):
        assert_agree(*pair)


def test_normalising_each_slot_keeps_plain_packets():
    found = measure_bler(link(tdl(), [0], normalize_channel=True), max_packets=256, seed=1)
    assert (found.estimator, found.fading) == ("plain", "custom")


@pytest.mark.slow
def test_a_dataset_serves_any_batch_and_loses_its_path_loss():
    given = rows_of(LAW, 4096, steps=9, rate=30e3)
    model = dataset(given | {"a": given["a"] * 1e-5})
    harq, true = link(model, [0, 1], round_interval=2e-4), link(LAW, [0, 1], round_interval=2e-4)
    found = measure_bler(harq, seed=1)
    assert_agree(found, on_the_law := measure_bler(true, seed=1))
    assert_agree(measure_bler(harq, estimator="plain", rel_error=0.2, seed=1), on_the_law)
    noise_dbm = -174 + 5 + 10 * np.log10(32 * 30e3)
    assert found.powers_dbm[0] == pytest.approx(100 + noise_dbm, abs=0.2)
    assert array(harq(random_bits(5, 64)).rounds).shape == (5,)


def test_a_dataset_that_does_not_fit_is_refused():
    with pytest.raises(ValueError, match="num_time_steps must be at least the 33 OFDM symbols"):
        link(dataset(rows_of(LAW, 8, steps=14, rate=30e3)), [0, 0], round_interval=1e-3)
    a, tau = (own[0] for own in rows_of(LAW, 1).values())
    wrong = CIRDataset(lambda: iter([(a, tau), (a[:, :1], tau)] * 99), 4, 1, 2, 1, 1, 23, 14)
    with pytest.raises(ValueError, match="dataset's generator must go on giving"):
        link(wrong, [0])
