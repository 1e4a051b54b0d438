"""The commands that take one set of flags, and answer for each scheme, rounds and SNR."""

import gc
import itertools
import json as json_module
from collections import defaultdict
from collections.abc import Container, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from sionna_harq.cli import files, terminal
from sionna_harq.design.question import Designing
from sionna_harq.measure.measurement import warnings_of
from sionna_harq.measure.records import record_of
from sionna_harq.measure.runner import watcher
from sionna_harq.phy.quiet import load_backend
from sionna_harq.progress import progress_bar
from sionna_harq.report.labels import SCHEME_NAMES, labels_for
from sionna_harq.report.tables import print_design, print_results, print_sweep
from sionna_harq.sampling.seeds import checked_seed
from sionna_harq.study import sweeps
from sionna_harq.study.points import Point
from sionna_harq.study.work import Work, in_curves
from sionna_harq.theory import InfeasibleError, Schedule

SWEPT = "scheme", "rounds", "snr_db"  # the flags whose values are compared


def run(
    *, json: bool, plot: str | None, csv: str | None = None, details: bool = False, **flags: Any
) -> int:
    with terminal.naming_flags():
        works, swept = _works(flags)
        files.check_paths(plot, csv)
        for work in works:  # a target out of any scheme's range is refused before any work
            if work.point.job in ("allocate", "simulate"):
                with _naming_scheme(work):
                    work.point.problem.schedule()
        cautions = dict.fromkeys(own for work in works for own in work.question.cautions)
        for caution in cautions:
            terminal.note(caution)
        results: list[Any] = []
        rows = csv and files.Rows(csv, works, swept)
        try:
            for work, result in _results(works, "snr_db" in swept):
                results.append(result)
                if rows:
                    rows.add(work)
        finally:  # Ctrl-C, or a later scheme that cannot meet the target, loses nothing
            if results:
                _warn(results, "snr_db" in swept, cautions)
                if isinstance(question := works[0].question, Designing):
                    _show_designs(results, question, json, plot, details)
                else:
                    _show(results, works[0].point, "snr_db" in swept, json, plot, details)
    return 130 if getattr(results[-1], "stopped_by", None) == "interrupt" else 0


def _works(flags: dict[str, Any]) -> tuple[list[Work], list[str]]:
    """One for each combination, all with one seed; and the flags that have several values."""
    axes = {name: flags.get(name) or [None] for name in SWEPT}
    if flags.get("snr_db") or flags.get("step_db") is not None:
        axes["snr_db"] = sweeps.snrs(flags["snr_db"] or [], flags["step_db"])
    each = (dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values()))
    points = [Point.of(flags | own, axes) for own in each]
    seed = checked_seed(points[0].options.seed)
    works = [Work(replace(own, options=replace(own.options, seed=seed)), seed) for own in points]
    in_curves(works)
    return works, [name for name, values in axes.items() if len(values) > 1]


def _results(works: list[Work], is_sweep: bool) -> Iterator[tuple[Work, Schedule]]:
    if works[0].point.link.decoder != "fast":
        load_backend()
        gc.freeze()  # so that no later collection walks the backend's objects, not even at exit
    with progress_bar() as bar:
        task = bar.add_task("", total=len(works))

        def show(text: str, done: float) -> None:
            bar.update(task, completed=place + done, description=f"{name}: {text}")

        for place, work in enumerate(works):
            if work.skipped:
                continue
            name = SCHEME_NAMES[work.point.link.scheme]
            if is_sweep:
                name += f" at {work.point.link.snr_db:g} dB ({place + 1} of {len(works)})"
            show("starting", 0)
            with _naming_scheme(work):
                result = work.finish(show, watcher(show, "measuring"))
            yield work, result
            work.skip_the_rest()
            if getattr(result, "stopped_by", None) == "interrupt":
                return


def _warn(results: list[Schedule], is_sweep: bool, said: Container[str]) -> None:
    """Each note that is not yet `said`, once, with the SNRs that have it."""
    places: dict[tuple[str, str], list[str]] = defaultdict(list)
    for label, result in zip(labels := labels_for(results, None), results, strict=True):
        for note in warnings_of(result):
            if note not in said:
                places[label, note].append(f"{result.powers_db[0]:g}")
    for (label, note), snrs in places.items():
        where = f" at {', '.join(snrs)} dB" if is_sweep and len(snrs) < labels.count(label) else ""
        terminal.note(f"{label}{where}: {note}")


def _show(
    results: list[Any], point: Point, is_sweep: bool, json: bool, plot: str | None, details: bool
) -> None:
    timing = getattr(point.link, "timing", None)
    if json:
        _print_json([record_of(result, timing) for result in results])
    else:
        (print_sweep if is_sweep else print_results)(results, timing=timing, details=details)
    if plot is not None:
        from sionna_harq.report.plots import save_results, save_sweep

        save_sweep(results, plot) if is_sweep else save_results(results, plot, timing=timing)


def _show_designs(
    winners: list[Any], question: Designing, json: bool, plot: str | None, details: bool
) -> None:
    """The best winner, and then all other rows by their objective."""
    best = min(winners, key=question.score_db)
    others = [
        own for winner in winners for own in (winner, *winner.candidates[1:]) if own is not best
    ]
    others.sort(key=question.score_db)
    rows = [question.record(own) for own in (best, *others)]
    if json:
        _print_json(rows)
    else:
        print_design(rows, question.brief, details)
    if plot is not None:
        from sionna_harq.report.deadline import save_design

        save_design(rows, plot, question.brief)


def _print_json(records: list[dict[str, Any]]) -> None:
    print(json_module.dumps(records, allow_nan=False, indent=1))


@contextmanager
def _naming_scheme(work: Work) -> Iterator[None]:
    try:
        yield
    except InfeasibleError as error:
        raise ValueError(f"{SCHEME_NAMES[work.point.link.scheme]}: {error}") from None
