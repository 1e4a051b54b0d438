"""The fading that packets meet, apart from their power."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sionna_harq.fading.recorded.modes import Known, RecordedModes
from sionna_harq.link.description import Description
from sionna_harq.theory.units import Floats


@dataclass(frozen=True)
class Fades:
    """What a sampler has chosen for some packets. Each array is `[packets, transmissions, ...]`.

    On flat fading that the receiver knows, `gains` says all: it is the sum over the antennas.
    Where the slot matters, the `coefficients` of `Description.modes` hold the fading instead, and
    the gains are 1. They are 1 too where the link draws its own fades.

    Noise that opposes the signal acts as a deeper fade, so a sampler may choose that too. A *push*
    is the noise's component along the received signal, in standard deviations: first on the pilots,
    then on the data. It is standard normal whatever the signal, and the link draws all the rest.
    Noise harms strong elements little, so the signal is first divided by `(1 + snr / knee)^2`.
    """

    gains: Floats
    coefficients: np.ndarray | None = None
    pushes: np.ndarray | None = None  # `[packets, transmissions, 2]`
    knees: tuple[float, ...] = ()  # of each transmission, beside the pushes
    set_rows: np.ndarray | None = None  # `[packets]`, on a recorded set

    @classmethod
    def of_modes(
        cls,
        spec: Description,
        coefficients: np.ndarray,
        set_rows: np.ndarray | None = None,
        pushes: np.ndarray | None = None,
        knees: tuple[float, ...] = (),
    ) -> "Fades":
        if spec.needs_slot:
            return cls(np.ones(coefficients.shape[:2]), coefficients, pushes, knees, set_rows)
        return cls((np.abs(coefficients).astype(float) ** 2).sum(axis=(2, 3, 4)))

    def __len__(self) -> int:
        return len(self.gains)

    def rows(self, index: Any, *transmissions: Any) -> "Fades":
        """Of some of the packets."""
        coefficients, pushes, both = self.coefficients, self.pushes, (index, *transmissions)
        return Fades(
            self.gains[both],
            None if coefficients is None else coefficients[both],
            None if pushes is None else pushes[both],
            self.knees,
            None if self.set_rows is None else self.set_rows[index].ravel(),
        )

    def of_round(self, index: int, rows: np.ndarray) -> "Fades":
        """One transmission of some packets, without the axis of those."""
        return replace(self.rows(rows, index), knees=self.knees[index : index + 1])


def known_of(spec: Description, set_rows: np.ndarray) -> Known:
    """On a recorded set. Any other law has a mean gain of 1, and `spec.interference`."""
    modes = spec.modes
    assert isinstance(modes, RecordedModes)
    return modes.known(set_rows)


def fitting_packets(spec: Description) -> int:
    """How many packets' coefficients may be held at once."""
    return max(2**22 // math.prod(spec.modes.shape), 1)
