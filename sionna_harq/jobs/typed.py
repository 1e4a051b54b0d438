"""Settings as people type them: each value's own check, and the checks between them."""

from collections.abc import Mapping
from typing import Any

from sionna_harq import checks
from sionna_harq.declaring import parse_as
from sionna_harq.jobs.flags import FLAGS, Flags, Given
from sionna_harq.nr.conformity import block_crc
from sionna_harq.theory.schemes import SCHEMES

Typed = dict[str, Any]

_CONFLICTS = {
    "powers_db": ("rounds", "target"),
    "levels_db": ("rounds", "target"),
    "mcs": ("bits", "modulation", "crc", "rate_nats", "rate_bits"),
    "bits": ("rate_nats", "rate_bits"),
    "rate_nats": ("rate_bits",),
    "crc": ("rate_nats", "rate_bits"),
    "prbs": ("subcarriers",),
    "max_power_db": ("max_power_dbm",),
    "independent_rounds": ("round_interval_ms",),
}
SIBLINGS = "job", "scheme", "fading", "rx_antennas", "layers"  # which decide what a point can use
_NEUTRAL: Typed = dict.fromkeys(
    ("correlation", "rx_correlation", "tx_correlation", "doppler_hz"), 0
)
_NEUTRAL |= {
    "layers": 1,
    "dmrs_type": 1,
    "cdm_groups": 2,
    "cyclic_prefix": "none",
    "csi": "perfect",
}
_OF_GAPS = "round_interval_ms", "feedback_time"  # which have one value less than there are rounds


def parse(name: str, value: Any) -> Any:
    return parse_as(name, FLAGS[name].metadata if name in FLAGS else {"kind": str}, value)


def checked(name: str, value: Any) -> Any:
    value, traits = parse(name, value), FLAGS[name].metadata
    if not (check := traits["check"]):
        return value
    if traits["by_round"] and isinstance(value, tuple):
        return tuple(check(name, own) for own in value)
    return check(name, value)


def check_conflicts(typed: Typed) -> None:
    for name, others in _CONFLICTS.items():
        for other in others:
            if typed.get(name, False) is not False and other in typed:
                raise ValueError(f"{name} conflicts with {other}: give only one of them")


def lists_of(typed: Typed) -> dict[str, tuple[Any, ...]]:
    """The settings that take one value or one a round, and were given several."""
    several = (name for name, value in typed.items() if isinstance(value, tuple))
    return {name: typed[name] for name in several if FLAGS[name].metadata["by_round"]}


def listed_rounds(typed: Typed) -> int | None:
    """The rounds that the versions, or else another list, ask for."""
    counts = [len(values) + (name in _OF_GAPS) for name, values in lists_of(typed).items()]
    versions = [len(typed["rv"])] if isinstance(typed.get("rv"), tuple) else []
    return max(counts + versions, default=None)


def built(kind: type[Given], typed: Typed, **more: Any) -> Given:
    """The settings, with each list checked against the rounds."""
    lists = lists_of(typed)
    given = kind(**{name: value for name, value in typed.items() if name not in lists}, **more)
    for name, values in lists.items():
        of_gaps = name in _OF_GAPS
        if len(values) != (count := given.num_rounds - of_gaps):
            each = "gaps between the rounds" if of_gaps else "rounds"
            raise checks.refuse(name, f"one value, or one for each of {count} {each}", list(values))
        given = given.with_each(name, values + values[-1:] * of_gaps)
    return given


def as_typed(given: Flags) -> Typed:
    """Those that are not at their default, with a list where they differ by round."""
    values = {name: getattr(given, name) for name in FLAGS} | lists_as_typed(given)
    return {name: value for name, value in values.items() if value != FLAGS[name].default}


def stated(values: Typed) -> Typed:
    """For a key: without what says nothing, and without the last digits, which units can change."""

    def rounded(value: Any) -> Any:
        if isinstance(value, tuple | list):
            return [rounded(own) for own in value]
        return float(f"{value:.12g}") if isinstance(value, float) else value

    said = (name for name, value in values.items() if value is not None and value is not False)
    return {name: rounded(values[name]) for name in said if values[name] != _NEUTRAL.get(name)}


def lists_as_typed(given: Flags) -> Typed:
    return {name: each[:-1] if name in _OF_GAPS else each for name, each in given.by_round}


def with_the_standards(typed: Typed) -> Typed:
    """A PUSCH, or a block by its MCS, is 5G's in all that is left out."""
    if not (typed.get("pusch") or "mcs" in typed):
        return typed
    crc = {"crc": block_crc(typed["bits"])} if "bits" in typed else {}
    return {"scheme": "ir"} | crc | typed


def without_others(typed: Typed, beside: Mapping[str, Any]) -> Typed:
    """Drop the settings of a sibling's scheme, law or antennas, and refuse those of another law."""
    kept = dict(typed)
    schemes = [typed.get("scheme"), *beside.get("scheme", ())]
    own, *others = (SCHEMES[checked("scheme", name or Flags.scheme)] for name in schemes)
    if own.repeats and len(set(typed.get("rv", ()))) > 1 and not all(s.repeats for s in others):
        del kept["rv"]
    for name, antennas in ("rx_correlation", "rx_antennas"), ("tx_correlation", "layers"):
        if typed.get(antennas, 1) == 1 and set(beside.get(antennas, ())) - {None, 1}:
            kept.pop(name, None)
    law = typed.get("fading", Flags.fading)
    siblings = {checked("fading", name or Flags.fading) for name in beside.get("fading", ())}
    for name, value in list(kept.items()):
        if value is not False and (laws := FLAGS[name].metadata["laws"]) and law not in laws:
            if not siblings & set(laws):
                expected = f"left out on {law} fading, as it belongs to {', '.join(laws)}"
                raise checks.refuse(name, expected, value)
            del kept[name]
    return kept
