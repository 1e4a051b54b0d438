"""What every law of fading has."""

from dataclasses import dataclass

from sionna_harq import checks


@dataclass(frozen=True, kw_only=True)
class Law:
    """Each receive antenna has unit mean gain, and fades on its own."""

    rx_antennas: int = 1

    def __post_init__(self) -> None:
        antennas = checks.integer("rx_antennas", self.rx_antennas, 1, checks.MAX_ANTENNAS)
        object.__setattr__(self, "rx_antennas", antennas)

    @property
    def diversity(self) -> int:
        """The d for which one round's outage falls as `power^-d`."""
        return self.rx_antennas
