"""The files that a command writes."""

from collections.abc import Sequence
from pathlib import Path

from sionna_harq import checks, files
from sionna_harq.study import table
from sionna_harq.study.work import Work

_PLOT_TYPES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")


def check_paths(plot: str | None, csv: str | None) -> None:
    """Try the paths now, without harming a file that is there."""
    if plot is not None and Path(plot).suffix.lower() not in _PLOT_TYPES:
        raise checks.refuse("--plot", "a file ending in " + ", ".join(_PLOT_TYPES), plot)
    if plot and csv and Path(plot).resolve() == Path(csv).resolve():
        raise checks.refuse("--csv", "another file than --plot", csv)
    for flag, name in [("--plot", plot), ("--csv", csv)]:
        if name is not None:
            files.check_writable(flag, name)


class Rows:
    """A CSV with a study's columns, which grows by a row at a time. An old file stays till then."""

    def __init__(self, path: str, works: Sequence[Work], swept: list[str]) -> None:
        self._path, self._columns, self._swept = path, table.columns_for(works), swept
        self._has_begun = False

    def add(self, done: Work) -> None:
        path = Path(self._path)
        line = table.csv_row(table.row_of(done.record(self._swept), self._columns))
        data = (line if self._has_begun else table.csv_line(self._columns) + line).encode()
        if self._has_begun or files.is_stream(path):
            with path.open("ab") as file:
                file.write(data)
        else:
            files.write(path, data)
        self._has_begun = True
