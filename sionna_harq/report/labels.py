"""Names of results, as tables and plots show them."""

from collections.abc import Sequence

from sionna_harq.theory import Schedule
from sionna_harq.theory.schemes import SCHEMES

SCHEME_NAMES = {name: scheme.label for name, scheme in SCHEMES.items()}


def labels_for(results: Sequence[Schedule], labels: Sequence[str] | None) -> list[str]:
    """The given labels, or else each result's scheme."""
    if labels is not None and len(labels) != len(results):
        raise ValueError(f"labels must name all {len(results)} results, got {len(labels)}")
    return list(labels or (SCHEME_NAMES[result.scheme] for result in results))
