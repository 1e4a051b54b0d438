"""Brings the work that releases up to 0.3 stored under today's keys, once.

Each old key is read as plain data, and turned into the settings that name the same link today. Its
results are copied in today's form. The old rows stay as they are.
"""

import hashlib
import json
import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from sionna_harq.study.keys import key_of
from sionna_harq.study.migration import records
from sionna_harq.study.migration.old_keys import OldPoint, read
from sionna_harq.study.points import Point
from sionna_harq.study.store import Store


def migrate(store: Store) -> None:
    """A point that named its model comes before one that can also be read as naming it."""
    points: list[tuple[OldPoint, str]] = []
    for key in (keys := store.unmigrated()):
        try:
            points += [(own, key) for own in read(json.loads(key), store.peek(key, "start") or {})]
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            text = f"the work stored under {key[:200]} cannot be read ({error!r}); it is kept"
            warnings.warn(text, stacklevel=2)
    points.sort(key=lambda pair: pair[0].is_other_spelling)
    store.migrate(keys, (copy for point, key in points for copy in _copies(store, point, key)))


def _copies(store: Store, point: OldPoint, key: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """The point's new key, and its results by name. Settings that are refused today have none."""
    with suppress(ValueError):
        today = Point.of(point.settings)
        seed = int.from_bytes(hashlib.sha256(key.encode()).digest()[:6], "big")
        upgraded = records.upgraded(store.results(key), today, point, seed)
        yield key_of(today, point.revision, **point.asked), upgraded
