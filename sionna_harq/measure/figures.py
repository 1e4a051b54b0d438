"""How a result's figure is declared. JSON, CSV, tables and plots all take it from there."""

from collections.abc import Callable
from dataclasses import MISSING, dataclass, field, fields
from typing import Any

# The titles of the tables of `--details`, in their order.
TABLES = BLER, POWER, BUDGET, UNDETECTED, DELAY, THROUGHPUT, RUN, SEARCH = (
    *("Block error rate (BLER)", "Power", "Link budget"),
    *("Undetected errors, as a share of packets", "Delay (ms): the mean and percentiles"),
    *("Throughput", "Run", "Search and check together"),
)


@dataclass(frozen=True)
class Figure:
    table: str
    head: str  # of its column there
    format: str = ".2f"
    interval: str | None = None  # the key of its 95% interval, which takes two columns of a CSV
    axis: str | None = None  # its label in a plot, if that is not its head
    plot: str | None = None  # the name of the file in which a study draws it
    of: Callable[[Any], Any] | None = None  # works it out from the result's other fields


def figure(*arguments: Any, default: Any = MISSING, **traits: Any) -> Any:
    """A result's field, from the arguments of `Figure`."""
    declared = Figure(*arguments, **traits)
    return field(default=default, init=not declared.of, metadata={"figure": declared})


def only_in_python(default: Any = None) -> Any:
    return field(default=default, compare=False, metadata={"only_in_python": True})


def declared_in(result: Any) -> dict[str, Figure]:
    return {own.name: own.metadata["figure"] for own in fields(result) if "figure" in own.metadata}


def keys_of(result: Any) -> list[str]:
    """The fields of a result, or of its class, that JSON and CSV have."""
    return [own.name for own in fields(result) if "only_in_python" not in own.metadata]
