"""`start`, `transmit` and `receive`, against the controller's own call and `measure_bler`."""

import numpy as np
import pytest

from sionna_harq import HARQController, HARQEncoder, PowerAllocator, TransportEncoder, measure_bler
from sionna_harq.phy.host import keras, ops, sionna
from tests.helpers import (
    MODES,
    SIGMAS,
    array,
    in_mode,
    random_bits,
    seeded,
    small_link,
    tensor,
)

pytestmark = pytest.mark.filterwarnings("ignore:(crc)")


def faded(harq, state, gain):
    """One slot on flat fading, at the schedule's power."""
    no = 1 / (state.power * gain)[..., None]
    return harq.receive(state, sionna.channel.AWGN()(harq.transmit(state), no), no)


def link(scheme, code, **options):
    return HARQController(
        code, PowerAllocator.from_powers_db(scheme, [0, 2, 5]), decoder="fast", **options
    )


LINKS = {
    "arq": lambda: link("arq", HARQEncoder(64, 128), nack_to_ack=0.1, ack_to_nack=0.2),
    "chase": lambda: link("chase", HARQEncoder(64, 128, 4), crc="crc6"),
    "ir": lambda: link("ir", HARQEncoder(64, 96)),
    "versions": lambda: link(
        "ir", HARQEncoder(100, 160, rv=[0, 2, 3], buffer_bits=240), crc="crc16"
    ),
    "transport block": lambda: link("ir", TransportEncoder(120, 300, 2, rv=[0, 2, 3])),
}


@pytest.mark.parametrize("name", LINKS)
def test_rows_out_of_step_have_the_throughput_of_measure_bler(name):
    harq, rng, rows, slots = LINKS[name](), np.random.default_rng(0), 300, 12
    state, ended = harq.start(random_bits(rows, harq.k)), []
    with seeded():
        for slot in range(slots):
            state = faded(harq, state, tensor(rng.exponential(size=rows)))
            done, rounds = array(state.done), array(state.rounds)
            # Packets that began in time to end are a fair sample.
            counted = done & (slot - rounds + 1 <= slots - 3)
            ended.append(np.c_[array(state.success), rounds][counted])
            state = harq.start(random_bits(rows, harq.k, seed=slot + 1), state)
    assert len(set(array(state.rounds))) == 3
    (delivered, spent) = np.concatenate(ended).T
    expected = measure_bler(harq, rel_error=0.03, seed=1)
    share = delivered.sum() / spent.sum()
    error = np.std(delivered - share * spent) / spent.mean() / np.sqrt(len(spent))
    error = np.hypot(error, np.ptp(expected.throughput_share_ci) / 3.92)
    assert abs(share - expected.throughput_share) < SIGMAS * error


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("scheme", ["chase", "ir"])
def test_a_loop_in_step_is_the_controllers_call(scheme, mode):
    noise = tensor(
        np.random.default_rng(0).standard_normal((3, 32, 128)).view(complex), "complex64"
    )

    def channel(x, no, round_index):
        return x + noise[round_index], 2.0

    harq, bits = small_link(scheme, [0, 0, 0], channel=channel), random_bits(32, 64)

    def loop(bits):
        state = harq.start(bits)
        for index in range(3):
            state = harq.receive(state, *channel(harq.transmit(state), 1, index))
        return state, harq.transmit(state), harq.start(bits, state).rounds

    (state, silent, fresh), out = in_mode(loop, mode)(bits), harq(bits)
    assert len(set(array(out.rounds))) > 1 and array(state.done).all()
    assert not array(silent).any() and not array(fresh).any()
    for name in "rounds", "success":
        np.testing.assert_array_equal(array(getattr(state, name)), array(getattr(out, name)))


def test_chase_adds_rounds_of_symbols_and_of_llrs_and_skips_rows_that_are_done():
    harq, bits = small_link("chase", [0, 3, 6]), random_bits(2, 3, 64)
    state = harq.start(bits)
    x, early = array(harq.transmit(state)), np.arange(64) < 26  # too few bits to decode
    state = harq.receive(state, x, np.where(early, 0.01, np.inf))
    assert not array(state.done).any() and array(state.power) == pytest.approx(10**0.3)
    llr = -100 * np.stack([x.real, x.imag], axis=-1) * ((np.arange(64) >= 36)[:, None])
    state = harq.receive(state, llr.reshape(2, 3, 128))
    assert array(state.success).all() and array(state.bits).shape == (2, 3, 64)
    assert array(harq.receive(state, x * np.nan, 1.0).success).all()


def test_bad_input():
    harq, other = small_link("ir", [0, 0]), small_link("ir", [0, 0])
    state = harq.start(random_bits(4, 64))
    for call in (
        other.transmit,
        lambda s: other.receive(s, ops.zeros((4, 128))),
        lambda s: other.start(s.bits, s),
    ):
        with pytest.raises(ValueError, match="another controller"):
            call(state)
    with pytest.raises(ValueError, match=r"LLRs .* shape \[4, 128\]"):
        harq.receive(state, ops.zeros((4, 64)))
    with pytest.raises(ValueError, match=r"bits must be of shape \[4, 64\]"):
        harq.start(random_bits(3, 64), state)


def test_a_loop_that_repeats_its_shapes_keeps_its_results_checks_and_gradients():
    """On Sionna 1, each step is a graph from its second call on."""
    harq = small_link("ir", [0, 6], trainable=True, decoder="fast")
    bits, noise = random_bits(8, 64), np.random.default_rng(0).normal(0, 0.7, (8, 64))
    states = []
    for _ in range(3):
        state = harq.start(bits)
        states.append(harq.receive(state, array(harq.transmit(state)) + noise.astype("f4"), 0.5))
    assert all(np.allclose(array(own.llr), array(states[0].llr), atol=0.1) for own in states)
    with pytest.raises(ValueError, match="negative noise variance"):
        harq.receive(state, array(harq.transmit(state)), -0.5)
    with pytest.raises(ValueError, match="bits must be 0 or 1"):
        harq.start(2 * bits)
    harq.allocator.log_powers.assign(np.float32([10, 20]))
    assert array(harq.start(bits).power) == pytest.approx(10)
    if keras.backend.backend() == "tensorflow":
        import tensorflow as tf

        with tf.GradientTape() as tape:
            power = harq.start(bits).power[0]
        slope = tape.gradient(power, harq.allocator.trainable_weights)[0]
        assert array(slope) == pytest.approx([np.log(10), 0])


def test_a_part_of_the_users_runs_in_every_slot():
    calls, exact = [], sionna.mapping.Demapper("app", "qam", 2)
    harq = small_link(
        "ir", [0, 6], decoder="fast", demapper=lambda *own: calls.append(1) or exact(*own)
    )
    before, state = len(calls), harq.start(random_bits(2, 64))
    for _ in range(4):
        harq.receive(state, harq.transmit(state), 0.5)
    assert len(calls) == before + 4
