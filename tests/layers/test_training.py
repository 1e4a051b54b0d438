import numpy as np
import pytest

from sionna_harq import HARQController, HARQEncoder, OutageModel, PowerAllocator
from sionna_harq.phy.host import NAME, keras, ops, sionna
from sionna_harq.theory import Scenario, evaluate
from tests.helpers import array, on_torch, random_bits, seeded, small_link, tensor


@keras.saving.register_keras_serializable("tests")
class NeuralDemapper(keras.layers.Layer):
    def build(self, shape):
        self.dense = keras.layers.Dense(2)
        self.dense.build((None, None, 2))

    def call(self, x_hat, no_eff):
        features = ops.stack([ops.real(x_hat), ops.imag(x_hat)], axis=-1) / no_eff[..., None]
        return ops.reshape(self.dense(features), (-1, 2 * x_hat.shape[-1]))


def gradients(loss, weights):
    if NAME == "torch":
        import torch

        return [array(g) for g in torch.autograd.grad(loss(), [w.value for w in weights])]
    import tensorflow as tf

    with tf.GradientTape() as tape:
        value = loss()
    return [array(tf.convert_to_tensor(g)) for g in tape.gradient(value, weights)]


@pytest.mark.parametrize("scheme", ["arq", "chase", "ir"])
def test_the_links_gradient_is_its_finite_difference(scheme):
    allocator = PowerAllocator.from_powers_db(scheme, [-9, -6], trainable=True)
    harq = HARQController(
        HARQEncoder(64, 128, precision="double"), allocator, decoder={"num_iter": 2}
    )
    bits = random_bits(16, 64)

    def loss():
        with seeded():
            llr = harq(bits).llr * tensor(2 * array(bits) - 1, "float64")
        return sum(llr[:, column] for column in range(0, 64, 8))

    (gradient,) = gradients(lambda: sum(loss()), harq.trainable_weights)
    for m, step in enumerate(2.0**-13 * np.eye(2)):
        values = []
        for sign in (1, -1):
            allocator.log_powers.assign([-9, -6] + sign * step)
            values.append(array(loss()).sum())
        assert gradient[m] == pytest.approx((values[0] - values[1]) / 2**-12, rel=1e-3, abs=1e-6)
    assert gradient[1] > 0


@pytest.mark.parametrize("scheme", ["arq", "chase", "ir"])
def test_gradients_are_finite_with_the_default_decoder(scheme):
    harq, bits = small_link(scheme, [0, 3], trainable=True), random_bits(32, 64)
    with seeded():
        (gradient,) = gradients(
            lambda: ops.mean(ops.softplus((1 - 2 * bits) * harq(bits).llr)), harq.trainable_weights
        )
    assert np.isfinite(gradient).all() and gradient.any()


def test_trainable_parts_show_up_and_are_saved(tmp_path):
    assert small_link("ir", [1, 2]).trainable_weights == []
    dense = keras.layers.Dense
    assert len(small_link("ir", [1, 2], decoder=lambda pcm: dense(pcm.shape[1])).weights) == 5
    harq = small_link("ir", [1, 2], demapper=NeuralDemapper(), decoder={"num_iter": 2})
    assert len(harq.trainable_weights) == 2
    bits = keras.Input((64,))
    keras.Model(bits, harq(bits).llr).save(tmp_path / "m.keras")
    loaded = keras.saving.load_model(tmp_path / "m.keras").layers[1]
    assert loaded.get_config()["decoder"] == {"num_iter": 2}
    for saved, weight in zip(loaded.weights, harq.weights, strict=True):
        np.testing.assert_array_equal(array(saved), array(weight))


def test_a_lambda_warns_when_saved_and_is_asked_for_when_loaded(tmp_path):
    harq, bits = small_link("ir", [1, 2], channel=lambda x, no: (x, no)), keras.Input((64,))
    with pytest.warns(UserWarning, match="channel cannot be saved"):
        keras.Model(bits, harq(bits).rounds).save(tmp_path / "m.keras")
    with pytest.raises((ValueError, TypeError), match="saved without its channel"):
        keras.saving.load_model(tmp_path / "m.keras")
    given = {"channel": lambda x, no: (x, no)}
    model = keras.saving.load_model(tmp_path / "m.keras", custom_objects=given)
    assert (array(model(random_bits(2, 64))) == 1).all()


