"""Sionna 1, on TensorFlow."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from types import SimpleNamespace
from typing import Any

import keras
import numpy as np
import tensorflow as tf
from sionna.phy import config

from sionna_harq.phy.host.generators import seeded_on_host

Tensor = Any
_ARRAYS = tf.Tensor, tf.Variable, np.ndarray, np.generic

# Sionna makes its generator on first use, which must not happen inside a traced function.
_ = config.tf_rng


def make_complex(real: Tensor, imag: Tensor) -> Tensor:
    return tf.complex(real, imag)


def uniform(like: Tensor) -> Tensor:
    """Draws in [0, 1) from Sionna's generator, fine enough to compare with tiny probabilities."""
    return config.tf_rng.uniform(tf.shape(like), dtype=tf.float64)


def normal(like: Tensor) -> Tensor:
    """Standard normal draws from Sionna's generator, at twice the speed of its own under XLA."""
    draws = config.tf_rng.uniform(tf.shape(like), dtype=like.dtype)
    # The draws are multiples of eps in [0, 1). Centred, they are symmetric and never reach 1.
    centred = 2 * draws - (1 - float(np.finfo(like.dtype.as_numpy_dtype).eps))
    return 2**0.5 * tf.math.erfinv(centred)


def to_numpy(tensor: Tensor) -> np.ndarray:
    """The tensor's values, without a copy where that is possible. Do not write to them."""
    tensor = tensor.value() if isinstance(tensor, tf.Variable) else tensor
    return np.asarray(memoryview(tensor)) if "CPU" in tensor.device else tensor.numpy()


def has_values(tensor: Tensor) -> bool:
    """False for a tensor of a function that is being traced."""
    return not tf.is_symbolic_tensor(tensor)


def is_tracing() -> bool:
    return not tf.executing_eagerly()


def require(condition: Tensor, message: str) -> None:
    """Raise unless `condition` holds. XLA drops this check."""
    if tf.executing_eagerly():
        if not condition:
            raise ValueError(message)
    else:
        tf.debugging.Assert(condition, [message])


def scoped(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Call `function`. TensorFlow keeps devices and 64-bit types by itself."""
    return function(*args, **kwargs)


def as_written(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, kept from AutoGraph. No Python branch of ours depends on a tensor."""
    return tf.autograph.experimental.do_not_convert(function)


def eager(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, run as Python on every call. It takes tensors or NumPy arrays."""

    def tensor(value: Any) -> Any:
        return tf.convert_to_tensor(value) if isinstance(value, np.ndarray | np.generic) else value

    return lambda *args: function(*tf.nest.map_structure(tensor, args))


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, as fast as this host runs it. It takes tensors or NumPy arrays."""
    return tf.function(function, jit_compile=True, autograph=False)


def as_graph(function: Callable[..., Any], *args: Any) -> Any:
    """Call `function`, and from the second time that these shapes come, as a graph.

    Arguments that are no tensors or arrays must be hashable, and are compiled in.
    """
    if is_tracing():
        return function(*args)
    leaves = tf.nest.flatten(args)
    arrays = {i: own for i, own in enumerate(leaves) if isinstance(own, _ARRAYS)}
    kinds = [(*own.shape, own.dtype.name) if i in arrays else own for i, own in enumerate(leaves)]
    known = _graph_of(function, repr(tf.nest.pack_sequence_as(args, [0] * len(leaves))), *kinds)
    if not known.was_called:
        found, known.was_called = function(*args), True
        return found

    def of_tensors(*tensors: Tensor) -> Any:
        given = dict(enumerate(leaves)) | dict(zip(arrays, tensors, strict=True))
        return function(*tf.nest.pack_sequence_as(args, list(given.values())))

    tensors = [tf.convert_to_tensor(own) for own in arrays.values()]
    if known.graph is None:
        specs = (tf.TensorSpec(own.shape, own.dtype) for own in tensors)
        known.graph = tf.function(of_tensors, autograph=False).get_concrete_function(*specs)
    with suppress(tf.errors.InvalidArgumentError):  # a check failed, and Python words its error
        return known.graph(*tensors)
    return function(*args)


@lru_cache(maxsize=256)
def _graph_of(*key: Hashable) -> SimpleNamespace:
    return SimpleNamespace(was_called=False, graph=None)


def on_host(function: Callable[..., np.ndarray], rows: Tensor, columns: int, name: str) -> Tensor:
    """A NumPy function from `[batch, ...]` to `[batch, columns]`, applied to a tensor."""
    name = f"{name}_cannot_run_inside_XLA__use_eager_or_graph_mode"  # XLA's error quotes it
    given = [tf.stop_gradient(rows)]
    result = tf.numpy_function(function, given, rows.dtype, stateful=False, name=name)
    return tf.ensure_shape(result, [rows.shape[0], columns])


def as_layer(part: Any) -> Any:
    """A Keras layer that holds a user's part's weights, or None if it can have none."""
    return part if isinstance(part, keras.Layer) else None


@contextmanager
def seeded(seed: np.random.SeedSequence) -> Iterator[None]:
    """Let Sionna's blocks draw from `seed`, and then give the user's state back.

    Sionna's own seed only sets Philox's counter, so neighbouring seeds share almost all their
    draws. Here both the counter and the key come from the hashed seed.
    """
    generator = config.tf_rng
    before = generator.state.numpy()
    generator.state.assign(seed.generate_state(len(before), np.uint64).view(np.int64))
    try:
        with seeded_on_host(seed):
            yield
    finally:
        generator.state.assign(before)
