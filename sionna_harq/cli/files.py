"""The files that a command writes."""

from collections.abc import Sequence
from pathlib import Path

from sionna_harq import checks
from sionna_harq.jobs.job import Job
from sionna_harq.jobs.settings import Settings
from sionna_harq.study import table

_PLOT_TYPES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")


def check_paths(plot: str | None, csv: str | None) -> None:
    """Try the paths now, without harming a file that is there."""
    if plot is not None and Path(plot).suffix.lower() not in _PLOT_TYPES:
        raise checks.refuse("--plot", "a file ending in " + ", ".join(_PLOT_TYPES), plot)
    if plot and csv and Path(plot).resolve() == Path(csv).resolve():
        raise checks.refuse("--csv", "another file than --plot", csv)
    for flag, name in [("--plot", plot), ("--csv", csv)]:
        if name is None:
            continue
        try:
            existed = (path := Path(name)).exists() or path.is_symlink()
            path.open("ab").close()
        except OSError as error:
            raise OSError(f"{flag}: cannot write {name!r}: {error.strerror}") from None
        if not existed:
            path.unlink()


def add_row(path: str, jobs: Sequence[Settings], done: Job, first: bool) -> None:
    """A row as a study has it. An old file stays until the first row comes."""
    columns = table.columns_for(jobs)
    rows = [columns] * first + [list(table.row_of(done.record(), columns).values())]
    with open(path, "w" if first else "a", encoding="utf-8", newline="") as file:
        file.writelines(map(table.csv_line, rows))
