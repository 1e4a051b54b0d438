"""Measuring and calibrating graded NACKs, in Python, commands and studies."""

import json
import math

import numpy as np
import pytest

from sionna_harq import (
    HARQController,
    HARQEncoder,
    PowerAllocator,
    calibrate,
    fading,
    measure_bler,
    measure_curve,
    run_study,
    theory,
)
from sionna_harq.cli import main
from sionna_harq.measure.bler import measure
from sionna_harq.sampling.run import Stopping
from sionna_harq.theory.feedback import Feedback
from tests.helpers import SIGMAS, assert_agree, standard_error
from tests.ideal import IdealLink
from tests.links import own_channel
from tests.reference import GRADED_BLER

ONE_FADE = fading.Rayleigh(correlation=1, rx_antennas=2)
FLAGS = "--scheme ir --bits 64 --channel-uses 64 --correlation 1 --rx-antennas 2 --decoder fast"
POLICY = "--powers-db 0 --levels-db 20 12 6 --thresholds-db -10 -4"


def power_error_db(result):
    return np.ptp(result.average_power_ci_db) / (2 * 1.96)


def small(powers_db=(0, 10), thresholds_db=None, channel=ONE_FADE):
    allocator = PowerAllocator.from_powers_db("ir", powers_db, thresholds_db=thresholds_db)
    return HARQController(HARQEncoder(64, 128), allocator, channel=channel, decoder="fast")


@pytest.mark.parametrize("decoder", ["fast", pytest.param("sionna", marks=pytest.mark.long)])
def test_the_reference_figure(decoder):
    row = GRADED_BLER
    powers, thresholds = [*row["powers_db"], *row["levels_db"]], row["thresholds_db"]
    allocator = PowerAllocator.from_powers_db("ir", powers, thresholds_db=thresholds)
    harq = HARQController(
        HARQEncoder(288, 400, rv=row["rv"]), allocator, channel=ONE_FADE, decoder=decoder
    )
    found = measure_bler(harq, estimator="importance", seed=1)
    print(f"\n{found.bler:.3g}, {found.average_power_db:.2f} dB, {found.throughput_bits:.3f}")
    error = math.hypot(standard_error(found), row["bler"] * row["relative_standard_error"])
    assert abs(found.bler - row["bler"]) < SIGMAS * error
    # The reference's powers are known to about 0.1 dB, which is two standard errors.
    error_db = math.hypot(power_error_db(found), 0.05)
    assert abs(found.average_power_db - row["average_power_db"]) < SIGMAS * error_db
    assert found.throughput_ci[0] - 0.03 < row["throughput_bits"] < found.throughput_ci[1] + 0.03


