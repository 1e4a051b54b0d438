"""Standard error: warnings, as one plain line each."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from sionna_harq.measure.measurement import NoteWarning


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
