"""What each user's MCS means, in the host's own tables."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from sionna_harq import checks
from sionna_harq.phy import system
from sionna_harq.system.slot import for_each, require, whole_numbers
from sionna_harq.theory.units import Floats

_OPTIONS = "transform_precoding", "pi2bpsk"  # of Sionna's `MCSDecoderNR`


class Schemes(NamedTuple):
    """Of modulation and coding."""

    bits_per_symbol: np.ndarray
    rates: Floats
    betas: Floats  # of the EESM


def looked_up(
    index: Any, table: Any, category: Any, options: dict[str, Any], is_checked: np.ndarray
) -> Schemes:
    """For each user. `is_checked` has the users' shape, and says whose MCS must exist."""
    users = is_checked.shape
    table = whole_numbers("mcs_table_index", table, users, 1, system.TABLES)
    category = whole_numbers("mcs_category", category, users, 0, system.CATEGORIES - 1)
    index = np.where(is_checked, for_each("mcs_index", index, users).reshape(users), 0)
    index = whole_numbers("mcs_index", index, users, 0, system.INDICES - 1)
    place = category, table - 1, index
    found = Schemes(*(own[place] for own in _all(**checked_options(options))))
    expected = "an MCS that its mcs_table_index and mcs_category have"
    require("mcs_index", expected, index, (found.bits_per_symbol > 0) | ~is_checked.ravel(), users)
    return found


def checked_options(options: dict[str, Any]) -> dict[str, bool]:
    for name in options.keys() - set(_OPTIONS):
        raise checks.refuse("each further argument", " or ".join(_OPTIONS), name)
    return {name: checks.flag(name, value) for name, value in options.items()}


@cache
def _all(**options: bool) -> Schemes:
    """Sionna has betas for two tables. An MCS of another takes that of the one most like it."""
    (bits, rates), known = system.mcs_tables(**options), system.eesm_betas()
    usual_bits, usual_rates = (own[1] for own in system.mcs_tables())
    rows = [
        (usual_bits[table - 1, index], usual_rates[table - 1, index], beta)
        for table, own in known.items()
        for index, beta in enumerate(own)
    ]
    their_bits, their_rates, theirs = np.transpose(rows)
    distances = abs(bits[..., None] - their_bits) + abs(rates[..., None] - their_rates)
    betas = theirs[distances.argmin(axis=-1)]
    for table, own in known.items():
        betas[:, table - 1, : len(own)] = own
    return Schemes(bits, rates, betas)
