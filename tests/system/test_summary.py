"""The summary's intervals on fading that lasts, its memory, and how it is shown."""

import numpy as np
import pytest
from scipy import signal, stats

from sionna_harq import PowerAllocator, SystemHARQ
from sionna_harq.system import batches


def harq_of(rounds, **options):
    return SystemHARQ(PowerAllocator.from_powers_db("ir", [0] * rounds), **options)


def lasting(slots, users, memory, seed=0):
    """Standard normals, which forget over so many slots."""
    kept, rng = np.exp(-1 / memory), np.random.default_rng(seed)
    first = kept * rng.normal(size=(1, users))
    return signal.lfilter(
        [np.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=(slots, users)), 0, first
    )[0]


def assert_holds(ends, truth):
    held = (ends[..., 0] <= truth) & (truth <= ends[..., 1])
    assert stats.binom.cdf(held.sum(), held.size, 0.95) > 1e-4
    return held.mean()


@pytest.mark.parametrize(("slots", "memory"), [(600, 0.01), (600, 10), (2000, 50)])
def test_intervals_of_a_share_hold_where_slots_depend_on_each_other(slots, memory):
    sums = batches.Batches()
    for values in lasting(slots, 400, memory):
        sums.add({"events": (values > 1)[:, None], "slots": np.ones((400, 1))})
    counts = sums.stacked()
    assert 16 <= len(counts["slots"]) <= 32 and (counts["slots"].sum(axis=0) == slots).all()
    ends = batches.of_shares(
        *batches.estimated(lambda own: own["events"] / own["slots"], counts), np.full(400, slots)
    )
    assert_holds(ends, truth := stats.norm.sf(1))
    if memory < 1:  # they are not much wider than the binomial's
        assert np.median(np.ptp(ends, axis=-1)) < 1.5 * 3.92 * np.sqrt(truth * (1 - truth) / slots)


def test_each_users_intervals_hold_on_a_channel_that_is_on_or_off():
    """With the channel off in one slot of six, and one round, the truth is known."""
    harq, off = harq_of(1), stats.norm.sf(1)
    for values in lasting(500, 120, 8):
        harq(0, sinr_eff=np.where(values > 1, 1e-3, 1e3), num_allocated_re=np.full(120, 110))
    summary = harq.summary()
    assert_holds(summary.by_user.bler_ci, off)
    assert_holds(summary.by_user.throughput_ci, 24 * (1 - off))
    # As if the slots were independent, under two thirds would hold.
    naive = abs(summary.by_user.bler - off) < 1.96 * np.sqrt(off * (1 - off) / 500)
    assert naive.mean() < 2 / 3 and summary.throughput == pytest.approx(
        summary.by_user.throughput.sum()
    )


def test_blocks_that_wait_do_not_flatter_the_bler():
    """Half fail round 1, and half of those round 2. Most are still waiting for it at the end."""
    harq, rng = harq_of(2, rv=[0], processes=64, feedback_slots=30), np.random.default_rng(0)
    for _ in range(34):
        harq(0, sinr_eff=rng.choice([1e-6, 1e3], 400), num_allocated_re=110)
    summary = harq.summary()
    assert summary.blocks_waiting > 10 * summary.blocks_lost
    assert summary.bler == pytest.approx(0.25, abs=4 * 0.5 * 0.5 / np.sqrt(800))


def test_what_is_not_known_has_an_interval_that_says_so():
    harq = harq_of(2, feedback_slots=16)
    for slot in range(8):
        harq(0, sinr_eff=[1e-3, 1e3, 0], num_allocated_re=110)
        if slot == 1:
            assert harq.summary().bler_ci.tolist() == [0, 1]
    failing, fine, idle = harq.summary().by_user.bler_ci.tolist()
    assert failing == idle == [0, 1] and fine == pytest.approx([0, 1 - 0.025 ** (1 / 8)])
    assert np.isnan(harq.summary().by_user.mean_delay).tolist() == [True, False, True]


def test_a_long_delay_keeps_its_mean_but_not_its_own_bin():
    harq = harq_of(2, rv=[0], processes=1)
    for gain in 1e-3, *[0] * 298, 1e3:
        harq(0, sinr_eff=[gain], num_allocated_re=110)
    summary = harq.summary()
    assert summary.mean_delay == 300 and summary.delay_distribution.tolist() == [0] * 256 + [1]


@pytest.mark.parametrize("gains", [[1e3], [1e-3], [0], [0.2, 0.3, 1e3]])
def test_it_prints_and_plots(gains, tmp_path):
    harq = harq_of(2)
    for _ in range(20):
        harq(0, sinr_eff=gains, num_allocated_re=110)
    summary = harq.summary()
    assert f"{summary.blocks_sent} blocks in 20 slots" in str(
        summary
    ) and "BLER after round 2" in str(summary)
    assert len(summary.plot(tmp_path / "a.png").axes) == 4 and (tmp_path / "a.png").stat().st_size
