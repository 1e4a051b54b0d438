"""The laws of `sionna_harq.fading` on tensors, and the flat channel."""

import math

import numpy as np

from sionna_harq import checks
from sionna_harq.fading import Law, Rayleigh
from sionna_harq.fading.modes import NormalModes, normal_modes_of
from sionna_harq.fading.paths import Senders
from sionna_harq.link.description import Description
from sionna_harq.phy import symbols, tensors
from sionna_harq.phy.channel import Channel, Drawn
from sionna_harq.phy.host import Tensor, backend, ops, sionna


class FlatChannel(Channel):
    """One fade a round on each antenna, then maximum-ratio combining.

    Combining `y = h x + w` gives `x + h^H w / |h|^2`, whose noise is exactly `CN(0, no / |h|^2)`.
    So the noise is drawn once, after combining, whatever the number of antennas. Several streams
    fade on their own, and do not interfere.
    """

    runs_users_code = False

    def __init__(self, law: Law, precision: str, streams: int = 1) -> None:
        if not law.flat:
            raise checks.refuse(
                "channel", "OFDMAdapter(law, grid) for a law that needs a grid", law
            )
        self.law, self.streams = law, streams
        self._stock = None
        if law == Rayleigh(rx_antennas=law.rx_antennas):  # Sionna has a block for this one
            sizes = 1, law.rx_antennas, 1, 1
            self._stock = sionna.channel.RayleighBlockFading(*sizes, precision=precision)

    def described(self, spec: Description, streams: int | None) -> Description:
        return spec.through(self.law, Senders(users=self.streams))

    def draw(self, batch: Tensor | int, rounds: int, dtype: str) -> Drawn:
        assert self.law
        return (
            {}
            if self._stock
            else {
                "fades": draw(normal_modes_of(self.law, None, rounds), batch * self.streams, dtype)
            }
        )

    def send(self, x: Tensor, no: Tensor, index: int, drawn: Drawn) -> tuple[Tensor, Tensor]:
        assert self.law
        rows = ops.reshape(x, (-1, x.shape[-1]))
        h = self._stock(ops.shape(rows)[0], 1)[0] if self._stock else drawn["fades"]
        gain = ops.sum(
            tensors.energy(ops.reshape(h, (-1, self.law.rx_antennas))), -1, keepdims=True
        )
        alive = gain > 0
        no_eff = ops.reshape(ops.cast(no, gain.dtype), (-1, 1)) / ops.where(alive, gain, 1.0)
        return symbols.finite(symbols.noisy(rows, no_eff), ops.where(alive, no_eff, math.inf))


def draw(modes: NormalModes, batch: Tensor | int, dtype: str) -> Tensor:
    """Their `draw`, from Sionna's generator. Several users' direct paths have random phases."""
    (rounds, _, per_slot, bands), (sources, normals, _) = modes.shape, modes.normals_shape
    w = tensors.normals(batch, (sources, bands, normals), dtype)
    c = ops.reshape(tensors.times(w, modes.mixing.T), (-1, sources, bands, rounds, per_slot))
    c = ops.transpose(c, (0, 3, 1, 4, 2)) * tensors.constant(modes.spread, dtype)
    if table := modes.law.envelope():
        c = _reshaped(c, table, dtype)
    c, direct = _along_paths(c, modes), tensors.constant(modes.direct, dtype)
    if modes.senders.users > 1 and modes.law.fades and modes.law.direct_power:
        direct = direct * _phases(c, modes)
    return c + direct


def _reshaped(c: Tensor, table: tuple[np.ndarray, np.ndarray], dtype: str) -> Tensor:
    logs, step = ops.log(ops.maximum(tensors.energy(c), 1e-34)), table[0][1] - table[0][0]
    place = ops.minimum((logs - float(table[0][0])) / float(step), len(table[0]) - 1.5)
    left = ops.cast(place, "int32")
    values, slopes = (
        ops.take(ops.convert_to_tensor(v, dtype), left) for v in (table[1], np.diff(table[1]))
    )
    return symbols.scale(c, ops.exp((values + slopes * (place - ops.cast(left, dtype)) - logs) / 2))


def _along_paths(c: Tensor, modes: NormalModes) -> Tensor:
    """From the coefficients of the sources to those of the paths."""
    paths, antennas = modes.paths, modes.law.rx_antennas
    if not (modes.law.is_correlated or paths.mixes_streams):
        return c
    c = ops.reshape(c, (-1, paths.transmit.shape[1], antennas, math.prod(modes.shape[2:])))
    c = tensors.times(ops.transpose(c, (0, 3, 1, 2)), paths.receive.T)
    c = tensors.times(ops.transpose(c, (0, 1, 3, 2)), paths.transmit.T)
    return ops.reshape(ops.transpose(c, (0, 3, 2, 1)), (-1, *modes.shape))


def _phases(c: Tensor, modes: NormalModes) -> Tensor:
    """For each path of `c`, a phase that is drawn for its user and its antenna."""
    users, layers, antennas = modes.senders.users, modes.senders.layers, modes.law.rx_antennas
    like = ops.reshape(ops.real(c[:, 0, : users * antennas, 0, 0]), (-1, users, 1, antennas))
    phase = ops.cast(2 * math.pi * backend.uniform(like), like.dtype)
    phase = ops.reshape(ops.repeat(phase, layers, axis=2), (-1, 1, modes.paths.count, 1, 1))
    return backend.make_complex(ops.cos(phase), ops.sin(phase))


def response(c: Tensor, time: np.ndarray, band: np.ndarray) -> Tensor:
    """From coefficients `[batch, antennas, ...]` to the channel `[batch, antennas, time, band]`."""
    by_symbol = tensors.times(ops.transpose(c, (0, 1, 3, 2)), time.T)
    return tensors.times(ops.transpose(by_symbol, (0, 1, 3, 2)), band.T)
