"""What a design is asked for. Settings that no candidate could mend are refused here."""

from dataclasses import dataclass
from typing import Self

from sionna_harq import checks
from sionna_harq.design import standard
from sionna_harq.design.deadline import MOST_SYMBOLS, Deadline, in_words
from sionna_harq.design.options import DERIVED, OPTIONS, DesignOptions
from sionna_harq.link import grids
from sionna_harq.link.declaring import Values
from sionna_harq.link.settings import SETTINGS
from sionna_harq.link.typed import Typed

_DEFAULTS: Values = {
    "scheme": "ir",
    "cyclic_prefix": "normal",
    "model": "exact",
    "modulation": None,
}


@dataclass(frozen=True)
class Brief:
    """`link` leaves out what the design is to choose."""

    link: Typed
    options: DesignOptions

    @classmethod
    def of(cls, given: Values) -> Self:
        """From values that have each passed their own check."""
        _refuse_chosen(given)
        if isinstance(given.get("symbols"), tuple):
            given = {"rounds": len(given["symbols"])} | given
        given = standard.completed(given)
        _refuse_idealisations(given)
        link = Typed.of(_DEFAULTS | {name: given[name] for name in given if name in SETTINGS})
        brief = cls(link, DesignOptions(**{name: given[name] for name in given if name in OPTIONS}))
        brief._check()
        return brief

    @property
    def deadline(self) -> Deadline:
        link, pilots = self.link, self.link.pilot_symbols or ()
        least = max(max(pilots, default=0) + 1, len(pilots) + 1, 2 * link.pusch)
        times = (
            self.options.deadline_ms or 0,
            grids.symbol_ms(link),
            link.first("feedback_time") or 0,
        )
        return Deadline(*times, standard.timeline_of(link, self.options), least)

    def _check(self) -> None:
        link = self.link
        if not grids.has_grid(link) or (link.bits is None and link.mcs is None):
            advice = "give `bits`, and `prbs` or `subcarriers`"
            raise ValueError(f"design needs a payload and a band: {advice}")
        checks.number("feedback_time", link.feedback_time or 0, 0, 1e6)
        self._check_shortest_round()
        has_time = (link.rounds or 2) > 1 and not (link.law.flat or link.independent_rounds)
        if has_time and link.doppler_hz is None:
            raise checks.refuse("doppler_hz", f"given to design on {link.fading} fading", None)

    def _check_shortest_round(self) -> None:
        link, pilots, limit = self.link, self.link.pilot_symbols or (), self.deadline
        most = max(link.each("symbols")) if link.symbols else MOST_SYMBOLS
        if not set(pilots) < set(range(most)):
            expected = f"symbols from 0 to {most - 1} that leave one for data"
            raise checks.refuse("pilot_symbols", expected, list(pilots))
        lengths = tuple(symbols or limit.least_symbols for symbols in link.each("symbols"))
        if not limit.fits(lengths):
            needed = f"{limit.delay(lengths):.4g}, for {in_words(lengths)} symbols"
            raise checks.refuse("deadline_ms", f"at least {needed}", self.options.deadline_ms)


def _refuse_chosen(given: Values) -> None:
    for name, value in given.items():
        if name in DERIVED:
            raise checks.refuse(name, "left out, as design derives it", value)
        if isinstance(value, tuple) and not SETTINGS[name].many and name != "symbols":
            raise checks.refuse(name, "one value in a design", list(value))


def _refuse_idealisations(given: Values) -> None:
    """No value is right for what is left out here."""
    for name in "target", "deadline_ms":
        if name not in given:
            raise checks.refuse(name, "given to design", None)
    if not {"fading", "tap_delays_ns"} & set(given):
        raise ValueError(
            "design needs `fading`, since how alike its rounds fade decides the answer: give a TDL "
            'with its doppler_hz, or for the idealisation of independent rounds fading = "rayleigh"'
        )
    if not (given.get("nr") or "feedback_time" in given or given.get("rounds") == 1):
        raise ValueError(
            "design needs the time between its rounds: give `nr` for the standard's, or "
            "feedback_time in ms. Instant feedback, which is an idealisation, is feedback_time = 0"
        )
    if "mcs" in given and "symbols" not in given:
        raise ValueError(
            "`mcs` needs `symbols` in a design, as its payload follows them, and links of unlike "
            "payloads cannot be ranked; or give `bits` in its place"
        )
