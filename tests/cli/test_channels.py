"""The fading, time and grid flags, in commands and in studies."""

import json

import pytest

from sionna_harq import plot_study, run_study
from sionna_harq.cli import main
from tests.reference import FADING_BLER

GRID = "--subcarriers 40 --symbols 6 --pilot-symbols 2"
TDL = f"--bits 288 --fading tdl-a --delay-spread-ns 100 --doppler-hz 10 --rx-antennas 2 {GRID}"
QUICK = "--decoder fast --seed 1"


def records(capsys, line):
    assert main([*line.split(), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_the_round_interval_follows_the_times(capsys):
    line = f"simulate --scheme ir --powers-db 10 11 14 {TDL} {QUICK}"
    (timed,) = records(capsys, f"{line} --feedback-time {1 - 6 / 30}")
    assert timed["bler"] == pytest.approx(FADING_BLER[5]["bler"], rel=4 * 0.055)
    assert timed["bler"] == records(capsys, f"{line} --round-interval-ms 1")[0]["bler"]
    assert timed["channel"]["round_interval"] == pytest.approx(1e-3)


def test_a_target_on_tdl_is_the_papers_schedule_if_that_is_named(capsys, tmp_path):
    line = f"simulate --rounds 2 --target 1e-2 {TDL} {QUICK} --rel-error 0.3"
    line += " --model asymptotic --round-interval-ms 1"
    (found,) = records(capsys, line)
    assert found["outage_per_round"] is found["saved_vs_open_loop_db"] is None
    assert any("another channel" in note for note in found["notes"])
    assert main([*line.split(), "--plot", str(tmp_path / "a.png")]) == 0
    assert "no formula" in capsys.readouterr().out


def test_a_study_sweeps_laws_with_their_own_settings_and_resumes(tmp_path):
    study = {"bits": 64, "subcarriers": 32, "symbols": 3, "pilot_symbols": [0], "scheme": "chase"}
    study |= {"fading": ["rician", "tdl-c300"], "k_factor_db": 3, "doppler_hz": [0, 300]}
    study |= {"round_interval_ms": 2, "powers_db": [12, 14], "decoder": "fast", "seed": 1}
    run_study(study | {"rel_error": 0.3}, tmp_path / "a")
    rows, whole = (run_study(study | {"rel_error": 0.15}, tmp_path / name) for name in "ab")
    assert [row["bler"] for row in rows] == [row["bler"] for row in whole]
    assert [(row["fading"], row["doppler_hz"]) for row in rows] == [
        ("rician", None),
        ("tdl-c300", 0),
        ("tdl-c300", 300),
    ]
    assert len(plot_study(tmp_path / "a")) == 10


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("--correlation 1.5", "--correlation"),
        ("--fading nakagami --nakagami-m 0.4", "--nakagami-m"),
        ("--fading rician", "--k-factor-db"),
        ("--k-factor-db 3", "--k-factor-db"),
        ("--doppler-hz 10", "--doppler-hz"),
        ("--fading tdl-f", "--fading"),
        ("--fading tdl-a30", "needs a grid"),
        (f"--fading tdl-a30 --doppler-hz -1 {GRID}", "--doppler-hz"),
        (f"--fading tdl-a30 --delay-spread-ns 30 {GRID}", "--delay-spread-ns"),
        (f"--fading tdl-a30 --round-interval-ms 0.1 {GRID}", "--round-interval-ms"),
        ("--subcarriers 40 --symbols 6 --pilot-symbols 6", "--pilot-symbols"),
        ("--subcarriers 40 --symbols 5 --csi ls", "--csi"),
        ("--subcarriers 41 --symbols 5", "--channel-uses"),
        ("--symbols 5", "--symbols"),
    ],
)
def test_bad_flags_are_named(flags, named, capsys):
    assert main(f"simulate --powers-db 5 5 --bits 288 --channel-uses 200 {flags}".split()) == 2
    assert named in capsys.readouterr().err
