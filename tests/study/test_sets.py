"""Studies on recorded sets."""

import numpy as np
import pytest

from sionna_harq import fading, run_study
from sionna_harq.study.grid import expand
from tests.sets import rows_of

pytestmark = pytest.mark.filterwarnings("ignore")
STUDY = 'channel_file = "{}"\nbits = 64\nprbs = 1\nsnr_db = [15, 25]\nrel_error = 0.2\n'
FIGURES = "bler", "bler_low", "bler_high", "rows_error", "worst_rows", "packets"


def run(folder, name, seed, out="out", **more):
    np.savez(folder / name, **rows_of(fading.TDL("A30"), 300, seed))
    (folder / "study.toml").write_text(STUDY.format(name) + "seed = 1\n")
    return run_study(folder / "study.toml", folder / out, progress=False, **more)


def figures(rows, *more):
    return [[row[name] for name in (*FIGURES, *more)] for row in rows]


def test_a_set_is_found_beside_the_study_and_known_by_its_content(tmp_path):
    first, renamed = run(tmp_path, "a.npz", 0), run(tmp_path, "b.npz", 0)
    assert figures(first, "seconds") == figures(renamed, "seconds")
    assert renamed[0]["channel_file"].endswith("b.npz") and first[0]["rows_error"] > 0
    assert figures(run(tmp_path, "b.npz", 1)) != figures(first)


@pytest.mark.slow
def test_a_cluster_needs_no_file(tmp_path):
    from distributed import LocalCluster

    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        remote = run(tmp_path, "a.npz", 0, "remote", scheduler=cluster.scheduler_address)
    assert figures(remote) == figures(run(tmp_path, "a.npz", 0))


def test_a_k_factor_that_rician_fading_shares_stays_its_own():
    link = {"bits": 64, "prbs": 1, "snr_db": 0}
    taps = {"tap_delays_ns": [0, 50], "tap_powers_db": [0, 0]}

    def shares(study):
        return [point.link.law.direct_power for point in expand(link | study)[0]]

    assert shares({"fading": ["rician", "tdl"], "k_factor_db": 0} | taps) == [0.5, 0]
    cases = [{"fading": "rician", "k_factor_db": 0}, taps | {"k_factor_db": 0}]
    assert shares({"case": cases}) == [0.5, 0.25]
