"""A study loses no file of the user's, and survives damage to its own."""

import sqlite3
import sys
import tomllib
import warnings
from contextlib import closing

import pandas as pd
import pytest
from distributed import LocalCluster

from sionna_harq import plot_study, run_study
from sionna_harq.study import folder
from tests.study.test_running import DESIGNS, STUDY, restored


def test_files_that_the_user_changed_are_kept(tmp_path):
    rows = run_study(DESIGNS, tmp_path)
    assert plot_study(tmp_path) == plot_study(tmp_path) and run_study(DESIGNS, tmp_path) == rows
    assert not list(tmp_path.glob("*kept*"))
    mine = {"results.csv": (tmp_path / "results.csv").read_text() + "mine", "power.png": "mine"}
    mine["study.json"] = '{"format": 1}'
    for name, text in mine.items():
        (tmp_path / name).write_text(text)
    with pytest.raises(ValueError, match=r"whole study\.json"):
        plot_study(tmp_path)
    with pytest.warns(UserWarning, match="it is now .*-kept-1") as caught:
        assert run_study(DESIGNS, tmp_path) == rows and plot_study(tmp_path)
    assert len(caught) == 3
    assert {name: (tmp_path / name.replace(".", "-kept-1.")).read_text() for name in mine} == mine


@pytest.mark.parametrize("name", ["start", "chunk 0 of 1024 packets"])
@pytest.mark.parametrize("damage", ["substr(result, 1, 40)", "'{}'", "x'ff00'"])
def test_a_damaged_record_is_redone(tmp_path, name, damage):
    study = {**STUDY, "target": 1e-3, "rel_error": 0.2}
    (row,) = run_study(study, tmp_path)
    with closing(sqlite3.connect(tmp_path / "work.sqlite")) as database, database:
        database.execute(f"UPDATE work SET result = {damage} WHERE name = ?", (name,))
    with pytest.warns(UserWarning, match="could not be read .*, so it is redone"):
        assert run_study(study, tmp_path)[0]["bler"] == row["bler"]


def test_work_on_the_wrong_base_graph_is_redone_and_its_figures_kept(tmp_path):
    stored = restored("format_1_graph", tmp_path)
    with pytest.warns(UserWarning) as caught:
        rows = run_study(stored / "study.toml", tmp_path)
    assert any("rows 1 is redone, since its base graph" in str(w.message) for w in caught)
    old = pd.read_csv(stored / "results.csv")
    assert pd.read_csv(tmp_path / "superseded.csv").bler.tolist() == [old.bler[0]]
    assert rows[0]["bler"] < old.bler[0] / 1.2 and rows[1]["bler"] == old.bler[1]
    assert (rows[0]["base_graph"], rows[0]["lifting_size"]) == ("bg2", 40)


def test_workers_with_a_path_object_in_sys_path(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path, tmp_path])
    assert len(run_study(DESIGNS, tmp_path, workers=2)) == 4


@pytest.mark.filterwarnings("ignore:.*no workers yet")
def test_an_adaptive_cluster_that_starts_empty(tmp_path):
    local = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, threads_per_worker=1, **local) as cluster:
        cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=100)
        assert len(run_study(DESIGNS, tmp_path, scheduler=cluster.scheduler_address)) == 4


@pytest.mark.parametrize(
    ("name", "redone", "reason"),
    [
        ("qam", [1], "multiplied ARQ's rounds"),
        ("crc", [0], "left out the CRC's undetected errors"),
        ("slot", [], ""),
    ],
)
def test_wrong_rows_of_commit_7120259_are_measured_again_and_the_others_kept(
    tmp_path, name, redone, reason
):
    assert_only_these_are_redone(tmp_path, name, redone, reason)


OLD_DEFAULTS = {"layers": {"scheme": "arq", "total_power": False}}


