"""Links that fail from noise at typical fades, where a sampler can mislead."""

import numpy as np
import pytest
from scipy import stats

from sionna_harq import HARQController, HARQEncoder, PowerAllocator, calibrate, measure_bler
from sionna_harq.link.sending import Outcomes
from sionna_harq.measure.bler import measure
from sionna_harq.sampling.run import Stopping
from sionna_harq.sampling.tally import Tally
from sionna_harq.sampling.unseen import Histogram, beyond, edges_of
from sionna_harq.theory import InfeasibleError, Scenario, evaluate
from sionna_harq.theory.policy import Policy
from tests.helpers import SIGMAS
from tests.ideal import IdealLink
from tests.links import command


def link(scheme, bits, uses, powers_db, antennas=1, rv=None, **options):
    allocator = PowerAllocator.from_powers_db(scheme, powers_db, rx_antennas=antennas)
    return HARQController(HARQEncoder(bits, 2 * uses, rv=rv), allocator, decoder="fast", **options)


class NoisyLink(IdealLink):
    """A Chase link that fails with the chance exp(-SNR), so its BLER is prod (1 + rho)^-L."""

    def fails(self, snr, rng):
        return snr.cumsum(axis=1) < rng.exponential(size=(len(snr), 1))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rounds", "antennas", "power_db", "resolves"),
    [
        (1, 16, -4, True),
        (2, 2, 15, True),
        pytest.param(3, 64, -12, False, marks=pytest.mark.long),
        (2, 16, 0, False),
    ],
)
def test_intervals_hold_whether_or_not_the_run_is_resolved(rounds, antennas, power_db, resolves):
    noisy = NoisyLink("chase", 0.5, rounds, antennas)
    schedule = evaluate(Scenario("chase", 0.5, rx_antennas=antennas), [power_db] * rounds)
    truth = (1 + 10 ** (power_db / 10)) ** -(rounds * antennas)
    runs = [measure(noisy, schedule, Stopping(0.3, 30_000), "importance", s)[0] for s in range(20)]
    held = sum(run.bler_ci[0] <= truth <= run.bler_ci[1] for run in runs)
    assert stats.binom.cdf(held, 20, 0.95) > 1e-3
    assert (sum(run.resolved for run in runs) > 10) == resolves
    assert all(run.resolved or "not resolved" in run.notes[-1] for run in runs)


@pytest.mark.filterwarnings("ignore:the (BLER|run)")
@pytest.mark.parametrize(
    ("arguments", "truth"),
    [
        # The cubes of one round, which tests/long holds against whole packets on these two links.
        (("arq", 12, 12, [-4] * 3, 16), 2.6e-9),
        (("arq", 288, 200, [-12] * 3, 64), 6.4e-10),
        (("arq", 12, 12, [-8.56], 64), 3.8e-5),
        (("ir", 288, 200, [20, 150], 1, [0, 2]), 1.5e-3),
    ],
)
def test_the_real_decoder_where_noise_or_a_very_strong_round_decides(arguments, truth):
    result = measure_bler(link(*arguments), max_packets=100_000, seed=1)
    low, high = np.log(np.maximum(result.bler_ci, 1e-300) / truth)
    slack = (high - low) * (SIGMAS / 1.96 - 1) / 2 if result.resolved else 0
    assert low - slack <= 0 <= high + slack


def test_runs_that_fall_short_warn():
    with pytest.warns(UserWarning, match="not resolved.*raise max_packets"):
        assert not measure_bler(link("arq", 12, 12, [-6], 64), max_packets=4096, seed=1).resolved
    with pytest.warns(UserWarning, match="ended at max_packets"):
        assert measure_bler(link("arq", 12, 12, [9]), rel_error=1e-200, max_packets=4096).resolved


def test_calibrate_refuses_what_it_cannot_show():
    with pytest.raises(ValueError, match="resolve"):
        calibrate(link("arq", 12, 12, [0], 64), 1e-6, max_packets=20_000, seed=1)
    with pytest.raises(InfeasibleError, match="288 bits do not fit in the 200"):
        calibrate(link("arq", 288, 100, [0, 0]), 1e-3)


