import math
from dataclasses import replace

import numpy as np
import pytest
from sionna.phy import config
from sionna.phy.mapping import BinarySource

from sionna_harq import HARQController, HARQEncoder, PowerAllocator, measure_bler
from sionna_harq.layers.link import LayerLink
from sionna_harq.link.fades import Fades
from sionna_harq.phy.host import backend
from sionna_harq.sampling.seeds import stream
from sionna_harq.theory.policy import Policy
from tests.helpers import (
    SIGMAS,
    array,
    assert_agree,
    assert_share,
    random_bits,
    seeded,
    small_link,
    standard_error,
)
from tests.reference import LINK_BLER


@pytest.mark.parametrize(
    "row", LINK_BLER, ids=lambda r: f"{r['scheme']}{r['target']}{r.get('rv', '')}"
)
@pytest.mark.parametrize(("decoder", "rel_error"), [("sionna", 0.1), ("fast", 0.03)])
def test_reference_link(row, decoder, rel_error):
    allocator = PowerAllocator.from_powers_db(row["scheme"], row["powers_db"])
    harq = HARQController(HARQEncoder(288, 400, rv=row.get("rv")), allocator, decoder=decoder)
    result = measure_bler(harq, rel_error=rel_error, seed=1)
    expected = row["bler_per_round"][-1]
    assert result.decoder == decoder
    if decoder == "fast":
        assert result.bler == pytest.approx(expected, rel=0.1, abs=0)
        return
    error = math.hypot(standard_error(result), expected * row["relative_standard_error"])
    assert abs(result.bler - expected) < SIGMAS * error
    low, high = result.average_power_ci_db
    assert abs(result.average_power_db - row["average_power_db"]) < SIGMAS * (high - low) / 3.92
    assert result.stopped_by == "precision"
    assert result.packets <= (10_000 if len(row["powers_db"]) == 2 else 30_000)


@pytest.mark.parametrize("scheme", ["arq", "chase", "ir"])
def test_importance_sampling_plain_monte_carlo_and_the_layer_agree(scheme):
    harq = small_link(scheme, [6, 8], decoder="fast")
    weighted = measure_bler(harq, estimator="importance", rel_error=0.05, seed=1)
    assert_agree(weighted, measure_bler(harq, estimator="plain", seed=2))
    with seeded():
        out = harq(random_bits(2000, 64))
    assert_share(~array(out.success), weighted.bler, standard_error(weighted))
    assert_share(
        array(out.rounds) == 2, weighted.mean_rounds - 1, np.ptp(weighted.mean_rounds_ci) / 3.92
    )
    assert weighted.throughput_bits == pytest.approx((1 - weighted.bler) / weighted.mean_rounds)


def test_a_seed_repeats_a_run_without_compiling_or_touching_the_users_state(monkeypatch):
    harq = small_link("ir", [6, 8])
    config.seed = 7
    expected = array(BinarySource()([100]))
    config.seed = 7
    first = measure_bler(harq)
    np.testing.assert_array_equal(array(BinarySource()([100])), expected)
    monkeypatch.delattr(backend, "compiled")
    assert replace(measure_bler(harq, seed=first.seed), seconds=first.seconds) == first
    harq.allocator.log_powers.assign([20.0, 30.0])
    assert measure_bler(harq, seed=first.seed).bler < first.bler / 100


def test_neighbouring_seeds_and_batches_share_no_noise():
    link = LayerLink(small_link("arq", [6, 8], decoder="fast").stages)
    fates = [
        link.send(Fades(np.ones((2048, 1))), Policy.of_db([1.46]), stream(seed)).nacked
        for seed in (1, 2)
    ]
    batches = np.reshape(fates, (4, 1024))
    assert 0.2 < batches.mean() < 0.8
    assert np.abs(np.corrcoef(batches) - np.eye(4)).max() < SIGMAS / math.sqrt(1024)


@pytest.mark.parametrize(
    "options",
    [{"rel_error": 0}, {"max_packets": 0.5}, {"estimator": "magic"}, {"seed": -1}, {"seed": 1.5}],
)
def test_bad_input(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        measure_bler(small_link("arq", [1]), **options)


def test_3gpp_versions_with_good_rounds_are_sampled_well():
    """Most of these failures have a good round. Missing them gives a narrow, wrong interval."""
    allocator = PowerAllocator.from_powers_db("ir", [12, 17, 26])
    harq = HARQController(HARQEncoder(288, 400, rv=[0, 2, 3]), allocator, decoder="fast")
    runs = [measure_bler(harq, seed=seed) for seed in range(1, 7)]
    assert_agree(*runs[:2])
    assert max(run.packets for run in runs) <= 20_000
