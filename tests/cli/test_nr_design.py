"""`design --nr` and the link budget, against the standard's rules and arithmetic by hand."""

import math

import numpy as np
import pytest

from sionna_harq import (
    HARQController,
    PUSCHAdapter,
    calibrate,
    design_link,
    measure_bler,
    run_study,
)
from sionna_harq.cli import main
from sionna_harq.phy.host import sionna
from sionna_harq.theory import InfeasibleError
from tests.cli.test_commands import run_json
from tests.cli.test_design import assert_measures_again
from tests.helpers import SIGMAS, assert_agree, small_link, standard_error

pytestmark = pytest.mark.filterwarnings("ignore:.*(level with|crc16)")

SMALL = {"nr": True, "bits": 64, "target": 1e-2, "deadline_ms": 1, "prbs": 2, "rx_antennas": 2}
SMALL |= {"fading": "tdl-c300", "doppler_hz": 100, "rel_error": 0.15, "seed": 1}
README = {"nr": True, "bits": 256, "target": 1e-5, "deadline_ms": 1, "prbs": 8, "rx_antennas": 2}
README |= {"fading": "tdl-c300", "doppler_hz": 100, "path_loss_db": 115, "seed": 1}
STEPS = np.array([-4, -1, 1, 4])


def line(settings):
    words = (f"--{name.replace('_', '-')} {'' if v is True else v}" for name, v in settings.items())
    return "design " + " ".join(words)


def is_on_the_steps(powers_db):
    offsets = np.subtract(powers_db, max(powers_db))[:, None]
    return any((abs(offsets + top - STEPS).min(axis=1) < 1e-6).all() for top in STEPS)


def test_the_winner_is_the_standards_link_and_its_command_measures_it(capsys, tmp_path):
    best, *_ = run_json(
        capsys, f"{line(SMALL)} --repetitions 1 --path-loss-db 110 --plot {tmp_path / 'a.png'}"
    )
    assert best["rounds"] == 2 and best["rv"] in ([0, 2], [0, 3], [0, 0]) and best["crc"] == "crc16"
    assert best["channel"]["pusch"] and best["channel"]["csi"] == "robust"
    assert not any("not the standard's" in note for note in best["notes"])
    assert is_on_the_steps(best["powers_db"]) and best["bler_ci"][1] <= 1e-2
    assert (
        best["starts"][1] >= best["starts"][0] + best["symbols"] + 14
        and (tmp_path / "a.png").exists()
    )
    assert best["delay_max_ms"] == pytest.approx(
        (best["starts"][-1] + best["symbols_per_round"][1] - best["arrival"]) / 28
    )
    assert_measures_again(capsys, best, 2)


@pytest.mark.slow
def test_rounds_that_wait_for_a_slot_keep_their_own_gaps_in_the_command(capsys):
    shape = "--deadline-ms 2 --symbols 4 12 3 --rv 0 2 3 --repetitions 1 --target 1e-3"
    shape += " --arrival aligned"
    (best,) = run_json(capsys, f"{line(SMALL)} {shape}")
    assert best["starts"] == [10, 28, 56] and best["delay_max_ms"] == pytest.approx(49 / 28)
    assert best["channel"]["round_interval"] == pytest.approx([18 / 28e3, 1e-3])
    again = run_json(capsys, best["command"].removeprefix("sionna-harq "))[0]
    ends = np.array([4, 30, 49]) / 28
    assert again["delay_mean_ms"] == pytest.approx(ends @ again["rounds_distribution"])
    assert_measures_again(capsys, best, 2)


