"""The guard: each declared setting changes a run's figures on both links, and survives saving."""

import json
from contextlib import suppress
from dataclasses import replace
from functools import cache

import pytest

from sionna_harq import LinkConfig, fading, measure_bler
from sionna_harq.layers import building
from sionna_harq.layers.link import LayerLink
from sionna_harq.link.config import resolved
from sionna_harq.link.settings import SETTINGS
from sionna_harq.measure.bler import Simulation
from sionna_harq.measure.records import fields_of
from sionna_harq.measure.runner import Runner
from sionna_harq.native import support
from sionna_harq.phy.host import keras
from sionna_harq.sampling.run import Stopping
from tests.sets import set_of

pytestmark = pytest.mark.filterwarnings("ignore")
# Between them, these links accept every setting. Each loses some tenths of its packets.
FLAT = {"scheme": "ir", "bits": 64, "channel_uses": 48, "powers_db": [0, 2]}
GRID = {"scheme": "ir", "bits": 64, "prbs": 1, "symbols": 5, "pilot_symbols": [0]}
GRID |= {"powers_db": [2, 4], "doppler_hz": 100, "round_interval_ms": 1}
SETS = [set_of(fading.TDL("C300", doppler=100), 20, seed, steps=6, rate=4e3) for seed in (0, 1)]
PUSCH = {"pusch": True, "prbs": 1, "symbols": 5, "rx_antennas": 2, "powers_db": [1, 3], "layers": 2}
LINKS = [
    LinkConfig(**settings)
    for settings in [
        FLAT,
        FLAT | {"fading": "rician", "k_factor_db": 3, "round_time": 1},
        FLAT
        | {"fading": "nakagami", "nakagami_m": 2, "powers_db": None, "rounds": 2, "target": 0.1},
        FLAT | {"powers_db": [0], "levels_db": [6, 3, 0], "thresholds_db": [-8, -3]},
        GRID | {"fading": "tdl-c", "delay_spread_ns": 3000, "path_loss_db": 100},
        GRID
        | {"tap_delays_ns": [0, 9000], "tap_powers_db": [0, -3], "prbs": None, "subcarriers": 16},
        GRID | {"fading": "tdl-a30", "round_interval_ms": None, "feedback_time": 1},
        GRID
        | {"fading": "tdl-a30", "repetitions": 2, "powers_db": [-1, 1], "round_interval_ms": 4},
        PUSCH | {"mcs": 9, "fading": "tdl-c300", "doppler_hz": 100, "round_interval_ms": 1},
        GRID | {"fading": SETS[0], "doppler_hz": None},
    ]
]
# The figures of a result that do not merely repeat a setting.
FIGURES = "bler_per_round", "average_power_db", "energy_per_bit_db", "throughput_bits"
FIGURES += "outage_per_round", "powers_dbm", "max_path_loss_db", "delay_mean_ms"
NAMES = "chase", "16qam", "crc11", "robust", "normal", "sionna", "finite", "awgn", "tdl-a"


def other_values(name, link):
    """They follow from the setting's type alone, so a new setting needs nothing here."""
    own, now = SETTINGS[name], getattr(link, name)
    if own.read:
        return SETS
    values = {
        bool: [True, False],
        str: NAMES,
        int: [2, 1, 3, 24, 150],
        float: [0.5, 3, 9, 120, 900],
    }
    if own.many:
        return [
            [value + step * i for i in range(len(now or "ab"))]
            for value in (0, 5)
            for step in (3, 1)
        ]
    return [value for value in values[own.kind] if value != now]


@cache
def figures(link, on_layers=False):
    given = resolved(link)
    question = Simulation.of(given, Stopping(0.01, 256), "plain")
    question = replace(question, runs_processes=False)
    if on_layers:
        question = replace(question, link=LayerLink(building.stages_of(given.spec), 256))
    record = fields_of(Runner(question, 1).finish(), given.timing)
    return [record.get(name) for name in FIGURES]


@cache
def first_change(name):
    """A link, and the same with another value of this setting, whose figures differ."""
    for link in LINKS:
        for value in other_values(name, link):
            with suppress(ValueError):
                if figures(changed := replace(link, **{name: value})) != figures(link):
                    return link, changed
    raise AssertionError(f"every link of this test refuses or ignores {name}")


@pytest.mark.parametrize("name", SETTINGS)
def test_it_shows_in_a_run_and_in_a_saved_model(name):
    _, changed = first_change(name)
    saved = json.dumps(keras.saving.serialize_keras_object(changed.controller()))
    loaded = keras.saving.deserialize_keras_object(json.loads(saved))
    limits = {"estimator": "plain", "max_packets": 256, "rel_error": 0.01, "seed": 1}
    if changed.decoder == "fast":
        result = measure_bler(loaded, **limits)
        assert [getattr(result, own) for own in FIGURES[:4]] == figures(changed)[:4]
    assert loaded.stages.spec == resolved(changed).spec


@pytest.mark.slow
@pytest.mark.parametrize("name", SETTINGS)
def test_it_shows_on_the_layers(name):
    link, changed = first_change(name)
    assert figures(changed, on_layers=True) != figures(link, on_layers=True)


def test_a_link_refuses_a_setting_that_it_does_not_follow(monkeypatch):
    link = replace(LINKS[4], hop_prbs=7)
    monkeypatch.setattr(support, "FOLLOWS", ())
    assert support.link_name(resolved(link).spec) == "layer"
    monkeypatch.setattr(building, "FOLLOWS", ())
    for run in link.controller, lambda: measure_bler(link):
        with pytest.raises(ValueError, match="hop_prbs must be left out"):
            run()
