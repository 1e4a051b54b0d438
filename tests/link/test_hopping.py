"""Frequency hopping, on two equal taps whose response repeats every 200 resource blocks."""

import json
from dataclasses import replace

import numpy as np
import pytest
from sionna.phy.channel.tr38901 import TDL

from sionna_harq import (
    LinkConfig,
    OFDMAdapter,
    PUSCHAdapter,
    Round,
    design_link,
    fading,
    measure_bler,
    run_study,
)
from sionna_harq.layers.link import LayerLink
from sionna_harq.measure.bler import measure
from sionna_harq.measure.setup import Setup
from sionna_harq.phy.host import keras
from sionna_harq.sampling.run import Stopping
from tests.channels import grid, link_on
from tests.helpers import SIGMAS, array, assert_agree, seeded
from tests.layers.test_pusch import config, harq_on

DELAY = 27.78e-9
TAPS = fading.TDL.from_taps([0, DELAY], [0, 0], doppler=0)
CODE = {"scheme": "chase", "bits": 48, "prbs": 1, "scs_khz": 15, "symbols": 4}
HOPPING = CODE | {"tap_delays_ns": [0, 27.78], "tap_powers_db": [0, 0], "doppler_hz": 0}
HOPPING |= {"round_interval_ms": 1}
APART = [(100, 0), (200, 1)]  # each hop, and the correlation of the two rounds' fades


def on_flat_fading(correlation, powers_db):
    return measure_bler(LinkConfig(**CODE, correlation=correlation, powers_db=powers_db), seed=1)


@pytest.mark.parametrize(("hop", "correlation"), APART)
def test_rare_errors_are_those_of_flat_fading(hop, correlation):
    found = measure_bler(LinkConfig(**HOPPING, hop_prbs=hop, powers_db=[30, 30]), seed=2)
    assert found.estimator == "importance" and found.channel["hop_prbs"] == hop
    assert_agree(found, on_flat_fading(correlation, [30, 30]))


@pytest.mark.parametrize(("hop", "correlation"), APART)
def test_the_layers_agree_and_a_saved_adapter_still_hops(hop, correlation):
    slot = OFDMAdapter(
        TAPS, grid(4, 12, (), 15e3), estimator="perfect", round_interval=1e-3, hop_prbs=hop
    )
    saved = json.dumps(keras.saving.serialize_keras_object(link_on(slot, "chase", [8, 8], 48)))
    harq = keras.saving.deserialize_keras_object(json.loads(saved))
    schedule = Setup.of(harq).of_allocator(harq.allocator)
    found, _ = measure(LayerLink(harq.stages), schedule, Stopping(0.15), "importance", 2)
    assert_agree(found, on_flat_fading(correlation, [8, 8]))


def gains(channel, uses, rounds, rows=2000):
    with seeded():
        x = np.ones((rows, uses), "complex64")
        return [1 / array(channel(x, 1.0, index)[1])[:, 0] for index in rounds]


@pytest.mark.parametrize("hop", [50, 100, 200])
def test_every_second_round_of_a_process_hops(hop):
    adapter = PUSCHAdapter(config(), TAPS, estimator="perfect", round_interval=1e-3, hop_prbs=hop)
    first, second, third, fourth = gains(adapter.process(), adapter.channel_uses, range(4))
    expected = np.cos(np.pi * hop * 12 * adapter.slot.spacing * DELAY) ** 2
    assert np.corrcoef(first, second)[0, 1] == pytest.approx(expected, abs=SIGMAS / 2000**0.5)
    assert third == pytest.approx(first, rel=1e-2) and fourth == pytest.approx(second, rel=1e-2)
    assert harq_on(adapter, [0, 0, 0]).stages.spec.rounds[1].slot.hop == 12 * hop


@pytest.mark.slow
def test_sionnas_model_hops_to_the_subcarriers_of_a_wider_grid():
    def adapter(subcarriers, **hop):
        model, slot = TDL("C300", 300e-9, 3.5e9), grid(1, subcarriers, ())
        return OFDMAdapter(model, slot, estimator="perfect", round_interval=1e-3, **hop)

    first, second = gains(adapter(12, hop_prbs=3), 12, range(2), rows=1000)
    with seeded(1):
        wide = 1 / array(adapter(48)(np.ones((1000, 48), "complex64"), 1.0, 0)[1])
    expected = np.corrcoef(wide[:, 0], wide[:, 36])[0, 1]
    assert expected < 0.7
    assert np.corrcoef(first, second)[0, 1] == pytest.approx(
        expected, abs=SIGMAS * (2 / 1000) ** 0.5
    )


def test_a_study_sweeps_it_beside_points_that_cannot_hop(tmp_path):
    study = HOPPING | {"hop_prbs": [0, 100], "rounds": [1, 2], "snr_db": 20, "seed": 1}
    alone, same, hopped = rows = run_study(study, tmp_path)
    assert (alone["rounds"], hopped["hop_prbs"]) == (1, 100) and hopped["bler"] < same["bler"] / 10
    assert run_study(study, tmp_path) == rows


@pytest.mark.slow
def test_a_design_gains_by_it():
    link = HOPPING | {"scheme": "ir", "modulation": "qpsk", "symbols": 4}
    del link["round_interval_ms"]
    goal = {"target": 1e-3, "deadline_ms": 1, "feedback_time": 0.2, "rel_error": 0.2, "seed": 1}
    best = design_link(**link, **goal, hop_prbs=100)
    assert [row.rounds for row in best.candidates] == [2, 1] and "--hop-prbs 100" in best.command
    assert_agree(measure_bler(best.controller, seed=2), best)


@pytest.mark.parametrize(
    "make",
    [
        lambda: LinkConfig(**HOPPING, hop_prbs=5, powers_db=[0]),
        lambda: LinkConfig(**CODE, hop_prbs=5, powers_db=[0, 0]),
        lambda: LinkConfig(**HOPPING | {"prbs": 76}, hop_prbs=200, powers_db=[0, 0]),
        lambda: replace(
            LinkConfig(**HOPPING, hop_prbs=5, rounds=2),
            round_interval_ms=None,
            independent_rounds=True,
        ),
        lambda: OFDMAdapter(fading.Rayleigh(), grid(), hop_prbs=5),
        lambda: link_on(OFDMAdapter(TAPS, grid(), round_interval=None, hop_prbs=5), "ir", [0, 0]),
        lambda: OFDMAdapter(TAPS, grid(), round_interval=1e-3, hop_prbs=-1),
        lambda: link_on(OFDMAdapter(TAPS, grid(), round_interval=1e-3, hop_prbs=5), "ir", [0]),
    ],
)
def test_a_hop_that_could_do_nothing_or_does_not_fit_is_refused(make):
    with pytest.raises(ValueError, match="hop_prbs"):
        make()


def test_a_grant_keeps_to_the_grid_of_its_round():
    grids = [grid(1, 12, ()), grid(2, 12, ())]
    adapter = OFDMAdapter(TAPS, grids, estimator="perfect", round_interval=1e-3, hop_prbs=5)
    with pytest.raises(ValueError, match="a channel that hops"):
        adapter(np.ones((2, 24), "complex64"), 1.0, 0, grant=Round(24))
