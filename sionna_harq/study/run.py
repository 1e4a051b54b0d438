"""Runs a study into its folder."""

import json
import time
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path

from sionna_harq import checks
from sionna_harq.jobs.job import Job
from sionna_harq.jobs.records import Record
from sionna_harq.jobs.settings import Settings
from sionna_harq.progress import progress_bar
from sionna_harq.sampling import seeds
from sionna_harq.study import folder, grid, table
from sionna_harq.study.cluster import Cluster
from sionna_harq.study.dispatch import Dispatcher
from sionna_harq.study.workers import LocalWorkers, Workers

MAX_WORKERS = 1024
_WRITING_SHARE = 0.02  # of the time, for keeping results.csv up to date


def run_study(
    study: grid.Study,
    out: str | PathLike[str],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> list[Record]:
    """Run a study file, or a dictionary of its keys, and return the rows of `out/results.csv`.

    Work that `out` already holds is not done again. It runs in this process, in so many local
    `workers`, or on the Dask `scheduler` at that address, and the numbers are the same.
    """
    if workers is not None and scheduler is not None:
        raise ValueError("workers conflicts with scheduler: give only one of them")
    if workers is not None:
        workers = checks.integer("workers", workers, 1, MAX_WORKERS)
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip()):
        raise checks.refuse("scheduler", "an address such as tcp://127.0.0.1:8786", scheduler)
    (given, swept), path = grid.expand(study), Path(out)
    with folder.opened(path) as store:
        # A study without a seed gets one, which stays with its folder.
        store.put("", "seed", folder.about(path).get("seed", seeds.checked_seed(None)))
        seed = store.get("", "seed")
        about = {"format": folder.FORMAT, "seed": seed, "swept": swept}
        folder.replace_file(path / folder.ABOUT, json.dumps(about) + "\n")
        points = [Job(_seeded(settings, seed), store.get) for settings in given]
        results = _Results(path / folder.RESULTS, points)
        results.write()
        if left := [point for point in points if not point.done]:
            with closing(_workers(workers, scheduler, left[0].settings)) as pool:
                try:
                    _follow(Dispatcher(left, store, pool), results, progress)
                except BaseException:
                    with suppress(OSError):
                        results.write()
                    raise
            results.write()
        return [table.row_of(point.record(), results.columns) for point in points]


def _seeded(settings: Settings, seed: int) -> Settings:
    needs_one = settings.seed is None and settings.job != "allocate"
    return replace(settings, seed=seed) if needs_one else settings


def _workers(count: int | None, scheduler: str | None, sample: Settings) -> Workers:
    if scheduler:
        return Cluster(scheduler, sample)
    return LocalWorkers(count) if count else Workers()


class _Results:
    """results.csv, of which only the rows that changed are worked out again."""

    def __init__(self, path: Path, points: Sequence[Job]) -> None:
        self.path, self.points, self.changed = path, points, set(points)
        self.columns = table.columns_for([point.settings for point in points])
        self._lines = dict.fromkeys(points, "")
        self.due = 0.0

    def write(self) -> None:
        began = time.monotonic()
        for point in self.changed:
            self._lines[point] = table.csv_line(table.row_of(point.record(), self.columns).values())
        self.changed = set()
        folder.replace_file(self.path, table.csv_line(self.columns) + "".join(self._lines.values()))
        self.due = began + (time.monotonic() - began) / _WRITING_SHARE


def _follow(dispatcher: Dispatcher, results: _Results, shown: bool) -> None:
    total, done = len(results.points), sum(point.done for point in results.points)
    partly: dict[Job, float] = {}
    with progress_bar(shown) as bar:
        task = bar.add_task(f"{done:,} of {total:,} points", total=total, completed=done)
        for point in dispatcher.run():
            if point:
                results.changed.add(point)
                partly[point] = point.run.progress if point.run else 0
                if point.done:
                    done += 1
                    del partly[point]
                text = f"{done:,} of {total:,} points"
                bar.update(task, description=text, completed=done + sum(partly.values()))
            if results.changed and time.monotonic() > results.due:
                results.write()
