"""A policy as settings give it: round 1's power, and then flat lists of levels and thresholds."""

import itertools
from typing import Any

import numpy as np

from sionna_harq import checks
from sionna_harq.link.declaring import Values
from sionna_harq.link.typed import Typed
from sionna_harq.theory.policy import MAX_LEVELS, Policy


def completed(given: Values) -> Values:
    """With the `feedback_bits` that its levels need. Lists that do not fit are refused."""
    levels, thresholds = given.get("levels_db", ()), given.get("thresholds_db", ())
    if not (levels or thresholds):
        if (
            given.get("feedback_bits", 1) > 1
            and {"powers_db", "snr_db"} & set(given)
            and "target" not in given
        ):
            raise ValueError("feedback_bits needs `target`, or else levels_db and thresholds_db")
        return given
    if "powers_db" not in given or len(given["powers_db"]) != 1:
        expected = "round 1's power alone, beside levels_db and thresholds_db"
        raise checks.refuse("powers_db", expected, given.get("powers_db"))
    later = len(levels) - len(thresholds)
    if not thresholds or not 0 < later < checks.MAX_ROUNDS or len(levels) % later:
        expected = f"one fewer in each round than levels_db, which has {len(levels)} in all"
        raise checks.refuse("thresholds_db", expected, list(thresholds))
    if (count := len(levels) // later) > MAX_LEVELS:
        raise checks.refuse("levels_db", f"at most {MAX_LEVELS} in a round", count)
    for level in levels:
        checks.power_db("each of levels_db", level)
    if given.get("feedback_bits", bits := count.bit_length()) != bits:
        expected = f"left out, or the {bits} that {count} levels a round need"
        raise checks.refuse("feedback_bits", expected, given["feedback_bits"])
    return given | {"feedback_bits": bits}


def of_settings(given: Typed) -> Policy:
    """With no powers, all rounds have 0 dB."""
    powers = given.powers_db or (0.0,) * given.num_rounds
    if not (given.levels_db and given.thresholds_db):
        return Policy.checked(powers)
    lists = given.levels_db, given.thresholds_db
    levels, thresholds = (np.reshape(own, (given.graded_rounds, -1)).tolist() for own in lists)
    return Policy.checked([*powers, *levels], thresholds)


def as_settings(policy: Policy) -> dict[str, Any]:
    """The reverse of `of_settings`, for a policy with as many levels in each later round."""
    if not policy.is_graded:
        return {"powers_db": policy.powers_db}
    return {
        "powers_db": policy.powers_db[:1],
        "levels_db": tuple(itertools.chain(*policy.levels_db[1:])),
        "thresholds_db": tuple(itertools.chain(*policy.thresholds_db)),
    }
