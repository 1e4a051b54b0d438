"""Ordinary questions get true answers, mistakes get a note, and no file is lost."""

import csv
import errno
import io
import json
import math
import os
from pathlib import Path

import pandas as pd
import pytest
from scipy import optimize, stats
from sionna.phy.channel import OFDMChannel, RayleighBlockFading
from sionna.phy.mapping import Mapper
from sionna.phy.nr.utils import decode_mcs_index

from sionna_harq import (
    HARQController,
    HARQEncoder,
    OFDMAdapter,
    PowerAllocator,
    fading,
    measure_curve,
    plot_study,
    run_study,
    theory,
)
from sionna_harq.cli import main
from sionna_harq.nr import mcs
from sionna_harq.report import rows
from tests.channels import grid
from tests.cli.test_commands import run_json
from tests.helpers import small_link
from tests.study.test_running import DESIGNS

QUICK = "--decoder fast --estimator plain --max-packets 64 --seed 1"
SWEEP = f"simulate --scheme chase ir --rounds 2 --bits 64 --channel-uses 64 --snr-db 0 4 {QUICK}"


def test_rician_fading_gets_the_exact_outage_unless_the_asymptote_is_named(capsys):
    line = "allocate --rounds 1 --target 1e-3 --rate-bits 1 --fading rician --k-factor-db 20"
    line += " --rx-antennas 2"
    (row,) = run_json(capsys, line)
    gain = stats.ncx2(4, 400).ppf(1e-3) / 202
    assert (row["model"], row["powers_db"]) == (
        "exact",
        [pytest.approx(-10 * math.log10(gain), abs=2e-3)],
    )
    law = fading.Rician(20, rx_antennas=2)
    assert PowerAllocator("arq", 1, 1e-3, rate_bits=1, fading=law).powers_db == row["powers_db"]
    (named,) = run_json(capsys, f"{line} --model asymptotic")
    assert "too low" in named["notes"][0]
    assert main(f"{line} --correlation 0.5".split()) == 2
    assert "calibrate" in capsys.readouterr().err
    (named,) = run_json(capsys, f"{line} --correlation 0.5 --model asymptotic")
    assert "too low" in named["notes"][0]
    weak = theory.Scenario("ir", 1, fading=fading.Rician(-10, correlation=0.5))
    assert theory.design(weak, 2, 1e-7).model == "asymptotic"


def test_awgn_has_its_own_models(capsys):
    line = "allocate --target 1e-5 --bits 256 --channel-uses 200 --fading awgn"

    def margin(snr):
        spread = math.sqrt((1 - (1 + snr) ** -2) / 200)
        return math.log1p(snr) - 1.28 * math.log(2) - stats.norm.isf(1e-5) * spread

    (row,) = run_json(capsys, f"{line} --rounds 1 --model finite")
    assert row["powers_db"][0] == pytest.approx(
        10 * math.log10(optimize.brentq(margin, 1, 9)), abs=1e-3
    )
    arq, ir = run_json(capsys, f"{line} --rounds 2 --scheme arq ir")
    assert arq["average_power_db"] == pytest.approx(10 * math.log10(2**1.28 - 1), abs=1e-3)
    assert ir["average_power_db"] == pytest.approx(10 * math.log10(2 * (2**0.64 - 1)), abs=1e-3)
    assert ir["outage_per_round"] == [1, 0]
    assert ir["energy_per_bit_db"] == pytest.approx(ir["average_power_db"] - 10 * math.log10(1.28))


@pytest.mark.slow
def test_calibrate_names_the_true_floor_and_its_cause(capsys):
    link = (
        "--mcs 24 --mcs-table 2 --prbs 4 --pilot-symbols 2 11 --fading tdl-c --delay-spread-ns 100"
    )
    more = "--doppler-hz 200 --rx-antennas 4 --rounds 1 --target 1e-3 --decoder fast --seed 1"
    assert main(f"calibrate {link} {more}".split()) == 2
    said = capsys.readouterr().err
    assert "channel estimate" in said
    assert float(said.split("best BLER is ")[1].split()[0]) == pytest.approx(
        0.09, rel=4 * 0.05 / 1.96
    )


TDL = "--bits 64 --prbs 1 --fading tdl-a --powers-db 9"


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (f"{TDL} --delay-spread-ns 300e-9", "seconds were likely given"),
        (f"{TDL} --delay-spread-ns 0 --scs-khz 30000", "kilohertz"),
        ("--bits 64 --channel-uses 64 --powers-db 9 --round-time 0.0005", "seconds were likely"),
    ],
)
def test_a_likely_mistake_gets_a_note_before_the_run_and_in_its_result(capsys, flags, cause):
    assert main(f"simulate {flags} {QUICK} --json".split()) == 0
    out, err = capsys.readouterr()
    assert cause in err.splitlines()[0] and err.count(cause) == 1
    assert all(sum(cause in note for note in row["notes"]) == 1 for row in json.loads(out))


def test_studies_give_those_notes_too(tmp_path):
    with pytest.warns(UserWarning, match="seconds were likely"):
        found = run_study(
            DESIGNS | {"fading": "tdl-a", "delay_spread_ns": 3e-7, "model": "asymptotic"}, tmp_path
        )
    assert "seconds were likely" in found[0]["notes"]


