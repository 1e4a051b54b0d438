"""Finds a point's newest sound work in a store."""

import json
from typing import Any

from sionna_harq.nr.plan import SELF_DECODABLE
from sionna_harq.study.keys import REVISION, key_of
from sionna_harq.study.points import Point
from sionna_harq.study.revisions import Old, reason_to_redo
from sionna_harq.study.store import Store
from sionna_harq.study.work import StoredWork


def resumed(point: Point, store: Store) -> tuple[StoredWork, tuple[StoredWork, str] | None]:
    """The point's work; and any that it must redo, with the reason."""
    fresh = StoredWork(point, store, key_of(point))
    if fresh.started or not store.has_old_work:
        return fresh, None
    if not (revision := _newest_revision(point, store)):
        _refuse_old_defaults(point, store)
        return fresh, None
    old = StoredWork(point, store, key_of(point, revision))
    if not old.started:
        return fresh, None
    reason = reason_to_redo(Old(point, old.record(())), revision)
    return (fresh, (old, reason)) if reason else (old, None)


def _newest_revision(point: Point, store: Store) -> int | None:
    earlier = range(REVISION - 1, 0, -1)
    return next((n for n in earlier if store.peek(key_of(point, n), "start")), None)


def _refuse_old_defaults(point: Point, store: Store) -> None:
    """Refuse a point that meant another link when its work was stored, with the lines to add."""

    def with_lines(lines: dict[str, Any]) -> Point | None:
        try:
            given = {"job": point.job, "seed": point.options.seed} | point.given | lines
            return Point.of(given, point.siblings)
        except ValueError:
            return None

    lines = {name: own for name, own in _old_defaults(point).items() if name not in point.given}
    if not (lines and (before := with_lines(lines)) and _newest_revision(before, store)):
        return
    for name in list(lines):
        fewer = {other: own for other, own in lines.items() if other != name}
        if (same := with_lines(fewer)) and key_of(same) == key_of(before):
            lines = fewer
    shown = "".join(f"\n  {name} = {json.dumps(own)}" for name, own in lines.items())
    raise ValueError(
        f"this folder holds work that rests on defaults that have changed: {', '.join(lines)}. "
        "Nothing is lost. To measure today's link, state its values, or use another folder. To "
        f"keep the stored link and resume it, add to the study or to the point's case:{shown}"
    )


def _old_defaults(point: Point) -> dict[str, Any]:
    """What a setting that was left out meant up to release 0.3, where it now means otherwise."""
    if point.options.nr:
        return {}
    old: dict[str, Any] = {"decoder": "sionna"} if point.job in ("simulate", "calibrate") else {}
    if point.link.is_nr and "scheme" not in point.given and point.job != "design":
        old["scheme"] = "arq"
    elif point.link.is_nr and point.link.scheme == "ir" and point.job != "allocate":
        old["rv"] = SELF_DECODABLE
    if point.link.pusch and "bits" in point.given and not point.problem.is_transport:
        old["crc"] = "none"
    return old | ({"total_power": False} if (point.link.layers or 1) > 1 else {})
