"""The command that designs a whole link for a deadline."""

import json as json_module
from typing import Any

from sionna_harq.cli import files, terminal
from sionna_harq.jobs.design import DesignInterrupt, DesignJob
from sionna_harq.jobs.records import Record
from sionna_harq.measure.measurement import is_warning
from sionna_harq.progress import reporting
from sionna_harq.report.tables import print_design
from sionna_harq.sampling.seeds import checked_seed


def run(*, job: str, json: bool, plot: str | None, details: bool, **flags: Any) -> int:
    with terminal.naming_flags():
        schemes = flags["scheme"] or [None]
        jobs = [
            DesignJob.checked({**flags, "scheme": name}, {"scheme": schemes}) for name in schemes
        ]
        files.check_paths(plot, None)
        for caution in dict.fromkeys(jobs[0].cautions):
            terminal.note(caution)
        rows: list[Record] = []
        seed = checked_seed(jobs[0].seed)
        try:
            with reporting() as report:
                for settings in jobs:
                    rows += settings.rows(seed, report)
        except DesignInterrupt as interrupt:
            rows += interrupt.args[0]
            raise
        finally:  # Ctrl-C, or a later scheme that cannot meet the target, loses nothing
            if rows:
                best = min(rows, key=lambda row: ("dropped" not in row, row["energy_per_bit_db"]))
                rows.sort(key=lambda row: (row is not best, row["energy_per_bit_db"]))
                for note in filter(is_warning, best["notes"]):
                    terminal.note(note)
                _show(rows, jobs[0], json, plot, details)
    return 0


def _show(rows: list[Record], job: DesignJob, json: bool, plot: str | None, details: bool) -> None:
    if json:
        print(json_module.dumps(rows, allow_nan=False, indent=1))
    else:
        print_design(rows, job.deadline_ms or 0, details)
    if plot is not None:
        from sionna_harq.report.deadline import save_design

        save_design(rows, plot, job.deadline)
