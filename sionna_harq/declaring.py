"""How a setting is declared, and how its value is read from what people type."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import field
from functools import partial
from typing import Any

import numpy as np

from sionna_harq import checks

Check = Callable[[str, Any], Any]


def setting(
    kind: type,
    text: str,
    check: Check | None = None,
    default: Any = None,
    *,
    many: bool = False,
    by_round: bool = False,
    laws: tuple[str, ...] = (),
    word: str | None = None,
    negatable: bool = False,
) -> Any:
    """A field that is also a flag and a study's key.

    With `many`, it takes a list. With `by_round`, it takes one value or a list with one a round.
    With `laws`, it belongs to those values of `fading` alone. A list may have a `word` in its
    place. A `negatable` switch can be turned off by name.
    """
    traits = {"kind": kind, "help": text, "check": check, "laws": laws, "word": word}
    traits |= {"negatable": negatable}
    return field(default=default, metadata=traits | {"many": many, "by_round": by_round})


def whole(low: int, high: float = math.inf) -> Check:
    return partial(checks.integer, low=low, high=high)


def within(low: float, high: float) -> Check:
    return partial(checks.number, low=low, high=high)


def one_of(names: Iterable[str]) -> Check:
    return partial(checks.choice, names=names)


def by(function: Callable[[Any], Any]) -> Check:
    return lambda _, value: function(value)


def parse_as(name: str, traits: Mapping[str, Any], value: Any) -> Any:
    """One setting's value in its own type, whether it came as a number or as text."""
    if isinstance(value, np.floating):  # a float32 stands for the decimals that it prints as
        value = float(str(value))
    value = checks.plain(value)
    if traits.get("by_round") and checks.is_list(value):
        each = checks.per_round(name, value)
        values = tuple(parse_as(name, {"kind": traits["kind"]}, own) for own in each)
        return values if len(values) > 1 else values[0]
    if traits.get("many"):
        only = value[0] if isinstance(value, list | tuple) and len(value) == 1 else value
        if traits["word"] and isinstance(only, str) and only.strip()[:1].isalpha():
            return checks.choice(name, only, [traits["word"]])
        listed = checks.per_round(name, value) if name in ("powers_db", "rv") else value
        listed = listed if isinstance(listed, list | tuple) else [listed]
        return tuple(parse_as(name, {"kind": traits["kind"]}, own) for own in listed)
    if traits["kind"] is bool:
        if (flag := {"true": True, "false": False}.get(str(value).strip().lower())) is None:
            raise checks.refuse(name, "true or false", value)
        return flag
    if traits["kind"] is not str:
        return parse_number(name, traits["kind"], value)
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
