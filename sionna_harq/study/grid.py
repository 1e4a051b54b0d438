"""A study's values, checked and expanded into its points."""

import difflib
import itertools
import math
import re
from collections.abc import Callable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from sionna_harq import checks
from sionna_harq.link.declaring import Values, parse_as
from sionna_harq.study import sweeps
from sionna_harq.study.points import FLAGS, SIBLINGS, Point
from sionna_harq.study.reading import key_name, read, where

MAX_POINTS = 100_000
KEYS = ("job", *FLAGS)

Study = str | PathLike[str] | Mapping[str, Any]


def expand(study: Study) -> tuple[list[Point], list[str]]:
    """Every distinct point, and the keys that are swept. It raises on the first fault."""
    lines: list[str] = []
    if isinstance(study, Mapping):
        source, values = "study", study
    elif isinstance(study, str | PathLike):
        source = str(study)
        values, lines = read(Path(study))
        values = _with_paths_from(Path(study).parent, values)
    else:
        raise checks.refuse("study", "a path or a dictionary", study)

    def fault(name: str | None, cause: object) -> ValueError:
        return ValueError(f"{source}{where(name, lines)}: {cause}")

    shared = {key: value for key, value in values.items() if key_name(key) != "case"}
    cases: Any = next((value for key, value in values.items() if key not in shared), [{}])
    if not (
        isinstance(cases, list | tuple)
        and cases
        and all(isinstance(case, Mapping) for case in cases)
    ):
        raise fault(
            "case", checks.refuse("case", "a list of tables, each begun by [[case]]", cases)
        )
    grids = [_axes([*shared.items(), *case.items()], fault) for case in cases]
    if (size := sum(math.prod(map(len, axes.values())) for axes in grids)) > MAX_POINTS:
        raise fault(None, f"a grid must have at most {MAX_POINTS:,} points, got {size:,}")
    every = {name: [v for axes in grids for v in axes.get(name, [None])] for name in KEYS}
    swept = [name for name in KEYS if len(set(every[name])) > 1 and name != "step_db"]
    points: dict[Point, None] = {}
    beside = {name: list(dict.fromkeys(every[name])) for name in SIBLINGS}
    for axes in grids:
        for combination in itertools.product(*axes.values()):
            point = dict(zip(axes, combination, strict=True))
            try:
                if "k_factor_db" in point and _is_for_rician(point, axes, beside, shared):
                    del point["k_factor_db"]
                points[Point.of(point, beside)] = None
            except ValueError as error:
                named = next(
                    (word for word in re.findall(r"\w+", str(error)) if word in axes), None
                )
                at = ", ".join(f"{name} = {point.get(name)!r:.40}" for name in swept)
                raise fault(named, f"{error} (at {at})" if swept else error) from None
    return list(points), swept


def _with_paths_from(folder: Path, values: Any, name: str = "") -> Any:
    """A study's file names other files from its own folder."""
    if isinstance(values, dict):
        return {key: _with_paths_from(folder, own, key_name(key)) for key, own in values.items()}
    if isinstance(values, list):
        return [_with_paths_from(folder, own, name) for own in values]
    is_path = isinstance(values, str) and name in FLAGS and FLAGS[name].read
    return str(folder / Path(values).expanduser()) if is_path else values


def _is_for_rician(point: Values, axes: Values, beside: Values, shared: Values) -> bool:
    """Whether this point's taps share a K factor with Rician fading, which then keeps it."""
    laws = (beside if "k_factor_db" in map(key_name, shared) else axes).get("fading", [])
    has_taps = point.get("tap_delays_ns") and _law_named(point.get("fading") or "tdl") == "tdl"
    return bool(has_taps) and "rician" in (_law_named(own) for own in laws if own)


def _law_named(law: str) -> str:
    return FLAGS["fading"].checked("fading", law)


def _axes(
    items: list[tuple[Any, Any]], fault: Callable[[str, object], ValueError]
) -> dict[str, list[Any]]:
    """Each key's values, in an order that the file's does not change."""
    axes: dict[str, list[Any]] = {}
    for key, value in items:
        name = key_name(key)
        if name not in KEYS:
            near = difflib.get_close_matches(name[:40], [*KEYS, "case"], n=1, cutoff=0.5)
            advice = f"did you mean {near[0]}?" if near else f"the keys are {', '.join(KEYS)}"
            raise fault(name, f"unknown key {str(key)[:40]!r}; {advice}")
        if name in axes:
            raise fault(name, f"the key {name} is repeated")
        try:
            axes[name] = _axis(name, value)
        except ValueError as error:
            raise fault(name, error) from None
    if "step_db" in axes:
        try:
            if len(steps := axes["step_db"]) > 1:
                raise checks.refuse("step_db", "one value", steps)
            axes["snr_db"] = sweeps.snrs(axes.get("snr_db", []), steps[0])
        except ValueError as error:
            raise fault("step_db", error) from None
    return {name: axes[name] for name in KEYS if name in axes}


def _axis(name: str, value: Any) -> list[Any]:
    """A list is an axis. For a setting that takes a list, a list of lists is."""
    value = _plain(name, value)
    is_axis = isinstance(value, list)
    if is_axis and value and name in FLAGS and FLAGS[name].many:
        is_axis = any(isinstance(_plain(name, item), list) for item in value)
    if is_axis and not value:
        raise checks.refuse(name, "a value or a list of values", value)
    items = (_plain(name, item) for item in (value if is_axis else [value]))
    parse = FLAGS[name].parsed if name in FLAGS else lambda name, item: parse_as(name, str, item)
    return [None if item is None else parse(name, item) for item in items]


def _plain(name: str, value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, tuple | range | Iterator):
        return checks.listed(name, value, MAX_POINTS, f"at most {MAX_POINTS:,} values", 0)
    return value
