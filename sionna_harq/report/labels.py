"""Names of results, as tables and plots show them."""

from collections.abc import Sequence

from sionna_harq.theory import Schedule
from sionna_harq.theory.schemes import SCHEMES

SCHEME_NAMES = {name: scheme.label for name, scheme in SCHEMES.items()}


def labels_for(results: Sequence[Schedule], labels: Sequence[str] | None) -> list[str]:
    """The given labels, or else each result's scheme, with its rounds where those differ."""
    if labels is not None and len(labels) != len(results):
        raise ValueError(f"labels must name all {len(results)} results, got {len(labels)}")
    names = [SCHEME_NAMES[result.scheme] for result in results]
    if len({(result.scheme, result.rounds) for result in results}) > len(set(names)):
        names = [
            f"{name}, {rounds_text(own.rounds)}" for name, own in zip(names, results, strict=True)
        ]
    return list(labels or names)


def rounds_text(rounds: int) -> str:
    return "1 round" if rounds == 1 else f"{rounds} rounds"
