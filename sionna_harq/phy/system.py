"""What the system level asks of the host: arrays in and out, its MCS tables, and its EESM."""

from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from sionna_harq.phy.host import Tensor, backend, ops, sionna

CATEGORIES, TABLES, INDICES = 2, 4, 29


def refuse_tracing(name: str) -> None:
    if backend.is_tracing():
        raise ValueError(
            f"{name} must be called eagerly, as it decodes outside TensorFlow, got a call inside "
            "tf.function or XLA; compile the steps before and after it, and loop in Python"
        )


def array(value: Any) -> np.ndarray:
    """Do not write to it."""
    return backend.to_numpy(value) if ops.is_tensor(value) else np.asarray(value)


def tensors(*arrays: np.ndarray) -> tuple[Tensor, ...]:
    return backend.eager(lambda *converted: converted)(*arrays)


@cache
def mcs_tables(**options: bool) -> tuple[np.ndarray, np.ndarray]:
    """The bits a symbol and the code rate `[category, table - 1, index]`, or -1 where none is.

    Sionna 1 reads category 0 from the tables for transform precoding, and Sionna 2 does not.
    """
    category, table, index = np.indices((CATEGORIES, TABLES, INDICES), np.int32).reshape(3, -1)
    given = tensors(index, table + 1, category)
    found = sionna.nr.utils.MCSDecoderNR()(*given, check_index_validity=False, **options)
    bits, rates = (array(own).reshape(CATEGORIES, TABLES, INDICES) for own in found)
    return bits.astype(int), rates.astype(float)


@cache
def eesm_betas() -> dict[int, list[float]]:
    """Those of each table that Sionna has them for."""
    return import_module("sionna.sys").EESM().beta_table["index"]