@pytest.mark.slow
def test_graded_levels_keep_to_the_steps_and_a_study_takes_the_settings(capsys, tmp_path):
    link = SMALL | {"symbols": 4, "rounds": 2, "modulation": "qpsk", "rv": [0, 3], "doppler_hz": 5}
    fixed, graded = run_study(link | {"job": "design", "feedback_bits": [1, 3]}, tmp_path)
    assert len(graded["levels_db"][0]) == 7 and graded["bler_high"] <= 1e-2
    assert is_on_the_steps([graded["powers_db"][0], *graded["levels_db"][0]])
    assert graded["energy_per_bit_db"] < fixed["energy_per_bit_db"] + 0.2  # the searches' error
    again = run_json(capsys, graded["command"].removeprefix("sionna-harq ") + " --seed 2")[0]
    assert again["levels_db"][0] == pytest.approx(graded["levels_db"][0], abs=1e-4)


@pytest.mark.parametrize("link", [SMALL, pytest.param(README, marks=pytest.mark.long)])
@pytest.mark.slow
def test_the_same_link_on_sionnas_own_tdl_and_decoder_agrees(link):
    best = design_link(**link | {"target": 1e-2, "rounds": 2, "repetitions": 1})
    assert_agree(measure_bler(best.controller, seed=2), best)
    first, second = best.pusch_configs
    assert second.symbol_allocation == [best.starts[1] % 14, best.symbols_per_round[1]]
    speed = 100 * 299_792_458 / 3.5e9
    model = sionna.channel.tr38901.TDL("C300", 300e-9, 3.5e9, min_speed=speed, num_rx_ant=2)
    gap = best.channel["round_interval"]
    pusch = PUSCHAdapter(
        first, model, estimator="robust", retransmissions=[second], round_interval=gap
    )
    harq = HARQController(best.controller.encoder, best.allocator, channel=pusch, crc="crc16")
    stock = measure_bler(harq, rel_error=0.3 if link is SMALL else 0.1, seed=3)
    print(f"\nours {best.bler:.3g} {best.bler_ci}, Sionna's {stock.bler:.3g} {stock.bler_ci}")
    # The fast decoder has up to about 12% fewer errors than Sionna's.
    error = math.hypot(standard_error(best), standard_error(stock))
    assert abs(stock.bler - 1.06 * best.bler) < 0.06 * best.bler + SIGMAS * error


@pytest.mark.long
def test_the_readmes_design_is_no_dearer_than_one_by_hand(capsys):
    best = run_json(capsys, f"{line(README)} --any-powers --arrival aligned")[0]
    assert best["energy_per_bit_db"] <= 5.5
    for seed in 2, 3:
        assert_measures_again(capsys, best, seed)


GRID = "--scheme ir --bits 64 --pusch --prbs 4 1 --symbols 4 8 --rv 0 2 --crc crc16 --decoder fast"
GRID += " --seed 1 --rx-antennas 2 --rel-error 0.3"


@pytest.mark.parametrize(
    ("more", "layers"), [("", 1), ("--layers 2", 1), ("--layers 2 --no-total-power", 2)]
)
def test_the_budget_is_the_arithmetic_of_an_engineer(capsys, more, layers):
    budget = "--path-loss-db 120 --noise-figure-db 7 --max-power-dbm 26"
    (found,) = run_json(capsys, f"simulate {GRID} --powers-db 0 9 {budget} {more}")
    hertz, seconds = 12 * 30e3 * np.array([4, 1]), np.array([4, 8]) / 28e3
    dbm = np.array([0, 9]) + 120 - 174 + 7 + 10 * np.log10(layers * hertz)
    assert found["powers_dbm"] == pytest.approx(dbm)
    assert found["max_path_loss_db"] == pytest.approx(120 + 26 - dbm.max())
    joules = 10 ** (dbm / 10 - 3) * seconds @ [1, found["rounds_distribution"][1]]
    assert found["energy_uj"] == pytest.approx(1e6 * joules)


