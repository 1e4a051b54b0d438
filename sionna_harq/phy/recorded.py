"""A recorded set on tensors: each packet's row and new phases, from Sionna's generator."""

import math

import numpy as np

from sionna_harq.fading.recorded.modes import RecordedModes
from sionna_harq.phy import tensors
from sionna_harq.phy.channel import Drawn
from sionna_harq.phy.host import Tensor, backend, ops


def draw(modes: RecordedModes, batch: Tensor | int, dtype: str) -> Drawn:
    """`RecordedModes.draw`, with what the receiver knows of each row."""
    uniform = backend.uniform(ops.zeros((batch, 1 + modes.phases), dtype))
    units = ops.cast(uniform[:, 0] * modes.units, "int32")
    angles = ops.cast(2 * math.pi * uniform[:, 1:], dtype)
    if backend.has_values(uniform):
        fades = modes.coefficients(backend.to_numpy(units), backend.to_numpy(angles))
        drawn = {"fades": tensors.constant(fades, dtype)}
    else:
        drawn = {"fades": _in_a_graph(modes, units, angles, dtype)}
    for name, values in known(modes, modes.rows_of(np.arange(modes.units))).items():
        drawn[name] = ops.take(ops.convert_to_tensor(values.astype(dtype), dtype), units)
    return drawn


def known(modes: RecordedModes, rows: np.ndarray) -> dict[str, np.ndarray]:
    """These rows' entries of `Drawn`. One that would change nothing is left out."""
    gains, interference = modes.known(rows)
    found = {"gain": gains} if (modes.known_gains != 1).any() else {}
    if modes.interference.any():
        found["interference"] = interference
    return found


def _in_a_graph(modes: RecordedModes, units: Tensor, angles: Tensor, dtype: str) -> Tensor:
    """A traced function holds the whole set as constants."""
    in_time, in_band = modes.factors_for_a_graph()
    (_, _, terms, paths, _), count = in_time.shape, modes.visits
    in_time, in_band = (
        ops.take(tensors.constant(own, dtype), units * int(len(own) > 1), axis=0)
        for own in (in_time.reshape(*in_time.shape[:3], -1).mT, in_band)
    )
    if modes.phases:
        angles = ops.repeat(angles, terms // modes.records.phases, axis=1)
        angles = ops.reshape(angles, (-1, count, terms, 1))
        in_band = in_band * backend.make_complex(ops.cos(angles), ops.sin(angles))
    each = modes.shape[0] // count
    summed = ops.reshape(in_time @ in_band, (-1, count, paths, each, *modes.shape[2:]))
    return ops.reshape(ops.transpose(summed, (0, 1, 3, 2, 4, 5)), (-1, *modes.shape))
