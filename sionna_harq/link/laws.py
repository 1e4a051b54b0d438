"""The laws of fading that a command can name, and the settings that belong to each."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from sionna_harq import checks, fading
from sionna_harq.fading import nakagami, tdl
from sionna_harq.link import channel_file as channel_files
from sionna_harq.link.declaring import Values, one_of, setting, within

SCALED = tuple(map(tdl.name_of, tdl.SCALED))
TDLS = (*SCALED, *map(tdl.name_of, tdl.FIXED), "tdl")
SELECTIVE = (*TDLS, "recorded")  # they differ over time and frequency
_CORRELATED = ("rayleigh", "rician", *TDLS)


def _of_antennas(given: "LawSettings", antennas: int) -> dict[str, Any]:
    return {
        "rx_antennas": antennas,
        "rx_correlation": given.rx_correlation or 0,
        "tx_correlation": given.tx_correlation or 0,
    }


def _tdl(given: "LawSettings", antennas: int) -> fading.Law:
    common = {"doppler": given.doppler_hz, **_of_antennas(given, antennas)}
    if given.fading == "tdl":
        delays = [ns / 1e9 for ns in _needed(given, "tap_delays_ns")]
        powers_db = _needed(given, "tap_powers_db")
        return fading.TDL.from_taps(delays, powers_db, k_factor_db=given.k_factor_db, **common)
    spread = _needed(given, "delay_spread_ns") / 1e9 if given.fading in SCALED else None
    return fading.TDL(str(given.fading), spread, **common)


def _recorded(given: "LawSettings", antennas: int) -> fading.Law:
    law = _needed(given, "channel_file").law
    if antennas != law.rx_antennas:
        raise checks.refuse("rx_antennas", f"left out, or the set's {law.rx_antennas}", antennas)
    return law


def with_set_as_file(given: Values) -> Values:
    """In Python, `fading` may be a recorded set itself."""
    if not isinstance(law := given.get("fading"), fading.Recorded):
        return given
    return given | {"fading": None, "channel_file": law}


def implied(given: Values) -> Values:
    """With the law, and the antennas, that taps or a recorded set stand for."""
    if file := given.get("channel_file"):
        return {"fading": "recorded", "rx_antennas": file.law.rx_antennas} | given
    return {"fading": "tdl"} | given if "tap_delays_ns" in given else given


def _check_delays(name: str, delays: tuple[float, ...]) -> tuple[float, ...]:
    checks.listed(name, delays, tdl.MAX_TAPS, f"1 to {tdl.MAX_TAPS} delays")
    return tuple(checks.number(f"each of {name}", ns, 0, 1e9 * tdl.MAX_DELAY) for ns in delays)


# Each name, and what makes its law from the settings and the receive antennas.
LAWS: dict[str, Callable[["LawSettings", int], fading.Law]] = {
    "rayleigh": lambda given, antennas: fading.Rayleigh(
        correlation=given.correlation or 0, **_of_antennas(given, antennas)
    ),
    "rician": lambda given, antennas: fading.Rician(
        _needed(given, "k_factor_db"),
        correlation=given.correlation or 0,
        **_of_antennas(given, antennas),
    ),
    "nakagami": lambda given, antennas: fading.Nakagami(
        _needed(given, "nakagami_m"), rx_antennas=antennas
    ),
    "awgn": lambda _, antennas: fading.AWGN(rx_antennas=antennas),
    **dict.fromkeys(TDLS, _tdl),
    "recorded": _recorded,
}


_of_fading = partial(setting, "fading")


@dataclass(frozen=True, kw_only=True)
class LawSettings:
    fading: str | None = _of_fading(
        str, f"the law of fading: {', '.join(LAWS)} (default: rayleigh)", one_of(LAWS)
    )
    channel_file: str | None = _of_fading(
        str,
        "an .npz file of recorded channels, with the arguments of Recorded.from_cir; in Python, "
        "--fading also takes the set itself",
        laws=("recorded",),
        read=channel_files.read,
    )
    k_factor_db: float | None = _of_fading(
        float,
        "the direct path over the scattered part, of Rician fading or of your first tap",
        laws=("rician", "tdl"),
    )
    nakagami_m: float | None = _of_fading(
        float, "Nakagami's m", within(0.5, nakagami.MAX_M), laws=("nakagami",)
    )
    correlation: float | None = _of_fading(
        float,
        "the correlation of one round's fade with the next (default: 0)",
        within(0, 1),
        laws=("rayleigh", "rician"),
    )
    rx_correlation: float | None = _of_fading(
        float,
        "the correlation of the outermost receive antennas (3GPP's medium: 0.9)",
        within(0, 1),
        laws=_CORRELATED,
    )
    tx_correlation: float | None = _of_fading(
        float,
        "the correlation of the outermost transmit antennas (3GPP's medium: 0.3)",
        within(0, 1),
        laws=_CORRELATED,
    )
    tap_delays_ns: tuple[float, ...] | None = _of_fading(
        float, "the delays of a profile of your own", _check_delays, many=True, laws=("tdl",)
    )
    tap_powers_db: tuple[float, ...] | None = _of_fading(
        float, "the powers of those taps, which are normalised", many=True, laws=("tdl",)
    )
    delay_spread_ns: float | None = _of_fading(
        float,
        "the delay spread of tdl-a to tdl-e, and of the satellite profiles",
        within(0, 1e9 * tdl.MAX_DELAY_SPREAD),
        laws=SCALED,
    )
    doppler_hz: float | None = _of_fading(
        float,
        "the greatest Doppler shift, which several rounds need; 0 freezes the channel",
        within(0, tdl.MAX_DOPPLER),
        laws=TDLS,
    )


def _needed(given: LawSettings, name: str) -> Any:
    if (value := getattr(given, name)) is None:
        raise ValueError(f"{given.fading} fading needs {name}, got none")
    return value