def assert_only_these_are_redone(tmp_path, name, redone, reason):
    stored = restored(f"format_1_{name}", tmp_path)
    with warnings.catch_warnings(record=True, action="always") as caught:
        study = tomllib.loads((stored / "study.toml").read_text())
        run_study(study | OLD_DEFAULTS.get(name, {}), tmp_path)
    old, new = (pd.read_csv(path / "results.csv") for path in (stored, tmp_path))
    figures = ["bler", "packets", "average_power_db", "powers_db"]
    figures += ["point_seed"] * (name != "slot")  # whose ideal code draws nothing
    figures += ["bler_high"] * (name != "layers")  # whose rows are now known to be independent
    pd.testing.assert_frame_equal(new.drop(redone)[figures], old.drop(redone)[figures])
    assert (new.bler[redone] != old.bler[redone]).all() and not list(tmp_path.glob("*kept*"))
    if redone:
        marked = pd.read_csv(tmp_path / "superseded.csv")
        assert (
            marked.bler.equals(old.bler[redone].reset_index(drop=True))
            and reason in marked.reason[0]
        )
        assert any(reason in str(warning.message) for warning in caught)


def test_a_subset_sampler_of_commit_7120259_goes_on_to_a_smaller_error(tmp_path):
    stored = restored("format_1_qam", tmp_path)
    study = tomllib.loads((stored / "study.toml").read_text())
    (row,) = run_study(study | {"scheme": "ir", "modulation": "64qam", "rel_error": 0.15}, tmp_path)
    old = pd.read_csv(stored / "results.csv").iloc[3]
    assert row["point_seed"] == old.point_seed and row["packets"] > old.packets
    assert row["bler_low"] < old.bler_high and old.bler_low < row["bler_high"]


@pytest.mark.parametrize(
    ("name", "redone", "reason"),
    [
        ("erased", [0], "took erased bits for random errors"),
        ("layers", [1], "layers share their pilots"),
        ("design", [1], "did not see the channel estimate age"),
        ("jobs", [0, 2, 4, 6], "asymptote does not hold"),
    ],
)
def test_wrong_rows_of_commit_9eb86cc_are_measured_again_and_the_others_kept(
    tmp_path, name, redone, reason
):
    assert_only_these_are_redone(tmp_path, name, redone, reason)


def test_a_record_that_our_own_bug_cannot_read_is_kept(tmp_path):
    with folder.opened(tmp_path) as store:
        store.put("point", "start", {"bler": 0.25})
        with pytest.warns(UserWarning, match="AttributeError.*set_aside"):
            assert store.get("point", "start", lambda record: record.bler) is None
    with closing(sqlite3.connect(tmp_path / "work.sqlite")) as database:
        assert database.execute("SELECT result FROM set_aside").fetchall() == [('{"bler": 0.25}',)]


def test_a_study_that_rests_on_old_defaults_is_refused_with_the_lines_that_resume_it(tmp_path, ran):
    stored = restored("format_1_defaults", tmp_path)
    text, file = (stored / "study.toml").read_text(), tmp_path / "study.toml"
    file.write_text(text)
    with pytest.raises(ValueError, match="independent_rounds = true"):
        run_study(file, tmp_path)
    file.write_text(text := text + "independent_rounds = true\n")
    with pytest.raises(ValueError, match="defaults that have changed") as refusal:
        run_study(file, tmp_path)
    assert (tmp_path / "results.csv").read_bytes() == (stored / "results.csv").read_bytes()
    lines = str(refusal.value).splitlines()[1:]
    assert [line.split()[0] for line in lines] == ["rv", "crc", "total_power"]
    file.write_text(text + "\n".join(lines))
    rows = run_study(file, tmp_path)
    assert [row["bler"] for row in rows] == pd.read_csv(stored / "results.csv").bler.tolist()
    assert not ran and not list(tmp_path.glob("*kept*"))


def test_only_the_rows_of_commit_2fb81d7_that_a_fix_moves_are_measured_again(tmp_path, ran):
    stored = restored("format_1_moved", tmp_path)
    with pytest.warns(UserWarning, match="is redone"):
        new = pd.DataFrame(run_study(stored / "study.toml", tmp_path))
    old, marked = pd.read_csv(stored / "results.csv"), pd.read_csv(tmp_path / "superseded.csv")
    assert (new.bler == old.bler).tolist() == [True, False, True, False, True]
    assert marked.bler.tolist() == old.bler[[1, 3]].tolist()
    assert 'model = "asymptotic"' in marked.reason[0] and "late echoes" in marked.reason[1]
    assert new.throughput_share[4] > old.throughput_share_high[4]  # its process alone was run
    ran.clear()
    study = tomllib.loads((stored / "study.toml").read_text())
    study["case"] = [study["case"][0] | {"model": "asymptotic"}]
    assert [row["bler"] for row in run_study(study, tmp_path)] == old.bler[:2].tolist() and not ran
