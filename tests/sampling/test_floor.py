"""A CRC's floor of false passes: it hides no failure, and it follows the bits that are wrong."""

import itertools

import numpy as np
import pytest

from sionna_harq import calibrate, fading, measure_bler
from sionna_harq.nr import crc, erasures
from sionna_harq.nr.frame import Frame
from sionna_harq.phy.host import ops
from tests.channels import link_on
from tests.helpers import SIGMAS, array, standard_error, tensor
from tests.links import own_channel

pytestmark = pytest.mark.filterwarnings("ignore:(the BLER|the run|crc|a channel of)")


@pytest.mark.parametrize("streams", [None, 2])
def test_a_short_run_on_a_users_channel_rules_out_no_more_than_its_packets_can(streams):
    """The truth is 1.8e-4, and the floor alone is 8e-6."""
    flat = own_channel({"fading": "rayleigh", "correlation": 0, "rx_antennas": 1})

    def channel(x, no):
        x_hat, no_eff = flat(ops.reshape(x, (-1, 200)), no)
        return ops.reshape(x_hat, x.shape), ops.reshape(no_eff, (*x.shape[:-1], 1))

    harq = link_on(channel, "ir", [5, 36], 304, crc="crc16", streams=streams)
    result = measure_bler(harq, max_packets=3072, seed=1)
    assert not result.resolved and result.stopped_by == "max_packets"
    assert all(own.bler_ci[1] > 3.69 / 3072 for own in (result, *result.streams))


@pytest.mark.parametrize("decoder", ["fast", "sionna"])
def test_a_round_that_leaves_bits_erased(decoder):
    """Plain Monte Carlo gives 1.02e-3, within 2%. The CRC's length alone would give half that."""
    harq = link_on(None, "ir", [40, 45], 35, 18, rv=[0, 2], crc="crc11", decoder=decoder)
    result = measure_bler(harq, seed=1)
    assert abs(result.bler - 1.02e-3) < SIGMAS * np.hypot(standard_error(result), 2e-5)


def test_a_target_under_the_floor_of_the_crcs_length_can_be_met():
    harq = link_on(None, "ir", [30, 45], 75, 48, rv=[3, 0], crc="crc11")
    assert measure_bler(harq, seed=1).bler_ci[1] < 5e-5
    assert calibrate(harq, 1e-4, rel_error=0.2, seed=1).bler_ci[1] <= 1e-4


@pytest.mark.parametrize("seed", range(6))
def test_the_chance_of_a_false_pass_is_a_count_over_all_payloads(seed):
    rng, frame = np.random.default_rng(seed), Frame.of_block(16, "crc6")
    erased, masks = rng.permutation(16) < rng.integers(4, 13), crc.remainders("crc6", 16)
    words = np.array(list(itertools.product([0, 1], repeat=16)))
    valid = np.bitwise_xor.reduce(words * masks, axis=1) == 0
    sent = words[valid & words[:, erased].any(axis=1)]
    decided = sent * ~erased
    passes = (np.bitwise_xor.reduce(decided * masks, axis=1) == 0) & decided.any(axis=1)
    (exposure,) = erasures.exposures(frame, np.where(erased, 0.0, 5.0)[None])
    assert exposure / 2**6 == pytest.approx(passes.mean())


def test_the_fast_decoder_delivers_a_payload_of_all_zeros():
    """Its checks hold at once, before the punctured bits are decided. One packet in 4,096 is it."""
    harq = link_on(fading.AWGN(), "arq", [30], 28, 16, crc="crc16")
    assert array(harq(tensor(np.zeros((2, 12)))).success).all()
    assert measure_bler(harq, max_packets=50_000, seed=1).bler == 0
