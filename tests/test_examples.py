import json
import math
import runpy
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parent.parent


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "examples")


def example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))["main"]


def test_demo(capsys):
    results = example("demo")(rel_error=0.5)
    assert [round(result.bler / 1e-5) > 50 for result in results] == [False, False, False, True]
    assert "IR, 3GPP rv 0, 2" in capsys.readouterr().out and Path("demo.png").exists()


def test_own_loop():
    for rates in example("own_loop")(batch_size=32).values():
        assert rates[0] == 1 and rates[-1] < 0.2


def test_paper_figures():
    lines = example("paper_figures")()["average_power"].lines
    at_1e_7 = {line.get_label(): line.get_ydata()[2] for line in lines}
    assert at_1e_7["IR, 3 rounds"] == pytest.approx(14.19, abs=0.01)  # the paper's "15 dB"
    assert at_1e_7["open loop"] == pytest.approx(10 * math.log10(math.expm1(1) / 1e-7))
    assert len(list(Path().glob("*.png"))) == 5


def test_meeting_the_target():
    paper, calibrated = example("meeting_the_target")("a.png", [1e-6, 1e-3], 0.3, "fast")
    assert calibrated[0].bler_ci[1] <= 1e-6 < paper[0].bler_ci[0] and Path("a.png").exists()


def test_protocol_costs():
    genie, lossy = example("protocol_costs")(("genie, perfect feedback", "NACK to ACK 1e-3"), 0.2)
    assert lossy > genie + 5


def test_doppler():
    (paper,), (calibrated,) = example("doppler")("a.png", [10], 0.3)
    assert calibrated.bler_ci[1] <= 1e-5 < paper.bler_ci[0] / 100 and Path("a.png").exists()


def test_pusch():
    reached = example("pusch_test_points")(max_packets=64, step_db=4)
    assert -7 < reached[2] < -2.3 and 5 < reached[16] < 10.1 and 7 < reached[20] < 12.3


def test_polar_or_ldpc():
    assert all(1.5 < gap < 6 for gap in example("polar_or_ldpc")(rel_error=0.3).values())


@pytest.mark.filterwarnings("ignore:the (BLER|run)")
def test_uplink():
    rounds = example("uplink")(drops=16, max_packets=128)
    assert len(rounds) == 4 and all(1 < mean < 2 for mean in rounds)


def test_learned_receiver():
    before, after = example("learned_receiver")(steps=40)
    assert after < 0.3 and before > 0.9


def test_sim_ber_curves():
    curves = example("sim_ber_curves")(batch_size=64, points=1, runs=1)
    assert curves[1][0] > curves[2][0] > curves[4][0] and Path("sim_ber.png").exists()


def test_learned_schedule():
    learned, best = example("learned_schedule")()
    assert learned.average_power_db == pytest.approx(best.average_power_db, abs=0.1)
    assert learned.outage_per_round[-1] <= best.target and max(learned.powers_db) <= 22


@pytest.mark.filterwarnings("ignore:.*non-interactive")
def test_tutorial():
    names = {}
    for cell in json.loads((ROOT / "examples" / "tutorial.ipynb").read_text())["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]).replace("REL_ERROR = 0.1", "REL_ERROR = 0.3"), names)
    assert names["real"].bler_ci[1] <= 1e-6 < names["paper"].bler


def test_slot_loop():
    large, small = example("slot_loop")(slots=320)
    assert 0.4 < large["bits a channel use"] < 2 and 0.4 < small["bits a channel use"] < 2
    assert max(large["lost"], small["lost"]) < 0.2


def test_multi_cell():
    equal, rising = example("multi_cell")("a.png", slots=40, runs=2).values()
    assert equal["summary"].energy == pytest.approx(equal["summary"].mean_rounds)
    assert rising["summary"].energy > 1.1 * rising["summary"].mean_rounds and Path("a.png").exists()
    assert 0.02 < rising["summary"].bler_per_round[0] < 0.6 and rising["summary"].throughput > 3000


def test_graded_nacks():
    savings = example("graded_nacks")("a.png", (1, 2), 1e-2, 0.2)
    assert (
        savings["ideal code, independent rounds"][1] < 1 < savings["ideal code, one flat fade"][1]
    )
    assert (
        0.3 < savings["5G LDPC, one flat fade"][1] < savings["ideal code, one flat fade"][1] + 0.3
    )


@pytest.mark.long
def test_deadline():
    found = {key: own[0] for key, own in example("deadline")("a.png", [3], 1e-3, 0.3).items()}
    for way in "with repetitions", "without":  # only FDD has time for a second round
        assert found["energy", "FDD", way] < found["energy", "TDD, DDDSU", way] - 2
    assert found["coverage", "FDD", "with repetitions"] > found["coverage", "FDD", "without"] + 1


def test_every_example_is_in_the_index_and_tested():
    index, tests = (ROOT / "docs/examples.md").read_text(), Path(__file__).read_text()
    in_a_process = (ROOT / "tests/phy/test_ray_tracer.py").read_text()
    for name in {path.stem for path in ROOT.glob("examples/*.py")} - {"renew_notebook"}:
        assert f"{name}.py" in index
        assert f'example("{name}")' in tests or f"{name}.py" in in_a_process
