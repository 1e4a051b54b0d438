"""Runs a study into its folder."""

import sqlite3
import time
import warnings
from contextlib import closing, suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path

from rich.progress import Progress

from sionna_harq import checks
from sionna_harq.measure.records import Record
from sionna_harq.progress import progress_bar
from sionna_harq.sampling import seeds
from sionna_harq.study import folder, grid, resuming
from sionna_harq.study.cluster import Cluster
from sionna_harq.study.dispatch import Dispatcher
from sionna_harq.study.migration import migrate
from sionna_harq.study.points import Point
from sionna_harq.study.results import Results
from sionna_harq.study.work import Work, in_curves
from sionna_harq.study.workers import LocalWorkers, Workers

MAX_WORKERS = 1024


def run_study(
    study: grid.Study,
    out: str | PathLike[str],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> list[Record]:
    """Run a grid of settings, and keep its finished work in a folder.

    Work that the folder already holds is not done again. The numbers do not depend on where it
    runs.

    Parameters
    ----------
    study : path or dict
        A TOML file, or a dictionary of its keys. They are the flags of the commands, and a list is
        an axis of the grid.
    out : path
        The study's folder.
    workers : int, optional
        So many local processes do the work. By default this process does.
    scheduler : str, optional
        The address of a Dask scheduler, whose cluster does the work.
    progress : bool, default True
        Whether to show a progress bar.

    Returns
    -------
    list of dict
        The rows of `results.csv` in that folder.

    Examples
    --------
    >>> study = {"job": "allocate", "rounds": 2, "target": [1e-3, 1e-5], "rate_nats": 1}
    >>> [round(row["average_power_db"]) for row in run_study(study, "results")]
    [15, 22]
    """
    if workers is not None and scheduler is not None:
        raise ValueError("workers conflicts with scheduler: give only one of them")
    if workers is not None:
        workers = checks.integer("workers", workers, 1, MAX_WORKERS)
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip()):
        raise checks.refuse("scheduler", "an address such as tcp://127.0.0.1:8786", scheduler)
    (given, swept), path = grid.expand(study), Path(out)
    for caution in dict.fromkeys(own for point in given for own in point.problem.cautions):
        warnings.warn(caution, stacklevel=2)
    with folder.opened(path) as store:
        # A study without a seed gets one, which stays with its folder.
        if type(seed := store.get("", "seed")) is not int:
            seed = folder.about(path).get("seed", seeds.checked_seed(None))
            store.put("", "seed", seed, replace=True)
        migrate(store)
        found = dict(resuming.resumed(_seeded(point, seed), store) for point in given)
        folder.write_about(path, seed, swept)
        in_curves(points := list(found))
        results = Results(path / folder.RESULTS, points, store, swept)
        results.keep_superseded({point: old for point, old in found.items() if old})
        if left := [point for point in points if not point.done]:
            results.write()
            with (
                progress_bar(progress) as bar,
                closing(_workers(workers, scheduler, left[0].point)) as pool,
            ):
                try:
                    _follow(Dispatcher(left, store, pool), pool, results, bar)
                except BaseException:
                    with suppress(OSError, sqlite3.Error):
                        results.write(last=True)
                    raise
        results.changed |= {point for point in points if point.skipped}
        results.write(last=True)
        rows = [results.row(point) for point in points]
    unresolved = sum(row.get("resolved") is False for row in rows)
    short = sum(row.get("stopped_by") == "max_packets" for row in rows)
    if short or unresolved:
        warnings.warn(
            f"of {len(rows):,} points, {short:,} ended at max_packets short of rel_error, and "
            f"{unresolved:,} are not resolved; their notes say why and what to do",
            stacklevel=2,
        )
    return rows


def _seeded(point: Point, seed: int) -> Point:
    needs_one = point.options.seed is None and point.job != "allocate"
    return replace(point, options=replace(point.options, seed=seed)) if needs_one else point


def _workers(count: int | None, scheduler: str | None, sample: Point) -> Workers:
    if scheduler:
        return Cluster(scheduler, None if sample.job == "allocate" else sample.link.decoder)
    return LocalWorkers(count) if count else Workers()


def _follow(dispatcher: Dispatcher, pool: Workers, results: Results, bar: Progress) -> None:
    total, done = len(results.points), sum(point.done for point in results.points)
    partly: dict[Work, float] = {}
    task = bar.add_task(f"{done:,} of {total:,} points", total=total, completed=done)

    def show(text: str, share: float = 0) -> None:
        count = f"{done:,} of {total:,} points"
        text = f"{count}; {text}" if text else count
        bar.update(task, description=text, completed=done + share + sum(partly.values()))

    pool.report = show
    for point in dispatcher.run():
        if point:
            results.changed.add(point)
            partly[point] = point.run.progress if point.run else 0
            if point.done:
                done += 1
                del partly[point]
            show(point.run.so_far if point.run and point.run.tallies else "")
        if results.changed and time.monotonic() > results.due:
            results.write()
