"""Design for a deadline, against a search by hand and against its own command."""

import json
import shlex

import numpy as np
import pytest

from sionna_harq import design_link, measure_bler, plot_study, run_study
from sionna_harq.cli import main
from sionna_harq.design.candidates import Candidates
from sionna_harq.design.ranking import Ranking
from sionna_harq.measure.calibrator import Calibrator
from sionna_harq.study.points import Point
from sionna_harq.theory import InfeasibleError
from tests.cli.test_commands import run_json
from tests.helpers import SIGMAS, assert_agree

pytestmark = pytest.mark.filterwarnings("ignore:.*(level with)")
SMALL = {"bits": 64, "target": 1e-3, "deadline_ms": 0.3, "feedback_time": 0.08, "prbs": 2}
SMALL |= {"fading": "rayleigh", "rx_antennas": 2, "rel_error": 0.1, "seed": 1}
LINE = "design " + " ".join(f"--{name.replace('_', '-')} {value}" for name, value in SMALL.items())
HAND = (
    "design --bits 256 --target 1e-5 --deadline-ms 1 --feedback-time 0.14 --rx-antennas 2 --seed 1"
)
TDL = "--prbs 8 --pilot-symbols 0 --fading tdl-c300 --doppler-hz 100 --csi lmmse"


def assert_measures_again(capsys, row, seed):
    again = run_json(capsys, f"{' '.join(shlex.split(row['command'])[1:])} --seed {seed}")[0]
    assert again["bler"] < row["target"] + SIGMAS * np.ptp(again["bler_ci"]) / 3.92
    error = np.hypot(*(np.ptp(own["average_power_ci_db"]) / 3.92 for own in (row, again)))
    assert again["energy_per_bit_db"] == pytest.approx(
        row["energy_per_bit_db"], abs=SIGMAS * error + 1e-3
    )
    assert again["channel"] == {key: pytest.approx(value) for key, value in row["channel"].items()}


def test_the_rows_fit_the_deadline_and_are_verified(capsys, tmp_path):
    rows = run_json(capsys, f"{LINE} --plot {tmp_path / 'a.png'}")
    assert sorted(row["rounds"] for row in rows) == [1, 2, 3] and (tmp_path / "a.png").exists()
    assert rows[0]["bler_ci"][1] <= 1e-3 and "margin" in rows[0]
    assert [row["energy_per_bit_db"] for row in rows] == sorted(
        row["energy_per_bit_db"] for row in rows
    )
    for row in rows:
        delay = sum(row["symbols_per_round"]) / 28 + (row["rounds"] - 1) * 0.08
        assert row["delay_max_ms"] == pytest.approx(delay) and delay <= 0.3
        assert row["bler_ci"][1] <= 1e-3
    assert_measures_again(capsys, rows[0], 2)
    assert main(f"{LINE} --rounds 1".split()) == 0
    table = capsys.readouterr().out
    assert table.count("scheme ") == 2 and max(map(len, table.splitlines())) <= 100


def test_python_gets_a_controller_on_pusch_with_its_time_between_rounds():
    more = {
        "fading": "tdl-a30",
        "doppler_hz": 50,
        "pusch": True,
        "pilot_symbols": [0],
        "csi": "robust",
    }
    best = design_link(**SMALL | more, rounds=2, rv=[0, 2, 3, 1], modulation="qpsk", crc="crc16")
    assert best.channel["round_interval"] == pytest.approx(best.symbols / 28e3 + 8e-5)
    assert best.candidates[0].command == best.command and "--rv 0 2 " in best.command
    assert_agree(measure_bler(best.controller, seed=2), best)


def test_a_study_of_deadlines_resumes_and_more_time_never_costs_more(tmp_path):
    study = SMALL | {"job": "design", "deadline_ms": [0.1, 0.3], "modulation": "qpsk"}
    short, long = rows = run_study(study, tmp_path)
    assert (short["rounds"], long["rounds"]) == (1, 2) and long["delay_max_ms"] <= 0.3
    assert long["energy_per_bit_db"] < short["energy_per_bit_db"] - 3
    assert run_study(study, tmp_path) == rows and tmp_path / "energy.png" in plot_study(tmp_path)


def test_unequal_rounds_are_chosen_where_they_pay_and_a_fast_feedback_gets_a_note(capsys):
    """Equal rounds leave a symbol unused, in a band so narrow that every symbol counts."""
    line = f"{LINE} --deadline-ms 0.26 --rounds 2 --modulation qpsk"
    best, equal = (run_json(capsys, f"{line} {more}")[0] for more in ("", "--symbols 2"))
    assert sum(best["symbols_per_round"]) == 5
    assert best["starts"] == pytest.approx([0, best["symbols"] + 0.08 * 28])
    assert best["energy_per_bit_db"] < equal["energy_per_bit_db"]
    assert any("faster than NR allows" in note for note in best["notes"])
    assert_measures_again(capsys, best, 2)
    assert run_json(capsys, f"{line} --symbols 2 3")[0]["symbols_per_round"] == [2, 3]


