"""3GPP's tapped delay lines."""

import math
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, Self

import numpy as np
from scipy.special import j0

from sionna_harq import checks
from sionna_harq.fading.correlation import Correlated

SATELLITE = "NTN-A", "NTN-B", "NTN-C", "NTN-D"
SCALED, FIXED = ("A", "B", "C", "D", "E", *SATELLITE), ("A30", "B100", "C300")
MAX_DELAY_SPREAD, MAX_DOPPLER = 1e-4, 1e6
MAX_TAPS, MAX_DELAY = 512, 1e-3
_OWN = "taps"  # the profile of `from_taps`
_DIRECT = "D", "E", "NTN-C", "NTN-D"
_DIRECT_SHIFT = math.cos(math.pi / 4)  # of the greatest Doppler; TR 38.901 rounds it to 0.7


@dataclass(frozen=True)
class TDL(Correlated):
    """A tapped delay line, which fades differently over frequency and time.

    Its taps are complex normal, with the correlation `J0(2 pi doppler t)` over a time t. It needs a
    resource grid, so give it to an `OFDMAdapter` or a `PUSCHAdapter`.

    Parameters
    ----------
    profile : str
        "A" to "E" of TR 38.901, "A30", "B100" or "C300" of TS 38.104, or the satellite profiles
        "NTN-A" to "NTN-D" of TR 38.811.
    delay_spread : float, optional
        In seconds. Those of TS 38.104 fix their own, and the others need it.
    rx_antennas : int, default 1
        The receive antennas, from 1 to 64. Each has a mean gain of 1.
    rx_correlation, tx_correlation : float or matrix, default 0
        The correlation between the antennas of each end. A number from 0 to 1 is that of the
        outermost two, as in TS 38.104 annex G.
    doppler : float, optional
        The greatest Doppler shift, in hertz. Rounds that lie a known time apart need it, and 0
        freezes the channel. Without it, a slot does not change in time.
    delays, powers_db, k_factor_db : optional
        Leave them out, and use `from_taps` for a profile of your own.

    Examples
    --------
    >>> TDL("C300", doppler=100, rx_antennas=2).name
    'tdl-c300'
    """

    profile: str
    delay_spread: float | None = None
    _: KW_ONLY
    doppler: float | None = None
    delays: tuple[float, ...] = field(default=(), repr=False)  # of `from_taps`
    powers_db: tuple[float, ...] = field(default=(), repr=False)
    k_factor_db: float | None = field(default=None, repr=False)

    kind, flat = "tdl", False

    @classmethod
    def from_taps(
        cls,
        delays: Iterable[float],
        powers_db: Iterable[float],
        *,
        k_factor_db: float | None = None,
        **more: Any,
    ) -> Self:
        """A delay profile of your own, of up to 512 taps.

        Parameters
        ----------
        delays : list of float
            Each tap's delay in seconds, up to 1 ms.
        powers_db : list of float
            Each tap's mean power. They are scaled to add up to 1.
        k_factor_db : float, optional
            It gives the first tap a direct path, so much stronger than the rest of that tap. By
            default all taps are Rayleigh.
        **more
            The other arguments of `TDL`, such as `doppler`.

        Examples
        --------
        >>> TDL.from_taps([0, 2e-7], [0, 0], doppler=100).taps()[1].tolist()
        [0.5, 0.5]
        """
        taps: dict[str, Any] = {"delays": delays, "powers_db": powers_db}
        return cls(_OWN, **taps, k_factor_db=k_factor_db, **more)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.doppler is not None:
            self._keep(doppler=checks.number("doppler (in hertz)", self.doppler, 0, MAX_DOPPLER))
        if self.profile == _OWN:
            self._check_taps()
        else:
            self._check_profile()
        spread = self.delay_spread
        if self.profile in SCALED:
            spread = checks.number("delay_spread (in seconds)", spread, 0, MAX_DELAY_SPREAD)
        elif spread is not None:
            raise checks.refuse("delay_spread", f"left out, as {self.name} fixes its own", spread)
        self._keep(delay_spread=spread)

    def _check_profile(self) -> None:
        names = SCALED + FIXED
        aliases = {start + name.lower(): name for name in names for start in ("", "tdl")}
        aliases |= {name_of(name).replace("-", ""): name for name in names}
        self._keep(profile=checks.choice("profile", self.profile, names, aliases))
        if np.size(self.delays) or np.size(self.powers_db):
            raise checks.refuse("delays and powers_db", "given to TDL.from_taps", self.delays)
        if self.k_factor_db is not None:
            raise checks.refuse("k_factor_db", "given to TDL.from_taps", self.k_factor_db)
        self._keep(delays=(), powers_db=())

    def _check_taps(self) -> None:
        if self.k_factor_db is not None:
            self._keep(k_factor_db=checks.number("k_factor_db", self.k_factor_db, -100, 100))
        expected = f"a list of 1 to {MAX_TAPS} numbers"
        delays = checks.listed("delays", self.delays, MAX_TAPS, expected)
        powers = checks.listed("the taps' powers_db", self.powers_db, MAX_TAPS, expected)
        if len(powers) != len(delays):
            expected = f"one for each of {len(delays)} delays"
            raise checks.refuse("the taps' powers_db", expected, powers)
        self._keep(
            delays=tuple(
                checks.number("each of delays (in seconds)", s, 0, MAX_DELAY) for s in delays
            ),
            powers_db=tuple(
                checks.number("each tap's power in dB", db, -400, 400) for db in powers
            ),
        )

    @property
    def name(self) -> str:
        return "tdl" if self.delays else name_of(self.profile)

    @property
    def has_clock(self) -> bool:
        return self.doppler is not None

    @property
    def direct_power(self) -> float:
        return self._profile()[2]

    @property
    def direct_delay(self) -> float:
        return self.delays[0] if self.delays else 0.0

    @property
    def cautions(self) -> tuple[str, ...]:
        spread = self.delay_spread or max(self.delays, default=0)
        if not 0 < spread < 1e-11:
            return ()
        flag = "tap_delays_ns" if self.delays else "delay_spread_ns"
        return (
            f"a delay spread of {1e9 * spread:g} ns leaves the channel flat; "
            f"{flag} is in nanoseconds, so seconds were likely given",
        )

    def direct_phase(self, seconds: np.ndarray) -> np.ndarray:
        return 2 * np.pi * _DIRECT_SHIFT * (self.doppler or 0) * seconds

    def taps(self) -> tuple[np.ndarray, np.ndarray]:
        return self._profile()[:2]

    def _profile(self) -> tuple[np.ndarray, np.ndarray, float]:
        """`taps`, and the direct path's share of all power."""
        if self.delays:
            delays, powers = np.array(self.delays), 10 ** (np.array(self.powers_db) / 10)
            k = 0 if self.k_factor_db is None else 10 ** (self.k_factor_db / 10)
            direct, powers[0] = powers[0] * k / (1 + k), powers[0] / (1 + k)
        else:
            table, first = _table(self.profile), int(self.profile in _DIRECT)
            (delays, powers), direct = table[:, first:], table[1, :first].sum()
            delays = delays * (1e-9 if self.delay_spread is None else self.delay_spread)
        return delays, powers / powers.sum(), float(direct / (direct + powers.sum()))

    def covariance(self, rounds: np.ndarray, seconds: np.ndarray) -> np.ndarray:
        return j0(2 * np.pi * (self.doppler or 0) * seconds) + 0 * rounds


def name_of(profile: str) -> str:
    """As the standard and `--fading` spell it."""
    return f"tdl-{profile.lower()}".replace("tdl-ntn", "ntn-tdl")


@cache
def _table(profile: str) -> np.ndarray:
    """The delays, and the linear powers."""
    rows = map(str.split, Path(__file__).with_name("tdl_taps.txt").read_text("ascii").splitlines())
    delays, powers_db = np.array([row[1:] for row in rows if row[:1] == [profile]], float).T
    return np.array([delays, 10 ** (powers_db / 10)])
