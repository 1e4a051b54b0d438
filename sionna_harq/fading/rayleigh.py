"""Rayleigh block fading."""

from dataclasses import dataclass

from sionna_harq import checks
from sionna_harq.fading.law import Law


@dataclass(frozen=True, kw_only=True)
class Rayleigh(Law):
    """One complex normal gain for each antenna and round."""


def law_of(fading: Law | None, rx_antennas: int) -> Law:
    """The law that the two arguments name: `rx_antennas=L` alone is short for Rayleigh's."""
    short = Rayleigh(rx_antennas=rx_antennas)
    if not isinstance(fading, Law | None):
        raise checks.refuse("fading", "a law from sionna_harq.fading", fading)
    if fading and short.rx_antennas not in (1, fading.rx_antennas):
        raise checks.refuse("rx_antennas", f"left out, or that of {fading}", rx_antennas)
    return fading or short
