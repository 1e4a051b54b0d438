from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sionna_harq.study.grid import expand
from sionna_harq.study.table import csv_line

CLEAN = """# Müller's grid
scheme = ["arq", "ir"]
rounds = [2, 3]
target = 1e-5
bits = 288
channel_uses = 200
"""


@pytest.fixture
def load(tmp_path):
    def load(data):
        (tmp_path / "s.toml").write_bytes(data if isinstance(data, bytes) else data.encode())
        return expand(tmp_path / "s.toml")

    return load


@pytest.mark.parametrize(
    "data",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        CLEAN.replace("Müller", "研究表").encode("shift_jis"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("channel_uses", "Channel-USES").replace('"ir"', '"IR-HARQ", "ir"'),
        CLEAN.replace("1e-5", '"1e-5"').replace("[2, 3]", '["2", 3.0]'),
        "\n".join(reversed(CLEAN.splitlines())),
    ],
)
def test_a_file_as_people_save_it_is_the_clean_file(load, data):
    assert load(data) == load(CLEAN)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("rel_eror = 0.1", "line 7: unknown key 'rel_eror'; did you mean rel_error"),
        ("rel_error = 0,1", "line 7: .*decimal point"),
        ('rel_error = "0,1"', "line 7: .*decimal point"),
        ("BITS = 100", "the key bits is repeated"),
        ("bits = 100", "line 7: not valid TOML: Cannot overwrite"),
        ("modulation = qpsk", "line 7: .*quotes"),
        ("seed = [1, 2", "line 7: not valid TOML"),
        ("seed = []", "line 7: seed must be a value"),
        ("seed = true", "line 7: seed must be"),
        ("seed = " + "[" * 5000, "line 7"),
        ("rx_antennas = [1, 0]", "line 7: rx_antennas must .* got 0"),
        ("rv = [0, 7]", "line 7: .*0 to 3, got 7"),
        (f"seed = {list(range(200))}\nrx_antennas = {[1] * 200}", "100,000 points, got 160,000"),
        ("#" * 1_000_000, "at most 1 MB"),
    ],
    ids=lambda text: text[:20],
)
def test_a_fault_gets_its_line_and_cause(load, line, cause):
    with pytest.raises(ValueError, match=cause):
        load(CLEAN + line)


def test_a_list_needs_no_spaces(load):
    points, _ = load(CLEAN + "max_power_db = [30,35, 40]")
    assert {point.link.max_power_db for point in points} == {30, 35, 40}


def test_a_schedule_is_one_value_and_a_list_of_them_an_axis():
    study = {"job": "allocate", "rate_nats": 1}
    assert len(expand({**study, "powers_db": [1, 2, 3]})[0]) == 1
    points, swept = expand({**study, "powers_db": [[1, 2, 3], [4]]})
    assert [point.link.powers_db for point in points] == [(1, 2, 3), (4,)] and swept == [
        "powers_db"
    ]


@given(st.sampled_from(["=", "+", "-", "@", "\t=", " ="]), st.text(max_size=5))
def test_text_never_becomes_a_formula(start, rest):
    assert csv_line([start + rest, -1.5]).lstrip('"').startswith("'")


def test_the_example_studies_are_valid():
    files = sorted((Path(__file__).parents[2] / "examples" / "studies").glob("*.toml"))
    assert [len(expand(file)[0]) for file in files] == [12, 39, 18]