IDEAL = {
    "the edges of all levels fail": (ONE_FADE, [2.6, [45, 14.69, 5.41]], [[-12.97, -6.03]]),
    "a rare level holds the energy": (ONE_FADE, [10, [75, 25]], [[-27]]),
    "a rare level is too weak": (fading.Rayleigh(), [15, [20, 70]], [[-45]]),
    "three rounds": (fading.Rayleigh(), [8, [25, 20, 15], [30, 35]], [[-15, -9], [-22]]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", IDEAL)
def test_rare_errors_and_the_energy_of_an_ideal_code_are_its_formulas(name):
    law, powers, thresholds = IDEAL[name]
    exact = theory.evaluate(
        theory.Scenario("ir", 1.0, fading=law), powers, thresholds_db=thresholds
    )
    link = IdealLink("ir", 1.0, len(powers), law=law, is_graded=True)
    found, _ = measure(link, exact, Stopping(0.1, 1_000_000), "importance", 1)
    assert found.resolved and found.rel_error < 0.3
    assert abs(found.bler - exact.outage_per_round[-1]) < SIGMAS * standard_error(found)
    assert abs(found.average_power_db - exact.average_power_db) < SIGMAS * power_error_db(found)
    assert power_error_db(found) < 0.1
    assert found.level_shares[0] == pytest.approx(exact.level_shares[0], rel=0.5)


@pytest.mark.parametrize("estimator", ["plain", "importance"])
@pytest.mark.parametrize("nack_to_ack", [0, 1e-3])
def test_a_misread_ack_costs_the_mildest_level_whichever_fades_are_sampled(estimator, nack_to_ack):
    """At 1 nat and 20 dB, round 1 fails where its exponential gain is under `(e - 1) / 100`."""
    ack_to_nack, powers, thresholds = 0.2, [20, [40, 20]], [[-20]]
    deep, failed = 1 - np.exp([-0.01, -(math.e - 1) / 100])
    shares = (1 - nack_to_ack) * np.array([deep, failed - deep]) + [0, ack_to_nack * (1 - failed)]
    power_db = 10 * math.log10(100 + shares @ [10_000, 100])
    link = IdealLink("ir", 1.0, 2, is_graded=True, feedback=Feedback(nack_to_ack, ack_to_nack))
    schedule = theory.evaluate(theory.Scenario("ir", 1.0), powers, thresholds_db=thresholds)
    found, _ = measure(link, schedule, Stopping(0.01, 200_000), estimator, 1)
    assert abs(found.average_power_db - power_db) < SIGMAS * power_error_db(found)
    assert power_error_db(found) < 0.1
    error = math.sqrt(failed / found.packets)  # of plain packets, which the sampler betters
    assert found.level_shares[0] == pytest.approx(shares, abs=SIGMAS * error)


@pytest.mark.filterwarnings("ignore:the run ended")
@pytest.mark.parametrize("own", [False, True])
def test_plain_packets_that_never_met_a_strong_level_leave_room_for_it(own):
    channel = own_channel({"rx_antennas": 1, "fading": "rayleigh"}) if own else fading.Rayleigh()
    harq = small([0, [70, 0]], [[-55]], channel)
    found = measure_bler(harq, estimator="plain", max_packets=4096, seed=1)
    assert found.average_power_ci_db[1] > 10 * math.log10(1 + 10**7 * 10**-5.5)


def test_calibrated_levels_save_power_and_keep_the_target_on_plain_packets():
    limits = {"rel_error": 0.1, "seed": 1}
    fixed, graded = (calibrate(small(), 1e-3, feedback_bits=bits, **limits) for bits in (1, 2))
    assert fixed.average_power_db - graded.average_power_db > 1  # an ideal code saves 2.6 dB
    assert graded.allocator.levels_db == [list(graded.levels_db[0])] and graded.feedback_bits == 2
    harq = HARQController(HARQEncoder(64, 128), graded.allocator, decoder="fast")
    plain = measure_bler(harq, estimator="plain", rel_error=0.15, seed=2)
    assert_agree(graded, plain)
    assert graded.bler_ci[1] <= 1e-3
    error_db = math.hypot(power_error_db(plain), power_error_db(graded))
    assert abs(plain.average_power_db - graded.average_power_db) < SIGMAS * error_db
    assert calibrate(harq, 1e-2, feedback_bits=1, **limits).allocator.thresholds_db == [[]]


@pytest.mark.slow
def test_a_channel_of_the_users_gets_its_levels_from_plain_packets():
    channel = own_channel({"rx_antennas": 1, "fading": "rayleigh"})
    limits = {"rel_error": 0.2, "seed": 1, "independent_rows": True}
    found = calibrate(small(channel=channel), 2e-2, feedback_bits=2, **limits)
    harq = HARQController(HARQEncoder(64, 128), found.allocator, decoder="fast")
    assert_agree(found, measure_bler(harq, estimator="plain", seed=2))
    assert found.bler_ci[1] <= 2e-2 and len(found.levels_db[0]) == 3


def test_a_curve_moves_every_level_and_no_threshold():
    curve = measure_curve(small([0, [20, 12, 6]], [[-10, -4]]), snr_db=[-3], rel_error=0.3, seed=1)
    assert curve.points[0].levels_db == ((17, 9, 3),)
    assert curve.points[0].thresholds_db == ((-10, -4),)


def test_the_command_python_and_a_study_measure_one_link(capsys, tmp_path):
    assert main(["simulate", *f"{FLAGS} {POLICY} --seed 1 --json".split()]) == 0
    (record,) = json.loads(capsys.readouterr().out)
    direct = measure_bler(small([0, [20, 12, 6]], [[-10, -4]]), seed=1)
    assert (record["bler"], record["average_power_db"]) == (direct.bler, direct.average_power_db)
    assert (record["powers_db"], record["levels_db"]) == ([0, 20], [[20, 12, 6]])
    (tmp_path / "study.toml").write_text(
        'scheme = "ir"\nbits = 64\nchannel_uses = 64\ncorrelation = 1\nrx_antennas = 2\n'
        'decoder = "fast"\npowers_db = [0]\nthresholds_db = [-10, -4]\n'
        "levels_db = [[20, 12, 6], [20, 20, 20]]\n"
    )
    for _ in range(2):  # the second run reads the store
        first, second = run_study(tmp_path / "study.toml", tmp_path / "out")
        error = math.hypot(standard_error(direct), (first["bler_high"] - first["bler_low"]) / 3.92)
        assert abs(first["bler"] - direct.bler) < SIGMAS * error
        assert second["average_power_db"] > first["average_power_db"] + 3


def test_a_table_lists_each_level_with_its_gains_and_its_share(capsys):
    line = "--scheme ir --rounds 2 --target 1e-5 --rate-nats 1 --correlation 1 --rx-antennas 2"
    assert main(["allocate", *line.split(), "--feedback-bits", "2"]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    low, high = 10**-1.297, 10**-0.603
    share = (1 + low) * math.exp(-low) - (1 + high) * math.exp(-high)
    assert ["-12.97", "-6.03", "14.70", f"{share:.2e}"] in rows


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("simulate --powers-db 0 --levels-db 20 12 6 --thresholds-db -4 -10", "rising order"),
        ("simulate --powers-db 0 --levels-db 20 12 6 --thresholds-db -4", "--thresholds-db must"),
        ("simulate --powers-db 0 --levels-db 20 12 6", "--thresholds-db must"),
        ("simulate --powers-db 0 9 --levels-db 20 12 --thresholds-db -4", "--powers-db must"),
        (f"simulate {POLICY} --max-power-db 15", "--levels-db must be at most --max-power-db"),
        (f"simulate {POLICY} --feedback-bits 3", "--feedback-bits must be left out"),
        ("simulate --powers-db 0 9 --feedback-bits 2", "--feedback-bits needs"),
        (f"simulate {POLICY} --estimator tilting", "one that suits"),
        ("calibrate --rounds 2 --target 0.1 --feedback-bits 9", "--feedback-bits must"),
        ("calibrate --rounds 2 --target 0.1 --feedback-bits 2 --equal-power", "--equal-power"),
        ("calibrate --rounds 2 --target 0.1 --levels-db 1 2", "calibrate finds the powers"),
    ],
)
def test_flags_that_do_not_fit_are_named(capsys, line, words):
    assert main([*line.split(), *FLAGS.split()]) == 2
    assert words in capsys.readouterr().err
