"""Normal fades that are drawn directly, the evidence for it, and what a search hands on."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from sionna_harq import LinkConfig, measure_bler
from sionna_harq.link.config import resolved
from sionna_harq.measure.bler import measure
from sionna_harq.measure.setup import Setup, schedule_of
from sionna_harq.sampling import samplers
from sionna_harq.sampling.run import Stopping
from sionna_harq.sampling.subsets.chain import scout
from sionna_harq.sampling.subsets.ladder import Ladder, descend
from sionna_harq.sampling.subsets.views import view_of
from tests.helpers import SIGMAS, assert_agree, standard_error

RICIAN = {"bits": 64, "channel_uses": 64, "fading": "rician", "k_factor_db": 6, "rx_antennas": 2}
NARROW = {"bits": 128, "prbs": 4, "symbols": 4, "pilot_symbols": [0], "fading": "tdl-c300"}
NARROW |= {"scheme": "ir", "doppler_hz": 100, "round_interval_ms": 1, "rx_antennas": 2}
WIDE = {"bits": 1500, "modulation": "16qam", "subcarriers": 240, "symbols": 2, "fading": "tdl-c"}
WIDE |= {"delay_spread_ns": 300}


def parts(**settings):
    link = resolved(LinkConfig(**settings))
    return Setup.of_link(link).link, schedule_of(link)


def view(**settings):
    link, schedule = parts(**settings)
    return view_of(link.spec, schedule.policy, schedule.rounds)


def fitted(**settings):
    link, schedule = parts(**settings)
    return link, samplers.fit("subsets", link, Stopping().aim([schedule.policy], 1)).sampler


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.lists(st.integers(1, 9), min_size=1, max_size=5))
def test_a_weight_is_the_true_density_over_the_rungs(seed, counts):
    own, rng = view(**RICIAN, powers_db=[10]), np.random.default_rng(seed)
    means, logs = rng.normal(size=(2, len(counts), *own.shape))
    means[0], logs[0], counts = 0, 0, np.array(counts)
    w, weight = Ladder(own.axes, means, np.exp(logs), counts).draw(own, counts, rng)
    rungs = stats.norm(means[..., None], np.exp(logs)[..., None]).pdf(own.axes.T @ w)
    true = stats.norm.pdf(w).prod(axis=(0, 1))
    expected = true / (counts / counts.sum() @ rungs.prod(axis=(1, 2)))
    np.testing.assert_allclose(weight, expected, rtol=1e-6, atol=1e-200)


@pytest.mark.parametrize("source", ["fitted", "descended"])
def test_weighted_draws_have_the_noncentral_chi_squared_law_far_into_its_tail(source):
    own, rng, k = view(**RICIAN, powers_db=[35]), np.random.default_rng(1), 10**0.6
    if source == "fitted":
        chain, _, strata = scout(own, 0, rng)
        w, weight = Ladder.fitted(own, strata, chain.masses).draw(
            own, np.full(len(strata), 999), rng
        )
        weight = weight / len(weight)
    else:
        w, weight = descend(own, 0, rng)
    for chance in 1e-1, 1e-5, 1e-9:
        below = weight * (own.gains(w)[0] < stats.ncx2.ppf(chance, 4, 4 * k) / (2 + 2 * k))
        error = below.std() * len(below) ** 0.5
        assert abs(below.sum() - chance) < SIGMAS * error < 0.4 * chance


def test_the_warm_up_draws_a_narrow_band_directly_and_keeps_the_chain_for_notches():
    assert all(chain.ladder for chain in fitted(**NARROW, powers_db=[8, 14])[1].chains)
    assert all(chain.ladder for chain in fitted(**NARROW, hop_prbs=40, powers_db=[4, 12])[1].chains)
    assert not fitted(**WIDE, powers_db=[31])[1].chains[0].ladder


def test_draws_and_moves_agree_on_the_real_link():
    link, drawing = fitted(**NARROW, powers_db=[10, 16])
    chains = tuple(replace(chain, ladder=None) for chain in drawing.chains)
    moving = replace(drawing, chains=chains, particles=(128, 512))
    first, second = (
        own.send(link, np.random.SeedSequence(seed), 8192).tally(own.policy).lost()
        for seed, own in enumerate([drawing, moving])
    )
    error = np.hypot(first.high - first.low, second.high - second.low) / 3.92
    assert abs(first.value - second.value) < SIGMAS * error < first.value < 1e-6


def test_a_stored_ladder_sends_the_same_packets():
    link, sampler = fitted(**RICIAN, powers_db=[20])
    again = samplers.restored(json.loads(json.dumps(sampler.stored())))
    first, second = (own.send(link, np.random.SeedSequence(2), 256) for own in (sampler, again))
    assert again.chains[0].ladder and (first.weight == second.weight).all()


@pytest.mark.parametrize("channel", [NARROW, {"scheme": "ir", "bits": 64, "channel_uses": 64}])
def test_a_sampler_that_is_fitted_to_a_search_needs_no_warm_up_and_agrees(channel):
    link, near = parts(**channel, powers_db=[9, 13])
    schedule, stopping = parts(**channel, powers_db=[8, 15])[1], Stopping(0.1)
    collection = samplers.Collection(link, [near.policy], stopping, 1)
    known = collection.grown([near.policy], Stopping(0.2), None)
    more = collection.grown([near.policy], Stopping(0.05), None)
    assert len(more.packets.nacked) > len(known.packets.nacked) and collection.run.packets < 60_000
    assert not samplers.fit("importance", link, stopping.aim([schedule.policy], 2, more)).packets
    each = (measure(link, schedule, stopping, "importance", 2, None, own) for own in (more, None))
    assert_agree(*(result for result, _ in each))


def test_rounds_that_leave_the_core_open_fail_at_any_snr_and_the_sampler_resolves_them():
    short = {"scheme": "ir", "bits": 256, "prbs": 2, "symbols": [7, 3, 3, 3], "modulation": "16qam"}
    link = LinkConfig(**short, powers_db=[3, 30, 30, 30])
    assert resolved(link).spec.unsafe == ((1, 2, 3),) and not resolved(link).spec.undecodable
    plain = measure_bler(link, estimator="plain", rel_error=0.15, seed=1)
    assert plain.bler > 1e-3 + SIGMAS * standard_error(plain)  # an ideal code would lose 1e-10
    assert_agree(plain, measure_bler(link, estimator="importance", seed=1))
    rare = measure_bler(LinkConfig(**short, rx_antennas=2, powers_db=[6, 7, 13, 27]), seed=1)
    assert rare.resolved and rare.stopped_by == "precision" and rare.packets < 200_000
