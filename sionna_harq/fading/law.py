"""What every law of fading has."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

import numpy as np

from sionna_harq import checks

Correlation = float | tuple[tuple[complex, ...], ...]  # between antennas; see `Correlated`

# The members that say what is drawn, and those of them that make a fade vary within a round.
_SELECTIVE = {"taps", "covariance", "direct_phase", "direct_delay"}
_DRAWN = {*_SELECTIVE, "direct_power", "round_correlation", "envelope"}


@dataclass(frozen=True, kw_only=True)
class Law:
    """What every law of fading is. Inherit it for a law of your own.

    A fade is a direct path plus complex normal taps, whose energy `envelope` may reshape. A
    subclass overrides the members that say what is drawn, and is then simulated as just that. It
    gets no formula and no quicker sampler unless it names them in `shortcuts`:

    - "formula": `diversity`, `scale`, `log_correction` and `log_factors` describe its gain, so the
      outage models hold;
    - "gamma": on independent rounds, its gain is a gamma variable of that shape and scale.

    A subclass that changes what is drawn does not inherit `shortcuts`. `kind` names it in files.

    Parameters
    ----------
    rx_antennas : int, default 1
        The receive antennas, from 1 to 64. Each has a mean gain of 1.

    Examples
    --------
    >>> Law.from_json({"law": "rayleigh", "rx_antennas": 2}).diversity
    2
    """

    rx_antennas: int = 1

    kind: ClassVar[str] = "law"
    shortcuts: ClassVar[tuple[str, ...]] = ()
    flat: ClassVar[bool] = True  # one gain for a whole round
    fades: ClassVar[bool] = True
    _kinds: ClassVar[dict[str, type["Law"]]] = {}

    def __init_subclass__(cls) -> None:
        own = vars(cls)
        cls.kind = own.get("kind", cls.__name__.lower())
        if _DRAWN & set(own):
            cls.shortcuts = own.get("shortcuts", ())
        if _SELECTIVE & set(own):
            cls.flat = own.get("flat", False)
        if set(cls.shortcuts) - {"formula", "gamma"}:
            raise checks.refuse("shortcuts", 'some of "formula" and "gamma"', cls.shortcuts)
        Law._kinds.setdefault(cls.kind, cls)

    def __post_init__(self) -> None:
        antennas = checks.integer("rx_antennas", self.rx_antennas, 1, checks.MAX_ANTENNAS)
        self._keep(rx_antennas=antennas)

    def _keep(self, **checked: Any) -> None:
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def name(self) -> str:
        """As `--fading` spells it."""
        return self.kind

    def as_json(self) -> dict[str, Any]:
        """Its kind and its settings, as plain data."""
        values = {spec.name: _as_json(getattr(self, spec.name)) for spec in fields(self)}
        return {"law": self.kind} | values

    def as_config(self) -> dict[str, Any]:
        """As a model saves it, which is all that `from_json` needs."""
        return self.as_json()

    @staticmethod
    def from_json(stored: Mapping[str, Any]) -> "Law":
        """The law of `as_json`. Keys that are not its own are passed over."""
        if stored.get("rx_antennas", 1) == 1:  # where a stored correlation had no effect
            stored = {name: own for name, own in stored.items() if name != "rx_correlation"}
        return Law._kinds[checks.choice("law", stored.get("law"), Law._kinds)]._restored(stored)

    @classmethod
    def _restored(cls, stored: Mapping[str, Any]) -> Self:
        return cls(**{own.name: stored[own.name] for own in fields(cls) if own.name in stored})

    @property
    def has_clock(self) -> bool:
        """Whether it says how the channel changes with time."""
        return not self.flat

    # What is drawn.

    @property
    def direct_power(self) -> float:
        """The direct path's share of the mean gain."""
        return 0.0

    @property
    def direct_delay(self) -> float:
        """The direct path's delay in seconds."""
        return 0.0

    def direct_phase(self, seconds: np.ndarray) -> np.ndarray:
        """The direct path's phase at these times, in radians."""
        return 0 * seconds

    def taps(self) -> tuple[np.ndarray, np.ndarray]:
        """The scattered part's delays in seconds, and their shares of its power."""
        return np.zeros(1), np.ones(1)

    def covariance(self, rounds: np.ndarray, seconds: np.ndarray) -> np.ndarray:
        """The correlation of a tap with itself, so many rounds and seconds apart."""
        return self.round_correlation ** np.abs(rounds) + 0 * seconds

    @property
    def round_correlation(self) -> float:
        """The correlation of one round's fade with the next."""
        return 0.0

    @property
    def rx_correlation(self) -> Correlation:
        return 0.0

    @property
    def tx_correlation(self) -> Correlation:
        return 0.0

    @property
    def is_correlated(self) -> bool:
        """Whether its receive antennas depend on one another."""
        return False

    def envelope(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Evenly spaced logs of a normal draw's energy, and the logs of what each becomes."""
        return None

    # What the outage models need. The gain over all antennas has the density of a gamma variable
    # of shape `diversity` and scale `scale`, times `exp(log_correction(gain))`.

    @property
    def has_formula(self) -> bool:
        return "formula" in self.shortcuts

    @property
    def diversity(self) -> float:
        """The d for which one round's outage falls as `power^-d`."""
        return self.rx_antennas

    @property
    def scale(self) -> float:
        return 1.0

    def log_correction(self, gain: np.ndarray) -> np.ndarray | float:
        return 0.0

    def log_factors(self, rounds: int) -> np.ndarray:
        """The log of the asymptotic outage after each round, over that of independent gammas."""
        return np.zeros(rounds)

    def log_spread(self, gains: np.ndarray) -> tuple[float, float]:
        """How far the true outage may lie below and above the asymptotic one, as logs.

        That takes the fades' density at zero for all the region that fails, where each round's
        gain is under its entry of `gains`. The density is highest at zero, unless a direct path
        draws it away. The lower bound is Jensen's inequality over that region.
        """
        r, k = self.round_correlation, self.direct_power / (1 - self.direct_power)
        if r == 1:  # one fade, which the strongest round bounds
            r, gains = 0, gains.min(keepdims=True)
        lags = np.abs(np.subtract.outer(*[np.arange(len(gains))] * 2))
        inverse = np.linalg.inv(r**lags)
        mean_gains, pull = gains * self.diversity / (self.diversity + 1), inverse.sum(axis=1)
        below = inverse.diagonal() @ mean_gains / self.scale
        return float(below), float(k / self.scale * pull**2 @ gains)

    @property
    def cautions(self) -> tuple[str, ...]:
        """Notes on values that are likely a mistake."""
        return ()

    @property
    def effective_antennas(self) -> float:
        """So many independent antennas would steady the gain as much."""
        return self.rx_antennas

    @property
    def hardening(self) -> float:
        """The gain's squared mean over its variance."""
        return self.diversity

    @property
    def is_gamma(self) -> bool:
        """Whether the rounds' gains are independent gamma variables."""
        return "gamma" in self.shortcuts and not (self.round_correlation or self.is_correlated)


def _as_json(value: Any) -> Any:
    if not isinstance(value, tuple):
        return value
    array = np.array(value)
    parts = {"real": array.real.tolist(), "imag": array.imag.tolist()}
    return parts if np.iscomplexobj(array) else array.tolist()
