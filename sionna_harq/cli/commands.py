"""The commands that take one set of flags, and answer for each scheme."""

import json as json_module
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sionna_harq import checks
from sionna_harq.cli import terminal
from sionna_harq.jobs.job import run_here
from sionna_harq.jobs.records import record_of
from sionna_harq.jobs.settings import FLAGS, Settings
from sionna_harq.measure.delay import Timing
from sionna_harq.phy.quiet import load_backend
from sionna_harq.progress import progress_bar
from sionna_harq.report.labels import SCHEME_NAMES
from sionna_harq.report.tables import print_results
from sionna_harq.sampling.seeds import checked_seed
from sionna_harq.theory import InfeasibleError, Schedule

_PLOT_TYPES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")


def run(*, scheme: list[str] | None, json: bool, plot: str | None, **flags: Any) -> int:
    with _naming_flags():
        jobs = [Settings.checked({**flags, "scheme": name}) for name in scheme or [Settings.scheme]]
        if plot is not None:
            _check_plot_path(Path(plot))
        for job in jobs:  # a target out of any scheme's range is refused before any work
            if job.job != "calibrate":
                with _naming_scheme(job):
                    job.schedule()
        results: list[Schedule] = []
        try:
            results.extend(_results(jobs))
        finally:  # Ctrl-C, or a later scheme that cannot meet the target, loses nothing
            if results:
                _show(results, jobs[0].timing(), json, plot)
    return 130 if getattr(results[-1], "stopped_by", None) == "interrupt" else 0


def _show(results: list[Schedule], timing: Timing | None, json: bool, plot: str | None) -> None:
    for result in results:
        for note in result.notes:
            terminal.warn(f"{SCHEME_NAMES[result.scheme]}: {note}")
    if json:
        records = [record_of(result, timing) for result in results]
        print(json_module.dumps(records, allow_nan=False, indent=1))
    else:
        print_results(results, timing=timing)
    if plot is not None:
        from sionna_harq.report.plots import save_results

        save_results(results, plot, timing=timing)


def _results(jobs: list[Settings]) -> Iterator[Schedule]:
    seed = checked_seed(jobs[0].seed)
    if jobs[0].job != "allocate":
        load_backend()
    with progress_bar() as bar:
        task = bar.add_task("", total=1)

        def show(text: str, done: float) -> None:
            bar.update(task, completed=done, description=f"{name}: {text}")

        for settings in jobs:
            name = SCHEME_NAMES[settings.scheme]
            show("starting", 0)
            job = run_here(settings, seed, show)
            if (result := job.result()) is None:
                raise ValueError(f"{name}: {job.start['reason']}")
            yield result
            if job.run and job.run.stopped_by == "interrupt":
                return


def _check_plot_path(path: Path) -> None:
    """Try the path now, without harming a file that is there."""
    if path.suffix.lower() not in _PLOT_TYPES:
        raise checks.refuse("--plot", "a file ending in " + ", ".join(_PLOT_TYPES), str(path))
    try:
        existed = path.exists() or path.is_symlink()
        path.open("ab").close()
    except OSError as error:
        raise OSError(f"--plot: cannot write {str(path)!r}: {error.strerror}") from None
    if not existed:
        path.unlink()


@contextmanager
def _naming_scheme(job: Settings) -> Iterator[None]:
    try:
        yield
    except InfeasibleError as error:
        raise ValueError(f"{SCHEME_NAMES[job.scheme]}: {error}") from None


@contextmanager
def _naming_flags() -> Iterator[None]:
    """Spell the settings in an error as the flags that the user typed."""
    compound = "|".join(name for name in FLAGS if "_" in name)
    simple = "|".join(FLAGS)
    pattern = rf"\b({compound})\b|^({simple})\b(?= must| conflicts)|(?<=conflicts with )\w+"
    try:
        yield
    except ValueError as error:
        words, got, value = str(error).partition(", got ")
        words = re.sub(pattern, lambda name: "--" + name[0].replace("_", "-"), words)
        raise ValueError(words + got + value) from None
