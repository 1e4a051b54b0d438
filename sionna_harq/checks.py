"""Size limits, and checks whose errors give the argument, what was expected and what came."""

import itertools
import math
import re
from collections.abc import Iterable, Mapping
from enum import Enum
from numbers import Integral, Real
from typing import Any

MAX_ROUNDS, MAX_TRANSMISSIONS = 32, 128
MAX_ANTENNAS = 64
MIN_POWER_DB, MAX_POWER_DB = -100.0, 200.0
MIN_RATE_NATS, MAX_RATE_NATS = 1e-6, 30.0
LONGEST_INTERVAL = 1.0  # seconds between two rounds; so much is surely in the wrong unit


class _LeftOut(Enum):
    LEFT_OUT = "left out"

    def __repr__(self) -> str:
        return "<left out>"


LEFT_OUT: Any = _LeftOut.LEFT_OUT  # the default of an argument whose None means something


def refuse(argument: str, expected: str, value: Any) -> ValueError:
    """The error for a bad argument, for the caller to raise."""
    shown = repr(plain(value))
    shown = shown if len(shown) <= 120 else shown[:117] + "..."
    return ValueError(f"{argument} must be {expected}, got {shown}")


def brief(value: Any) -> str:
    """A value for a `repr`: four digits of each number, and the ends of a long tuple."""
    if isinstance(value, tuple | list):
        items = [brief(item) for item in value]
        return f"({', '.join(items if len(items) <= 6 else [*items[:3], '...', *items[-2:]])})"
    return f"{value:.4g}" if isinstance(value, float) else repr(value)


def plain(value: Any) -> Any:
    """NumPy values and eager tensors as Python numbers or lists."""
    if hasattr(value, "tolist"):
        return value.tolist()
    return value.numpy().tolist() if hasattr(value, "numpy") else value


def integer(argument: str, value: Any, low: int, high: float = math.inf) -> int:
    """A whole number from `low` to `high`. A float such as 1e6 counts as whole."""
    value = plain(value)
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or not low <= int(value) <= high:
        span = f"of at least {low:,}" if high == math.inf else f"from {low:,} to {high:,}"
        raise refuse(argument, f"a whole number {span}", value)
    return int(value)


def number(argument: str, value: Any, low: float, high: float, *, closed: bool = True) -> float:
    """A real number in [low, high], or in (low, high) when not `closed`."""
    value = plain(value)
    real = isinstance(value, Real) and not isinstance(value, bool)
    if not (real and (low <= value <= high if closed else low < value < high)):
        span = f"[{low:g}, {high:g}]" if closed else f"({low:g}, {high:g})"
        raise refuse(argument, f"a number in {span}", value)
    return float(value)


def flag(argument: str, value: Any) -> bool:
    if plain(value) is not True and plain(value) is not False:
        raise refuse(argument, "True or False", value)
    return bool(value)


def fraction(argument: str, value: Any) -> float:
    """A number strictly between 0 and 1."""
    return number(argument, value, 0, 1, closed=False)


def power_db(argument: str, value: Any) -> float:
    """A power within the supported range."""
    return number(argument, value, MIN_POWER_DB, MAX_POWER_DB)


def listed(argument: str, values: Any, most: int, expected: str, least: int = 1) -> list[Any]:
    """`least` to `most` values. A longer iterable is refused before it is built."""
    values = plain(values)
    if isinstance(values, Iterable) and not isinstance(values, str | bytes | Mapping):
        found = list(itertools.islice(values, most + 1))
        if least <= len(found) <= most:
            return found
    raise refuse(argument, expected, values)


def per_round(argument: str, values: Any, most: int = MAX_ROUNDS) -> list[Any]:
    """A sequence with one entry for each round, or for each of `MAX_TRANSMISSIONS`."""
    each = "round" if most == MAX_ROUNDS else "transmission"
    return listed(
        argument, values, most, f"a list with one value a {each}, for 1 to {most} {each}s"
    )


def is_list(value: Any) -> bool:
    """Whether an argument that takes one value, or one a round, was given several."""
    return isinstance(plain(value), list | tuple | range)


def by_round(arguments: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Each round's values, from arguments that are each one value or a list with one a round.

    Where no argument has several values, it gives one round, which stands for all.
    """
    lists = {name: per_round(name, value) for name, value in arguments.items() if is_list(value)}
    several = {name: values for name, values in lists.items() if len(values) > 1}
    rounds = max(map(len, several.values()), default=1)
    for name, values in several.items():
        if len(values) != rounds:
            longest = max(several, key=lambda other: len(several[other]))
            raise refuse(name, f"one value, or {rounds} as `{longest}` has", values)
    return [
        {**arguments, **{name: values[m % len(values)] for name, values in lists.items()}}
        for m in range(rounds)
    ]


def powers_db(values: Any) -> tuple[float, ...]:
    """A schedule in dB."""
    return tuple(power_db("each of powers_db", value) for value in per_round("powers_db", values))


def instance(argument: str, value: Any) -> None:
    if isinstance(value, type):
        name = value.__name__
        raise ValueError(
            f"{argument} must be an instance, such as {name}(...), got the class {name}"
        )


def choice(
    argument: str, value: Any, names: Iterable[str], aliases: Mapping[str, str] | None = None
) -> str:
    """One of `names`, ignoring letter case, spaces, hyphens and underscores."""
    known = {_bare(name): name for name in names}
    found = {**known, **(aliases or {})}.get(_bare(value) if isinstance(value, str) else "")
    if found is None:
        raise refuse(argument, "one of " + ", ".join(known.values()), value)
    return found


def _bare(name: str) -> str:
    return re.sub(r"[-_\s]", "", name.lower())


def rate_in_nats(rate_nats: Any, rate_bits: Any) -> float:
    """The rate of one round, from exactly one of its two units."""
    if (rate_nats is None) == (rate_bits is None):
        got = "neither" if rate_nats is None else f"both ({rate_nats!r} and {rate_bits!r})"
        raise ValueError(f"give exactly one of rate_nats and rate_bits, got {got}")
    if rate_nats is not None:
        return number("rate_nats", rate_nats, MIN_RATE_NATS, MAX_RATE_NATS)
    ln2 = math.log(2)
    return ln2 * number("rate_bits", rate_bits, MIN_RATE_NATS / ln2, MAX_RATE_NATS / ln2)


def cap_db(max_power_db: Any) -> float:
    """The peak power. With none given, it is the most that is supported."""
    return MAX_POWER_DB if max_power_db is None else power_db("max_power_db", max_power_db)
