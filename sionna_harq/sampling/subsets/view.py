"""A cheap view of a packet's fading: the SNR at a few points of each slot, from its strong modes.

Only the score is taken from the view. The link gets every mode and every resource element.

With L antennas, a gain g, and an estimate whose own noise is e times the data's, let
`s = power g / (1 + e)`. Combining by that estimate leaves the SNR

    s / (1 + L e / ((1 + e)^2 s) + s d),

where the second term is the data's noise meeting the estimate's, and the distortion
`d = |estimate^H drift|^2 / g^2` is that of a channel which has moved on since its pilots.
A push z on N symbols then changes the SNR by the share `z sqrt(2 / (N power g))`. On the pilots it
changes the estimate too, and only `e / (1 + e)` of that is left.

Several layers have no pushes, and other features than g and d: see `layered.py`.
"""

import copy
import math
from typing import cast

import numpy as np

from sionna_harq.fading.modes import NormalModes
from sionna_harq.link.description import Description
from sionna_harq.link.fades import Fades
from sionna_harq.sampling.subsets.bands import Band, guide_of
from sionna_harq.sampling.subsets.normals import Normals
from sionna_harq.sampling.subsets.tables import tables_of
from sionna_harq.theory.policy import Policy
from sionna_harq.theory.units import Floats

_MOST_SIZE = 256  # real normals of a source, above which no ladder is fitted


class View:
    """The first `rounds` rounds of a `policy`. Its particles are active `Normals`."""

    def __init__(self, spec: Description, policy: Policy, rounds: int) -> None:
        from sionna_harq.sampling.subsets import kernels

        self.spec, self.kernels, self.policy = spec, kernels, policy.first(rounds)
        self.powers = self.policy.powers
        sinrs = (self.powers / (1 + spec.interference * self.powers)).repeat(
            spec.repetitions[:rounds]
        )
        self.normals = Normals(spec.unrolled, sinrs)
        self.tables = tables_of(spec, self.normals, sinrs)
        self.shape, self.dtype = self.normals.shape, self.normals.dtype
        self.whole_shape, self.whole_dtype = self.normals.whole_shape, self.tables.mean.dtype
        self.may_be_normal = self.shape[1] <= _MOST_SIZE  # in a stratum, as a ladder takes it
        self.guide = guide_of(spec, self.tables, self.policy, None)

    def within(self, band: Band | None) -> "View":
        """The same view, whose scores also count the distance from a band of `bands.py`."""
        view = copy.copy(self)
        view.guide = guide_of(self.spec, self.tables, self.policy, band)
        return view

    @property
    def drifts(self) -> bool:
        """Whether the channel moves away from its estimate."""
        return self.tables.drifts

    @property
    def cost(self) -> int:
        """The values that one move of a particle works through."""
        rows = len(self.tables.mean) + 2 * self.normals.pushes
        return math.prod(self.normals.shape) + rows * self.normals.shape[0]

    @property
    def axes(self) -> Floats:
        """A real turn of a source's normals, after which each adds to the received energy alone."""
        basis, points = self.tables.basis.astype(complex), self.tables.points
        powers = np.resize(self.powers[self.tables.round_of].repeat(points), len(basis))
        turn = np.eye(self.shape[1] // 2, dtype=complex)  # which leaves the pushes as they are
        turn[: basis.shape[1], : basis.shape[1]] = np.linalg.eigh(basis.conj().T * powers @ basis)[
            1
        ]
        return np.block([[turn.real, -turn.imag], [turn.imag, turn.real]])

    def steady(self, gains: np.ndarray) -> np.ndarray:
        """The features of the direct path alone, were it so many times as strong."""
        tables, sets = self.tables, range(1, 2**self.spec.senders.layers)
        orders = np.repeat([own.bit_count() for own in sets], len(tables.round_of) * tables.points)
        orders = np.pad(orders, (0, tables.features - len(orders)), constant_values=1)
        return self.gains(np.zeros((*self.shape, 1))) * gains ** orders[:, None].astype("f4")

    def gains(self, w: np.ndarray) -> np.ndarray:
        """`[features, particles]`: g at each point; then d, if any; then the pushes.

        A last row is left for the interference, where each particle has its own.
        """
        out = np.empty((self.tables.features, w.shape[-1]), np.float32)
        own = out[: len(out) - self.tables.own_interference]
        self.kernels.gains(self.tables, np.ascontiguousarray(w, self.dtype), own)
        return out

    def scores(self, gains: np.ndarray, powers: Floats | None = None) -> Floats:
        """`[particles, rounds]`, under the policy, or at `[rounds]` or `[rounds, particles]`."""
        return self._of(gains, powers, reports=False).T.astype(float)

    def reports(self, gains: np.ndarray, powers: Floats) -> Floats:
        """`[rounds, particles]`: the SNR that the receiver would measure at these powers."""
        return self._of(gains, powers, reports=True)

    def _of(self, gains: np.ndarray, powers: Floats | None, reports: bool) -> np.ndarray:
        out = np.empty((self.tables.rounds, gains.shape[-1]), np.float32)
        given = np.empty_like(out[: 0 if powers is None else None])
        if powers is not None:
            given[:] = np.reshape(powers, (len(out), -1))
        gains = np.ascontiguousarray(gains, "f4")
        self.kernels.scores(self.tables, self.guide, given, gains, reports, out)
        return out

    def completed(self, w: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """`[particles, *whole_shape]`: all that decides their fades, with any rest drawn anew."""
        return self.normals.completed(w, rng)

    def active(self, whole: np.ndarray) -> np.ndarray:
        """The reverse of `completed`."""
        return self.normals.active(whole)

    @property
    def knees(self) -> tuple[float, ...]:
        return tuple((self.tables.knee * self.tables.noise).tolist())

    def fades(self, whole: np.ndarray) -> Fades:
        """What the link is given for these whole normals."""
        fading, pushes = self.normals.split(whole)
        coefficients = cast(NormalModes, self.spec.modes).coefficients(fading)
        if not self.normals.pushes:
            return Fades.of_modes(self.spec, coefficients)
        summed = pushes.sum(axis=1) * (2 / whole.shape[1]) ** 0.5
        both = np.stack([summed.real, summed.imag], axis=-1)
        return Fades.of_modes(self.spec, coefficients, None, both, self.knees)
