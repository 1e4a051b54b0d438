"""Several HARQ processes on one adapter, each with fades of its own."""

import numpy as np
import pytest

from sionna_harq import OFDMAdapter, PUSCHAdapter, fading, measure_bler
from tests.channels import grid
from tests.helpers import array, assert_share, random_bits, seeded, standard_error, tensor
from tests.layers.test_pusch import config, harq_on

pytestmark = pytest.mark.filterwarnings("ignore:(the BLER|the run|crc|this code keeps)")


def frozen(subcarriers=8):
    law = fading.TDL("A30", doppler=0)
    return OFDMAdapter(law, grid(1, subcarriers, ()), estimator="perfect", round_interval=1e-3)


def variances(channel, rows, no, round_index):
    return array(channel(tensor(np.ones((rows, 8)), "complex64"), no, round_index)[1])


def test_two_states_that_take_turns_each_lose_what_one_does_alone():
    adapter = PUSCHAdapter(config(), fading.TDL("A30", doppler=5), round_interval=2e-3)
    harq = harq_on(adapter, [10, 10])
    alone = measure_bler(harq, seed=1)
    states = [harq.start(random_bits(1024, harq.k, seed=seed)) for seed in (0, 1)]
    channels = [adapter.process() for _ in states]
    with seeded():
        for _ in range(2):
            for i, (state, channel) in enumerate(zip(states, channels, strict=True)):
                received = channel(harq.transmit(state), 1 / state.power, state.rounds)
                states[i] = harq.receive(state, *received)
    for state in states:
        assert_share(~array(state.success), alone.bler, standard_error(alone))


@pytest.mark.parametrize("rows", [3, 8], ids=["few rows", "as many rows as subcarriers"])
def test_each_row_has_its_own_noise_and_its_own_round(rows):
    channel, no = frozen().process(), np.geomspace(0.01, 1, rows)
    first = variances(channel, rows, 1.0, 0)
    assert variances(channel, rows, tensor(no), 1) == pytest.approx(first * no[:, None], rel=1e-3)
    rounds = np.resize([2, 0], rows)
    later = variances(channel, rows, 1.0, rounds)
    assert np.isclose(later, first, rtol=1e-3).all(axis=1).tolist() == (rounds > 0).tolist()
    assert variances(channel, rows, 1.0, rounds + 1) == pytest.approx(later, rel=1e-3)


def test_rounds_out_of_order_and_wrong_shapes_are_refused():
    adapter = frozen()
    for index in 0, 0, 1:
        variances(adapter, 4, 1.0, index)
    with pytest.raises(ValueError, match=r"round_index must be 0, or at least 2, got 1.*process"):
        variances(adapter, 4, 1.0, 1)
    with pytest.raises(ValueError, match=r"no must be one value, or of shape \[4\]"):
        variances(adapter, 4, np.ones(8), 0)
    with pytest.raises(ValueError, match="round_index must be one value"):
        variances(adapter, 4, 1.0, [0, 0])
