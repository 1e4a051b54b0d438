"""A study's folder: its format version, its lock, and the care of its files."""

import errno
import json
import os
import sqlite3
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock

from sionna_harq.files import set_aside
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
            locking = _locked(folder, stack)
            about(folder)
            yield Store(stack.enter_context(closing(sound(folder / STORE, locking))))
    except sqlite3.Error as error:
        raise OSError(
            f"cannot write to {str(folder)!r}: {error}; finished work is kept, so make room and "
            "run again"
        ) from None


def _locked(folder: Path, stack: ExitStack) -> bool:
    """The system frees the lock when its process ends. Some network file systems have none."""
    try:
        stack.enter_context(FileLock(folder / "lock", timeout=1, fallback_to_soft=False))
    except TimeoutError:
        raise OSError(f"another run is using {str(folder)!r}; wait for it to end") from None
    except OSError as error:
        if error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
            raise OSError(f"cannot write to {str(folder)!r}: {error.strerror}") from None
        text = f"the file system of {str(folder)!r} has no locks, so start no second run on it"
        warnings.warn(text, stacklevel=2)
        return False
    return True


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


def write_about(folder: Path, seed: int, swept: list[str]) -> None:
    ours, path = {"format": FORMAT, "seed": seed, "swept": swept}, folder / ABOUT
    if path.exists() and about(folder).keys() != ours.keys():
        set_aside(path, "is not as a study wrote it")
    replace_file(path, json.dumps(ours) + "\n")


def replace_file(path: Path, text: str) -> None:
    """Write `path` so that a reader, or a crash, finds either the old text or the new.

    Windows refuses to replace a file that another program has open, with a `PermissionError`.
    """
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
        raise type(error)(message) from None
