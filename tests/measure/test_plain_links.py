"""Curves, calibrations and intervals on links whose fades we cannot choose."""

import numpy as np
import pytest
from scipy import stats
from sionna.phy.channel import RayleighBlockFading
from sionna.phy.channel.tr38901 import CDL, TDL, AntennaArray

from sionna_harq import (
    HARQController,
    HARQEncoder,
    PowerAllocator,
    PUSCHAdapter,
    calibrate,
    fading,
    measure_bler,
    measure_curve,
)
from sionna_harq.theory import InfeasibleError
from tests.helpers import assert_agree
from tests.layers.test_pusch import TWO, config, harq_on, users
from tests.links import own_channel

pytestmark = pytest.mark.filterwarnings("ignore:(the BLER|the run|.* points have|crc)")


def link(channel, powers_db=(0, 0), scheme="ir", **more):
    allocator = PowerAllocator.from_powers_db(scheme, powers_db)
    return HARQController(HARQEncoder(64, 128), allocator, channel=channel, decoder="fast", **more)


def own(law="rayleigh"):
    return own_channel({"fading": law, "rx_antennas": 1})


def cdl():
    def antennas(count):
        return AntennaArray(1, count, "single", "V", "omni", 3.5e9)

    return CDL("C", 1e-7, 3.5e9, antennas(1), antennas(2), "uplink")


def test_a_curve_on_your_own_channel_is_that_of_the_law():
    limits = {"snr_db": [0, 6], "rel_error": 0.2, "seed": 1}
    theirs = measure_curve(link(own()), independent_rows=True, batch_size=256, **limits)
    ours = measure_curve(link(fading.Rayleigh()), **limits)
    for first, second in zip(theirs.points, ours.points, strict=True):
        assert first.estimator == "plain"
        assert_agree(first, second)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "ours"), [("rayleigh", fading.Rayleigh()), ("awgn", fading.AWGN())]
)
def test_a_calibration_on_your_own_channel_is_about_as_cheap_as_on_the_law(law, ours):
    found = calibrate(link(own(law)), 0.02, rel_error=0.2, seed=1, batch_size=256)
    assert_agree(found, measure_bler(link(ours, found.powers_db), seed=2))
    best = calibrate(link(ours), 0.02, rel_error=0.2, seed=1)
    print(f"\n{law}: {found.average_power_db:.2f} against {best.average_power_db:.2f} dB")
    # A margin of twice the BLER costs 1 dB on Rayleigh fading, and each is within that.
    assert found.bler_ci[1] <= 0.02 and found.average_power_db < best.average_power_db + 1
    assert found.packets % 256 == 0 and found.allocator.powers_db.tolist() == list(found.powers_db)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["CDL", "two users"])
def test_sionnas_models_and_several_users_are_calibrated(name):
    short = {"n_size_bwp": 1, "symbol_allocation": [0, 4]}
    if name == "CDL":
        adapter = PUSCHAdapter(config(**short), cdl())
    else:
        adapter = PUSCHAdapter(users(**short), fading.TDL("A30", rx_antennas=4, rx_correlation=0.3))
    found = calibrate(harq_on(adapter, [0]), 0.2, rel_error=0.25, seed=1)
    assert 0.05 < found.bler < found.bler_ci[1] <= 0.2
    assert_agree(found, measure_bler(harq_on(adapter, found.powers_db), rel_error=0.25, seed=2))


def test_a_target_that_takes_too_long_is_refused_at_once_with_its_price():
    calls, channel = [], own()
    harq = link(lambda x, no: calls.append(no) or channel(x, no))
    price = r"1e-08 needs about [\d,]{14,} packets and [\d,.]+ (days|hours)"
    with pytest.raises(ValueError, match=price):
        calibrate(harq, 1e-8)
    with pytest.raises(ValueError, match=price):
        measure_curve(harq, targets=[1e-2, 1e-8])
    with pytest.raises(ValueError, match="packets and"):
        calibrate(harq, 1e-3, max_packets=10_000)
    assert len(calls) <= 12


def test_a_peak_that_is_too_low_is_refused_on_your_own_channel():
    with pytest.raises(InfeasibleError) as refusal:
        calibrate(link(own(), [0], "arq"), 0.05, max_power_db=5, rel_error=0.3, seed=1)
    at_least = measure_bler(link(fading.Rayleigh(), [refusal.value.least_cap_db], "arq"), seed=1)
    assert 0.01 < at_least.bler < 0.06


ROWS = {
    "two layers on our law": lambda: PUSCHAdapter(config(**TWO), fading.TDL("A30", rx_antennas=8)),
    "two users": lambda: PUSCHAdapter(users(), fading.AWGN(rx_antennas=2)),
    "Sionna's TDL": lambda: PUSCHAdapter(config(), TDL("A30", 3e-8, 3.5e9, num_rx_ant=4)),
    "Sionna's CDL": lambda: PUSCHAdapter(config(), cdl()),
    "Sionna's block fading": lambda: PUSCHAdapter(config(), RayleighBlockFading(1, 4, 1, 1)),
}


@pytest.mark.parametrize("name", ROWS)
def test_independent_rows_each_count_as_a_trial(name):
    adapter = ROWS[name]()
    limits = {"estimator": "plain", "max_packets": 256 * adapter.users, "seed": 1}
    found = measure_bler(harq_on(adapter, [45], "arq"), **limits)
    assert found.bler == 0
    assert found.bler_ci[1] == pytest.approx(stats.beta.ppf(0.975, 1, 256), rel=0.02)


def test_the_rows_of_your_own_channel_count_only_if_you_vouch_for_them():
    harq, limits = link(own("awgn"), [20]), {"max_packets": 2048, "batch_size": 128, "seed": 1}
    assert measure_bler(harq, **limits).bler_ci[1] > 0.15
    vouched = measure_bler(harq, independent_rows=True, **limits)
    assert vouched.bler_ci[1] == pytest.approx(-np.log(0.025) / 2048, rel=0.01)
    with pytest.raises(ValueError, match="independent_rows must be True or False"):
        measure_bler(harq, independent_rows="no")
