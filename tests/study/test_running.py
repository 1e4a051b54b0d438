import json
import shutil
import sqlite3
import subprocess
import sys
import threading
import time
import tomllib
from contextlib import closing
from pathlib import Path

import pandas as pd
import psutil
import pytest
from distributed import LocalCluster

import sionna_harq
from sionna_harq import (
    LinkConfig,
    measure_bler,
    plot_study,
    run_study,
)
from sionna_harq.cli import main
from sionna_harq.study import folder

STUDY = {
    "scheme": "chase",
    "rounds": 2,
    "target": [1e-3, 1e-6, 1e-12],
    "max_power_db": 50,
    "bits": 64,
    "channel_uses": 64,
    "decoder": "fast",
    "rel_error": 0.02,
    "seed": 1,
}
DESIGNS = {"job": "allocate", "scheme": ["arq", "ir"], "rounds": 2, "rate_nats": 1}
DESIGNS["target"] = [1e-3, 1e-5]


def numbers(out):
    return pd.read_csv(out / "results.csv").drop(columns="seconds").to_csv()


def command(tmp_path, study):
    (tmp_path / "s.toml").write_text("\n".join(f"{k} = {json.dumps(v)}" for k, v in study.items()))
    return ["study", str(tmp_path / "s.toml"), "--out", str(tmp_path / "out")]


def packets(out):
    return pd.read_csv(out / "results.csv").packets.sum() if (out / "results.csv").exists() else 0


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def workers_of(process):
    children = psutil.Process(process.pid).children()
    return [child for child in children if "LokyProcess" in " ".join(child.cmdline())]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    out = tmp_path_factory.mktemp("finished")
    run_study(STUDY, out)
    return out


def test_a_row_is_what_measure_bler_gives_with_the_points_seed(finished):
    table = pd.read_csv(finished / "results.csv")
    assert table.status.tolist() == ["done", "done", "infeasible"]
    assert "least max_power_db" in table.reason[2] and "sionna-harq" in table.versions[0]
    row, link = (
        table.iloc[1],
        {name: STUDY[name] for name in ("scheme", "rounds", "bits", "channel_uses")},
    )
    harq = LinkConfig(**link, target=1e-6, max_power_db=50)
    direct = measure_bler(harq, rel_error=0.02, seed=int(row.point_seed))
    assert (row.bler_low, row.bler_high) == pytest.approx(direct.bler_ci, rel=1e-9, abs=0)
    assert row.packets == direct.packets


def test_only_what_is_missing_is_run(finished, tmp_path, ran):
    run_study({**STUDY, "target": 1e-6, "rel_error": 0.05}, tmp_path)
    run_study(STUDY, tmp_path)
    assert numbers(tmp_path) == numbers(finished)
    assert len({(task.seed, task.name) for task in ran}) == len(ran)
    ran.clear()
    run_study(STUDY, tmp_path)
    assert not ran
    run_study({**STUDY, "target": 1e-6, "rel_error": 0.5, "nack_to_ack": 1e-5}, tmp_path)
    assert [task.name for task in ran] == ["start", "chunk 0 of 1024 packets"]


@pytest.mark.slow
def test_a_run_killed_three_times_and_finished_by_workers_of_which_one_dies(finished, tmp_path):
    line, out = [sys.executable, "-m", "sionna_harq", *command(tmp_path, STUDY)], tmp_path / "out"
    for ready in [
        lambda: (out / "work.sqlite").exists(),
        lambda: (out / "results.csv").exists(),
        lambda: packets(out) > 0,
    ]:
        with subprocess.Popen(line) as process:
            wait_for(ready)
            process.kill()
    assert "unfinished" in numbers(out) and len(plot_study(out)) == 10
    with subprocess.Popen([*line, "--workers", "2"], stdout=subprocess.DEVNULL) as process:
        wait_for(lambda: workers_of(process))
        workers_of(process)[0].kill()
    assert process.returncode == 0 and numbers(out) == numbers(finished)


def test_workers_end_with_their_parent(tmp_path):
    study = STUDY | {"job": "calibrate", "rel_error": 0.001, "max_packets": 10**9, "target": 1e-3}
    line = [sys.executable, "-m", "sionna_harq", *command(tmp_path, study), "--workers", "1"]
    with subprocess.Popen(line, stderr=subprocess.DEVNULL) as process:
        wait_for(lambda: workers_of(process))
        (worker,) = workers_of(process)
        wait_for(lambda: worker.cpu_times().user > 2)
        process.kill()
    wait_for(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE)


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker(finished, tmp_path):
    local = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, memory_limit=0, **local) as cluster:
        killed = []

        def kill_a_busy_worker():
            states = cluster.scheduler.workers
            wait_for(lambda: packets(tmp_path) and any(w.processing for w in states.values()))
            busy = max(states.values(), key=lambda worker: len(worker.processing))
            killed.append(cluster.workers[busy.name].pid)
            psutil.Process(killed[0]).kill()

        killer = threading.Thread(target=kill_a_busy_worker, daemon=True)
        killer.start()
        run_study(STUDY, tmp_path, scheduler=cluster.scheduler_address)
        assert killed and numbers(tmp_path) == numbers(finished)

        with cluster.get_client() as client:
            client.wait_for_workers(2)
            client.run(exec, "from sionna_harq import installed; installed.VERSION = '0.0.1'")
        with pytest.raises(ValueError, match=f"sionna-harq {sionna_harq.__version__}, got 0.0.1"):
            run_study(DESIGNS, tmp_path, scheduler=cluster.scheduler_address)
        address = cluster.scheduler_address
    with pytest.raises(OSError, match="cannot reach a Dask scheduler"):
        run_study(DESIGNS, tmp_path, scheduler=address)


