"""Repetitions, against closed forms, and against rounds that need no feedback."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sionna_harq import (
    HARQController,
    HARQEncoder,
    OFDMAdapter,
    PowerAllocator,
    fading,
    measure_bler,
    run_study,
    theory,
)
from sionna_harq.cli import main
from sionna_harq.phy.host import keras
from tests.channels import grid
from tests.cli.test_commands import run_json
from tests.helpers import SIGMAS, array, assert_agree, random_bits, seeded, standard_error

pytestmark = pytest.mark.filterwarnings("ignore:.*(crc|CRC|diversity)")
LINK = "--bits 64 --channel-uses 64 --seed 1"


def harq_of(scheme, powers_db, repetitions, **more):
    allocator = PowerAllocator.from_powers_db(scheme, powers_db)
    more |= {"repetitions": repetitions, "decoder": "fast"}
    return HARQController(HARQEncoder(64, 128), allocator, **more)


@given(st.integers(1, 8), st.integers(1, 8), st.floats(-3, 6), st.sampled_from(["arq", "chase"]))
def test_the_ideal_codes_outage_is_that_of_summed_gains(first, second, power_db, scheme):
    scenario = theory.Scenario(scheme, 1.0, "exact", repetitions=(first, second))
    found, needed = theory.evaluate(scenario, [power_db] * 2), (np.e - 1) / 10 ** (power_db / 10)
    one, other, both = stats.gamma.cdf(needed, [first, second, first + second])
    assert found.outage_per_round == pytest.approx(
        [one, both if scheme == "chase" else one * other], rel=0.02
    )
    energy = 10 ** (power_db / 10) * (1 + one * second / first)
    assert found.average_power_db == pytest.approx(10 * np.log10(energy), abs=0.02)


@pytest.mark.parametrize("scheme", ["chase", "ir"])
def test_a_round_of_repetitions_loses_what_as_many_rounds_with_a_genie_lose(capsys, scheme):
    line = f"simulate --scheme {scheme} {LINK} --rel-error 0.1"
    (repeated,) = run_json(capsys, f"{line} --powers-db 4 --repetitions 6")
    (rounds,) = run_json(capsys, f"{line} --powers-db 4 4 4 4 4 4 --seed 2")
    error = np.hypot(*(np.ptp(own["bler_ci"]) / 3.92 for own in (repeated, rounds)))
    assert abs(repeated["bler"] - rounds["bler"]) < SIGMAS * error and repeated["bler"] < 1e-4
    assert repeated["repetitions_per_round"] == [6] and repeated["mean_rounds"] == 1
    assert repeated["energy_per_bit_db"] == pytest.approx(4 + 10 * np.log10(6))


def test_the_crc_is_asked_once_a_round(capsys):
    line = f"simulate --scheme chase {LINK} --crc crc6 --rel-error 0.1"
    (found,) = run_json(capsys, f"{line} --powers-db -2 --repetitions 8")
    assert found["undetected_rate"] < 2 * found["bler"] / 2**6


@pytest.mark.parametrize("scheme", ["arq", "chase", "ir"])
def test_the_layer_agrees_with_the_measurement_and_counts_what_it_sent(scheme):
    harq = harq_of(scheme, [-4, -3], [2, 3])
    with seeded(1):
        out = harq(random_bits(2000, 64))
    found, lost = measure_bler(harq, seed=1), 1 - array(out.success).mean()
    assert abs(lost - found.bler) < SIGMAS * np.hypot((lost / 2000) ** 0.5, standard_error(found))
    assert array(out.energy) == pytest.approx(
        10**-0.4 + (array(out.rounds) == 2) * 1.5 * 10**-0.3, rel=1e-5
    )


@pytest.mark.parametrize("scheme", ["arq", "ir"])
def test_a_slot_loop_decodes_only_at_a_rounds_end(scheme):
    harq = harq_of(scheme, [20, 20], [3, 1])
    state, done = harq.start(random_bits(4, 64)), []
    for _ in range(3):
        x = harq.transmit(state)
        state = harq.receive(state, x, 0.01)
        done.append(bool(array(state.done).any()))
    assert done == [False, False, True] and array(state.success).all()
    assert (
        array(state.transmissions).tolist() == [3] * 4 and array(state.rounds).tolist() == [1] * 4
    )


def test_on_a_frozen_channel_they_only_add_power_until_they_hop(capsys):
    line = "simulate --scheme chase --bits 64 --prbs 1 --symbols 6 --fading tdl-c300 --doppler-hz 0"
    line += " --rel-error 0.1 --seed 1"
    once, twice, hopping = (
        run_json(capsys, f"{line} {more}")[0]
        for more in (
            "--powers-db 23.0103",
            "--powers-db 20 --repetitions 2",
            "--powers-db 20 --repetitions 2 --hop-prbs 100",
        )
    )
    error = np.hypot(*(np.ptp(own["bler_ci"]) / 3.92 for own in (once, twice)))
    assert abs(once["bler"] - twice["bler"]) < SIGMAS * error
    assert hopping["bler"] < twice["bler"] / 10


def test_the_delay_counts_the_gaps_within_a_round(capsys):
    line = "simulate --scheme ir --bits 64 --pusch --prbs 1 --symbols 7 --fading tdl-a30 --seed 1"
    line += " --doppler-hz 50 --repetitions 3 2 --repetition-interval-ms 0.5 --feedback-time 2"
    (found,) = run_json(capsys, f"{line} --powers-db 0 5 --rel-error 0.2")
    ends = np.cumsum([1.25, 2 + 0.75])
    assert found["delay_mean_ms"] == pytest.approx(ends @ found["rounds_distribution"])
    assert found["channel"]["round_interval"] == pytest.approx(3.25e-3)


@pytest.mark.slow
def test_a_saved_model_keeps_them(tmp_path):
    law, times = fading.TDL("C300", doppler=50), {"round_interval": 4e-3, "hop_prbs": 10}
    channel = OFDMAdapter(law, grid(5, 16, [0]), repetition_interval=1e-3, **times)
    harq = harq_of("ir", [0, 3], [2, 3], channel=channel)
    again = keras.saving.deserialize_keras_object(
        json.loads(json.dumps(keras.saving.serialize_keras_object(harq)))
    )
    assert again.stages.spec == harq.stages.spec
    assert_agree(measure_bler(again, seed=1), measure_bler(harq, seed=2))


def test_a_study_sweeps_them(tmp_path):
    study = {"scheme": "chase", "bits": 64, "channel_uses": 64, "rounds": 1, "target": 1e-3}
    rows = run_study(study | {"job": "allocate", "model": "exact", "repetitions": [1, 4]}, tmp_path)
    needed = (2**1 - 1) / stats.gamma.ppf(1e-3, [1, 4])
    assert [row["powers_db"][0] for row in rows] == pytest.approx(10 * np.log10(needed), abs=0.02)


@pytest.mark.slow
def test_sixteen_need_what_sixteen_rounds_with_a_genie_need(capsys):
    line = "calibrate --scheme chase --bits 256 --crc crc16 --channel-uses 576 --target 1e-5"
    (found,) = run_json(capsys, f"{line} --rounds 1 --repetitions 16 --seed 1")
    assert found["powers_db"][0] == pytest.approx(-9.1, abs=0.2)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--powers-db 0 0 --repetitions 65", "at most 128 transmissions"),
        ("--powers-db 0 --repetitions 0", "--repetitions must be"),
        ("--powers-db 0 0 --repetitions 1 2 3", "one for each of 2 rounds"),
        ("--powers-db 0 --repetition-interval-ms 1", "given with --repetitions"),
        ("--powers-db 0 --repetitions 2 --repetition-interval-ms 0.1", "at least a transmission's"),
        ("--powers-db 0 --repetitions 2 --fading tdl-a30", "need --doppler-hz"),
    ],
)
def test_bad_input(capsys, flags, cause):
    assert main(f"simulate --bits 64 --prbs 1 {flags}".split()) == 2
    assert cause in capsys.readouterr().err