def test_a_peak_power_that_is_too_low_names_the_one_that_would_do(capsys):
    assert main(f"{LINE} --max-power-db -3 --modulation qpsk".split()) == 2
    assert "the least --max-power-db that would do is" in capsys.readouterr().err


def test_a_peak_that_is_far_too_low_names_the_least_of_all_candidates():
    link = SMALL | {"modulation": "qpsk", "max_power_db": -15}
    with pytest.raises(InfeasibleError) as whole:
        design_link(**link)
    each = []
    for rounds, symbols in (1, 8), (2, 3):  # the longest rounds that fit and hold the payload
        with pytest.raises(InfeasibleError) as own:
            design_link(**link, rounds=rounds, symbols=symbols)
        each.append(own.value.least_cap_db or np.inf)
    assert whole.value.least_cap_db == pytest.approx(min(each), abs=0.3)
    assert each[0] > min(each) + 1
    just = design_link(**link | {"max_power_db": whole.value.least_cap_db + 0.3})
    assert [row.rounds for row in just.candidates] == [2]  # no row for one that cannot


def test_a_forecast_on_awgn_does_not_depend_on_its_neighbours():
    link = SMALL | {"job": "design", "fading": "awgn", "feedback_time": 0.05, "rx_antennas": 1}
    question = Point.of(link | {"modulation": "16qam"}).question

    def ranking():
        return Ranking(Candidates(question.brief), question.goal, 1, lambda *_: None)

    (among,) = [own for own in ranking().entries() if own.option.shape.rounds == 3]
    alone = ranking()._forecast(among.option.shape)
    assert among.predicted_db == pytest.approx(alone.predicted_db, abs=0.1)


def test_a_candidate_that_fails_is_dropped_and_ctrl_c_prints_the_best_so_far(capsys, monkeypatch):
    verified, faults = Calibrator.verified, iter([ValueError("no luck"), None, KeyboardInterrupt()])

    def faulty(*args):
        if fault := next(faults):
            raise fault
        return verified(*args)

    monkeypatch.setattr(Calibrator, "verified", faulty)
    assert main(f"{LINE} --json".split()) == 130
    best = json.loads(capsys.readouterr().out)[0]
    assert best["stopped_by"] == "interrupt" and "no luck" in str(best["notes"])


AGEING = "design --bits 100 --target 1e-2 --deadline-ms 1 --prbs 4 --scs-khz 15 --pilot-symbols 0"
AGEING += " --fading tdl-a30 --doppler-hz 300 --rx-antennas 2 --rounds 1 --max-power-db 30"
AGEING += " --rel-error 0.2 --modulation qpsk --seed 1"


@pytest.mark.slow
def test_an_estimate_that_ages_calls_for_short_rounds(capsys):
    """Calibrated one by one, 3 and 4 symbols cost 18.2 and 19.8 dB, and 6 or more have a floor."""
    (best,) = run_json(capsys, AGEING)
    assert best["symbols"] == 3
    assert_measures_again(capsys, best, 2)
    assert main(f"{AGEING} --target 1e-5".split()) == 2
    assert "1 x 3 symbols on qpsk: a target of 1e-05 cannot be met" in capsys.readouterr().err


def test_a_row_that_fails_on_the_real_link_gets_no_powers(capsys, monkeypatch):
    def two_rounds_fail(self, *args, verified=Calibrator.verified):
        if self.trials.spec.num_rounds == 2:
            raise InfeasibleError("it has a floor")
        return verified(self, *args)

    monkeypatch.setattr(Calibrator, "verified", two_rounds_fail)
    rows = run_json(capsys, LINE)
    assert sorted(row["rounds"] for row in rows) == [1, 3]
    assert any("2 x 3 symbols" in note and "has a floor" in note for note in rows[0]["notes"])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--deadline-ms 0.01", "--deadline-ms must be at least 0.03572"),
        ("--feedback-time -1", "--feedback-time must be"),
        ("--bits 8000", "--prbs"),
        ("--symbols 2 --pilot-symbols 0 1", "--pilot-symbols must be"),
        ("--round-interval-ms 1 --fading tdl-a30", "--round-interval-ms must be left out"),
        ("--round-time 1", "--round-time must be left out"),
        ("--channel-uses 100", "--channel-uses must be left out"),
        ("--powers-db 1 2", "finds the powers"),
        ("--prbs 2 4", "--prbs must be one value"),
    ],
)
def test_bad_input(capsys, flags, cause):
    assert main(f"{LINE} {flags}".split()) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.long
@pytest.mark.parametrize(
    ("link", "by_hand"), [("--prbs 2 --fading rayleigh", 3.6), (TDL, 2.75)], ids=["flat", "TDL"]
)
def test_the_winner_is_no_worse_than_a_search_by_hand(capsys, link, by_hand):
    """Those searches calibrated each candidate, to within about 0.2 dB."""
    best = run_json(capsys, f"{HAND} {link}")[0]
    assert best["energy_per_bit_db"] < by_hand + 0.2
    for seed in 2, 3:
        assert_measures_again(capsys, best, seed)
