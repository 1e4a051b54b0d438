"""A small receiver learns an unknown turn of phase, through two rounds of IR and the decoder."""

import numpy as np
from sionna.phy.channel import AWGN
from sionna.phy.fec.ldpc import LDPC5GEncoder

from sionna_harq import HARQController, PowerAllocator, measure_bler  # it picks Keras's backend

# isort: split
import keras


class TurnedLink(keras.Layer):
    """The channel and the receiver in one: from symbols to LLRs."""

    def __init__(self) -> None:
        super().__init__()
        self.net = keras.Sequential(
            [keras.Input((None, 2)), keras.layers.Dense(16, "tanh"), keras.layers.Dense(2)]
        )

    def call(self, x: keras.KerasTensor, no: keras.KerasTensor) -> keras.KerasTensor:
        y = AWGN()(x * (0.6 + 0.8j), keras.ops.stop_gradient(no))
        features = keras.ops.stack([keras.ops.real(y), keras.ops.imag(y)], axis=-1)
        return keras.ops.reshape(self.net(features) / no, (-1, 2 * x.shape[-1]))


def main(steps: int = 100) -> tuple[float, float]:
    keras.utils.set_random_seed(1)
    allocator = PowerAllocator.from_powers_db("ir", [-0.5, -0.5])
    harq = HARQController(
        LDPC5GEncoder(64, 128, 2), allocator, channel=TurnedLink(), decoder={"num_iter": 5}
    )
    before = measure_bler(harq, estimator="plain", rel_error=0.2, seed=1)

    given = keras.Input((64,))
    model = keras.Model(given, harq(given).llr)
    model.compile(
        keras.optimizers.Adam(0.03), keras.losses.BinaryCrossentropy(True), jit_compile=False
    )
    bits = np.random.default_rng(1).integers(0, 2, (32 * steps, 64)).astype("float32")
    model.fit(bits, bits, batch_size=32, verbose=0)

    after = measure_bler(harq, estimator="plain", rel_error=0.2, seed=1)
    print(f"BLER after two rounds: {before.bler:.3f} before training, and {after.bler:.3f} after")
    return before.bler, after.bler


if __name__ == "__main__":
    main()
