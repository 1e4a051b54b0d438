"""Several users or streams, each with its own acknowledgement."""

import numpy as np
import pytest
from sionna.phy.channel import AWGN, RayleighBlockFading
from sionna.phy.utils import sim_ber

from sionna_harq import OFDMAdapter, fading, measure_bler
from sionna_harq.phy.host import ops
from tests.channels import grid
from tests.helpers import (
    MODES,
    array,
    assert_agree,
    assert_share,
    in_mode,
    random_bits,
    seeded,
    small_link,
    tensor,
)

pytestmark = pytest.mark.filterwarnings("ignore:(the BLER|the run|a channel)")


def drowning(x, no):
    """The first stream is heard cleanly, and is 20 dB above the second while it sends."""
    interference = 100 * ops.mean(
        ops.real(x[:, :1]) ** 2 + ops.imag(x[:, :1]) ** 2, -1, keepdims=True
    )
    y = ops.stack([x[:, 0], x[:, 1] + 10 * x[:, 0]], axis=1)
    return AWGN()(y, no), no + ops.concatenate([0 * interference, interference], axis=1)


@pytest.mark.parametrize("mode", MODES[:2])
@pytest.mark.parametrize("scheme", ["arq", "ir"])
def test_a_finished_stream_stops_interfering(scheme, mode):
    harq = small_link(scheme, [20] * 3, channel=drowning, streams=2, decoder="fast")
    with seeded():
        out = in_mode(harq, mode)(random_bits(3, 5, 2, 64))
    assert (array(out.rounds) == [1, 2]).all() and array(out.success).shape == (3, 5, 2)
    result = measure_bler(harq, max_packets=1000, seed=1)
    assert [own.mean_rounds for own in result.streams] == [1, 2] and result.mean_rounds == 1.5
    assert result.bler_per_round == (0.5, 0, 0) and result.streams[0].packets == 500


def test_intervals_allow_for_what_streams_share():
    rng = np.random.default_rng(0)

    def channel(x, no):
        return x, np.where(rng.random((x.shape[0], 1, 1)) < 0.3, np.inf, 0)

    harq = small_link("arq", [0], channel=channel, streams=16, decoder="fast")
    result = measure_bler(harq, rel_error=1e-3, max_packets=16 * 2000, batch_size=50, seed=1)
    assert np.ptp(result.bler_ci) / 3.92 > 0.6 * np.sqrt(0.21 / 2000)
    assert result.bler_ci[0] < 0.3 < result.bler_ci[1]


@pytest.mark.parametrize("model", [fading.Rayleigh(rx_antennas=3), RayleighBlockFading(1, 3, 1, 2)])
def test_two_transmit_antennas_lie_between_zero_forcing_and_no_interference(model):
    slot = OFDMAdapter(model, grid(2, 32, (), num_streams_per_tx=2), estimator="perfect")
    harq = small_link("arq", [0], channel=slot, streams=2, decoder="fast")
    with seeded():
        failed = ~array(harq(random_bits(1500, 2, 64)).success)
    worst, best = (
        measure_bler(small_link("arq", [0], antennas, decoder="fast"), rel_error=0.02, seed=1).bler
        for antennas in (2, 3)
    )
    assert best < failed.mean() < worst
    assert_share(failed[:, 0], failed[:, 1].mean(), np.sqrt(failed.var() / 1500))


@pytest.mark.parametrize("estimator", ["ls", "lmmse"])
def test_one_packet_over_all_streams_and_under_sim_ber(estimator):
    law = fading.TDL("A30", rx_antennas=4)
    slot = OFDMAdapter(
        law, grid(3, 16, (0,), num_streams_per_tx=2), estimator=estimator, round_interval=None
    )
    harq = small_link("ir", [0, 0], channel=slot, decoder="fast")
    with seeded():
        _, bler = sim_ber(harq.mc_fun, tensor([-25, 25]), 16, 1, verbose=False)
    assert array(bler).tolist() == [1, 0]


def test_streams_on_a_flat_law_are_independent_links():
    together = measure_bler(small_link("chase", [2, 3], streams=3, decoder="fast"), seed=1)
    assert_agree(together, measure_bler(small_link("chase", [2, 3], decoder="fast"), seed=2))
