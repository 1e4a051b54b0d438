"""The OFDM slot that one round takes, as plain numbers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from sionna_harq import checks
from sionna_harq.fading.dmrs import Dmrs
from sionna_harq.fading.law import Law
from sionna_harq.fading.tdl import TDL

MAX_ELEMENTS = 131_072  # symbols times subcarriers; 273 resource blocks by 14 symbols are 45,864
MAX_SYMBOLS = 140
_CARRIER_PRBS = 275  # of the widest carrier, within which a slot hops
NORMAL_PREFIX = 1 / 14  # of a symbol, on average over a slot (TS 38.211 5.3.1)
_USUAL_PREFIX = 144 / 2048  # all have this, but for one longer in each half millisecond


@dataclass(frozen=True)
class Slot:
    """Resource elements are numbered symbol by symbol, over the subcarriers in use."""

    symbols: int
    carriers: tuple[int, ...] = field(repr=False)  # in spacings from the centre
    spacing: float  # hertz
    symbol_time: float  # seconds, with the cyclic prefix
    pilots: tuple[int, ...] = field(repr=False)  # the elements that carry no data
    amplitudes: tuple[float, ...] = field(repr=False)  # of those pilots
    pusch: Dmrs | None = None  # the pattern of its pilots, if it is a PUSCH
    # The DM-RS of each further layer, without the sequence that it shares with the others.
    others: tuple[tuple[float, ...], ...] = field(default=(), repr=False)
    hop: int = 0  # the subcarriers by which it lies above round 1's slot

    def __post_init__(self) -> None:
        check_size(self.symbols, len(self.carriers))

    @classmethod
    def regular(
        cls,
        symbols: int,
        subcarriers: int,
        spacing: float,
        pilot_symbols: Sequence[int] = (),
        prefix: float = 0.0,
        pusch: Dmrs | None = None,
    ) -> "Slot":
        """A slot with a cyclic `prefix` of so much of a symbol.

        Its pilots have unit power and fill their symbols. On a `pusch`, they are its DM-RS.
        """
        check_size(symbols, subcarriers)
        is_pilot, values = (pusch.is_pilot, pusch.values) if pusch else (True, np.ones((1, 12)))
        used = np.flatnonzero(np.resize(is_pilot, subcarriers))
        pilots = [t * subcarriers + f for t in sorted(pilot_symbols) for f in used.tolist()]
        first, *others = map(tuple, np.tile(values[:, used % 12], len(pilot_symbols)).tolist())
        return cls(
            symbols=symbols,
            carriers=tuple(range(-(subcarriers // 2), subcarriers - subcarriers // 2)),
            spacing=spacing,
            symbol_time=(1 + prefix) / spacing,
            pilots=tuple(pilots),
            amplitudes=first,
            pusch=pusch,
            others=tuple(others),
        )

    @property
    def duration(self) -> float:
        return self.symbols * self.symbol_time

    @property
    def prefix(self) -> float:
        """The cyclic prefix in seconds. Of NR's normal one, it is that of most symbols."""
        share = max(round(self.symbol_time * self.spacing - 1, 9), 0)
        return (_USUAL_PREFIX if abs(share - NORMAL_PREFIX) < 1e-6 else share) / self.spacing

    @property
    def elements(self) -> int:
        return self.symbols * len(self.carriers)

    @cached_property
    def data(self) -> np.ndarray:
        """The elements that carry data, in the order that symbols fill them."""
        return np.delete(np.arange(self.elements), list(self.pilots))

    @cached_property
    def pilot_symbols(self) -> list[int]:
        return np.unique(np.array(self.pilots, int) // len(self.carriers)).tolist()

    @property
    def pilot_grids(self) -> np.ndarray:
        """`[layers, symbols, subcarriers]`, with zeros where no pilot is sent."""
        grids = np.zeros((1 + len(self.others), self.elements))
        grids[:, list(self.pilots)] = self.amplitudes, *self.others
        return grids.reshape(len(grids), self.symbols, -1)

    @property
    def pilot_amplitudes(self) -> np.ndarray:
        """The first layer's, as `[pilot symbols, subcarriers]`."""
        return self.pilot_grids[0, self.pilot_symbols]

    @property
    def occasion(self) -> int:
        """The symbols of one occasion of pilots, which are estimated together."""
        return self.pusch.length if self.pusch else 1

    @property
    def is_regular(self) -> bool:
        """Whether its pilots are DM-RS, or fill their symbols evenly."""
        filled = len(self.pilots) == len(self.pilot_symbols) * len(self.carriers)
        even = all(abs(amplitude - 1) < 1e-5 for amplitude in self.amplitudes)
        return bool(self.pusch or (filled and even))

    def cautions(self, law: Law | None) -> Iterator[str]:
        """Notes on values that lie outside the model, and are likely a mistake."""
        if not 1e3 <= self.spacing <= 1e6:
            yield (
                f"a subcarrier spacing of {self.spacing / 1e3:g} kHz is far from 5G's 15 to 960; "
                "scs_khz is in kilohertz, and a ResourceGrid's in hertz"
            )
        if not isinstance(law, TDL):
            return
        delays, powers = law.taps()
        prefix, remedy = self.prefix or NORMAL_PREFIX / self.spacing, ""
        if not self.prefix:
            remedy = ", and give the grid its cyclic prefix to count the interference"
        if (late := powers[delays > prefix].sum() * (1 - law.direct_power)) > 0.1:
            yield (
                f"{late:.0%} of the channel's power arrives after a cyclic prefix of "
                f"{1e9 * prefix:,.0f} ns; check the delay spread and the subcarrier spacing{remedy}"
            )
        if (doppler := law.doppler or 0) > 0.1 * self.spacing:  # which leaks 18 dB under the power
            yield (
                f"a Doppler of {doppler:,g} Hz is {doppler / self.spacing:.2g} subcarrier "
                f"spacings; check that it is the shift in hertz{remedy}"
            )

    def places_in(self, wider: "Slot") -> np.ndarray:
        """Its subcarriers among those of the slot that encloses it."""
        theirs, own = (np.subtract(slot.carriers, slot.carriers[0]) for slot in (wider, self))
        return np.searchsorted(theirs, own + self.hop)


def enclosing(slots: Sequence[Slot]) -> Slot:
    """The least slot that holds each of these, which start on one subcarrier but for a hop."""
    if len(set(slots)) == 1:
        return slots[0]
    spacings, times = [slot.spacing for slot in slots], [slot.symbol_time for slot in slots]
    if len(set(spacings)) > 1:
        raise checks.refuse("the grids' subcarrier spacing", "the same in every round", spacings)
    if not np.allclose(times, times[0], rtol=1e-6, atol=0):
        expected = "the same in every round; give symbol_time, or prefixes of the same share"
        raise checks.refuse("the grids' symbol time", expected, times)
    first = min(slot.carriers[0] for slot in slots)
    carriers = {
        first + slot.hop + own - slot.carriers[0] for slot in slots for own in slot.carriers
    }
    symbols = max(slot.symbols for slot in slots)
    return Slot(symbols, tuple(sorted(carriers)), spacings[0], times[0], (), ())


def hopping(slots: Sequence[Slot], prbs: int) -> tuple[Slot, ...]:
    """Each transmission's slot, with every second one so many resource blocks higher."""
    if not prbs:
        return tuple(slots)
    if len(slots) < 2:
        raise checks.refuse(
            "hop_prbs", "left out on one round without repetitions, which has no hop", prbs
        )
    widest = max(slot.carriers[-1] - slot.carriers[0] + 1 for slot in slots[1::2])
    if 12 * prbs + widest > 12 * _CARRIER_PRBS:
        expected = f"so small that it and the band lie within {_CARRIER_PRBS} resource blocks"
        raise checks.refuse("hop_prbs", expected, prbs)
    return tuple(replace(slot, hop=12 * prbs * (m % 2)) for m, slot in enumerate(slots))


def check_intervals(slots: Sequence[Slot], intervals: Sequence[float]) -> None:
    """Refuse slots that do not fit together, or that overlap in time."""
    if slots:
        enclosing(slots)
    for slot, interval in zip(slots[:-1] or slots, intervals, strict=False):
        if interval < slot.duration * (1 - 1e-6):
            expected = f"at least the slot's {slot.duration:.4g} s"
            raise checks.refuse("round_interval", expected, interval)


def check_size(symbols: int, subcarriers: int) -> None:
    if symbols > MAX_SYMBOLS or symbols * subcarriers > MAX_ELEMENTS:
        raise ValueError(
            f"the grid must have at most {MAX_SYMBOLS} symbols and {MAX_ELEMENTS:,} resource "
            f"elements, got {symbols:,} symbols by {subcarriers:,} subcarriers"
        )


FLAT = Slot.regular(1, 1, 1.0)  # stands for a channel with no grid
