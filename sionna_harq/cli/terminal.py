"""Standard error: progress and warnings, and none of the backend's start-up noise."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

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


def progress_bar() -> Progress:
    """A bar on a terminal, and nothing in a pipe or a log."""
    console = Console(file=sys.stderr)
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(bar_width=20),
        TimeElapsedColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    )
