"""Settings as they were typed: the checks between them, and the defaults that need no grid."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self, TypeVar

from sionna_harq import checks, repeating
from sionna_harq.fading import Law
from sionna_harq.link.declaring import Values
from sionna_harq.link.laws import LAWS, implied
from sionna_harq.link.settings import SETTINGS, Settings
from sionna_harq.nr.conformity import block_crc
from sionna_harq.nr.crc import crc_length

_CONFLICTS = {
    "powers_db": ("rounds", "target"),
    "levels_db": ("rounds", "target"),
    "mcs": ("modulation", "crc", "rate_nats", "rate_bits"),
    "bits": ("rate_nats", "rate_bits"),
    "rate_nats": ("rate_bits",),
    "crc": ("rate_nats", "rate_bits"),
    "prbs": ("subcarriers",),
    "max_power_db": ("max_power_dbm",),
    "independent_rounds": ("round_interval_ms", "hop_prbs", "repetitions"),
}


@dataclass(frozen=True, kw_only=True)
class Typed(Settings):
    """Settings that do not contradict one another. The other files here fill in the rest."""

    scheme: str = "arq"
    feedback_bits: int = 1
    rx_antennas: int = 1
    fading: str = "rayleigh"
    modulation: Any = "qpsk"

    @classmethod
    def of(cls, given: Values) -> Self:
        """From values that have each passed their own check."""
        _check_conflicts(given)
        given = implied(given)
        if given.get("pusch") or "mcs" in given:  # so it is 5G's in all that is left out
            crc = (
                {"crc": block_crc(given["bits"])} if "bits" in given and "mcs" not in given else {}
            )
            given = {"scheme": "ir"} | crc | given
        typed = cls(**given)
        for name, value in given.items():
            if value != getattr(cls, name) and name in SETTINGS:
                typed = typed._with_checked(name, value)
        return typed

    def _with_checked(self, name: str, value: Any) -> Self:
        """It must belong to the law, and a list must fit the rounds."""
        own = SETTINGS[name]
        if own.laws and self.fading not in own.laws:
            expected = f"left out on {self.fading} fading, as it belongs to {', '.join(own.laws)}"
            raise checks.refuse(name, expected, value)
        if own.many or not isinstance(value, tuple) or name == "repetition_interval_ms":
            return self
        if len(value) != (count := self.num_rounds - own.by_gap):
            each = "gaps between the rounds" if own.by_gap else "rounds"
            raise checks.refuse(name, f"one value, or one for each of {count} {each}", list(value))
        return self.with_each(name, value)

    def stated(self) -> Values:
        """Those that are not at their default."""
        values = {own.name: (getattr(self, own.name), own.default) for own in fields(self)}
        return {name: value for name, (value, default) in values.items() if value != default}

    def each(self, name: str) -> tuple[Any, ...]:
        """A setting's value in each round. That of the last gap also stands for the last round."""
        value, rounds = getattr(self, name), max(self.num_rounds, 1)
        return (*value, value[-1])[:rounds] if isinstance(value, tuple) else (value,) * rounds

    def first(self, name: str) -> Any:
        return self.each(name)[0]

    def with_each(self, name: str, values: tuple[Any, ...]) -> Self:
        """The reverse of `each`."""
        values = values[: max(self.num_rounds - SETTINGS[name].by_gap, 1)]
        changes: Values = {name: values if len(set(values)) > 1 else values[0]}
        return replace(self, **changes)

    @property
    def is_nr(self) -> bool:
        """Whether what is left out follows the standard."""
        return self.pusch or self.mcs is not None

    @property
    def versions(self) -> tuple[int, ...] | None:
        return self.rv if isinstance(self.rv, tuple) else None

    @property
    def num_rounds(self) -> int:
        return self.rounds or len(self.powers_db or ()) + self.graded_rounds

    @property
    def counts(self) -> repeating.Counts:
        """Each round's transmissions."""
        return repeating.by_round(self.repetitions or 1, max(self.num_rounds, 1))

    @property
    def graded_rounds(self) -> int:
        """Those that `levels_db` is for. Each has one threshold fewer than it has levels."""
        return len(self.levels_db or ()) - len(self.thresholds_db or ())

    @property
    def law(self) -> Law:
        return LAWS[self.fading](self, self.rx_antennas)

    @property
    def cap_db(self) -> float:
        return checks.cap_db(self.max_power_db)

    @property
    def crc_bits(self) -> int:
        return crc_length(self.crc)


Given = TypeVar("Given", bound=Typed)


def _check_conflicts(given: Values) -> None:
    def is_set(name: str) -> bool:
        return name in given and given[name] != getattr(Settings, name, None)

    for name, others in _CONFLICTS.items():
        for other in others:
            if is_set(name) and is_set(other):
                raise ValueError(f"{name} conflicts with {other}: give only one of them")


def listed_rounds(given: Values) -> int | None:
    """The rounds that the versions, or else a list with a value for each round, ask for."""
    lists = {name: value for name, value in given.items() if isinstance(value, tuple)}
    lists.pop("repetition_interval_ms", None)
    if given.get("repetitions", 1) != 1:  # whose versions say nothing of the rounds
        lists.pop("rv", None)
    by_round = (name for name in lists if name == "rv" or not SETTINGS[name].many)
    return max((len(lists[name]) + SETTINGS[name].by_gap for name in by_round), default=None)