def test_python_says_what_to_pass(tmp_path):
    model = RayleighBlockFading(1, 1, 1, 1)
    for part in model, OFDMChannel(model, grid()):
        with pytest.raises(ValueError, match=r"pass OFDMAdapter\(model, grid\)"):
            small_link("arq", [0], channel=part)
    with pytest.raises(ValueError, match="channel_model must be"):
        OFDMAdapter(OFDMChannel(model, grid()), grid())
    for name, kind in [("channel", fading.Rayleigh), ("mapper", Mapper)]:
        with pytest.raises(ValueError, match=f"{name} must be an instance"):
            small_link("arq", [0], **{name: kind})
    with pytest.raises(ValueError, match="encoder must be an instance"):
        HARQController(HARQEncoder, PowerAllocator.from_powers_db("arq", [0]))
    for call in [
        lambda huge: PowerAllocator.from_powers_db("arq", huge),
        lambda huge: HARQEncoder(64, 128, rv=huge),
        lambda huge: measure_curve(small_link("arq", [0]), snr_db=huge),
        lambda huge: run_study(DESIGNS | {"rounds": huge}, tmp_path),
    ]:
        with pytest.raises(ValueError, match="range"):
            call(range(10**12))


def test_no_file_is_replaced(tmp_path, capsys):
    table, plot = tmp_path / "a.csv", tmp_path / "a.png"
    table.write_text("rounds = 2")
    line = [*SWEEP.split(), "--csv", str(table), "--plot", str(plot)]
    assert main(line) == 0 and "it is now" in capsys.readouterr().err
    assert (tmp_path / "a-kept-1.csv").read_text() == "rounds = 2" and len(pd.read_csv(table)) == 4
    swept, drawn = table.read_text(), plot.read_bytes()
    assert main([*line, "--snr-db", "1", "2"]) == 0
    assert (tmp_path / "a-kept-2.csv").read_text() == swept
    assert (tmp_path / "a-kept-1.png").read_bytes() == drawn


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS])
def test_a_study_runs_where_there_are_no_locks(tmp_path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    with pytest.warns(UserWarning, match="has no locks"):
        assert run_study(DESIGNS, tmp_path) == run_study(DESIGNS, tmp_path)


def test_a_study_ends_while_a_spreadsheet_holds_its_results(tmp_path, monkeypatch):
    replace = Path.replace

    def as_windows_does(self, target):
        if Path(target).name == "results.csv":
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", as_windows_does)
    with pytest.warns(UserWarning, match="is in use"):
        run_study(DESIGNS, tmp_path)
    assert pd.read_csv(tmp_path / "results-new-1.csv").status.tolist() == ["done"] * 4


def test_transport_blocks_by_size_and_1024_qam(capsys):
    (row,) = run_json(capsys, f"simulate --bits 8456 --channel-uses 8374 --powers-db 30 {QUICK}")
    assert (row["code_blocks"], row["lifting_size"], row["crc"]) == (2, 208, "crc24a")
    line = f"simulate --mcs 23 --mcs-table 4 --prbs 1 --fading awgn --snr-db 22 32 {QUICK}"
    low, high = run_json(capsys, line)
    assert (low["modulation"], low["bler"], high["bler"]) == ("1024qam", 1, 0)
    for index in range(27):
        bits, rate = decode_mcs_index(index, table_index=4, is_pusch=False)
        assert mcs.modulation_and_rate(index, 4) == (int(bits), pytest.approx(float(rate)))


def test_cases_hold_settings_that_go_together(tmp_path):
    text = 'job = "allocate"\nrounds = [1, 2]\n[[case]]\nrate_nats = 1\ntarget = 1e-3\n'
    (path := tmp_path / "s.toml").write_text(
        text + "[[case]]\nrate_nats = 2\ntarget = [1e-4, 1e-5]\n"
    )
    found = {(row["rate_nats"], row["target"]) for row in run_study(path, tmp_path / "out")}
    assert found == {(1, 1e-3), (2, 1e-4), (2, 1e-5)} and plot_study(tmp_path / "out")
    path.write_text(text + "rounds = 3\n")
    with pytest.raises(ValueError, match="rounds is repeated"):
        run_study(path, tmp_path / "out")


def test_plot_takes_a_sweeps_csv_as_a_spreadsheet_saves_it(tmp_path, capsys):
    path = tmp_path / "a.csv"
    assert main([*SWEEP.split(), "--csv", str(path)]) == 0
    assert "throughput" in capsys.readouterr().out
    ours, saved = rows.read(path), io.StringIO()
    for line in csv.reader(path.read_text().splitlines()):
        cells = [c.replace(".", ",") if c.lstrip("-")[:1].isdigit() else c for c in line]
        csv.writer(saved, delimiter=";").writerow(
            c.upper() if c in ("True", "False") else c for c in cells
        )
    path.write_bytes(("sep=;\r\n" + saved.getvalue()).encode("utf-16"))
    keys = "scheme", "snr_db", "bler", "resolved", "outage_per_round"
    assert [[row[k] for k in keys] for row in rows.read(path)] == [
        [row[k] for k in keys] for row in ours
    ]
    assert rows.read(path)[-1]["point"] == {"scheme": "ir", "snr_db": 4}
    assert main(["plot", str(path)]) == 0 and (tmp_path / "a-bler.png").exists()


def test_energy_per_bit_counts_pilots_and_the_payload(capsys):
    link = "--bits 100 --crc crc16 --subcarriers 20 --symbols 6 --pilot-symbols 0 --powers-db 7"
    (row,) = run_json(capsys, f"simulate {link} {QUICK}")
    assert row["energy_per_bit_db"] == pytest.approx(7 + 10 * math.log10(20 * 6 / 100))