def test_twin_points_share_their_chunks(finished, tmp_path):
    rows = run_study({**STUDY, "target": 1e-6, "rel_error": [0.05, 0.02]}, tmp_path)
    expected = pd.read_csv(finished / "results.csv").packets[1]
    assert rows[0]["packets"] < rows[1]["packets"] == expected


def test_a_calibrated_point(tmp_path):
    study = {**STUDY, "job": "calibrate", "target": 1e-4, "rel_error": 0.1, "round_time": 1}
    (row,) = run_study(study, tmp_path)
    assert row["bler_high"] <= 1e-4 and row["delay_mean_ms"] == pytest.approx(row["mean_rounds"])


def test_allocate_loads_no_backend_and_survives_a_full_disk(tmp_path):
    line = command(tmp_path, {**DESIGNS, "target": [10.0**-e for e in range(2, 12)]})
    code = f"""
import resource, sys
from sionna_harq.cli import main
free = resource.getrlimit(resource.RLIMIT_FSIZE)
resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, free[1]))
assert main({line}) == 2
resource.setrlimit(resource.RLIMIT_FSIZE, free)
assert 0 < open({line[-1]!r} + "/results.csv").read().count(",done,") < 20
assert main({line}) == 0
assert not {{"tensorflow", "torch", "keras", "sionna"}} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "finished work is kept" in done.stderr and "20 done" in done.stdout


@pytest.mark.filterwarnings("ignore:the store was damaged")
@pytest.mark.parametrize("name", ["results.csv", "study.json", "work.sqlite"])
def test_a_torn_file_loses_no_result(tmp_path, name):
    rows = run_study(DESIGNS, tmp_path)
    data = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(data[: len(data) * 2 // 3])
    assert run_study(DESIGNS, tmp_path) == rows


def test_a_chunk_that_comes_twice_counts_once_and_a_second_run_is_refused(tmp_path):
    with folder.opened(tmp_path) as store:
        store.put("", "chunk", 1)
        store.put("", "chunk", 2)
        assert store.get("", "chunk") == 1
        with pytest.raises(OSError, match="another run"):
            run_study(DESIGNS, tmp_path)


def restored(name, out):
    stored = Path(__file__).parent / name
    shutil.copy(stored / "study.json", out)
    shutil.copy(stored / "results.csv", out)
    with closing(sqlite3.connect(out / "work.sqlite")) as database:
        database.executescript((stored / "work.sql").read_text())
    return stored


def test_a_half_finished_folder_of_format_1_resumes(tmp_path, ran):
    stored = restored("format_1_half", tmp_path)
    rows = pd.DataFrame(run_study(stored / "study.toml", tmp_path))
    before, whole = (pd.read_csv(stored / name) for name in ("results.csv", "finished.csv"))
    assert before.status.tolist() == ["done", "unfinished", "unfinished"]
    assert (rows.status == "done").all() and rows.bler[0] == before.bler[0]
    assert (len(ran[0].policy.powers_db), ran[0].name) == (2, "chunk 1 of 1024 packets")
    # Two runs to +-6% differ by a standard error of at most 4.3%.
    assert rows.bler.tolist() == pytest.approx(whole.bler.tolist(), rel=4 * 0.043, abs=0)


def test_a_folder_of_format_1_needs_no_work(tmp_path, ran):
    stored = restored("format_1", tmp_path)
    run_study(tomllib.loads((stored / "study.toml").read_text()) | {"decoder": "sionna"}, tmp_path)
    expected = pd.read_csv(stored / "results.csv")
    expected.loc[expected.bler.isna(), "estimator"] = None  # none ran there
    # What the asymptote could not meet is asked of the exact model, which measures nothing.
    expected = expected.drop(columns=["point_seed", "versions"])
    expected.loc[1, "reason"] = expected.reason[1].replace("asymptotic", "exact")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "results.csv")[expected.columns], expected)
    assert [task.link for task in ran] == [None]


def test_folders_that_are_not_ours_are_left_alone(tmp_path, capsys):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(ValueError, match="no study wrote"):
        run_study(DESIGNS, tmp_path)
    assert main(["plot", str(tmp_path)]) == 2
    (tmp_path / "study.json").write_text('{"format": 99}')
    with pytest.raises(ValueError, match="format 1, got 99"):
        run_study(DESIGNS, tmp_path)
    assert (tmp_path / "results.csv").read_text() == "mine"


def test_plot(tmp_path, capsys):
    assert main(command(tmp_path, DESIGNS)) == 0
    assert main(["plot", str(tmp_path / "out"), "--x", "scheme"]) == 0
    assert (tmp_path / "out" / "power.pdf").read_bytes().startswith(b"%PDF")
    assert main(["plot", str(tmp_path / "out"), "--x", "bits"]) == 2
    assert "swept setting (scheme, target)" in capsys.readouterr().err
