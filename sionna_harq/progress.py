"""The progress bar, and other words for whoever is waiting."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

# Called with what is being done and its best figure so far, and the share of it that is done.
Report = Callable[[str, float], None]

compile_seconds = 0.0  # of this process, which no result counts


def progress_bar(shown: bool = True) -> Progress:
    """A bar on a terminal's standard error or in a notebook, and nothing in a pipe or a log."""
    console = Console(file=sys.stderr)
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(bar_width=20),
        TimeElapsedColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not (shown and (console.is_terminal or console.is_jupyter)),
    )


@contextmanager
def reporting(given: Report | None = None) -> Iterator[Report]:
    """The `given` report, which gets the stage alone, or else a bar after two seconds."""
    bar, began = progress_bar(), time.monotonic()
    task = bar.add_task("", total=1)

    def show(text: str, done: float) -> None:
        bar.update(task, description=text, completed=done)
        if time.monotonic() > began + 2:
            bar.start()

    try:
        yield (lambda text, done: given(text.partition(":")[0], done)) if given else show
    finally:
        if bar.live.is_started:
            bar.stop()


class Ticker:
    """Ever rarer lines about a loop that is the user's, and whose end is not known."""

    def __init__(self, shown: bool) -> None:
        self._console, self._shown = Console(file=sys.stderr), shown
        self._elapsed: Callable[[], float] | None = None
        self._next = 2.0

    def tick(self, text: Callable[[], str]) -> None:
        self._elapsed, console = self._elapsed or stopwatch(), self._console
        if (now := self._elapsed()) > self._next and self._shown:
            self._next = now + min(now, 60)
            if console.is_terminal or console.is_jupyter:
                console.print(f"sionna-harq: {text()} ({now:.0f} s)", markup=False, highlight=False)


def stopwatch() -> Callable[[], float]:
    """The seconds from now on, less those that go to compiling."""
    began = time.perf_counter() - compile_seconds
    return lambda: time.perf_counter() - compile_seconds - began


@contextmanager
def compiling() -> Iterator[None]:
    """Time that goes to imports and compilation."""
    global compile_seconds
    elapsed = stopwatch()
    yield
    compile_seconds += elapsed()


@cache
def say_once(text: str) -> None:
    print(f"sionna-harq: {text}", file=sys.stderr, flush=True)
