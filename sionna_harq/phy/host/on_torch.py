"""Sionna 2, on PyTorch."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import keras
import numpy as np
import torch
from sionna.phy import config

from sionna_harq.phy.host.generators import seeded_on_host

Tensor = Any

# Where the 624 words of the Mersenne Twister lie in a CPU generator's state, as 64-bit numbers.
_TWISTER = slice(3, 3 + 624)


def make_complex(real: Tensor, imag: Tensor) -> Tensor:
    return torch.complex(real, imag)


def uniform(like: Tensor) -> Tensor:
    """Draws in [0, 1) from Sionna's generator, fine enough to compare with tiny probabilities."""
    source = {"generator": config.torch_rng(), "device": config.device}
    return torch.rand(like.shape, dtype=torch.float64, **source).to(like.device)


def normal(like: Tensor) -> Tensor:
    """Standard normal draws from Sionna's generator."""
    source = {"generator": config.torch_rng(), "device": config.device}
    return torch.randn(like.shape, dtype=like.dtype, **source).to(like.device)


def to_numpy(tensor: Tensor) -> np.ndarray:
    """The tensor's values, without a copy where that is possible. Do not write to them."""
    return tensor.detach().cpu().numpy()


def has_values(tensor: Tensor) -> bool:
    return not tensor.is_meta


def is_tracing() -> bool:
    return False


def require(condition: Tensor, message: str) -> None:
    """Raise unless `condition` holds."""
    if not condition.is_meta and not condition:
        raise ValueError(message)


@torch.compiler.disable  # the scope is global state, which torch.compile cannot follow
def scoped(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Call `function` on its input's device, with Keras keeping 64-bit types as they are.

    Inference mode becomes `no_grad`, as tensors made in it would spoil the blocks that are kept.
    """
    if torch.is_inference_mode_enabled():
        with torch.inference_mode(False), torch.no_grad():
            return scoped(function, *args, **kwargs)
    devices = (str(arg.device) for arg in args if isinstance(arg, torch.Tensor))
    before = keras.config.x64_mode()
    keras.config.set_x64_mode("explicit_x64")
    try:
        with keras.device(next(devices, config.device)):
            return function(*args, **kwargs)
    finally:
        keras.config.set_x64_mode(before)


def as_written(function: Callable[..., Any]) -> Callable[..., Any]:
    return function


def eager(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, run as Python on every call. It takes tensors or NumPy arrays."""

    def tensor(value: Any) -> Any:
        if not isinstance(value, np.ndarray | np.generic):
            return value
        return torch.as_tensor(np.require(value, requirements="W"), device=config.device)

    @torch.no_grad()
    def run(*args: Any) -> Any:
        return scoped(function, *keras.tree.map_structure(tensor, args))

    return run


compiled = eager  # torch.compile needs a C++ compiler, and ignores Sionna's generators


def as_graph(function: Callable[..., Any], *args: Any) -> Any:
    return function(*args)


def on_host(function: Callable[..., np.ndarray], rows: Tensor, columns: int, name: str) -> Tensor:
    """A NumPy function from `[batch, ...]` to `[batch, columns]`, applied to a tensor."""
    return torch.from_numpy(function(to_numpy(rows))).to(rows.device)


def as_layer(part: Any) -> Any:
    """A Keras layer that holds a user's part's weights, or None if it can have none."""
    if isinstance(part, keras.Layer):
        return part
    if isinstance(part, torch.nn.Module) and any(True for _ in part.parameters()):
        return keras.layers.TorchModuleWrapper(part)
    return None


@contextmanager
def seeded(seed: np.random.SeedSequence) -> Iterator[None]:
    """Let Sionna's blocks draw from `seed`, and then give the user's state back.

    On a CPU, `manual_seed` keeps only 32 bits, so the chunks of a large study would collide. The
    whole state is filled instead.
    """
    generators = [torch.default_generator, *map(config.torch_rng, config.available_devices)]
    before = [generator.get_state() for generator in generators]
    words = seed.generate_state(624 * len(generators)).reshape(-1, 624)
    for generator, own in zip(generators, words, strict=True):
        generator.manual_seed(int(own[:2].view(np.uint64)[0]))
        if generator.device.type == "cpu":
            state = generator.get_state()
            state.numpy().view(np.uint64)[_TWISTER] = own
            generator.set_state(state)
    try:
        with seeded_on_host(seed):
            yield
    finally:
        for generator, state in zip(generators, before, strict=True):
            generator.set_state(state)
