"""Graded NACKs on the layers: the report, the level that it picks, saving and training."""

import numpy as np
import pytest

from sionna_harq import HARQController, HARQEncoder, PowerAllocator, Round, fading, measure_bler
from sionna_harq.layers.link import LayerLink
from sionna_harq.link.fades import Fades
from sionna_harq.measure.setup import Setup
from sionna_harq.phy.host import keras, sionna
from tests.helpers import (
    MODES,
    SIGMAS,
    array,
    in_mode,
    on_tensorflow,
    random_bits,
    seeded,
    tensor,
)
from tests.links import controller

LEVELS, THRESHOLDS = [-12, [14, 9, 5]], [[-6, 0]]
GAINS = np.array([[0.1], [0.24], [0.26], [0.9], [1.1], [1000]])  # the last decodes at once
SECOND = 10 ** (np.array([14, 14, 9, 9, 5]) / 10)


def allocator(scheme="ir", **more):
    return PowerAllocator.from_powers_db(scheme, LEVELS, thresholds_db=THRESHOLDS, **more)


def on_known_gains(x, no):
    no_eff = no / tensor(GAINS)
    return sionna.channel.AWGN()(x, no_eff), no_eff


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("scheme", ["arq", "chase", "ir"])
def test_each_packet_pays_for_the_level_that_its_gain_picks(scheme, mode):
    harq = HARQController(HARQEncoder(64, 128), allocator(scheme), channel=on_known_gains)
    with seeded():
        out = in_mode(harq, mode)(random_bits(6, 64))
    assert array(out.energy) == pytest.approx(10**-1.2 + np.r_[SECOND, 0], rel=1e-5)


def test_a_misread_ack_costs_the_level_of_the_best_gain():
    harq = HARQController(HARQEncoder(64, 128), allocator(), channel=on_known_gains, ack_to_nack=1)
    with seeded():
        assert array(harq(random_bits(6, 64)).energy)[-1] == pytest.approx(10**-1.2 + 10**0.5)


@pytest.mark.parametrize("grant", [None, Round(48, "qpsk", 0)])
def test_in_a_slot_loop_the_power_follows_the_report(grant):
    """Round 1 is the shorter, so its padding must not count as a fade or as a good gain."""
    harq = HARQController(HARQEncoder(64, [96, 160], rv=[0, 2]), allocator(), decoder="fast")
    state = harq.start(random_bits(6, 64))
    x = harq.transmit(state, grant=grant)
    state = harq.receive(state, *on_known_gains(x, 1 / state.power[:, None]), grant=grant)
    assert array(state.power)[:5] == pytest.approx(SECOND, rel=1e-5)
    assert array(state.done).tolist() == [False] * 5 + [True]


def test_the_gain_is_that_of_a_flat_round_with_the_same_capacity():
    """A quarter of the symbols is erased, so the mean SNR would pick a weaker level."""
    snr = np.tile([0, 0.4, 0.4, 0.4], (1, 16))
    gain_db = 10 * np.log10((1.4**0.75 - 1) / 10**-1.2)
    for offset, level in (-0.01, 5), (0.01, 14):
        policy = PowerAllocator.from_powers_db(
            "ir", [-12, [14, 5]], thresholds_db=[[gain_db + offset]]
        )
        harq = HARQController(HARQEncoder(64, 128), policy, decoder="fast")
        state = harq.start(random_bits(1, 64))
        with np.errstate(divide="ignore"):
            state = harq.receive(state, 0 * harq.transmit(state), tensor(1 / snr))
        assert array(state.power) == pytest.approx(10 ** (level / 10))


SLOT = {"scheme": "chase", "fading": "tdl-c300", "doppler_hz": 50, "rx_antennas": 2, "prbs": 2}
SLOT |= {"symbols": 4, "pilot_symbols": [0], "pusch": True, "bits": 48, "modulation": "qpsk"}
SLOT |= {"crc": None, "nack_to_ack": 0, "ack_to_nack": 0, "powers_db": [-8, 6]}
SLOT |= {"grades": ([0, 3, 6], [-5, -3])}


