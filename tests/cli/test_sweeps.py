"""MCSs, sweeps of the SNR, and the SNR that a target needs."""

import csv
from pathlib import Path

import pytest

from sionna_harq import plot_study, run_study
from sionna_harq.cli import commands, main
from sionna_harq.report.tables import print_study
from sionna_harq.study.reading import read
from tests.cli.test_channels import records

LINK = "--bits 64 --channel-uses 64 --decoder fast --seed 1"
STUDIES = Path(__file__).parents[2] / "examples" / "studies"


def test_a_sweep_of_two_schemes_with_its_files(capsys, tmp_path):
    files = f"--csv {tmp_path}/a.csv --plot {tmp_path}/a.png"
    line = f"simulate --scheme chase ir --rv 0 2 --snr-db -0.1 0.2 --step-db 0.1 {LINK}"
    found = records(capsys, f"{line} {files}")
    assert [(r["scheme"], r["powers_db"]) for r in found] == [
        (scheme, [snr, snr]) for scheme in ("chase", "ir") for snr in (-0.1, 0, 0.1, 0.2)
    ]
    assert all(r["throughput_share"] == (1 - r["bler"]) / r["mean_rounds"] for r in found)
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert [float(row["bler"]) for row in rows] == pytest.approx([r["bler"] for r in found])
    assert (tmp_path / "a.png").stat().st_size and main(line.split()) == 0
    lines = capsys.readouterr().out.splitlines()
    assert max(map(len, lines)) <= 100 and sum("%" in line for line in lines) == 9


def test_a_schedule_gives_the_ratios(capsys):
    (own,) = records(capsys, f"simulate --powers-db 3 9 --snr-db 1 {LINK}")
    design = f"simulate --rounds 2 --target 1e-3 {LINK}"
    (paper,), (moved,) = records(capsys, design), records(capsys, f"{design} --snr-db 0")
    assert own["powers_db"] == [1, 7] and moved["target"] is None
    assert moved["powers_db"][1] == pytest.approx(paper["powers_db"][1] - paper["powers_db"][0])


def test_ctrl_c_keeps_the_finished_points(capsys, tmp_path, monkeypatch):
    def finish(work, *more, real=commands.Work.finish):
        if work.point.link.snr_db == 2:
            raise KeyboardInterrupt
        return real(work, *more)

    monkeypatch.setattr(commands.Work, "finish", finish)
    assert main(f"simulate --snr-db 0 1 2 3 {LINK} --csv {tmp_path}/a.csv --json".split()) == 130
    assert capsys.readouterr().out.count('"snr_db"') == 2
    assert len((tmp_path / "a.csv").read_text().splitlines()) == 3


def test_equal_power_gives_the_snr_that_a_target_needs(capsys):
    line = f"--scheme chase --rounds 2 --rel-error 0.05 {LINK}"
    (found,) = records(capsys, f"calibrate --equal-power --target 1e-4 {line}")
    assert found["powers_db"] == [found["snr_db"]] * 2 and found["bler_ci"][1] <= 1e-4
    (below,) = records(capsys, f"simulate --snr-db {found['snr_db'] - 0.8} {line}")
    assert below["bler_ci"][0] > 1e-4


def test_a_study_steps_through_the_snr(tmp_path, capsys):
    study = {"mcs": [0, 9], "prbs": 2, "snr_db": [0, 4], "step_db": 2, "decoder": "fast"}
    rows = run_study(study, tmp_path)
    assert [(row["snr_db"], row["bits"]) for row in rows] == [
        (snr, bits) for snr in (0, 2, 4) for bits in (72, 408)
    ]
    assert tmp_path / "share.png" in plot_study(tmp_path)
    print_study(rows, ["snr_db", "mcs"])
    assert f"{rows[-1]['throughput_share']:.1%}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("index", "bits", "required"), [(2, 1352, -2.3), (16, 9224, 10.1), (20, 12040, 12.3)]
)
def test_the_pusch_test_points(index, bits, required, capsys):
    keys = read(STUDIES / "pusch.toml")[0]
    (case,) = (case for case in keys.pop("case") if case["mcs"] == index)
    keys |= case | {"snr_db": required, "max_packets": 300, "pusch": ""}
    del keys["step_db"]
    flags = " ".join(f"--{key.replace('_', '-')} {value}" for key, value in keys.items())
    (found,) = records(capsys, "simulate " + flags.translate({ord(c): None for c in "[],"}))
    assert found["bits"] == bits and found["throughput_share_ci"][0] > 0.7


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("--mcs 29 --prbs 4", "--mcs must be 0 to 28"),
        ("--mcs 2 --prbs 4 --bits 900", "whose block must hold them"),
        ("--mcs 2 --prbs 4 --modulation qpsk", "--mcs conflicts with --modulation"),
        ("--mcs 2", "prbs"),
        ("--mcs 0 --prbs 1 --symbols 1", "allocation is too small"),
        (f"{LINK} --mcs-table 2", "--mcs-table"),
        ("--bits 9000 --channel-uses 9000 --crc crc6", "transport block"),
        (f"{LINK} --step-db 0", "--step-db must be positive"),
        (f"{LINK} --step-db 1e-3", "at most 1,000 points, got 5,001"),
        (f"{LINK} --snr-db 9 --step-db 1", "--snr-db must be a start and then an end"),
        (f"{LINK} --max-power-db 4", "--max-power-db"),
        (f"{LINK} --equal-power", "belongs to calibrate"),
        (f"{LINK} --csv /no/such/folder.csv", "--csv: cannot write"),
    ],
)
def test_bad_flags_are_named(flags, named, capsys):
    assert main(f"simulate --snr-db 0 5 {flags}".split()) == 2
    assert named in capsys.readouterr().err
