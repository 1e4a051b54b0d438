"""A study's folder: its format version, its lock, and the care of its files."""

import itertools
import json
import os
import sqlite3
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from sionna_harq.study.store import Store, sound

FORMAT = 1
ABOUT, STORE, RESULTS = "study.json", "work.sqlite", "results.csv"


@contextmanager
def opened(folder: Path) -> Iterator[Store]:
    """The folder's store, for this run alone."""
    if (folder / RESULTS).exists() and not (about(folder) or (folder / STORE).exists()):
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
            yield Store(stack.enter_context(closing(sound(folder / STORE))))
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
    if "format" not in found:
        return {}
    if found["format"] != FORMAT:
        raise ValueError(
            f"{str(folder)!r} must be a study of format {FORMAT}, got {found.get('format')!r}; "
            "a newer sionna-harq may read it"
        )
    seed, swept = found.get("seed"), found.get("swept")
    whole = type(seed) is int and 0 <= seed < 2**64 and isinstance(swept, list)
    return found if whole and all(isinstance(name, str) for name in swept or ()) else {}


def set_aside(path: Path, reason: str) -> None:
    """Move a file that is about to be replaced to a free name, and say so."""
    names = (path.with_stem(f"{path.stem}-kept-{number}") for number in itertools.count(1))
    kept = next(name for name in names if not os.path.lexists(name))
    path.rename(kept)
    warnings.warn(f"{path} {reason}; it is now {kept}", stacklevel=2)


def write_about(folder: Path, seed: int, swept: list[str]) -> None:
    ours, path = {"format": FORMAT, "seed": seed, "swept": swept}, folder / ABOUT
    if path.exists() and about(folder).keys() != ours.keys():
        set_aside(path, "is not as a study wrote it")
    replace_file(path, json.dumps(ours) + "\n")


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
