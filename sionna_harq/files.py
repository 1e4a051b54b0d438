"""Reading the user's files, and writing beside them: one in the way is renamed, never replaced."""

import itertools
import os
import re
import warnings
from pathlib import Path

import charset_normalizer

# What word processors and old editors put in place of plain characters.
_PLAIN = str.maketrans("\u201c\u201d\u2018\u2019\u00a0\u2212", "\"\"'' -", "\ufeff\u200b\x1a")
# All that we read is ASCII but for comments, so any other code page does as one of these.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]


def lines_of(data: bytes) -> list[str]:
    """The lines of a text file, however an editor or a spreadsheet has saved it."""
    text = charset_normalizer.from_bytes(data, cp_isolation=_ENCODINGS, threshold=1).best()
    return re.split(r"\r*\n|\r", str(text or "").translate(_PLAIN))


def free_name(path: Path, word: str) -> Path:
    names = (path.with_stem(f"{path.stem}-{word}-{number}") for number in itertools.count(1))
    return next(name for name in names if not os.path.lexists(name))


def set_aside(path: Path, reason: str) -> None:
    """Move a file that is about to be replaced to a free name, and say so."""
    path.rename(kept := free_name(path, "kept"))
    warnings.warn(f"{path} {reason}; it is now {kept}", stacklevel=2)


def is_stream(path: Path) -> bool:
    """A pipe or a device, or a name such as /dev/stdout, whatever that is redirected to."""
    named = path.absolute().parent in map(Path, ("/dev", "/dev/fd", "/proc/self/fd"))
    return named or (path.exists() and not path.is_file())


def check_writable(argument: str, name: str | Path) -> None:
    """Try a path before the work begins, without harming a file that is there."""
    try:
        existed = (path := Path(name)).exists() or path.is_symlink()
        path.open("ab").close()
    except OSError as error:
        raise OSError(f"{argument}: cannot write {str(name)!r}: {error.strerror}") from None
    if not existed:
        path.unlink()


def write(path: Path, data: bytes) -> None:
    """A file that holds these very bytes is left as it is."""
    if not is_stream(path) and path.is_file() and path.stat().st_size:
        if path.stat().st_size == len(data) and path.read_bytes() == data:
            return
        set_aside(path, "was there already")
    path.write_bytes(data)
