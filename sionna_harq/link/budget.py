"""A link budget: from powers over the noise to dBm at the sender."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from sionna_harq import checks
from sionna_harq.fading.recorded.law import own_path_loss_db
from sionna_harq.link.description import Description
from sionna_harq.theory import InfeasibleError, Schedule
from sionna_harq.theory.units import Floats

THERMAL_DBM_PER_HZ = -174.0
NOISE_FIGURE_DB, MAX_POWER_DBM = 5.0, 23.0
MOST_PATH_LOSS_DB = 200


def checked_path_loss(argument: str, value: Any) -> float:
    loss = checks.number(argument, value, -math.inf, math.inf, closed=False)
    if not 0 <= loss <= MOST_PATH_LOSS_DB:
        likely = "a loss is positive, so check its sign" if loss < 0 else "check that it is in dB"
        raise checks.refuse(argument, f"from 0 to {MOST_PATH_LOSS_DB} dB ({likely})", value)
    return loss


def checked_noise_figure(argument: str, value: Any) -> float:
    return checks.number(argument, value, 0, 50)


def checked_dbm(argument: str, value: Any) -> float:
    return checks.number(argument, value, -50, 100)


@dataclass(frozen=True)
class Budget:
    """A round's dBm are its power in dB, plus the path loss, plus the noise in its own band.

    Where each of several layers has the round's power, the sender radiates their sum. With no path
    loss, only the greatest that the link bears is known, and the sender's limit bounds nothing. Nor
    does it where a recorded set brings the path loss, and no limit was given.
    """

    spec: Description
    path_loss_db: float | None
    noise_figure_db: float
    max_power_dbm: float
    has_limit: bool

    @classmethod
    def of(
        cls,
        spec: Description,
        path_loss_db: float | None,
        noise_figure_db: float | None,
        max_power_dbm: float | None,
    ) -> "Budget | None":
        """From a user's settings, or None if none is given and the channel has no path loss."""
        own = own_path_loss_db(spec.law)
        if own is not None and path_loss_db is not None:
            expected = (
                f"left out, as the set's gains hold a loss of {own:.1f} dB; to give another, "
                "scale them to a mean gain of 1"
            )
            raise checks.refuse("path_loss_db", expected, path_loss_db)
        given = {
            "path_loss_db": (path_loss_db, checked_path_loss, own),
            "noise_figure_db": (noise_figure_db, checked_noise_figure, NOISE_FIGURE_DB),
            "max_power_dbm": (max_power_dbm, checked_dbm, MAX_POWER_DBM),
        }
        named = [name for name, (value, *_) in given.items() if value is not None]
        if not named and own is None:
            return None
        if not spec.slot:
            raise ValueError(
                f"{named[0]} needs a grid, whose bandwidth sets the noise in dBm: give `prbs` or "
                "`subcarriers`, or in Python an OFDMAdapter or a PUSCHAdapter"
            )
        values: dict[str, Any] = {
            name: usual if value is None else check(name, value)
            for name, (value, check, usual) in given.items()
        }
        has_limit = path_loss_db is not None or None not in (own, max_power_dbm)
        return cls(spec, **values, has_limit=has_limit)

    @property
    def _noise_dbm_per_hz(self) -> float:
        return THERMAL_DBM_PER_HZ + self.noise_figure_db

    @property
    def _unit_dbm(self) -> Floats:
        """What each round of 0 dB radiates, were there no path loss."""
        slots = [own.slot for own in self.spec.rounds if own.slot]
        once = self.spec.energies / self.spec.repetitions
        hertz = once * [slot.spacing / slot.symbols for slot in slots]
        return self._noise_dbm_per_hz + 10 * np.log10(hertz)

    def caps_db(self, cap_db: float) -> tuple[float, ...]:
        """Each round's peak over the noise: that of the sender's limit, or `cap_db` if less."""
        if self.path_loss_db is None or not self.has_limit:
            return (cap_db,) * self.spec.num_rounds
        caps = self.max_power_dbm - self.path_loss_db - self._unit_dbm
        if caps.min() < checks.MIN_POWER_DB:
            least = self.max_power_dbm + checks.MIN_POWER_DB - caps.min()
            expected = f"at least {least:.1f} at this path loss, for any signal to arrive"
            raise checks.refuse("max_power_dbm", expected, self.max_power_dbm)
        return tuple(np.minimum(caps, cap_db).tolist())

    def over_noise_db(self, dbm: float) -> float:
        """The least power over the noise at which every round radiates so much."""
        return dbm - (self.path_loss_db or 0) - float(self._unit_dbm.min())

    def check(self, powers_db: tuple[float, ...]) -> None:
        """Refuse powers that the sender does not have."""
        most_loss = self.most_loss_db(powers_db)
        if self.has_limit and (over := (self.path_loss_db or 0) - most_loss) > 1e-3:
            raise ValueError(
                f"these powers pass max_power_dbm ({self.max_power_dbm:g}) by {over:.2f} dB at a "
                f"path loss of {self.path_loss_db:g} dB; the greatest that they bear is "
                f"{most_loss:.2f} dB"
            )

    def figures(self, result: Schedule) -> dict[str, Any]:
        """The fields that a measured result gains."""
        found: dict[str, Any] = {"max_path_loss_db": self.most_loss_db(result.powers_db)}
        if self.path_loss_db is None or result.energy_per_bit_db is None:
            return found
        slot = self.spec.slot
        assert slot
        element_db = 10 * math.log10(slot.spacing * slot.symbol_time)  # with its cyclic prefix
        per_bit = result.energy_per_bit_db + element_db + self._noise_dbm_per_hz + self.path_loss_db
        return found | {
            "powers_dbm": tuple((result.powers_db + self._unit_dbm + self.path_loss_db).tolist()),
            "energy_uj": 1e3 * 10 ** (per_bit / 10) * self.spec.frame.payload_bits,
        }

    def most_loss_db(self, powers_db: tuple[float, ...]) -> float:
        return self.max_power_dbm - float(np.max(powers_db + self._unit_dbm))

    def explained(self, error: InfeasibleError, target: float, cap_db: float) -> InfeasibleError:
        """The same refusal in dBm, if the sender's limit and not `cap_db` is what binds."""
        if self.path_loss_db is None or not (error._short_db or 0) > 0:  # or the link has a floor
            return error
        if not self.has_limit or cap_db < min(self.caps_db(checks.MAX_POWER_DB)):
            return error
        short = error._short_db or 0
        return InfeasibleError(
            f"a target of {target:g} is out of reach by {short:.1f} dB: at a path loss of "
            f"{self.path_loss_db:g} dB it needs {self.max_power_dbm + short:.1f} dBm, and "
            f"max_power_dbm is {self.max_power_dbm:g}; the greatest path loss that would do is "
            f"{self.path_loss_db - short:.1f} dB",
            error.best_outage,
            error.least_cap_db,
        )


@dataclass(frozen=True)
class PowerLimit:
    """The peak over the noise, and any limit of a `budget`. Both bound every round."""

    cap_db: float
    budget: Budget | None = None

    @property
    def caps_db(self) -> float | tuple[float, ...]:
        """One for all rounds, or one for each."""
        return self.budget.caps_db(self.cap_db) if self.budget else self.cap_db

    def check(self, powers_db: tuple[float, ...]) -> None:
        if self.budget:
            self.budget.check(powers_db)

    @contextmanager
    def explaining(self, target: float) -> Iterator[None]:
        """Say in dBm that a target is out of reach."""
        try:
            yield
        except InfeasibleError as error:
            if not self.budget:
                raise
            raise self.budget.explained(error, target, self.cap_db) from None
