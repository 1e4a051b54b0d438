"""A study file, as people type and save it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from sionna_harq import files

MAX_BYTES = 1_000_000


def key_name(key: object) -> str:
    return re.sub(r"[- ]", "_", str(key).strip(" -").lower())


def read(path: Path) -> tuple[dict[str, Any], list[str]]:
    """The file's values, and its lines."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise OSError(f"cannot read the study {str(path)!r}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise ValueError(f"{path}: a study file must be at most 1 MB, got a larger one")
    lines = files.lines_of(data)
    try:
        return tomllib.loads("\n".join(lines)), lines
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path}, {_syntax_error(str(error), lines)}") from None


def where(name: str | None, lines: list[str]) -> str:
    """For a message: the line that sets a key, if just one does."""
    keys = (key_name(line.partition("=")[0].strip(" \t\"'")) for line in lines)
    found = [number for number, key in enumerate(keys, start=1) if key == name]
    return f", line {found[0]}" if len(found) == 1 else ""


def _syntax_error(message: str, rows: list[str]) -> str:
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", message)
    last = max((i for i, row in enumerate(rows, start=1) if row.strip()), default=1)
    number = int(place[1]) if place and place[1] else last
    code = rows[number - 1].partition("#")[0].strip()
    cause = "not valid TOML: " + (message.replace(place[0], "") if place else "it cannot be read")
    if re.search(r"=\s*[-+]?\d+,\d|\d,0\d", code):
        cause = "a number must have a decimal point and no comma"
    elif re.search(r"[=\[,]\s*(\d*[A-Za-z]{2})", code):
        cause += "; put names in quotes"
    return f"line {number}: {cause}, got {code[:80]!r}"
