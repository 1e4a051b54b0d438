"""The setting `channel_file`: a recorded set, under the name of its file."""

import inspect
import zipfile
import zlib
from collections.abc import Mapping
from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np

from sionna_harq import checks
from sionna_harq.fading import Recorded
from sionna_harq.fading.recorded.records import MAX_VALUES

_MOST_BYTES = 32 * MAX_VALUES  # of all arrays of a file, unpacked


class ChannelFile(str):
    """Tables and commands show the name. The set goes wherever the name does, and is compared."""

    law: Recorded

    def __new__(cls, name: str, law: Recorded) -> Self:
        made = super().__new__(cls, name)
        made.law = law
        return made

    def __getnewargs__(self) -> tuple[Any, ...]:
        return str(self), self.law

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ChannelFile) and (str(self), self.law) == (str(other), other.law)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = str.__hash__


def read(name: str, value: Any) -> ChannelFile:
    """From a path, from a set, or from a set as a model saves it."""
    if isinstance(value, ChannelFile):
        return value
    if isinstance(value, Mapping) and value.get("law") == Recorded.kind:
        value = Recorded.from_json(value)
    if isinstance(value, Recorded):
        return ChannelFile(repr(value), value)
    if not isinstance(value, str | PathLike):
        raise checks.refuse(name, "the path of an .npz file, or a fading.Recorded", value)
    try:
        status = (path := Path(value).expanduser().resolve()).stat()
        return ChannelFile(str(value), _loaded(path, status.st_mtime_ns, status.st_size))
    except OSError as error:
        raise ValueError(f"{name}: cannot read {str(value)!r}: {error.strerror}") from None
    except ValueError as error:
        raise ValueError(f"{name} {str(value)!r}: {error}") from None


@lru_cache(maxsize=2)
def _loaded(path: Path, *version: int) -> Recorded:
    values = _arrays(path)
    make = Recorded.from_cfr if "h" in values and "a" not in values else Recorded.from_cir
    try:
        inspect.signature(make).bind(**values)
    except TypeError:
        takes = ", ".join(inspect.signature(make).parameters)
        expected = f"the arguments of Recorded.{make.__name__} ({takes}), with the first two"
        raise checks.refuse("its arrays", expected, list(values)) from None
    return make(**values)


def _arrays(path: Path) -> dict[str, Any]:
    """No pickle is read, since one can run any code."""
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as arrays:
            if (
                size := sum(own.file_size for own in zipfile.ZipFile(file).infolist())
            ) > _MOST_BYTES:
                raise checks.refuse("its arrays", f"at most {_MOST_BYTES:,} bytes", size)
            return {name: _array(arrays, name) for name in arrays.files}
    except (zipfile.BadZipFile, zlib.error, EOFError):
        raise ValueError("it must be a whole .npz file of numpy.savez, and no pickle") from None


def _array(arrays: Any, name: str) -> Any:
    try:
        values = np.asarray(arrays[name])
    except (ValueError, MemoryError):
        raise ValueError(
            f"its entry {name!r} must be an array of numbers, got a pickle or a damaged array; "
            "numpy.savez pickles None, dictionaries and lists of unequal length"
        ) from None
    is_setting = values.size == 1 and name not in ("a", "tau", "h")
    return values.item() if is_setting and values.ndim < 3 else values