@pytest.mark.parametrize("options", [{}, {"nack_to_ack": 0.01, "ack_to_nack": 0.1}])
def test_a_results_figures_agree(options):
    result = measure_bler(link("ir", 288, 200, [4] * 4, rv=[3, 1, 2, 0], **options), seed=1)
    shares = np.array(result.rounds_distribution)
    assert shares.sum() == pytest.approx(1) and shares.min() >= 0
    assert result.mean_rounds == pytest.approx(shares @ [1, 2, 3, 4])
    assert result.average_power_db == pytest.approx(4 + 10 * np.log10(result.mean_rounds))
    assert (np.diff(result.bler_per_round) <= 0).all() and result.bler_per_round[-1] == result.bler


def test_one_failure_says_nothing_of_how_fast_failures_fall():
    """One failure in 6,400 packets is likely at a level rate of 1e-4, wherever it lies."""
    packets, snr = np.full(64, 100.0), np.linspace(0.66, 0.78, 64)
    weight = np.geomspace(1e-3, 1, 64)
    weight *= packets.sum() / weight.sum()
    assert beyond(packets, np.eye(64)[3], weight, packets * np.log(snr)).sum() > 1e-4


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(4))
def test_a_crcs_floor_does_not_vouch_for_failures_far_from_any_seen(seed):
    """Of 2,000,000 plain packets 6.4e-4 are lost, 1.1e-4 of them to noise at usual fades."""
    harq = link("ir", 23, 12, [-9.5, 20.5], 16, crc="crc11")
    result = measure_bler(harq, max_packets=4096, seed=seed)
    assert not result.resolved and result.bler_ci[1] > 6.4e-4


def weighted_tally(nacked, weight, crc=None):
    """Of made-up packets, which are in the order of their scores."""
    nacked, weight = np.array(nacked, bool), np.array(weight)[:, None]
    spec, ones = IdealLink("ir", 1, nacked.shape[1], crc=crc).spec, np.ones(nacked.shape[1])
    snr = np.linspace(1, 1.2, len(nacked))[:, None] * ones
    histogram = Histogram.of(snr, edges_of(snr), nacked, weight)
    packets = Outcomes.blank(*nacked.shape)._replace(nacked=nacked, exposed=nacked)
    return Tally.of(packets, spec, Policy.of_db(0 * ones), weight, 100.0, histogram)


def test_a_rounds_share_holds_where_the_sampler_met_only_light_successes():
    """Half of 1,000 packets fail both rounds, so a share of 1.5% that ends in round 2 may hide."""
    nacked = [[1, 1, 0]] * 500 + [[1, 0, 0]] * 3 + [[0, 0, 0]] * 497
    tally = weighted_tally(nacked, [1] * 500 + [1e-3] * 3 + [1] * 497)
    assert tally.measured("ends_2").high < 0.015  # what those three alone would say
    assert tally.ends(2).value == pytest.approx(3e-6) and tally.ends(2).high > 0.015


@pytest.mark.slow
def test_each_rounds_share_holds_on_a_link_whose_successes_are_rare():
    """Rounds 2 to 8 each end 1.4% to 1.6% of plain packets."""
    link = {"scheme": "arq", "bits": 132, "crc": "crc11", "channel_uses": 100}
    link |= {"modulation": "16qam", "fading": "rician", "k_factor_db": 3, "rx_antennas": 64}
    link |= {"powers_db": [-16] * 8 + [14], "rel_error": 0.15, "max_packets": 4096, "seed": 317}
    record = command(link)
    assert all(low < 0.014 and high > 0.016 for low, high in record["rounds_distribution_ci"][1:8])


def test_a_floor_does_not_vouch_for_a_round_whose_failures_were_hardly_seen():
    """Round 1's many failures make the floor precise. Round 2 shows one light failure."""
    nacked = [[1, 1]] + [[1, 0]] * 3999
    found = weighted_tally(nacked, np.geomspace(1e-4, 9, 4000), "crc16").lost()
    assert found.value == pytest.approx(found.floor, rel=0.01)
    assert found.doubt == "unseen" and found.high > 4 * found.floor
