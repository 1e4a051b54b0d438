"""How a setting is declared, how it is read from what people type, and how it is described."""

import inspect
import math
import re
import textwrap
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any, TypeVar

import numpy as np

from sionna_harq import checks

Documented = TypeVar("Documented")
Check = Callable[[str, Any], Any]
Values = dict[str, Any]  # of the settings that were given, by name
SUBJECTS = (
    *("goal", "powers", "code", "fading", "OFDM grid", "PUSCH", "receiver", "feedback"),
    *("rules of NR", "link budget", "run"),
)


@dataclass(frozen=True)
class Setting:
    """What a flag, a study's key and a Python argument of one name have in common."""

    subject: str  # one of SUBJECTS, under which the help lists it
    kind: type
    help: str
    check: Check | None = None
    default: Any = None
    many: bool = False  # it takes a list
    by_round: bool = False  # it takes one value, or one for each round
    by_gap: bool = False  # it takes one value, or one for each gap between two rounds
    laws: tuple[str, ...] = ()  # the values of `fading` that it belongs to, if not all
    word: str | None = None  # that may stand in place of its list
    read: Check | None = None  # gives the value of a setting that names a file

    def parsed(self, name: str, value: Any) -> Any:
        """The value in its own type, whether it came as a number or as text."""
        if self.read:
            return self.read(name, value)
        value = value if isinstance(value, np.floating) else checks.plain(value)
        most = checks.MAX_TRANSMISSIONS if self.by_gap or name == "rv" else checks.MAX_ROUNDS
        if (self.by_round or self.by_gap) and checks.is_list(value):
            each = tuple(
                parse_as(name, self.kind, own) for own in checks.per_round(name, value, most)
            )
            return each if len(each) > 1 else each[0]
        if not self.many:
            return parse_as(name, self.kind, value)
        items = value if checks.is_list(value) else [value]
        if self.word and len(items) == 1 and str(items[0]).strip()[:1].isalpha():
            return checks.choice(name, items[0], [self.word])
        if name in ("powers_db", "rv"):
            items = checks.per_round(name, value, most)
        items = checks.listed(name, items, 100_000, "a list of at most 100,000 values", 0)
        return tuple(parse_as(name, self.kind, own) for own in items)

    def checked(self, name: str, value: Any) -> Any:
        value = self.parsed(name, value)
        if not self.check:
            return value
        if isinstance(value, tuple) and not self.many:
            return tuple(self.check(name, own) for own in value)
        return self.check(name, value)

    @property
    def text(self) -> str:
        """Its help, with its default and its other forms."""
        text = self.help
        if self.default is not None and self.kind is not bool:
            text += f" (default: {self.default})"
        return f"{text}; one, or one a round" if self.by_round else text


def setting(*arguments: Any, **traits: Any) -> Any:
    """A dataclass's field, from the arguments of `Setting`. Its default means it is left out."""
    declared = Setting(*arguments, **traits)
    return field(default=declared.default, metadata={"setting": declared})


def settings_of(group: type) -> dict[str, Setting]:
    return {own.name: own.metadata["setting"] for own in fields(group) if own.metadata}


def checked(declared: Mapping[str, Setting], values: Mapping[str, Any]) -> Values:
    """Those of `values` that are given, each in its own type and within its own limits."""
    given = ((name, value) for name, value in values.items() if value is not None)
    return {name: declared[name].checked(name, value) for name, value in given}


def by_subject(declared: Mapping[str, Setting]) -> dict[str, Setting]:
    return dict(sorted(declared.items(), key=lambda pair: SUBJECTS.index(pair[1].subject)))


def as_parameters(declared: Mapping[str, Setting]) -> str:
    """The lines of a docstring's `Parameters`."""
    lines = []
    for name, own in by_subject(declared).items():
        text = re.sub(r"--([\w-]+)", lambda flag: f"`{flag[1].replace('-', '_')}`", own.text)
        lines.append(f"{name} : {'list of ' * own.many}{own.kind.__name__}, optional")
        sentence = f"{text[0].upper()}{text[1:]}."
        lines += textwrap.wrap(sentence, 92, initial_indent="    ", subsequent_indent="    ")
    return "\n".join(lines)


def documented(**parts: str) -> Callable[[Documented], Documented]:
    """Fills each `{name}` of a docstring, for text that is written once and shown in several."""

    def fill(value: Documented) -> Documented:
        value.__doc__ = inspect.cleandoc(value.__doc__ or "")
        for name, text in parts.items():
            value.__doc__ = value.__doc__.replace(f"{{{name}}}", text.strip())
        return value

    return fill


def whole(low: int, high: float = math.inf) -> Check:
    return partial(checks.integer, low=low, high=high)


def within(low: float, high: float) -> Check:
    return partial(checks.number, low=low, high=high)


def one_of(names: Iterable[str]) -> Check:
    return partial(checks.choice, names=names)


def by(function: Callable[[Any], Any]) -> Check:
    return lambda _, value: function(value)


def parse_as(name: str, kind: type, value: Any) -> Any:
    if isinstance(value, np.floating):  # a float32 stands for the decimals that it prints as
        value = float(str(value))
    value = checks.plain(value)
    if kind is bool:
        if (flag := {"true": True, "false": False}.get(str(value).strip().lower())) is None:
            raise checks.refuse(name, "true or false", value)
        return flag
    if kind is not str:
        return parse_number(name, kind, value)
    if not isinstance(value, str):
        raise checks.refuse(name, "a name", value)
    return value


def parse_number(name: str, kind: Any, value: Any) -> Any:
    number = value
    if isinstance(value, str):
        text = value.strip().replace("\N{MINUS SIGN}", "-")
        if re.search(r"\d,\d", text):
            raise checks.refuse(name, "a number with a decimal point and no comma", value)
        try:
            number = int(text) if text.isdecimal() else float(text)
        except ValueError:
            raise checks.refuse(name, "a number", value) from None
    if isinstance(number, bool) or not isinstance(number, int | float) or abs(number) > 1e300:
        raise checks.refuse(name, "a finite number", value)
    if kind is int and number % 1 != 0:
        raise checks.refuse(name, "a whole number", value)
    return kind(number) + 0  # -0.0 is 0.0
