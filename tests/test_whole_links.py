"""The random check of whole links. See tests/links.py."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

from tests.links import (
    check,
    command,
    erased,
    hidden,
    measured,
    on_a_set,
    on_shared_pilots,
    reachable,
    rescued,
    with_layers,
    with_policy,
    with_repetitions,
)

# A run has some 20 figures and `make check` 200 runs, so a sound one fails once in 400 times.
SIGMAS = 5


def assert_sound(link, found):
    for way, misses in found.items():
        assert max(misses.values()) < SIGMAS, (link, way, misses)


@pytest.mark.parametrize("seed", [0, 2, 3])
def test_a_few_links(seed):
    assert_sound(*check(reachable(seed), seed, errors=200, most=400_000, on_layer=seed == 0))


@pytest.mark.filterwarnings("ignore")
def test_python_and_the_command_draw_alike_where_the_layers_would_take_smaller_batches():
    link = {"scheme": "chase", "powers_db": [-14, -14], "nack_to_ack": 0, "ack_to_nack": 0}
    link |= {"fading": "tdl-e", "delay_spread_ns": 1000, "doppler_hz": 10, "round_interval_ms": 4}
    link |= {"pusch": True, "prbs": 4, "symbols": 7, "pilot_symbols": [0], "csi": "perfect"}
    link |= {"layers": 2, "rx_antennas": 8, "total_power": True, "mcs": 4, "mcs_table": 3}
    limits = {"estimator": "plain", "max_packets": 2000, "rel_error": 0.01, "seed": 1}
    direct, record = measured(link, **limits), command(link | limits)
    assert 1 < direct["mean_rounds"] == record["mean_rounds"] < 2


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_a_few_links_under_graded_nacks(seed):
    assert_sound(*check(reachable(seed, with_policy), seed, errors=200, most=200_000))


@pytest.mark.long
@pytest.mark.parametrize("seed", range(2, 42))
def test_links_under_graded_nacks(seed):
    link, found = check(reachable(seed, with_policy), seed, most=400_000, on_layer=seed % 5 == 0)
    off = [found["importance" if "importance" in found else None][n] for n in ("bler", "power")]
    print(f"\nlink {seed}: its BLER is {off[0]:.1f} standard errors off, its power {off[1]:.1f}")
    assert_sound(link, found)


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(own, marks=pytest.mark.slow if own in (0, 1, 4) else pytest.mark.long)
        for own in range(40)
    ],
)
def test_links_with_repetitions(seed):
    link = reachable(seed, with_repetitions)
    link, found = check(link, seed, errors=200, most=200_000, on_layer=seed % 5 == 0)
    print(f"\nlink {seed}: its BLER is {found['importance']['bler']:.1f} standard errors off")
    assert_sound(link, found)


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(own, marks=pytest.mark.slow if own < 2 else pytest.mark.long)
        for own in range(40)
    ],
)
def test_links_on_a_recorded_set(seed, tmp_path):
    link = reachable(seed, partial(on_a_set, tmp_path))
    link, found = check(link, seed, errors=200, most=200_000, on_layer=seed % 5 == 0)
    print(f"\nlink {seed}: its BLER is {found['importance']['bler']:.1f} standard errors off")
    assert_sound(link, found)


@pytest.mark.parametrize("seed", range(4))
def test_links_whose_round_1_leaves_bits_erased(seed):
    assert_sound(*check(erased(seed), seed, errors=200, most=400_000))


@pytest.mark.long
@pytest.mark.parametrize("seed", range(8))
def test_links_whose_floor_could_hide_failures(seed):
    assert_sound(*check(hidden(seed), seed, errors=100))


@pytest.mark.long
@pytest.mark.parametrize("seed", range(8))
def test_links_that_share_their_pilots(seed):
    assert_sound(*check(reachable(seed, on_shared_pilots), seed))


@pytest.mark.long
@pytest.mark.parametrize("seed", range(24))
def test_links_with_layers(seed):
    link, found = check(reachable(seed, with_layers), seed, most=400_000, on_layer=seed % 3 == 0)
    print(f"\nlink {seed}: its BLER is {found[None]['bler']:.1f} standard errors off")
    assert_sound(link, found)


@pytest.mark.long
@pytest.mark.parametrize("first", range(100, 300, 25))
def test_200_links(first):
    seeds = range(first, first + 25)
    checked = [check(reachable(seed), seed, on_layer=seed % 5 == 0) for seed in seeds]
    held = [found[None]["bler"] < 1.96 for _, found in checked]
    print(f"\nlinks {first} to {first + 24}: {sum(held)} of {len(held)} intervals of the BLER hold")
    for link, found in checked:
        assert_sound(link, found)
    assert stats.binom.cdf(np.sum(held), len(held), 0.95) > 1e-3


@pytest.mark.long
@pytest.mark.parametrize("seed", range(300, 330))
def test_links_that_lose_little_but_false_passes(seed):
    """The runs are short, since a long one meets a false pass and corrects itself."""
    link, found = check(reachable(seed, rescued), seed, packets=4096)
    print(f"\nlink {seed}: its BLER is {found[None]['bler']:.1f} standard errors off")
    assert_sound(link, found)
