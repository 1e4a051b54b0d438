import math

import numpy as np
import pytest

from sionna_harq import HARQController, HARQEncoder, PowerAllocator
from sionna_harq.phy.host import backend, keras, ops

on_tensorflow = pytest.mark.skipif(
    keras.backend.backend() != "tensorflow", reason="graph mode and XLA are TensorFlow's"
)

# A sound statistical test fails at this many standard errors once in 16,000 seeds.
SIGMAS = 4


on_torch = pytest.mark.skipif(keras.backend.backend() != "torch", reason="needs Sionna 2")


def array(tensor):
    return backend.scoped(ops.convert_to_numpy, tensor)


def tensor(values, dtype="float32"):
    return backend.scoped(ops.convert_to_tensor, np.asarray(values), dtype)


def random_bits(*shape, seed=0):
    return tensor(np.random.default_rng(seed).integers(0, 2, shape))


def seeded(seed=0):
    return backend.seeded(np.random.SeedSequence(seed))


def small_link(scheme, powers_db, rx_antennas=1, trainable=False, **options):
    """A short code, so that tests share its compiled stages and run quickly."""
    allocator = PowerAllocator.from_powers_db(
        scheme, powers_db, rx_antennas=rx_antennas, trainable=trainable
    )
    return HARQController(HARQEncoder(64, 128), allocator, **options)


def standard_error(measurement):
    return (measurement.bler_ci[1] - measurement.bler_ci[0]) / (2 * 1.96)


def assert_agree(first, second):
    """Two independent measurements of one BLER."""
    error = math.hypot(standard_error(first), standard_error(second))
    assert abs(first.bler - second.bler) < SIGMAS * error


def assert_share(flags, expected, expected_error=0.0):
    """The share of true `flags` is `expected`, within its binomial error."""
    error = math.hypot(math.sqrt(expected * (1 - expected) / np.size(flags)), expected_error)
    assert abs(np.mean(flags) - expected) <= SIGMAS * error


def in_mode(function, mode):
    if mode == "eager":
        return function
    import tensorflow as tf

    return tf.function(function, jit_compile=mode == "xla")


MODES = [
    "eager",
    pytest.param("graph", marks=on_tensorflow),
    pytest.param("xla", marks=on_tensorflow),
]
