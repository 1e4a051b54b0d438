"""The commands that take one set of flags, and answer for each scheme."""

import json as json_module
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sionna_harq import checks
from sionna_harq.cli import terminal
from sionna_harq.measure.calibration import calibrate
from sionna_harq.measure.delay import Timing
from sionna_harq.measure.estimator import measure_bler
from sionna_harq.measure.measurement import Measurement
from sionna_harq.measure.records import record_of
from sionna_harq.measure.sampling import checked_seed
from sionna_harq.measure.search import Report
from sionna_harq.measure.settings import FLAGS, Settings
from sionna_harq.phy.quiet import load_backend
from sionna_harq.progress import progress_bar
from sionna_harq.report.labels import SCHEME_NAMES
from sionna_harq.report.tables import print_results
from sionna_harq.theory import InfeasibleError, Schedule

_PLOT_TYPES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")


def run(*, scheme: list[str] | None, json: bool, plot: str | None, **flags: Any) -> int:
    with _naming_flags():
        jobs = [Settings.checked({**flags, "scheme": name}) for name in scheme or [Settings.scheme]]
        if plot is not None:
            _check_plot_path(Path(plot))
        results = [_designed(job) for job in jobs if job.job != "calibrate"]
        if jobs[0].job == "allocate":
            _show(results, None, json, plot)
            return 0
        results = []
        try:
            for result in _measured(jobs):
                results.append(result)
        finally:  # Ctrl-C, or a later scheme that cannot meet the target, loses nothing
            if results:
                _show(results, jobs[0].timing(), json, plot)
    return 130 if result.stopped_by == "interrupt" else 0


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


def _designed(job: Settings) -> Schedule:
    with _naming_scheme(job):
        return job.schedule()


def _measured(jobs: list[Settings]) -> Iterator[Measurement]:
    seed = checked_seed(jobs[0].seed)
    load_backend()
    with progress_bar() as bar:
        task = bar.add_task("", total=1)

        def show(text: str, done: float) -> None:
            bar.update(task, completed=done, description=f"{SCHEME_NAMES[job.scheme]}: {text}")

        for job in jobs:
            show("starting", 0)
            with _naming_scheme(job):
                result = _one(job, seed, show)
            yield result
            if result.stopped_by == "interrupt":
                return


def _one(job: Settings, seed: int, show: Report) -> Measurement:
    stopping = job.stopping
    if job.job == "calibrate":
        harq, target = job.controller(), job.target or 0
        return calibrate(harq, target, **vars(stopping), seed=seed, progress=show)

    def so_far(result: Measurement) -> None:
        error = min(result.rel_error, 1)
        done = max((stopping.rel_error / error) ** 2, result.packets / stopping.max_packets)
        bler = f"{result.bler:.2e} +-{error:.0%}" if result.bler else "no errors yet"
        show(f"{bler}, {result.packets:,} packets", done)

    harq = job.controller(job.schedule().powers_db)
    return measure_bler(harq, **vars(stopping), estimator=job.estimator, seed=seed, progress=so_far)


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