@pytest.mark.parametrize("job", ["calibrate", "simulate --csi perfect"])
def test_the_limit_bounds_each_round_on_its_own_band(capsys, job):
    """The narrow round may be 6 dB stronger over the noise, and here it needs that."""
    line = f"{job} {GRID} --target 1e-4 --csi perfect --path-loss-db {123 + 2 * ('sim' in job)}"
    (found,) = run_json(capsys, line)
    wide_cap = 23 - (123 + 2 * ("sim" in job) - 169 + 10 * math.log10(48 * 30e3))
    assert max(found["powers_dbm"]) <= 23 + 1e-6 and found["powers_db"][1] > wide_cap + 1


@pytest.mark.slow
def test_a_target_out_of_reach_says_by_how_much_and_that_loss_will_do():
    link = SMALL | {"symbols": 4, "rounds": 2, "modulation": "qpsk", "rv": [0, 3]}
    with pytest.raises(InfeasibleError, match=r"out of reach by [\d.]+ dB") as refusal:
        design_link(**link, path_loss_db=145)
    greatest = float(str(refusal.value).split()[-2])
    assert max(design_link(**link, path_loss_db=greatest - 0.4).powers_dbm) <= 21.5 + 1e-6
    with pytest.raises(InfeasibleError):
        design_link(**link, path_loss_db=greatest + 0.6)


def test_python_takes_a_budget_wherever_there_is_a_grid():
    best = design_link(**SMALL, symbols=4, rounds=1, modulation="qpsk")
    found = calibrate(best.controller, 0.05, path_loss_db=100, rel_error=0.2, seed=1)
    assert found.powers_dbm[0] == pytest.approx(found.powers_db[0] - 69 + 10 * math.log10(720e3))
    unknown = measure_bler(best.controller, max_power_dbm=20, rel_error=0.3, seed=1)
    assert unknown.powers_dbm is None
    assert unknown.max_path_loss_db == pytest.approx(
        189 - best.powers_db[0] - 10 * math.log10(720e3)
    )
    with pytest.raises(ValueError, match="path_loss_db needs a grid"):
        measure_bler(small_link("ir", [0, 0]), path_loss_db=100)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--feedback-time 0.1", "--feedback-time conflicts with --nr"),
        ("--scs-khz 120", "--scs-khz must be one of 15, 30, 60 with a --ue-capability of 2"),
        ("--scs-khz 240 --ue-capability 1", "--scs-khz must be one of 15, 30, 60, 120"),
        ("--ue-capability 3", "--ue-capability must be"),
        ("--crc crc11", "--crc must be left out, or the standard's crc16"),
        ("--modulation 1024qam", "--modulation must be one of qpsk"),
        ("--cyclic-prefix none", "--cyclic-prefix must be normal"),
        ("--pilot-symbols 1", "--pilot-symbols must be where TS 38.211"),
        ("--symbols 15", "symbols"),
        ("--deadline-ms 0.05", "--deadline-ms must be at least 0.1072"),
        ("--rounds 3", "--deadline-ms must be at least"),
        ("--bits 8000", "--prbs must be more"),
        ("--max-power-db 9 --max-power-dbm 23", "--max-power-db conflicts with --max-power-dbm"),
        ("--path-loss-db -115", "check its sign"),
        ("--path-loss-db 3e11", "check that it is in dB"),
    ],
)
def test_what_the_standard_forbids_is_named(capsys, flags, cause):
    assert main(f"{line(SMALL)} {flags}".split()) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("simulate --bits 64 --channel-uses 64 --powers-db 0 --path-loss-db 100", "needs a grid"),
        ("simulate --bits 64 --prbs 1 --powers-db 30 --path-loss-db 120", "by 13.56 dB"),
        ("simulate --bits 64 --prbs 1 --powers-db 0 --nr", "--nr must be left out"),
        ("design --bits 64 --prbs 1 --target 0.1 --deadline-ms 1 --any-powers", "given with --nr"),
    ],
)
def test_a_setting_outside_its_place_is_named(capsys, flags, cause):
    assert main(flags.split()) == 2
    assert cause in capsys.readouterr().err
