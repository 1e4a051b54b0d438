"""What a design is asked for. Settings that no candidate could mend are refused here."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from sionna_harq import checks
from sionna_harq.design import standard
from sionna_harq.design.deadline import Deadline
from sionna_harq.design.options import DERIVED, OPTIONS, DesignOptions
from sionna_harq.link import grids, times
from sionna_harq.link.declaring import Values
from sionna_harq.link.settings import SETTINGS
from sionna_harq.link.typed import Typed
from sionna_harq.nr.mcs import MAX_PRBS
from sionna_harq.nr.tdd import SLOT

_DEFAULTS: Values = {"scheme": "ir", "cyclic_prefix": "normal", "model": "exact"}
_DEFAULTS |= {"modulation": None, "repetitions": None}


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

    @cached_property
    def deadline(self) -> Deadline:
        link, options = self.link, self.options
        in_ms = options.deadline_ms or 0, grids.symbol_ms(link), link.first("feedback_time") or 0
        timeline = standard.timeline_of(link, options)
        return Deadline(*in_ms, timeline, options.arrival == "aligned", bool(link.hop_prbs))

    @cached_property
    def widest(self) -> int:
        """The subcarriers of the given band, or of the widest that may be chosen."""
        return grids.widths(replace(self.link, prbs=self.options.max_prbs or self.link.prbs))[0]

    def _check(self) -> None:
        link = self.link
        self._check_band()
        checks.number("feedback_time", link.feedback_time or 0, 0, 1e6)
        most = max(link.each("symbols")) if link.symbols else SLOT
        if not set(pilots := link.pilot_symbols or ()) < set(range(most)):
            expected = f"symbols from 0 to {most - 1} that leave one for data"
            raise checks.refuse("pilot_symbols", expected, list(pilots))
        has_time = (link.rounds or 2) > 1 and not (link.law.flat or link.independent_rounds)
        if has_time and times.lacks_doppler(link):
            raise checks.refuse("doppler_hz", f"given to design on {link.fading} fading", None)
        if self.options.seeks_coverage and link.feedback_bits > 1:
            expected = "1 for coverage, which sends every round at the most power"
            raise checks.refuse("feedback_bits", expected, link.feedback_bits)

    def _check_band(self) -> None:
        link, most = self.link, self.options.max_prbs
        if not (most or grids.has_grid(link)) or (link.bits is None and link.mcs is None):
            advice = "give `bits`, and `prbs`, max_prbs or `subcarriers`"
            raise ValueError(f"design needs a payload and a band: {advice}")
        if most and grids.has_grid(link):
            raise checks.refuse("max_prbs", "left out beside `prbs` or `subcarriers`", most)
        if link.hop_prbs and 12 * link.hop_prbs + self.widest > 12 * MAX_PRBS:
            expected = f"so small that it and the band lie within {MAX_PRBS} resource blocks"
            raise checks.refuse("hop_prbs", expected, link.hop_prbs)


def _refuse_chosen(given: Values) -> None:
    for name, value in given.items():
        if name in DERIVED:
            raise checks.refuse(name, "left out, as design derives it", value)
        if isinstance(value, tuple) and not (SETTINGS | OPTIONS)[name].many and name != "symbols":
            raise checks.refuse(name, "one value in a design", list(value))


def _refuse_idealisations(given: Values) -> None:
    """No value is right for what is left out here."""
    for name in "target", "deadline_ms":
        if name not in given:
            raise checks.refuse(name, "given to design", None)
    if not {"fading", "tap_delays_ns", "channel_file"} & set(given):
        raise ValueError(
            "design needs `fading`, since how alike its rounds fade decides the answer: give a TDL "
            'with its doppler_hz, or for the idealisation of independent rounds fading = "rayleigh"'
        )
    if not (given.get("nr") or "feedback_time" in given or given.get("rounds") == 1):
        raise ValueError(
            "design needs the time between its rounds: give `nr` for the standard's, or "
            "feedback_time in ms. Instant feedback, which is an idealisation, is feedback_time = 0"
        )
    if "mcs" in given and "bits" not in given and ("symbols" not in given or "max_prbs" in given):
        raise ValueError(
            "`mcs` needs `bits` in a design, or else `symbols` and `prbs`, as its payload follows "
            "them, and links of unlike payloads cannot be ranked"
        )
