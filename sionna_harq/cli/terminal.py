"""Standard error: warnings and errors, as one plain line each."""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from sionna_harq.measure.measurement import NoteWarning
from sionna_harq.study.points import FLAGS

_COMPOUND, _ANY = "|".join(name for name in FLAGS if "_" in name), "|".join(FLAGS)
_LINE = re.compile(rf'\b({_ANY}) = ("[\w-]+"|[\w.]*\w)')  # as a study's file has it
_SETTING = re.compile(
    rf"\b(?:{_COMPOUND})\b|`(?:{_ANY})`|^(?:{_ANY})\b(?= must| conflicts)|(?<=conflicts with )\w+"
)


def _as_flag(line: re.Match[str]) -> str:
    name, value = line[1], line[2].strip('"')
    return f"`{name}`" if value == "true" else f"`{name}` {value}"


def note(text: str) -> None:
    """A note on a command's result."""
    warn(with_flags(text))


def warn(message: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show each warning once, as one line."""
    seen: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            warn(message)

    with warnings.catch_warnings():
        warnings.showwarning = show
        warnings.simplefilter("ignore", NoteWarning)  # notes are printed with their scheme
        yield


@contextmanager
def naming_flags() -> Iterator[None]:
    """Spell the settings in an error as the flags that the user typed."""
    try:
        yield
    except ValueError as error:
        words, got, value = str(error).partition(", got ")
        raise ValueError(with_flags(words) + got + value) from None


def with_flags(text: str) -> str:
    """`text` with flags for its settings. One that is a common word too stands in backticks."""
    text = _LINE.sub(_as_flag, text)
    return _SETTING.sub(lambda name: "--" + name[0].strip("`").replace("_", "-"), text)
