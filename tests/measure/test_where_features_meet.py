"""Links on which two features meet. Each truth is plain Monte Carlo or a closed form."""

import math

import numpy as np
import pytest
from sionna.phy.fec.conv import ConvEncoder, ViterbiDecoder
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

from sionna_harq import (
    HARQController,
    HARQEncoder,
    IRCombiner,
    PowerAllocator,
    calibrate,
    fading,
    measure_bler,
    measure_curve,
    run_study,
)
from sionna_harq.phy.host import ops
from tests.channels import link_on
from tests.helpers import (
    SIGMAS,
    array,
    assert_share,
    random_bits,
    seeded,
    standard_error,
    tensor,
)
from tests.links import command

pytestmark = pytest.mark.filterwarnings("ignore:(crc|the run|the BLER)")
SHORT_CRC = {"scheme": "ir", "bits": 288, "crc": "crc11", "channel_uses": 200}
SLOT = {"subcarriers": 16, "symbols": 4, "pilot_symbols": 1, "fading": "tdl-c", "rx_antennas": 8}
QAM = {"scheme": "arq", "modulation": "64qam", "bits": 32, "channel_uses": 16, "fading": "rician"}


def assert_near(bler, interval, truth, truth_error=0.04):
    assert abs(bler - truth) < SIGMAS * math.hypot(np.ptp(interval) / 3.92, truth * truth_error)


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize(
    ("link", "truth"),
    [
        (SHORT_CRC | {"powers_db": [11, 18, 40]}, 9.3e-5),
        (
            SLOT
            | {
                "scheme": "ir",
                "bits": 64,
                "crc": "crc11",
                "delay_spread_ns": 1000,
                "powers_db": [-2, 12, 12],
            },
            4.2e-4,
        ),
        (QAM | {"k_factor_db": 15, "powers_db": [9] * 4}, 6.3e-4),
        # The slope from 60 and 120 dB.
        (
            {
                "bits": 288,
                "channel_uses": 200,
                "fading": "rician",
                "k_factor_db": 3,
                "powers_db": 165,
            },
            2.8e-17,
        ),
    ],
    ids=["false passes", "false passes on a slot", "ARQ on QAM", "165 dB"],
)
def test_against_known_values(link, truth, seed):
    found = command(link, "--seed", seed)
    assert found["resolved"] and found["bler_ci"][1] > found["undetected_floor"]
    assert_near(found["bler"], found["bler_ci"], truth)


def test_curves_calibrations_and_studies_count_the_floor_too(tmp_path):
    harq = link_on(fading.Rayleigh(), "ir", [11, 18, 40], bits=299, crc="crc11")
    (point,) = measure_curve(harq, snr_db=[11], seed=1).points
    (row,) = run_study(
        SHORT_CRC | {"powers_db": [11, 18, 40], "decoder": "fast", "seed": 1}, tmp_path
    )
    assert_near(point.bler, point.bler_ci, 9.3e-5)
    assert_near(row["bler"], (row["bler_low"], row["bler_high"]), 9.3e-5)
    best = calibrate(harq, 1e-5, rel_error=0.1, seed=1)
    assert 1e-5 >= best.bler_ci[1] > best.undetected_floor > 0.3e-5


def test_a_round_that_changes_no_decision_cannot_pass_the_crc():
    """The decoder sees nothing at -100 dB, so the floor of all failed decodes would be too high."""
    found = command(SHORT_CRC | {"scheme": "arq", "powers_db": [-100, 45]}, "--seed", 1)
    alone = command(SHORT_CRC | {"scheme": "arq", "powers_db": [45]}, "--seed", 2)
    assert_near(found["bler"], found["bler_ci"], alone["bler"], 0.05)


@pytest.mark.long
def test_a_calibration_of_arq_on_qam_holds_on_plain_packets():
    harq = link_on(fading.Rician(15), "arq", [0] * 4, bits=32, uses=16, q=6)
    best = calibrate(harq, 1e-4, rel_error=0.2, seed=1)
    again = link_on(fading.Rician(15), "arq", best.powers_db, bits=32, uses=16, q=6)
    plain = measure_bler(again, estimator="plain", rel_error=0.2, max_packets=10**7, seed=2)
    assert plain.bler < 1e-4 + 2 * standard_error(plain)


