"""The commands that take one set of flags, and answer for each scheme and SNR."""

import gc
import json as json_module
import math
from collections import defaultdict
from collections.abc import Container, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from sionna_harq.cli import files, terminal
from sionna_harq.jobs import kinds, sweeps
from sionna_harq.jobs.job import Job, run_here
from sionna_harq.jobs.records import record_of
from sionna_harq.jobs.settings import Settings
from sionna_harq.measure.delay import Timing
from sionna_harq.measure.measurement import warnings_of
from sionna_harq.phy.quiet import load_backend
from sionna_harq.progress import progress_bar
from sionna_harq.report.labels import SCHEME_NAMES
from sionna_harq.report.tables import print_results, print_sweep
from sionna_harq.sampling.seeds import checked_seed
from sionna_harq.theory import InfeasibleError, Schedule


def run(
    *, json: bool, plot: str | None, csv: str | None = None, details: bool = False, **flags: Any
) -> int:
    with terminal.naming_flags():
        jobs = _jobs(flags)
        files.check_paths(plot, csv)
        for job in jobs:  # a target out of any scheme's range is refused before any work
            with _naming_scheme(job):
                job.check_target()
        cautions = dict.fromkeys(caution for job in jobs for caution in job.cautions)
        for caution in cautions:
            terminal.note(caution)
        results: list[Any] = []
        rows = csv and files.Rows(csv, jobs)
        swept = len({job.snr_db for job in jobs}) > 1
        try:
            for done, result in _results(jobs, swept):
                results.append(result)
                if rows:
                    rows.add(done)
        finally:  # Ctrl-C, or a later scheme that cannot meet the target, loses nothing
            if results:
                _warn(results, swept, cautions)
                _show(results, jobs[0].timing(), swept, json, plot, details)
    return 130 if getattr(results[-1], "stopped_by", None) == "interrupt" else 0


def _jobs(flags: dict[str, Any]) -> list[Settings]:
    """One for each scheme and SNR."""
    schemes, snrs = flags["scheme"] or [None], [None]
    if flags.get("snr_db") or flags.get("step_db") is not None:
        snrs = sweeps.snrs(flags["snr_db"] or [], flags["step_db"])  # type: ignore[assignment]
    return [
        kinds.checked({**flags, "scheme": scheme, "snr_db": snr}, {"scheme": schemes})
        for scheme in schemes
        for snr in snrs
    ]


def _warn(results: list[Schedule], swept: bool, said: Container[str]) -> None:
    """Each note that is not yet `said`, once, with the SNRs that have it."""
    places: dict[tuple[str, str], list[str]] = defaultdict(list)
    for result in results:
        for note in warnings_of(result):
            if note not in said:
                places[result.scheme, note].append(f"{result.powers_db[0]:g}")
    for (scheme, note), snrs in places.items():
        everywhere = len(snrs) == sum(result.scheme == scheme for result in results)
        where = f" at {', '.join(snrs)} dB" if swept and not everywhere else ""
        terminal.note(f"{SCHEME_NAMES[scheme]}{where}: {note}")


def _show(
    results: list[Any],
    timing: Timing | None,
    swept: bool,
    json: bool,
    plot: str | None,
    details: bool,
) -> None:
    if json:
        records = [record_of(result, timing) for result in results]
        print(json_module.dumps(records, allow_nan=False, indent=1))
    else:
        (print_sweep if swept else print_results)(results, timing=timing, details=details)
    if plot is not None:
        from sionna_harq.report.plots import save_results, save_sweep

        save_sweep(results, plot) if swept else save_results(results, plot, timing=timing)


def _results(jobs: list[Settings], swept: bool) -> Iterator[tuple[Job, Schedule]]:
    seed = checked_seed(jobs[0].seed)
    if "decoder" in jobs[0].takes and jobs[0].decoder != "fast":
        load_backend()
        gc.freeze()  # so that no later collection walks the backend's objects, not even at exit
    with progress_bar() as bar:
        task = bar.add_task("", total=len(jobs))

        def show(text: str, done: float) -> None:
            bar.update(task, completed=place + done, description=f"{name}: {text}")

        ended: dict[str, float] = {}  # the SNR at which each scheme fell under min_bler
        for place, settings in enumerate(jobs):
            if (settings.snr_db or 0) > ended.get(settings.scheme, math.inf):
                continue
            name = SCHEME_NAMES[settings.scheme]
            if swept:
                name += f" at {settings.snr_db:g} dB ({place + 1} of {len(jobs)})"
            show("starting", 0)
            job = run_here(replace(settings, seed=seed), seed, show)
            if (result := job.result()) is None:
                raise ValueError(f"{name}: {job.start['reason']}")
            yield job, result
            if job.ends_curve:
                ended[settings.scheme] = settings.snr_db or 0
            if getattr(result, "stopped_by", None) == "interrupt":
                return


@contextmanager
def _naming_scheme(job: Settings) -> Iterator[None]:
    try:
        yield
    except InfeasibleError as error:
        raise ValueError(f"{SCHEME_NAMES[job.scheme]}: {error}") from None
