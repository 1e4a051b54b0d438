"""`LinkConfig` is the commands' link, in Python."""

import json
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sionna_harq import LinkConfig, calibrate, measure_bler, measure_curve
from sionna_harq.cli import main
from sionna_harq.cli.terminal import with_flags
from sionna_harq.link.settings import SETTINGS
from sionna_harq.measure.records import fields_of
from tests.cli.test_commands import run_json

PUSCH = {"pusch": True, "mcs": 7, "prbs": 2, "fading": "tdl-b100", "doppler_hz": 30}
PUSCH |= {"round_interval_ms": 2, "powers_db": [3, 6]}
FLAT = {"scheme": "ir", "bits": 64, "channel_uses": 64}


def flags(settings):
    def words(name, value):
        return ["--" + name.replace("_", "-"), *map(str, [] if value is True else np.ravel(value))]

    return " ".join(word for pair in settings.items() for word in words(*pair))


def assert_same_digits(result, record):
    ours = json.loads(json.dumps(fields_of(result)))
    assert {
        key: value for key, value in ours.items() if "seconds" not in key
    }.items() <= record.items()


@pytest.mark.parametrize(
    "settings", [PUSCH | {"path_loss_db": 110}, FLAT | {"rounds": 3, "target": 1e-7}]
)
def test_a_measurement_has_the_commands_digits(capsys, settings):
    (record,) = run_json(capsys, f"simulate {flags(settings)} --seed 5")
    assert_same_digits(measure_bler(LinkConfig(**settings), seed=5), record)


def test_a_curve_has_the_digits_of_a_sweep_and_ends_where_that_does(capsys):
    curve = measure_curve(LinkConfig(**PUSCH), snr_db=[0, 5, 10, 15], min_bler=0.2, seed=5)
    records = run_json(
        capsys, f"simulate {flags(PUSCH)} --snr-db 0 5 10 15 --min-bler 0.2 --seed 5"
    )
    assert 1 < len(records) < 4
    for point, record in zip(curve.points, records, strict=True):
        assert_same_digits(point, record)


def test_a_calibration_has_the_commands_digits_and_gives_its_link(capsys):
    best = calibrate(LinkConfig(**FLAT, powers_db=[0, 0]), 1e-4, rel_error=0.2, seed=5)
    line = f"calibrate {flags(FLAT)} --rounds 2 --target 1e-4 --rel-error 0.2 --seed 5"
    assert_same_digits(best, run_json(capsys, line)[0])
    assert best.config == LinkConfig(**FLAT, powers_db=best.powers_db)


def test_no_backend_is_loaded():
    code = f"""
import sys
from sionna_harq import LinkConfig, calibrate, measure_bler, measure_curve
measure_bler(LinkConfig(**{PUSCH}))
link = LinkConfig(**{FLAT}, rounds=2)
calibrate(link, 1e-3, rel_error=0.3), measure_curve(link, targets=[1e-2, 1e-3])
assert not {{"tensorflow", "torch", "keras", "sionna"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_what_is_left_out_follows_a_replaced_setting():
    wider = replace(LinkConfig(**PUSCH), prbs=4)
    assert wider == LinkConfig(**PUSCH | {"prbs": np.int64(4), "fading": "TDL-B100"})
    assert wider == pickle.loads(pickle.dumps(wider)) == eval(repr(wider))
    assert wider.controller().k == 640  # TS 38.214 5.1.3.2, for 624 elements at 526 / 1024


@pytest.mark.parametrize(
    "fault",
    [
        {"prbs": 0},
        {"bits": 9000},
        {"round_interval_ms": None},
        {"k_factor_db": 3},
        {"prbs": [1, 2, 3]},
        {"powers_db": None, "target": 1e-5},
        {"powers_db": None, "target": 1e-5, "rounds": 2},
        {"hop_prbs": 274},
    ],
    ids=str,
)
def test_bad_input_gets_the_commands_error_with_pythons_names(capsys, fault):
    settings = {name: value for name, value in (PUSCH | fault).items() if value is not None}
    with pytest.raises(ValueError) as caught:
        measure_bler(LinkConfig(**settings))
    assert main(["simulate", *flags(settings).split()]) == 2 and "--" not in str(caught.value)
    assert with_flags(str(caught.value).partition(", got")[0]) in capsys.readouterr().err


@given(
    st.sampled_from(list(SETTINGS)),
    st.one_of(
        st.floats(),
        st.integers(),
        st.text(max_size=3),
        st.booleans(),
        st.lists(st.integers(-2, 20), max_size=3),
    ),
)
def test_any_value_gives_a_link_or_a_value_error(name, value):
    try:
        link = LinkConfig(**PUSCH | {name: value})
    except ValueError as error:
        assert str(error)
    else:
        assert replace(link) == link