def test_learning_stays_within_the_peak():
    allocator = PowerAllocator.from_powers_db("ir", [5, 9], max_power_db=9.3, trainable=True)
    keras.optimizers.SGD(1.0).apply([tensor([-1, -1], "float64")], allocator.trainable_weights)
    np.testing.assert_allclose(array(allocator.log_powers), [6, 9.3], rtol=1e-6)
    allocator.log_powers.assign(np.array([6.0, 20.0]))  # as another framework's optimiser might
    assert allocator.powers_db.tolist() == [6, 9.3]


@pytest.mark.parametrize(
    ("scheme", "model"),
    [("arq", "exact"), ("chase", "finite"), ("ir", "finite"), ("ir", "asymptotic")],
)
def test_the_outage_layer_has_the_theorys_values_and_slopes(scheme, model):
    link = {"rate_nats": 1, "model": model, "channel_uses": 100, "rx_antennas": 2}
    allocator = PowerAllocator.from_powers_db(
        scheme, [3, 10, 30], trainable=True, precision="double"
    )
    layer = OutageModel(scheme, **link, precision="double")

    def theory(shift=0.0):
        powers = allocator.powers_db + shift
        return np.array(evaluate(Scenario(scheme, **link), powers).outage_per_round)

    np.testing.assert_allclose(array(layer(allocator.powers("float64"))), theory(), rtol=1e-9)
    (slope,) = gradients(lambda: layer(allocator.powers("float64"))[-1], allocator.weights)
    expected = [(theory(step) - theory(-step))[-1] / 2e-4 for step in 1e-4 * np.eye(3)]
    np.testing.assert_allclose(slope, expected, rtol=1e-5)


def test_global_clipping_beside_another_variable():
    harq, other = small_link("ir", [0, 3], trainable=True), keras.Variable(np.ones(3, "float32"))
    weights = [*harq.trainable_weights, other]
    found = gradients(lambda: ops.sum(harq.allocator.powers()) * ops.sum(other), weights)
    keras.optimizers.Adam(0.1, global_clipnorm=1.0).apply(
        [*map(ops.convert_to_tensor, found)], weights
    )
    np.testing.assert_allclose(harq.allocator.powers_db, [-0.1, 2.9], rtol=1e-3)
    assert PowerAllocator.from_powers_db("ir", [0.1]).powers_db[0] == 0.1


def test_the_outage_layer_never_exceeds_1():
    outage = OutageModel("arq", rate_nats=1, model="asymptotic")(tensor([0.5, 100]))
    assert array(outage) == pytest.approx([1, (np.e - 1) ** 2 / 50])


def test_a_link_keeps_its_precision_when_sionnas_changes(monkeypatch):
    harq = small_link("chase", [60], crc="crc6")
    monkeypatch.setattr(sionna.config, "precision", "double")
    for link, dtype in [(harq, "float32"), (small_link("chase", [60], crc="crc6"), "float64")]:
        with seeded():
            out = link(random_bits(2, 58))
        assert array(out.success).all() and array(out.llr).dtype == dtype


@on_torch
def test_training_after_inference_mode():
    import torch

    bits, options = random_bits(8, 58), {"decoder": {"num_iter": 3}, "crc": "crc6"}
    with torch.inference_mode():
        small_link("ir", [0, 3], **options)(bits)
    harq = small_link("ir", [0, 3], trainable=True, **options)
    with seeded():
        (gradient,) = gradients(lambda: ops.sum(harq(bits).llr), harq.trainable_weights)
    assert gradient.any()


@on_torch
def test_a_long_crc_under_autocast():
    import torch

    from sionna_harq.nr.frame import Frame
    from sionna_harq.phy.crc import Framing

    bits = random_bits(4, 3000)
    with torch.autocast("cpu", torch.bfloat16):
        ours = Framing(Frame.of_block(3024, "crc24a")).attach(bits)
    assert torch.equal(ours, sionna.fec.crc.CRCEncoder("CRC24A")(bits))
