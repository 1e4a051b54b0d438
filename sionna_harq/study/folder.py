"""A study's folder: its format version, its lock, and the store of finished work."""

import json
import os
import sqlite3
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

FORMAT = 1
ABOUT, STORE, RESULTS = "study.json", "work.sqlite", "results.csv"

_SCHEMA = """CREATE TABLE IF NOT EXISTS work
    (point TEXT NOT NULL, name TEXT NOT NULL, result TEXT NOT NULL, PRIMARY KEY (point, name))"""


class Store:
    """Finished tasks, by point and name. Each is on the disk before it counts."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def get(self, point: str, name: str) -> Any:
        query = "SELECT result FROM work WHERE point = ? AND name = ?"
        row = self._database.execute(query, (point, name)).fetchone()
        return row and json.loads(row[0])

    def put(self, point: str, name: str, result: Any) -> None:
        """A task that comes twice is kept once."""
        row = point, name, json.dumps(result, allow_nan=False)
        with self._database:
            self._database.execute("INSERT OR IGNORE INTO work VALUES (?, ?, ?)", row)


@contextmanager
def opened(folder: Path) -> Iterator[Store]:
    """The folder's store, for this run alone."""
    if (folder / RESULTS).exists() and not any((folder / n).exists() for n in (ABOUT, STORE)):
        raise ValueError(
            f"{str(folder)!r} holds a {RESULTS} that no study wrote; use another folder"
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OSError(f"cannot make the folder {str(folder)!r}: {error.strerror}") from None
    try:
        with ExitStack() as stack:
            # The system frees this lock when its process ends, however that happens.
            lock = stack.enter_context(closing(sqlite3.connect(folder / "lock", timeout=1)))
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
            about(folder)
            yield Store(stack.enter_context(closing(_sound(folder / STORE))))
    except sqlite3.Error as error:
        if "locked" in str(error):
            raise OSError(f"another run is using {str(folder)!r}; wait for it to end") from None
        raise OSError(
            f"cannot write to {str(folder)!r}: {error}; finished work is kept, so make room and "
            "run again"
        ) from None


def about(folder: Path) -> dict[str, Any]:
    """What the folder says of itself, or nothing if it is new or that file is damaged."""
    try:
        found = dict(json.loads((folder / ABOUT).read_bytes()))
    except (FileNotFoundError, NotADirectoryError, ValueError, TypeError):
        return {}
    if found.get("format") != FORMAT:
        raise ValueError(
            f"{str(folder)!r} must be a study of format {FORMAT}, got {found.get('format')!r}; "
            "a newer sionna-harq may read it"
        )
    return found


def replace_file(path: Path, text: str) -> None:
    """Write `path` so that a reader, or a crash, finds either the old text or the new."""
    draft = path.with_name(f".{path.name}.draft")
    try:
        with draft.open("w", encoding="utf-8", newline="") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        draft.unlink(missing_ok=True)
        message = f"cannot write {str(path)!r}: {error.strerror}; finished work is kept"
        raise OSError(message) from None


def _connect(path: Path) -> sqlite3.Connection:
    database = sqlite3.connect(path, timeout=1)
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


def _sound(path: Path) -> sqlite3.Connection:
    """The store. One damaged from outside is set aside, and what it still gives is kept."""
    try:
        return _connect(path)
    except sqlite3.OperationalError:
        raise
    except sqlite3.DatabaseError:
        damaged = path.with_name(f"damaged-{len(list(path.parent.glob('damaged-*')))}.sqlite")
        path.rename(damaged)
    database = _connect(path)
    with database, closing(sqlite3.connect(damaged)) as old, suppress(sqlite3.DatabaseError):
        old.execute("PRAGMA writable_schema = ON")  # it lets SQLite read a file that was cut short
        for row in old.execute("SELECT point, name, result FROM work"):
            with suppress(ValueError, TypeError):
                json.loads(row[2])
                database.execute("INSERT OR IGNORE INTO work VALUES (?, ?, ?)", row)
    warnings.warn(f"the store was damaged, and is now {damaged}; lost work is redone", stacklevel=2)
    return database