@pytest.mark.parametrize("more", [{"csi": "ls"}, {"csi": "robust", "layers": 2}], ids=str)
def test_the_native_link_reports_and_spends_what_sionnas_receiver_does(more):
    harq, count = controller(SLOT | more), 1024
    links = Setup.of(harq).link, LayerLink(harq.stages)
    fades = Fades.of_modes(
        links[0].spec, links[0].spec.modes.draw(count, np.random.default_rng(0)).coefficients
    )
    seed, policy = np.random.SeedSequence(1), harq.allocator.policy
    native, layer = (link.send(fades, policy, seed) for link in links)
    both = native.nacked[:, 0] & layer.nacked[:, 0]
    assert links[0].name == "native" and np.bincount(native.level[both, 1]).min() > 30
    for change in np.log(native.gain[both] / layer.gain[both]).T:
        assert abs(change.mean()) < SIGMAS * change.std() / len(change) ** 0.5
    with seeded():
        called = array(harq(random_bits(count, harq.k)).energy)
    sent = native.energy.sum(axis=1) / native.uses[0, 0]
    assert abs(called.mean() - sent.mean()) < SIGMAS * sent.std() * (2 / count) ** 0.5


def test_the_allocator_scales_symbols_by_the_level_of_each_gain():
    ones = tensor(np.ones((5, 2)))
    scaled = allocator()(ones, round_index=1, gain=tensor(GAINS[:5]))
    assert array(scaled)[:, 1] ** 2 == pytest.approx(SECOND, rel=1e-5)
    with pytest.raises(ValueError, match="gain must be given"):
        allocator()(ones, round_index=1)


def test_a_policy_is_saved_with_its_controller(tmp_path):
    mixed = PowerAllocator.from_powers_db("ir", [*LEVELS, 20], thresholds_db=[*THRESHOLDS, []])
    bits = keras.Input((64,))
    keras.Model(bits, HARQController(HARQEncoder(64, 128), mixed)(bits)).save(tmp_path / "a.keras")
    loaded = keras.saving.load_model(tmp_path / "a.keras").layers[-1].allocator
    assert (loaded.levels_db, loaded.thresholds_db) == ([[14, 9, 5], [20]], [[-6, 0], []])
    assert loaded.powers_db.tolist() == [-12, 14, 20] and loaded.feedback_bits == 2


@on_tensorflow
def test_each_level_gets_the_gradient_of_the_packets_that_it_served():
    import tensorflow as tf

    harq = HARQController(HARQEncoder(64, 128), allocator(trainable=True), channel=on_known_gains)
    with seeded(), tf.GradientTape() as tape:
        energy = tf.reduce_sum(harq(random_bits(6, 64)).energy)
    (gradient,) = tape.gradient(energy, harq.trainable_weights)
    spent = np.array([6, 2, 2, 1]) * 10 ** (np.array([-12, 14, 9, 5]) / 10)
    assert array(tf.convert_to_tensor(gradient)) == pytest.approx(spent * np.log(10) / 10, rel=1e-4)


def test_what_cannot_grade_its_nacks_is_refused():
    code = HARQEncoder(64, 128)
    only_llrs = HARQController(
        code, allocator(), channel=lambda x, no: tensor(np.ones((len(x), 128)))
    )
    for use in (lambda: only_llrs(random_bits(2, 64))), (lambda: measure_bler(only_llrs)):
        with pytest.raises(ValueError, match=r"channel must return \(x_hat, no_eff\)"):
            use()
    with pytest.raises(ValueError, match="streams must be 1 with graded NACKs"):
        HARQController(code, allocator(), channel=fading.Rayleigh(), streams=2)
    with pytest.raises(ValueError, match="powers_db must be at most max_power_db"):
        allocator(max_power_db=10)
    with pytest.raises(ValueError, match="feedback_bits must be left out, or the 2"):
        allocator(feedback_bits=3)
    with pytest.raises(ValueError, match="thresholds_db must be left out"):
        PowerAllocator("ir", 2, 1e-3, rate_bits=1, thresholds_db=THRESHOLDS)
