"""results.csv, which is rebuilt from the store, and never at the cost of a user's bytes."""

import csv
import hashlib
import sqlite3
import time
import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from sionna_harq import files
from sionna_harq.measure.records import Record
from sionna_harq.study import folder, table
from sionna_harq.study.store import Store
from sionna_harq.study.work import Work

_WRITING_SHARE = 0.02  # of the time, for keeping the file up to date


class Results:
    """Only the rows that changed are worked out again. The store has the hash of what we wrote."""

    def __init__(self, path: Path, points: Sequence[Work], store: Store, swept: list[str]) -> None:
        self.path, self.points, self.changed, self._store = path, points, set(points), store
        self.columns, self._swept = table.columns_for(points), swept
        self._lines = dict.fromkeys(points, "")
        self.due, self._hashes = 0.0, store.get("", "results") or []

    def row(self, point: Work) -> Record:
        return table.row_of(point.record(self._swept), self.columns)

    def write(self, last: bool = False) -> None:
        """While another program holds the file, it waits; the `last` rows then go beside it."""
        began = time.monotonic()
        for point in self.changed:
            self._lines[point] = table.csv_row(self.row(point))
        self.changed = set()
        text = table.csv_line(self.columns) + "".join(self._lines.values())
        try:
            self._replace(text)
        except PermissionError:
            if last:
                folder.replace_file(other := files.free_name(self.path, "new"), text)
                warnings.warn(f"{self.path} is in use, so the rows are in {other}", stacklevel=2)
        self.due = began + (time.monotonic() - began) / _WRITING_SHARE

    def _replace(self, text: str) -> None:
        old = self.path.read_bytes() if self.path.exists() else b""
        if old and _digest(old) not in self._hashes and not self._is_ours(old):
            files.set_aside(self.path, "differs from what the study last wrote")
            old = b""
        self._hashes = [_digest(old), _digest(text.encode())]  # a crash may leave either
        with suppress(sqlite3.Error):  # on a full disk, the rows matter more
            self._store.put("", "results", self._hashes, replace=True)
        folder.replace_file(self.path, text)

    def _is_ours(self, old: bytes) -> bool:
        """Whether the store gives these very bytes, as for a folder that has no hash yet."""
        with suppress(ValueError, csv.Error):
            columns = next(csv.reader([old.partition(b"\n")[0].decode()]))
            if columns and set(columns) <= set(self.columns):
                return (
                    _text((point.record(self._swept) for point in self.points), columns).encode()
                    == old
                )
        return False

    def keep_superseded(self, superseded: Mapping[Any, tuple[Work, str]]) -> None:
        """Write out the old figures of points that a revision makes us measure again, with why."""
        if not superseded:
            return
        # The graph in a record is the one that its settings have now.
        columns = [name for name in self.columns if name not in ("base_graph", "lifting_size")]
        records = (
            {**old.record(self._swept), "status": "superseded", "reason": why}
            for old, why in superseded.values()
        )
        path = self.path.with_name("superseded.csv")
        text = _text(records, columns)
        if path.exists() and path.read_bytes() != text.encode():
            files.set_aside(path, "holds other figures")
        folder.replace_file(path, text)
        rows = defaultdict(list)
        for row, point in enumerate(self.points, start=1):
            if point in superseded:
                rows[superseded[point][1]].append(str(row))
        for reason, which in rows.items():
            warnings.warn(
                f"the work stored for rows {', '.join(which)} is redone, since {reason}; the old "
                f"figures are in {path}",
                stacklevel=2,
            )


def _text(records: Iterable[Record], columns: Sequence[str]) -> str:
    rows = (table.csv_row(table.row_of(record, columns)) for record in records)
    return "".join((table.csv_line(columns), *rows))


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
