"""The commands that take one set of flags, and answer for each scheme."""

import json as json_module
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sionna_harq import checks
from sionna_harq.cli import terminal
from sionna_harq.measure.estimator import measure_bler
from sionna_harq.measure.measurement import Measurement
from sionna_harq.measure.records import record_of
from sionna_harq.measure.sampling import checked_seed
from sionna_harq.measure.settings import FLAGS, Settings
from sionna_harq.phy.quiet import load_backend
from sionna_harq.report.labels import SCHEME_NAMES
from sionna_harq.report.tables import print_results
from sionna_harq.theory import Schedule

_PLOT_TYPES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")


def run(*, scheme: list[str] | None, json: bool, plot: str | None, **flags: Any) -> int:
    with _naming_flags():
        jobs = [Settings.checked({**flags, "scheme": name}) for name in scheme or [Settings.scheme]]
        if plot is not None:
            _check_plot_path(Path(plot))
        results = [job.schedule() for job in jobs]
    finished = True
    if jobs[0].job != "allocate":
        results, finished = _measure(jobs, results)
    if not results:
        raise KeyboardInterrupt
    for result in results:
        for note in result.notes:
            terminal.warn(f"{SCHEME_NAMES[result.scheme]}: {note}")
    if json:
        print(
            json_module.dumps([record_of(result) for result in results], allow_nan=False, indent=1)
        )
    else:
        print_results(results)
    if plot is not None:
        from sionna_harq.report.plots import save_results

        save_results(results, plot)
    return 0 if finished else 130


def _measure(jobs: list[Settings], schedules: list[Schedule]) -> tuple[list[Schedule], bool]:
    """Measure each schedule in turn. Ctrl-C keeps what there is."""
    results: list[Schedule] = []
    seed, stopping = checked_seed(jobs[0].seed), jobs[0].stopping
    load_backend()
    with suppress(KeyboardInterrupt), terminal.progress_bar() as bar:
        task = bar.add_task("", total=1)

        def show(so_far: Measurement) -> None:
            error = min(so_far.rel_error, 1)
            done = max((stopping.rel_error / error) ** 2, so_far.packets / stopping.max_packets)
            bler = f"{so_far.bler:.2e} +-{error:.0%}" if so_far.bler else "no errors yet"
            text = f"{SCHEME_NAMES[so_far.scheme]}: {bler}, {so_far.packets:,} packets"
            bar.update(task, completed=done, description=text)

        for job, schedule in zip(jobs, schedules, strict=True):
            bar.reset(task, description=f"{SCHEME_NAMES[job.scheme]}: starting")
            harq = job.controller(schedule.powers_db)
            result = measure_bler(
                harq, **vars(stopping), estimator=job.estimator, seed=seed, progress=show
            )
            results.append(result)
            if result.stopped_by == "interrupt":
                break
        else:
            return results, True
    return results, False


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
