"""The store of a study's finished work: one SQLite file."""

import itertools
import json
import sqlite3
import warnings
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

_SCHEMA = """CREATE TABLE IF NOT EXISTS work
    (point TEXT NOT NULL, name TEXT NOT NULL, result TEXT NOT NULL, PRIMARY KEY (point, name))"""


_ASIDE_SCHEMA = "CREATE TABLE IF NOT EXISTS set_aside (point, name, result, cause)"


class Store:
    """Finished tasks, by point and name. Each is on the disk before it counts."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def get(self, point: str, name: str, read: Callable[[Any], Any] = lambda result: result) -> Any:
        """What `read` makes of a record. One that it cannot read is set aside, and done again.

        The fault may be ours and not the record's, so nothing is ever deleted.
        """
        query = "SELECT CAST(result AS BLOB) FROM work WHERE point = ? AND name = ?"
        if not (row := self._database.execute(query, (point, name)).fetchone()):
            return None
        try:
            return read(json.loads(row[0]))
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            cause = f"{type(error).__name__}: {error}"
        self._set_aside(point, name, cause)
        warnings.warn(
            f"the stored record {name!r} of {point or 'the study'} could not be read ({cause}), so "
            "it is redone; the old one is kept in the store's table set_aside",
            stacklevel=2,
        )
        return None

    def _set_aside(self, point: str, name: str, cause: str) -> None:
        """Chunks belong to their start's sampler, and so go with it."""
        chosen, values = (
            "FROM work WHERE point = ? AND (name = ? OR ? LIKE '%start')",
            (point, name, name),
        )
        with self._database:
            self._database.execute(_ASIDE_SCHEMA)
            copy = f"INSERT INTO set_aside SELECT point, name, result, ? {chosen}"
            self._database.execute(copy, (cause, *values))
            self._database.execute(f"DELETE {chosen}", values)

    def peek(self, point: str, name: str) -> Any:
        """A record, or None if it is missing or damaged."""
        return self.results(point, name).get(name)

    def results(self, point: str, name: str = "%") -> dict[str, Any]:
        """A point's records that can be read, by name."""
        query = "SELECT name, CAST(result AS BLOB) FROM work WHERE point = ? AND name LIKE ?"
        found = {}
        for own, text in self._database.execute(query, (point, name)).fetchall():
            with suppress(ValueError):
                found[own] = json.loads(text)
        return found

    def unmigrated(self) -> list[str]:
        """The keys of earlier releases whose work is not yet under today's, which have `asked`."""
        query = (
            """SELECT DISTINCT point FROM work WHERE point != '' AND point NOT LIKE '{"asked"%'"""
        )
        old = [point for (point,) in self._database.execute(query)]
        done = set(self.get("", "migrated") or ()) if old else ()
        return [point for point in old if point not in done]

    @property
    def has_old_work(self) -> bool:
        return bool(self.peek("", "migrated"))

    def migrate(self, old: list[str], copies: Iterable[tuple[str, dict[str, Any]]]) -> None:
        """Add the results of each new key, and mark the `old` keys, in one transaction."""
        if not old:
            return
        rows = {("", "migrated"): [*(self.get("", "migrated") or ()), *old]}
        taken: set[str] = set()
        for point, results in copies:
            if point not in taken:
                rows |= {(point, name): result for name, result in results.items()}
                taken.add(point)
        with self._database:
            values = ((*key, json.dumps(result)) for key, result in rows.items())
            self._database.execute("DELETE FROM work WHERE point = '' AND name = 'migrated'")
            self._database.executemany("INSERT OR IGNORE INTO work VALUES (?, ?, ?)", values)

    def put(self, point: str, name: str, result: Any, replace: bool = False) -> None:
        """A task that comes twice is kept once."""
        row = point, name, json.dumps(result, allow_nan=False)
        rule = "REPLACE" if replace else "IGNORE"
        with self._database:
            self._database.execute(f"INSERT OR {rule} INTO work VALUES (?, ?, ?)", row)


def connect(path: Path, locking: bool) -> sqlite3.Connection:
    if locking:
        return sqlite3.connect(path, timeout=1)
    return sqlite3.connect(f"{path.resolve().as_uri()}?vfs=unix-none", uri=True)


def _checked(path: Path, locking: bool) -> sqlite3.Connection:
    database = connect(path, locking)
    try:
        # An exclusive log needs no shared memory, so it works on network file systems too.
        for setting in ("locking_mode = EXCLUSIVE", "journal_mode = WAL", "synchronous = FULL"):
            database.execute(f"PRAGMA {setting}")
        database.execute(_SCHEMA)
        if database.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
            raise sqlite3.DatabaseError("malformed")
    except sqlite3.Error:
        database.close()
        raise
    return database


def sound(path: Path, locking: bool) -> sqlite3.Connection:
    """The store. One damaged from outside is set aside, and what it still gives is kept."""
    try:
        return _checked(path, locking)
    except sqlite3.OperationalError:
        raise
    except sqlite3.DatabaseError:
        names = (path.with_name(f"damaged-{number}.sqlite") for number in itertools.count())
        damaged = next(name for name in names if not name.exists())
        path.rename(damaged)
    database = _checked(path, locking)
    with database, closing(connect(damaged, locking)) as old, suppress(sqlite3.DatabaseError):
        old.execute("PRAGMA writable_schema = ON")  # it lets SQLite read a file that was cut short
        for row in old.execute("SELECT point, name, result FROM work"):
            with suppress(ValueError, TypeError):
                json.loads(row[2])
                database.execute("INSERT OR IGNORE INTO work VALUES (?, ?, ?)", row)
    warnings.warn(f"the store was damaged, and is now {damaged}; lost work is redone", stacklevel=2)
    return database