def test_the_base_graph_follows_the_payload_unless_it_was_chosen():
    allocator = PowerAllocator.from_powers_db("ir", [15, 25])

    def measured(code, **more):
        harq = HARQController(code, allocator, crc="crc16", decoder="fast", **more)
        return measure_bler(harq, seed=1)

    ours = HARQEncoder(304, 400, rv=[0, 3])
    python = measured(ours, combiner=IRCombiner(ours))
    typed = command(SHORT_CRC | {"crc": "crc16", "rv": [0, 3], "powers_db": [15, 25]}, "--seed", 1)
    assert (python.base_graph, python.bler, list(python.notes)) == (
        "bg2",
        typed["bler"],
        typed["notes"],
    )
    assert_near(python.bler, python.bler_ci, 6.2e-3)
    for chosen in HARQEncoder(304, 400, rv=[0, 3], base_graph="bg1"), LDPC5GEncoder(304, 400, 2):
        kept = measured(chosen)
        assert kept.base_graph == "bg1" and any("takes graph 2" in note for note in kept.notes)


@pytest.mark.parametrize("code", ["convolutional", "ldpc"])
def test_an_erased_round_never_passes_the_crc(code):
    rng = np.random.default_rng(0)

    def channel(x, no):
        return x, tensor(np.where(rng.random((len(x), 1)) < 0.3, np.inf, 1e-3))

    coder = ConvEncoder() if code == "convolutional" else LDPC5GEncoder(64, 128)
    decoder = ViterbiDecoder(encoder=coder) if code == "convolutional" else LDPC5GDecoder(coder)
    options = {"decoder": decoder, "channel": channel, "k": 64, "num_bits_per_symbol": 2}
    harq = HARQController(
        coder, PowerAllocator.from_powers_db("chase", [0] * 3), crc="crc16", **options
    )
    with seeded():
        for bits in random_bits(1000, 48), ops.zeros((1000, 48)):
            assert_share(~array(harq(bits).success), 0.3**3)


def test_a_study_does_not_take_another_links_result(tmp_path):
    common = {"job": "allocate", "rounds": 2, "target": 1e-3}
    (first,) = run_study(common | {"mcs": 0, "prbs": 1}, tmp_path / "both")
    second, fresh = (
        run_study(common | {"bits": 32, "channel_uses": 168}, tmp_path / name)[0]
        for name in ("both", "fresh")
    )
    assert second["powers_db"] == fresh["powers_db"] != first["powers_db"]


def test_a_curve_keeps_to_the_peak_power():
    allocator = PowerAllocator.from_powers_db("ir", [10, 20], max_power_db=25)
    with pytest.raises(ValueError, match=r"max_power_db \(25\), got 26"):
        measure_curve(HARQController(HARQEncoder(64, 128), allocator), snr_db=[10, 16])


@pytest.mark.slow
def test_a_light_false_pass_does_not_narrow_the_interval_of_all():
    """Most failures are in round 1, where a sampler for the last round hardly looks."""
    link = SLOT | {"scheme": "ir", "bits": 64, "crc": "crc11", "delay_spread_ns": 1000}
    link["powers_db"] = [-2, -2, 12]
    truth = command(link, "--estimator", "plain", "--rel-error", 0.3, "--seed", 0)["undetected_ci"]
    assert truth[0] > 0
    for seed in range(8):
        found = command(link, "--estimator", "importance", "--max-packets", 8192, "--seed", seed)
        assert found["undetected_ci"][1] > truth[0]


@pytest.mark.long
def test_an_interval_holds_failures_that_are_four_times_the_floor_and_hard_to_see():
    """Plain packets give 2e-4."""
    link = SHORT_CRC | {"crc": "crc16", "bits": 296, "modulation": "64qam", "rv": [0, 1, 2, 0]}
    link |= {"fading": "rician", "k_factor_db": 15, "correlation": 0.7, "rx_antennas": 64}
    link |= {"powers_db": [-30.57, -19.57, -18.37, -15.97], "estimator": "importance"}
    found = command(link, "--rel-error", 0.15, "--max-packets", 17_000, "--seed", 287)
    assert not found["resolved"] and found["bler_ci"][1] > 2e-4
